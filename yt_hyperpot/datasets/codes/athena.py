"""What Athena and Athena++ record.

Their outputs hold neither G, the boundary nor the equation of state, and each problem sets G in
its own way. Paths are in PrincetonUniversity/Athena-Cversion at bb328f4 and
PrincetonUniversity/athena at ed4d1e3e.
"""

from pathlib import Path
from typing import NamedTuple

from yt.data_objects.static_output import Dataset

from .. import yt_compat
from .gas_record import GasRecord
from .guesses import caution
from .input_files import read_sections
from .parameters import Parameters
from .record import Code, Record
from .stored_gas import GasNames, StoredGas, yts_gamma

# src/dump_vtk.c:163-231. The magnetic energy is B²/2: src/convert_var.c:405.
_CLASSIC_NAMES = GasNames(
    "density", "velocity_{}", "momentum_{}", "cell_centered_B_{}", "pressure", "total_energy", "xyz"
)
# src/outputs/outputs.cpp:503-688, and src/eos/adiabatic_mhd.cpp:80.
_PLUS_PLUS_NAMES = GasNames("rho dens", "vel{}", "mom{}", "Bcc{}", "press", "Etot")

_NEWTONIAN_COORDINATES = ("cartesian", "cylindrical", "spherical_polar")


class _Input(NamedTuple):
    """The run's input file. The command line can override it, so its values are only likely."""

    name: str
    blocks: Parameters

    @classmethod
    def of(cls, ds: Dataset) -> "_Input":
        """Return the one athinput file beside the output that has its problem_id, if any."""
        folder, found = Path(ds.directory), []
        # Athena under MPI gives each rank a folder.
        for path in (folder.parent if folder.name == "id0" else folder).glob("athinput*"):
            blocks = read_sections(path)
            if ds.basename.lower().startswith(blocks.section("job").word("problem_id") + "."):
                found.append(cls(path.name, blocks))
        return found[0] if len(found) == 1 else cls("", Parameters({}))


def _classic(ds: Dataset, parameters: Parameters) -> Record:
    given = _Input.of(ds)
    problem = given.blocks.section("problem")
    # src/main.c:354-357
    gas = _gas(ds, StoredGas(ds, _CLASSIC_NAMES), given.name, problem, "iso_csound")
    record = Record(particles=(), gas=gas)
    # It solves for the new density before it advances the clock (src/main.c:579-591).
    record.shear.potential_lags = True
    # src/bvals_mhd.c:568
    is_periodic = given.blocks.section("domain1").word("bc_ix1") == "4"
    record.remark(
        not is_periodic,
        "if the solver was fft_obc, it is that of a periodic box of twice the size, which differs "
        "from an isolated one by a few per cent",
    )
    # src/dump_vtk.c:265
    if ("athena", "particle_density") in ds.field_list:
        record.left_out.append("the particles in particle_density (unless density= holds them)")
    # Shear is compiled in. Its faces have the periodic flag, and its problems read omega.
    if "omega" in problem and is_periodic:
        record.shear.suspicion = f"{given.name} has omega and periodic x faces"
        record.shear.hint = _hint(given.name, problem, "omega")
    return record


def _plus_plus(ds: Dataset, parameters: Parameters) -> Record:
    given = _Input.of(ds)
    # src/eos/adiabatic_hydro.cpp:27 and src/eos/isothermal_hydro.cpp:27
    hydro = given.blocks.section("hydro")
    gas = _gas(ds, StoredGas(ds, _PLUS_PLUS_NAMES), given.name, hydro, "iso_sound_speed")
    record = Record(particles=(), gas=gas)
    # src/bvals/utils/boundary_flag.cpp:36
    if given.blocks.section("mesh").word("ix1_bc") == "shear_periodic":
        # src/orbital_advection/orbital_advection.cpp:56-58. With shboxcoord = 2 the mesh is the
        # x-z plane, and the flow is along the third axis (src/bvals/cc/hydro/bvals_hydro.cpp:110).
        orbit, record.sheared = given.blocks.section("orbital_advection"), [0]
        record.shear.along = 2 if orbit.word("shboxcoord") == "2" else 1
        record.shear.hint = _hint(given.name, orbit, "Omega0")
    attributes = Parameters(yt_compat.hdf5_attributes(ds))
    if (coordinates := attributes.word("Coordinates")) not in ("", *_NEWTONIAN_COORDINATES):
        caution(
            ds,
            f"The run is relativistic, in {coordinates} coordinates, but its mesh is taken as flat "
            "and its gravity and energies as Newtonian.",
        )
    return record


def _hint(file: str, block: Parameters, omega: str) -> str:
    """Return a sentence with the q and Ω of an input file, which the command line may override."""
    if "qshear" not in block or omega not in block:
        return ""
    return f"{file} suggests q={block.word('qshear')}, omega={block.word(omega)}."


def _gas(ds: Dataset, variables: StoredGas, file: str, block: Parameters, speed: str) -> GasRecord:
    """Return how to read the gas. `block` is the section of the input `file` with γ and `speed`."""
    gas = variables.record()
    if "gamma" not in getattr(ds, "specified_parameters", ()):
        gas.default_gamma = yts_gamma(ds)
    if variables.is_barotropic:
        gas.gamma = 1
        if speed in block:
            gas.sound_speed = block.number(speed) * variables.speed_unit
            gas.doubt_heat(
                f"The output has no pressure, so the gas is taken as isothermal, with {speed} = "
                f"{block.number(speed):g} from {file}. Add the field ('gas', 'pressure') if wrong."
            )
    elif "gamma" in block:
        gas.gamma, gas.gamma_doubt = block.number("gamma"), f"from {file}"
    return gas


CODES = [
    Code(
        "Athena++",
        ("AthenaPPDataset",),
        _plus_plus,
        (("athena_pp", "phi"),),  # src/outputs/outputs.cpp:707
        to_write_native="configure with --grav=fft or --grav=mg, and output 'prim' or 'cons'",
        is_scale_free=True,
    ),
    Code(
        "Athena",
        ("AthenaDataset",),
        _classic,
        (("athena", "gravitational_potential"),),  # src/dump_vtk.c:248
        to_write_native="configure it --with-gravity, and write a vtk dump of 'prim' or 'cons'",
        is_scale_free=True,
    ),
]
