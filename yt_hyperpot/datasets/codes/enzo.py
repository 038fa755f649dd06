"""What Enzo records. Its source is enzo-project/enzo-dev at 399df6916, under src/enzo."""

import math
from collections.abc import Sequence

from unyt import unyt_quantity
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from ..._typing import Bools
from ..particle_types import massive_types
from .gas_record import GasRecord
from .parameters import Parameters
from .readings import half_square, heat_from_specific, in_cgs, less, on_disk
from .record import CODE_G, Code, Record
from .recorded_masses import Sinks
from .recorded_shear import PLAINLY_PERIODIC, RecordedShear

_PERIODIC_FACE, _SHEARING_FACE = "3", "4"  # typedefs.h:226-232
# The active particles that accrete: ActiveParticle_AccretingParticle.C:427, and
# ActiveParticle_SmartStar.C:1018.
_ACTIVE_SINKS = ("AccretingParticle", "SmartStar")
# Other sinks are "must refine" particles (Grid_StarParticleHandler.C:623). This is their type, and
# their bit in StarParticleCreation (macros_and_parameters.h:511, 539 and 550).
_SINK_TYPE, _SINK_BIT = 4, 4


def add_enzo_shear(parameters: Parameters, record: Record, width: Sequence[float]) -> None:
    """Note a shearing box in a record. `width` is the domain's, along each axis."""
    faces = [parameters.words(f"{side}FaceBoundaryCondition") for side in ("Left", "Right")]
    axes = sorted({n for kinds in faces for n, kind in enumerate(kinds) if kind == _SHEARING_FACE})
    if not axes:
        return
    # The flow is along the only periodic axis, or the one named, or else the last
    # (CheckShearingBoundaryConsistency.C:41-70).
    pairs = enumerate(zip(*faces, strict=False))
    periodic = [axis for axis, kinds in pairs if set(kinds) == {_PERIODIC_FACE}]
    named = int(parameters.number("ShearingVelocityDirection", -1))
    # The image one period on is shifted by −qΩt Lx (Grid_CheckForOverlap.C:99 and 173). Velocities
    # are whole (Grid_CopyZonesFromGrid.C:350-356), and the tide vanishes at x = Lx/2 wherever the
    # domain starts (hydro_rk/Grid_SourceTerms.C:340 and 357).
    shear = RecordedShear(orbital_advection=False, origin=float(width[axes[0]]) / 2)
    shear.along = named if named in periodic else max(periodic, default=1)
    if "VelocityGradient" in parameters and "AngularVelocity" in parameters:
        shear.q, shear.omega = map(parameters.number, ("VelocityGradient", "AngularVelocity"))
        # Both are written with six decimals (WriteParameterFile.C:1184-1185).
        shear.rate_error = 5e-7 * (abs(shear.q) + abs(shear.omega))
        if not shear.omega:
            shear.omega, shear.hint = None, "Its AngularVelocity is 0 to the six decimals written."
    record.sheared, record.shear = axes, shear


def enzo_g(ds: Dataset, parameters: Parameters) -> unyt_quantity:
    """Return the G of a run with self-gravity, as a quantity of the dataset's."""
    g = parameters.number("GravitationalConstant") / (4 * math.pi)  # SetDefaultGlobalValues.C:408
    if ds.cosmological_simulation:
        g *= ((1 + ds.current_redshift) / (1 + parameters.number("CosmologyInitialRedshift"))) ** 3
    return ds.quan(g, CODE_G)


def _enzo(ds: Dataset, parameters: Parameters) -> Record:
    if coordinates := parameters.number("Coordinate", 0):  # typedefs.h:277
        raise ValueError(
            f"This Enzo run is {'spherical' if coordinates == 1 else 'cylindrical'} (Coordinate = "
            f"{coordinates:g}), but yt reads it as Cartesian. Pass its cells to "
            "hp.Solver.from_cells with the true geometry."
        )
    record = Record(gas=_gas(ds, parameters))
    add_enzo_shear(parameters, record, ds.domain_width.to_value("code_length"))
    add_external_gravity(parameters, record)
    record.sinks = _sinks(ds, parameters)
    # With self-gravity off, the other parameters are unused defaults.
    if not parameters.number("SelfGravity", 0):
        return record
    record.G = enzo_g(ds, parameters)
    record.periodic = [parameters.number("TopGridGravityBoundary") == 0] * 3  # typedefs.h:239
    # No file of the root grid's FFT solver knows of the shear.
    record.remark(record.sheared and record.periodic[0], PLAINLY_PERIODIC)
    # Active particles are deposited with the others (Grid_DepositParticlePositions.C:374).
    record.particles = massive_types(ds)
    record.gas_attracts = not parameters.number("SelfGravityGasOff", 0)
    for name in ("MaximumGravityRefinementLevel", "MaximumParticleRefinementLevel"):
        limit = parameters.number(name, -1)
        record.remark(0 <= limit < ds.index.max_level, f"{name} smooths it above level {limit:g}")
    # The kernels are ln r in 2-D and r in 1-D (PrepareIsolatedGreensFunction.C:127-129).
    record.remark(ds.dimensionality < 3, "it is that of missing_axis='infinite'")
    return record


def _sinks(ds: Dataset, parameters: Parameters) -> list[Sinks]:
    """Return the sinks. Enzo deposits them on its mesh, and so records no softening."""
    note = "Enzo spreads each sink over a cell, but as a point mass it is not softened."
    present = massive_types(ds)
    found = [Sinks(kind, softening_note=note) for kind in present if kind in _ACTIVE_SINKS]
    # Grid_StarParticleHandler.C:1305
    makes_sinks = int(parameters.number("StarParticleCreation", 0)) >> _SINK_BIT & 1
    if makes_sinks or parameters.number("BigStarFormation", 0) > 0:
        doubt = ""
        if parameters.number("MustRefineParticlesCreateParticles", 0):
            doubt = (  # Grid_MustRefineParticlesFlagInRegion.C:55
                "All particles of type 4 count as sinks, but MustRefineParticlesCreateParticles "
                "gives dark matter that type too. Pass a particle filter to tell them apart."
            )
        ordinary = (kind for kind in present if (kind, "particle_type") in ds.field_list)
        found += [Sinks(k, _is_sink, None, note, doubt) for k in ordinary if k not in _ACTIVE_SINKS]
    return found


def _is_sink(data: YTDataContainer, kind: str) -> Bools:
    return data[kind, "particle_type"].d == _SINK_TYPE


def add_external_gravity(parameters: Parameters, record: Record) -> None:
    """Note Enzo's external fields in a record."""
    # These are added to the acceleration (Grid_ComputeAccelerationFieldExternal.C).
    for name in ("UniformGravity", "PointSourceGravity", "DiskGravity", "ExternalGravity"):
        record.remark(parameters.number(name, 0), f"the external field of {name} is not in it")
    if parameters.number("PointSourceGravity", 0) == 1:  # line 154 of that file
        strength = parameters.number("PointSourceGravityConstant", 1)
        record.left_out.append(
            f"the point mass of PointSourceGravity (GM = {strength:g} in code units)"
        )


def _gas(ds: Dataset, parameters: Parameters) -> GasRecord:
    gas, kind = GasRecord(), parameters.number("EOSType", 0)
    # Grid_ComputePressure.C:100, and EOS() in hydro_rk/EOS.h.
    is_isothermal_mhd = parameters.number("EquationOfState", 0) == 1
    if is_isothermal_mhd or kind == 3:
        speed = parameters.number("IsothermalSoundSpeed" if is_isothermal_mhd else "EOSSoundSpeed")
        gas.gamma, gas.default_gamma = 1, parameters.number("Gamma")
        gas.sound_speed = speed * in_cgs(ds, "code_velocity")
    elif kind:
        gas.doubts["heat"] = (
            f"With EOSType = {kind:g} the gas is not ideal, and its heat is the nominal one that "
            "Enzo stores, by Gamma. Set ds.gamma = 1 for 3P/2."
        )
    if parameters.number("CRModel", 0):
        gas.doubts["pressure"] = (
            "The pressure and energy of the cosmic rays (CRModel) are left out."
        )
    # These solvers keep three velocities (ReadParameterFile.C:1605), but yt takes from the total
    # energy only the motion along the mesh.
    velocities = on_disk(ds, "enzo", "x-velocity", "y-velocity", "z-velocity")
    has_more = len(velocities) > ds.dimensionality and parameters.number("HydroMethod", 0) in (
        3,
        4,
        6,
    )
    energy = on_disk(ds, "enzo", "TotalEnergy", "Total_Energy")
    if has_more and energy and not parameters.number("DualEnergyFormalism", 0):
        unit = in_cgs(ds, "code_density*code_velocity**2")
        heat = heat_from_specific(energy[0], ("enzo", "Density"), velocities, unit)
        field = on_disk(ds, "enzo", "Bx", "By", "Bz")  # Grid_ComputePressure.C:129
        gas.readings["heat"] = less(heat, half_square(field, unit))
    return gas


CODES = [
    Code(
        "Enzo",
        ("EnzoDataset",),
        _enzo,
        (("enzo", "Grav_Potential"), ("enzo", "PotentialField")),
        # Only some set-ups honour WritePotential, but a restart does (New_Grid_ReadGrid.C:427).
        to_write_native=(
            "set WritePotential = 1 with SelfGravity = 1 (some set-ups add the field only on a "
            "restart), or run enzo -g on the output"
        ),
        is_scale_free=True,
    ),
]
