"""What each simulation code records about its own gravity. A new code is one entry in `CODES`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..options import periodic_axes
from ..units import G_CGS, physical_g, read_g
from .parameters import Parameters
from .particles import chosen_types, massive_types

CODE_G = "1/(code_density*code_time**2)"
FieldName = tuple[str, str]


@dataclass
class Record:
    """What one output says. None and empty mean that it does not say."""

    G: Any = None
    """A quantity of the dataset's."""
    periodic: Sequence[bool] | None = None
    """Gravity's boundary, along each of yt's three axes."""
    walled: list[int] = field(default_factory=list)
    """The axes along which the fluid is not periodic, although yt says that it is."""
    sheared: list[int] = field(default_factory=list)
    """The axes whose faces are shear-periodic."""
    mirrors: list[tuple[int, int]] = field(default_factory=list)
    """The faces that are planes of symmetry: axis, and 0 for the lower face or 1 for the upper."""
    particles: tuple[str, ...] = ()
    """The types that attract."""
    gas_attracts: bool = True
    native_factor: float = 1
    """What the native field is multiplied by, after its units: a sign, or a scale yt leaves in."""
    remarks: list[str] = field(default_factory=list)
    """Settings that make the code's potential differ from that of its mass."""

    def remark(self, applies: object, text: str) -> None:
        if applies:
            self.remarks.append(text)


@dataclass(frozen=True)
class Code:
    name: str
    dataset_classes: tuple[str, ...]
    """The names of yt's classes, or of their bases, for this code's outputs."""
    record: Callable[[Any, Parameters], Record] = lambda ds, parameters: Record()
    native: tuple[FieldName, ...] = ()
    """The fields on disk that may hold the code's own potential."""
    native_units: str = "code_velocity**2"
    """Their units, where yt gives them none."""
    to_write_native: str = "have the code save its potential, and name that field with native="
    is_scale_free: bool = False
    """Whether yt, lacking the run's units, takes them to be 1 cm, 1 g and 1 s."""
    knows_periodicity: bool = True
    """Whether a False in ds.periodicity comes from the output."""
    bare_density: FieldName | None = None
    """The density in code units, where yt defines no ("gas", "density")."""
    pressure: FieldName | None = None
    thermal_energy: FieldName | None = None
    """The pressure and the thermal energy per volume, where yt gives them no "gas" alias."""

    def read(self, ds: Any) -> Record:
        return self.record(ds, Parameters(ds.parameters))


def _physical(ds: Any) -> Any:
    return ds.quan(physical_g(), G_CGS)


def _enzo(ds: Any, parameters: Parameters) -> Record:
    record, shearing_face = Record(), "5"
    faces = parameters.words("LeftFaceBoundaryCondition")
    record.sheared = [axis for axis, kind in enumerate(faces) if kind == shearing_face]
    # With self-gravity off, the other parameters are unused defaults.
    if not parameters.number("SelfGravity", 0):
        return record
    g = parameters.number("GravitationalConstant") / (4 * math.pi)
    if ds.cosmological_simulation:
        g *= ((1 + ds.current_redshift) / (1 + parameters.number("CosmologyInitialRedshift"))) ** 3
    record.G = ds.quan(g, CODE_G)
    record.periodic = [parameters.number("TopGridGravityBoundary") == 0] * 3
    record.particles = massive_types(ds)
    record.gas_attracts = not parameters.number("SelfGravityGasOff", 0)
    for name in ("MaximumGravityRefinementLevel", "MaximumParticleRefinementLevel"):
        limit = parameters.number(name, -1)
        record.remark(0 <= limit < ds.index.max_level, f"{name} smooths it above level {limit:g}")
    return record


def _ramses(ds: Any, parameters: Parameters) -> Record:
    # RAMSES stores the potential over boxlen.
    record = Record(native_factor=parameters.number("boxlen"))
    has_gravity = any(kind == "gravity" for kind, _ in ds.field_list)
    if ds.cosmological_simulation:
        g = 1.5 * parameters.number("omega_m") * parameters.number("aexp") / (4 * math.pi)
        record.G = ds.quan(g, CODE_G)
    elif has_gravity or parameters.number("unit_d") == parameters.number("unit_t") == 1:
        record.G = ds.quan(1.0, CODE_G)
    header = ds.index.domains[0].amr_header
    if has_gravity or header["nboundary"]:
        # A boundary that is not periodic adds coarse cells along its axis.
        record.periodic = [count == 1 for count in header["nx"]]
        record.walled = [axis for axis, count in enumerate(header["nx"]) if count > 1]
    if "io" in massive_types(ds):
        # Tracers have a mass but do not attract. Sinks attract through their clouds.
        families = tuple(kind for kind in ("DM", "star", "cloud") if kind in ds.known_filters)
        record.particles = families if _has_tracers(ds) else ("io",)
    namelist = Parameters.from_namelist(Path(ds.directory, "namelist.txt"))
    record.remark(namelist.number("gravity_type", 0), "gravity_type adds analytic gravity")
    record.remark(namelist.number("cic_levelmax", 0), "cic_levelmax smooths the particles")
    return record


def _has_tracers(ds: Any) -> bool:
    header = Path(ds.directory, ds.basename.replace("info", "header"))
    rows = [line.split() for line in header.read_text().splitlines()] if header.is_file() else []
    return any(len(row) == 2 and "tracer" in row[0] and row[1] != "0" for row in rows)


def _gamer(ds: Any, parameters: Parameters) -> Record:
    if parameters.number("Comoving", 0):
        raise ValueError(
            "yt gives a comoving GAMER run's lengths and densities as if they were proper, so its "
            "potential would be off by a power of the expansion factor. Call hp.Solver.from_cells "
            "on proper values."
        )
    if not parameters.number("Gravity", 0):
        return Record()
    record = Record(ds.quan(parameters.number("NewtonG"), CODE_G), particles=massive_types(ds))
    record.periodic = [parameters.number("Opt__BC_Pot") == 1] * 3
    record.remark(parameters.number("Opt__ExtPot", 0), "Opt__ExtPot adds an external potential")
    record.remark(parameters.number("Opt__GravityExtraMass", 0), "Opt__GravityExtraMass adds mass")
    record.remark(not parameters.number("Opt__SelfGravity", 1), "Opt__SelfGravity is off")
    return record


def _castro(ds: Any, parameters: Parameters) -> Record:
    faces = {
        (axis, side): parameters.word(sign + name)
        for axis, name in enumerate("xyz")
        for side, sign in enumerate("-+")
    }
    record = Record(ds.quan(6.67428e-8, G_CGS))
    record.mirrors = [face for face, kind in faces.items() if kind == "symmetry"]
    is_poisson = parameters.word("gravity.gravity_type") == "poissongrav"
    if is_poisson and parameters.number("castro.do_grav", 0):
        record.periodic = [faces[axis, 0] == "interior" for axis in range(3)]
    record.remark(parameters.number("castro.use_point_mass", 0), "castro.point_mass is added to it")
    limit = parameters.number("gravity.max_solve_level", math.inf)
    record.remark(limit < ds.index.max_level, f"gravity.max_solve_level smooths it above {limit:g}")
    record.remark(
        ds.geometry == "cylindrical" and (1, 0) in record.mirrors,
        "its boundary values leave out the mirror image, which raises it by about GM/R",
    )
    return record


def _idefix(ds: Any, parameters: Parameters) -> Record:
    record, gravity = Record(), parameters.section("Gravity")
    if parameters.section("Boundary").word("X1-beg") == "shearingbox":
        record.sheared = [0]
    if gravity.word("gravCst") == "units":
        record.G = _physical(ds)
    elif "Gravity" in parameters:
        record.G = ds.quan(gravity.number("gravCst", 1), CODE_G)
    if "selfgravity" in gravity.words("potential") and "SelfGravity" in parameters:
        faces = {
            (axis, side): parameters.section("SelfGravity").word(f"boundary-X{axis + 1}-{end}")
            for axis in range(3)
            for side, end in enumerate(("beg", "end"))
        }
        record.periodic = [faces[axis, 0] == "periodic" for axis in range(3)]
        record.mirrors = [face for face, kind in faces.items() if kind == "nullgrad"]
        record.remark(
            "nullpot" in faces.values(),
            "nullpot sets it to zero at the boundary, which raises it by about GM/R",
        )
    record.remark("Dust" in parameters, "dust attracts too, and is not in the gas density")
    return record


def _flash(ds: Any, parameters: Parameters) -> Record:
    g, kind = parameters.number("grv_bhNewton", 0), parameters.word("grav_boundary_type")
    record = Record(ds.quan(g, CODE_G) if g > 0 else _physical(ds))
    if kind in ("isolated", "periodic"):
        record.periodic = [kind == "periodic"] * 3
    return record


def _nyx(ds: Any, parameters: Parameters) -> Record:
    return Record(_physical(ds), particles=massive_types(ds), native_factor=-1)


def _enzo_e(ds: Any, parameters: Parameters) -> Record:
    former = parameters.section("Method").section("gravity").number("grav_const", 0)
    g = parameters.section("Physics").section("gravity").number("grav_const_codeU", former)
    is_own = g > 0 and not ds.cosmological_simulation
    return Record(ds.quan(g, CODE_G) if is_own else _physical(ds), native_factor=-1)


CODES = [
    Code(
        "Enzo",
        ("EnzoDataset",),
        _enzo,
        (("enzo", "Grav_Potential"), ("enzo", "PotentialField")),
        to_write_native="set WritePotential = 1 with SelfGravity = 1, or run enzo -g on the output",
        is_scale_free=True,
    ),
    Code(
        "RAMSES",
        ("RAMSESDataset",),
        _ramses,
        (("gravity", "Potential"),),
        to_write_native="set poisson=.true. in RUN_PARAMS, and keep the output's grav_* files",
    ),
    Code(
        "Athena++",
        ("AthenaPPDataset",),
        native=(("athena_pp", "phi"),),
        to_write_native="configure with --grav=fft or --grav=mg, and output 'prim' or 'cons'",
        is_scale_free=True,
    ),
    Code(
        "GAMER",
        ("GAMERDataset",),
        _gamer,
        (("gamer", "Pote"),),
        to_write_native="build with GRAVITY, and set OPT__OUTPUT_POT 1",
        is_scale_free=True,
    ),
    Code(
        "Castro",
        ("CastroDataset",),
        _castro,
        (("boxlib", "phiGrav"),),
        to_write_native=(
            "set castro.do_grav = 1 and gravity.gravity_type = PoissonGrav, and keep phiGrav in "
            "amr.plot_vars"
        ),
        pressure=("boxlib", "pressure"),
        thermal_energy=("boxlib", "rho_e"),
    ),
    Code(
        "Idefix",
        ("IdefixDataset",),
        _idefix,
        (("idefix-vtk", "phiSG"),),
        to_write_native=(
            "save the self-gravity solver's potential as a uservar in [Output] of a VTK file, and "
            "name it with native="
        ),
        is_scale_free=True,
    ),
    Code(
        "FLASH",
        ("FLASHDataset",),
        _flash,
        (("flash", "gpot"),),
        to_write_native='add "gpot" to the plot_var_N parameters, or use a checkpoint',
    ),
    Code(
        "Nyx",
        ("NyxDataset",),
        _nyx,
        (("boxlib", "phi_grav"),),
        "km**2/s**2",
        "set nyx.do_grav = 1, and keep phi_grav in amr.plot_vars",
        bare_density=("boxlib", "density"),
    ),
    Code(
        "Cholla",
        ("ChollaDataset",),
        lambda ds, parameters: Record(_physical(ds)),
        (("cholla", "grav_potential"),),
        "code_length**2/code_time**2",
        "build with GRAVITY and OUTPUT_POTENTIAL",
        knows_periodicity=False,
    ),
    Code(
        "Enzo-E",
        ("EnzoEDataset",),
        _enzo_e,
        (("enzoe", "potential"),),
        to_write_native='add "potential" to the output\'s field_list',
    ),
    Code("Athena", ("AthenaDataset",), is_scale_free=True),
    Code("AMRVAC", ("AMRVACDataset",), is_scale_free=True),
    Code("Parthenon", ("ParthenonDataset",), is_scale_free=True),
    Code("PLUTO", ("StaticPlutoDataset",), is_scale_free=True),
]


def code_of(ds: Any) -> Code:
    # __class__ sees through the weak proxies that yt hands to fields.
    for kind in ds.__class__.__mro__:
        for code in CODES:
            if kind.__name__ in code.dataset_classes:
                return code
    return Code("the code", ())


def register_code(
    name: str,
    dataset_class: type | str,
    *,
    native: FieldName | None = None,
    native_units: str = "code_velocity**2",
    native_factor: Any = 1,
    G: Any = None,
    boundary: Any = None,
    particles: Any = (),
) -> None:
    """Teach `add_gravity_fields` and `compare` a simulation code, or replace what they know of one.

    Parameters
    ----------
    name : str
        For reports.
    dataset_class : class or str
        yt's class for the code's outputs, or its name.
    native : field name
        The code's own potential, in `native_units` if yt gives it none.
    native_factor : number
        What that field is multiplied by: -1 if it is positive in wells.
    G, boundary, particles
        As the options of `add_gravity_fields`, for what the code itself used.

    The last four may also be functions of the dataset. None means that it does not say.
    """
    if not isinstance(dataset_class, type | str):
        raise TypeError(
            f"dataset_class must be a class of yt's or its name, not {dataset_class!r}."
        )

    def record(ds: Any, parameters: Parameters) -> Record:
        factor, g, kinds, types = (
            value(ds) if callable(value) else value
            for value in (native_factor, G, boundary, particles)
        )
        made = Record(particles=chosen_types(ds, types or ()), native_factor=float(factor))
        if g is not None:
            made.G = g_quantity(ds, g)
        if kinds is not None:
            count = 3 if isinstance(kinds, str) else len(kinds)
            made.periodic = periodic_axes(kinds, ds.coordinates.axis_order[:count])
        return made

    kind = dataset_class if isinstance(dataset_class, str) else dataset_class.__name__
    CODES.insert(0, Code(name, (kind,), record, (native,) if native else (), native_units))


def g_quantity(ds: Any, value: Any) -> Any:
    """The option G as a quantity of the dataset's."""
    number, is_cgs = read_g(value)
    return ds.quan(number, G_CGS if is_cgs else CODE_G)
