"""What MAESTRO and MAESTROeX record. The source is AMReX-Astro/MAESTROeX at 543ea58f, in Source."""

from yt.data_objects.static_output import Dataset

from ...core.units import G_CGS
from .gas_record import GasRecord
from .parameters import Parameters
from .plotfile import Faces, add_mesh_boundary
from .readings import less, on_disk, total
from .record import Code, Record

_BUILT_IN_G = 6.67428e-8  # Maestro.H:1864


def _maestro(ds: Dataset, parameters: Parameters) -> Record:
    def setting(name: str) -> float:
        """Return one of param/_cpp_parameters, which MAESTRO writes without the prefix."""
        return parameters.number(f"maestro.{name}", parameters.number(name, 0))

    # The faces are written as Castro's are (MaestroPlot.cpp:1187).
    faces = Faces(ds, parameters)
    record = Record(ds.quan(_BUILT_IN_G, G_CGS), mirrors=faces.mirrors, particles=())
    is_star = setting("spherical") or setting("spherical_in")
    if is_star:
        record.periodic = [False] * 3
    elif faces.periodic is None and "bcx_lo" in parameters:
        # −1 is periodic (BoxLib's bc_module), though yt has it the other way round.
        lower = [parameters.number(f"bc{name}_lo", 0) for name in "xyz"[: ds.dimensionality]]
        add_mesh_boundary(ds, record, [*(kind == -1 for kind in lower), False, False][:3])
        record.walled = [axis for axis, kind in enumerate(lower) if kind != -1]
    else:
        add_mesh_boundary(ds, record, faces.periodic)
    if setting("octant"):  # BaseStateGeometry.cpp:49
        record.mirrors = [(axis, 0) for axis in range(3)]
    record.leave_out(  # MaestroBaseState.cpp:302
        setting("do_planar_invsq_grav"),
        f"the point mass below the mesh ({setting('planar_invsq_mass'):.6g} g)",
    )
    record.gas = _gas(ds, adds_expansion=bool(is_star or not setting("average_base_state")))
    return record


def _gas(ds: Dataset, adds_expansion: bool) -> GasRecord:
    # MAESTROeX's names are in PlotFileVarNames (MaestroPlot.cpp:761), and MAESTRO's in yt.
    gas = GasRecord()
    for axis in "xyz":
        if local := on_disk(ds, "boxlib", f"vel{axis}", f"{axis}_vel"):
            # The stored velocity leaves out the base state's (MakeMagvel in MaestroPlot.cpp).
            base = on_disk(ds, "boxlib", f"w0{axis}", f"w0_{axis}") if adds_expansion else []
            gas.readings[f"velocity_{axis}"] = total(local[:1] + base[:1], 1)
            if adds_expansion and not base:
                gas.doubts["motion"] = (
                    "The base state's velocity w0 is not on disk, and is left out."
                )
    if pressures := on_disk(ds, "boxlib", "p0", "p0pluspi"):
        pressure = gas.readings["pressure"] = total(pressures[:1], 1)
        if enthalpy := on_disk(ds, "boxlib", "rhoh"):
            gas.readings["heat"] = less(total(enthalpy, 1), pressure)
    return gas


CODES = [
    Code(
        "MAESTRO",
        ("MaestroDataset",),
        _maestro,
        to_write_native=(
            "add a solver to it: its gravity comes from a 1-D base state, with no potential"
        ),
        bare_density=("boxlib", "rho"),
    ),
]
