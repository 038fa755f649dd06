"""What FLASH records. Its source is version 4.4 (pinebai/FLASH4.4 at 7f6c7c0), under source."""

import math

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from ..._typing import Floats
from ...core.units import G_CGS
from ..particle_types import massive_types
from .gas_record import GasRecord, Reading
from .parameters import Parameters
from .readings import half_square, heat_from_specific, in_cgs, on_disk
from .record import CODE_G, Code, Record
from .recorded_masses import Sinks
from .stored_gas import stored

_BUILT_IN_G = 6.67408e-8  # PhysicalConstants/PhysicalConstantsMain/PhysicalConstants_init.F90:147
# The magnetic energy is B²/2 over these (physics/Hydro/HydroMain/unsplit/Hydro_init.F90:485-490).
_PERMEABILITIES = {"none": 1, "cgs": 4 * math.pi, "si": 4e-7 * math.pi}


def _flash(ds: Dataset, parameters: Parameters) -> Record:
    record = Record(
        mirrors=flash_mirrors(ds, parameters, ds.dimensionality), gas=_gas(ds, parameters)
    )
    has_gravity = bool(parameters.number("useGravity", 1))
    # Constant and point-mass gravity set useGravity too. Only the Poisson solvers have these
    # (physics/Gravity/GravityMain/Poisson/Config:32, 58, and its BHTree/Config:52-62).
    is_solved = has_gravity and (
        "updateGravity" in parameters
        or ("flash", "gpot") in ds.field_list
        or "grav_boundary_type_x" in parameters
    )
    _add_g(ds, parameters, record)
    _add_boundary(ds, parameters, record, is_solved)
    if has_gravity:
        add_other_gravity(parameters, record)
    has_sinks, types = parameters.number("useSinkParticles", 0), massive_types(ds)
    # A build with several types numbers them itself, so the file does not say which are tracers.
    if is_solved and ("io", "particle_type") not in ds.field_list:
        record.particles = types
    record.leave_out(
        has_sinks and not types,
        "any sink particles (useSinkParticles is on, but yt finds none with this output)",
    )
    # Particles/ParticlesMain/Particles_updateGridVar.F90:70.
    record.remark(has_sinks, "sink particles attract by a direct sum, and are not in it")
    if has_sinks and types:
        _add_sinks(ds, parameters, record)
    return record


def _add_sinks(ds: Dataset, parameters: Parameters, record: Record) -> None:
    """Note the sinks. The paths here are under Particles/ParticlesMain/active/Sink."""
    if ("io", "particle_type") in ds.field_list:
        record.point_mass_refusal = (
            f"{ds} has several types of particle, and does not record which number is the sinks'. "
            "Define a particle filter on particle_type, and pass its name as point_masses=, "
            "with the run's sink_softening_radius as softening=."
        )
        return
    # Particles_sinkAccelGasOnSinksAndSinksOnGas.F90:151-154: the radius is a proper length, and is
    # the support of the spline. The laws' defaults are in Config:66-67.
    radius, note = None, ""
    if "sink_softening_radius" in parameters:
        stretch = 1 + float(ds.current_redshift) if ds.cosmological_simulation else 1
        radius = parameters.number("sink_softening_radius") * stretch
        on_gas = parameters.word("sink_softening_type_gas") or "linear"
        on_sinks = parameters.word("sink_softening_type_sinks") or "spline"
        if {on_gas, on_sinks} != {"spline"}:
            note = (
                "The sinks are softened by a cubic spline of the radius sink_softening_radius. "
                "Within it, FLASH's 'linear' law is that of a uniform ball, which is shallower."
            )
    doubt = ""
    if parameters.number("sink_offDomainSupport", 0):  # Config:103
        doubt = "Sinks may have left the domain (sink_offDomainSupport), where yt may miss them."
    record.sinks.append(Sinks("io", None, radius, note, doubt))


def _add_g(ds: Dataset, parameters: Parameters, record: Record) -> None:
    # physics/Gravity/GravityMain/Poisson/BHTree/Gravity_init.F90:94-97.
    own = parameters.number("grv_bhNewton", 0)
    if own > 0:
        # In a cosmological run, yt's code length holds the expansion factor, which G does not.
        record.G = ds.quan(own, G_CGS if ds.cosmological_simulation else CODE_G)
    elif parameters.word("pc_unitsBase") == "mks":  # PhysicalConstants/PhysicalConstantsMain/Config
        record.G = ds.quan(1e-3 * _BUILT_IN_G, CODE_G)
        if not ds.units_override:
            record.G_doubt = (
                "The run is in SI (pc_unitsBase), but yt labels its numbers as cgs, and so G is "
                "given its SI value in code units. Load it with units_override for m and kg."
            )
    else:
        record.G = ds.quan(_BUILT_IN_G, G_CGS)


def _add_boundary(ds: Dataset, parameters: Parameters, record: Record, is_solved: bool) -> None:
    kind = parameters.word("grav_boundary_type")
    if kind == "mixed" and is_solved:  # physics/Gravity/GravityMain/Poisson/BHTree/Config:52-62
        record.periodic = [parameters.word(f"grav_boundary_type_{a}") == "periodic" for a in "xyz"]
    elif kind == "dirichlet" and is_solved:
        record.periodic = [False] * 3
        record.boundary_doubt = (
            "FLASH held its potential at zero on the faces (grav_boundary_type is dirichlet), "
            "and an isolated boundary is taken in place of that."
        )
        record.remarks.append("it is held at zero on the faces")
    elif kind in ("isolated", "periodic"):
        record.periodic = [kind == "periodic"] * 3
        if is_solved:
            return
        # Every run has this parameter, by default "isolated" (physics/Gravity/Config:16).
        fluid = list(ds.periodicity[: ds.dimensionality])
        if ds.geometry != "cartesian" and kind == "isolated":
            record.periodic = None
        elif fluid == record.periodic[: ds.dimensionality]:
            record.boundary_reason = f"the mesh is {'' if kind == 'periodic' else 'not '}periodic"
        else:
            record.boundary_doubt = (
                f"Gravity's boundary is taken to be {kind}, as grav_boundary_type has it, but the "
                "run shows no sign of self-gravity, and its fluid's boundary differs."
            )


def flash_mirrors(ds: Dataset, parameters: Parameters, dimensions: int) -> list[tuple[int, int]]:
    """Return the planes of symmetry that the solver's switches set, as `Record` has them."""
    # Grid/GridSolvers: Multipole/Config:14-16, Multigrid/Config:28 and Multipole_new/Config:17.
    if dimensions == 3:
        return [(axis, 0) for axis in range(3) if parameters.number("octant", 0)]
    is_half = parameters.number("quadrant", 0) or parameters.number("mpole_2DSymmetryPlane", 0)
    if not is_half or dimensions != 2:
        return []
    # On a spherical mesh the plane is the equator (Multipole_new/gr_mpoleCen2Dspherical.F90:308).
    ends = ds.domain_left_edge.d[1], ds.domain_right_edge.d[1]
    return [(1, int(np.abs(np.cos(ends)).argmin()) if ds.geometry == "spherical" else 0)]


def add_other_gravity(parameters: Parameters, record: Record) -> None:
    """Note FLASH's point masses and external fields in a record."""
    # The Config files under physics/Gravity/GravityMain: PointMass, PlanePar, Constant and Poisson.
    for name in ("ptmass", "point_mass"):
        mass = parameters.number(name, 0)
        record.leave_out(mass, f"the point mass {name} ({mass:g} in code units)")
    # Grid/GridSolvers/Multipole/gr_mpoleSphBlkPotential.F90:99.
    record.remark(parameters.number("point_mass", 0), "point_mass is added to it")
    record.remark(parameters.number("gconst", 0), "the uniform field gconst is not in it")
    record.remark(
        parameters.number("grv_useExternalPotential", 0),
        "grv_useExternalPotential adds an external field to the run's gravity",
    )
    record.remark(
        not parameters.number("grv_usePoissonPotential", 1), "grv_usePoissonPotential is off"
    )
    # Grid/GridSolvers: Multipole_new/Config:20 and Multipole/Config:18.
    for name in ("mpole_3DAxisymmetry", "mpole_3daxisymmetric"):
        record.remark(parameters.number(name, 0), f"{name} keeps only its axisymmetric part")


def _gas(ds: Dataset, parameters: Parameters) -> GasRecord:
    gas, unit = GasRecord(), in_cgs(ds, "code_pressure")
    field, system = on_disk(ds, "flash", "magx", "magy", "magz"), parameters.word("UnitSystem")
    # yt's unit for B is wrong in SI, and does not follow units_override.
    if field and system in _PERMEABILITIES and not ds.cosmological_simulation:
        gas.readings["magnetic"] = half_square(field, unit / _PERMEABILITIES[system])
    velocities = on_disk(ds, "flash", "velx", "vely", "velz")
    if on_disk(ds, "flash", "eint"):
        gas.readings["heat"] = heat_from_specific(("flash", "eint"), ("flash", "dens"), (), unit)
    elif on_disk(ds, "flash", "ener") and len(velocities) >= ds.dimensionality:
        # ener has no magnetic part (physics/Hydro/HydroMain/unsplit/hy_uhd_energyFix.F90:237),
        # though yt subtracts one. yt also leaves in the motion across a 2-D mesh.
        gas.readings["heat"] = heat_from_specific(
            ("flash", "ener"), ("flash", "dens"), velocities, unit
        )
    elif len(fields := on_disk(ds, "flash", "pres", "game")) == 2:
        gas.readings["heat"] = Reading(tuple(fields), lambda data: unit * _heat_by_game(data))
    # Every run has the parameter gamma (physics/Eos/EosMain/Config:53), but these do not use it:
    # Helmholtz/Config:8 and Tabulated/Config:4.
    if "gamma" in parameters and (
        "eos_coulombMult" in parameters or "eos_useLogTables" in parameters
    ):
        gas.gamma = gas.default_gamma = parameters.number("gamma")
        gas.gamma_doubt = "though the run's gas is not ideal"
    return gas


def _heat_by_game(data: YTDataContainer) -> Floats:
    """Return the heat per volume in code units, from each cell's own γ, which may be 1."""
    excess = stored(data, ("flash", "game")) - 1
    return stored(data, ("flash", "pres")) / np.where(excess > 0.01, excess, 2 / 3)


CODES = [
    Code(
        "FLASH",
        ("FLASHDataset",),
        _flash,
        (("flash", "gpot"),),
        to_write_native='add "gpot" to the plot_var_N parameters, or use a checkpoint',
    ),
]
