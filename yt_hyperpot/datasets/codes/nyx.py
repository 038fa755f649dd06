"""What Nyx records. Its source is AMReX-Astro/Nyx at 05ccb595, under Source."""

from pathlib import Path

from yt.data_objects.static_output import Dataset

from ..particle_types import massive_types
from .gas_record import GasRecord
from .parameters import Parameters
from .plotfile import USUAL_NAMES, Faces, name_particle_fields, plotfile_gas
from .readings import in_cgs
from .record import Code, Record

# Driver/constants_cosmo.H:7-16. yt's time unit for Nyx is the reciprocal of Mpc/(km/s)
# (frontends/amrex/data_structures.py), so nothing here may use code_time or code_velocity.
_SPEED = 1e5
NYX_G_UNITS = "Mpc*km**2/(Msun*s**2)"
_BUILT_IN_G = 6.67408e-8 * 1.98848e33 / (3.0856776e24 * _SPEED**2)
# Each attracts (Particle/NyxParticles.cpp:598-622): its folder in a plotfile
# (IO/Nyx_output.cpp:19-25), and its density on the mesh (Initialization/Nyx_setup.cpp:523-557).
_PARTICLES = {
    "dark matter": ("DM", "particle_mass_density"),
    "AGN": ("AGN", "agn_mass_density"),
    "neutrino": ("NPC", "neutrino_mass_density"),
}


def _nyx(ds: Dataset, parameters: Parameters) -> Record:
    faces = Faces(ds, parameters)
    record = Record(ds.quan(_BUILT_IN_G, NYX_G_UNITS), G_units=NYX_G_UNITS, native_factor=-1)
    # Gravity has the mesh's faces, and is zero on the open ones (Gravity/Gravity.cpp:951-972).
    record.periodic, record.mirrors = faces.periodic, faces.mirrors
    if faces.periodic is None and parameters.number("gravity.dirichlet_bcs", 0):
        record.periodic = [False] * 3
    record.remark(
        record.periodic and not all(record.periodic[: ds.dimensionality]),
        "it is held at zero on the faces that are not periodic",
    )
    record.gas = _gas(ds, parameters)
    _add_particles(ds, parameters, record)
    return record


def _add_particles(ds: Dataset, parameters: Parameters, record: Record) -> None:
    record.particles = massive_types(ds)
    if ("DM", "particle_velocity_x") in ds.field_list:
        record.particle_velocity_unit = _SPEED
    # yt gives its usual names only to the velocities of plotfiles in the BoxLib format.
    names = {f"particle_velocity_{axis}": (f"particle_{axis}vel", "km/s") for axis in "xyz"}
    name_particle_fields(ds, "DM", names)
    for name, (folder, density) in _PARTICLES.items():
        exists = Path(getattr(ds, "output_dir", ""), folder, "Header").is_file()
        if folder == "DM":
            exists = bool(parameters.number("nyx.do_dm_particles", 0)) and not exists
        is_on_mesh = ("boxlib", density) in ds.field_list
        advice = f"; their density on the mesh is the field {density!r}" * is_on_mesh
        record.leave_out(
            folder not in ds.particle_types_raw and (exists or is_on_mesh),
            f"the {name} particles, which attract but which yt does not read{advice}",
        )


def _gas(ds: Dataset, parameters: Parameters) -> GasRecord:
    # The names are in Initialization/Nyx_setup.cpp:246-474. Velocities are proper and peculiar.
    gas = plotfile_gas(ds, USUAL_NAMES, units=(_SPEED, in_cgs(ds, "code_density") * _SPEED**2))
    gas.gamma = parameters.number("nyx.gamma", 5 / 3)  # Driver/Nyx.cpp:102
    return gas


CODES = [
    Code(
        "Nyx",
        ("NyxDataset",),
        _nyx,
        (("boxlib", "phi_grav"),),
        "km**2/s**2",
        "set nyx.do_grav = 1, and keep phi_grav in amr.plot_vars",
        bare_density=("boxlib", "density"),
    ),
]
