"""What Enzo and Enzo-E record."""

import math
from typing import Any

from ..parameters import Parameters
from ..particles import massive_types
from .record import CODE_G, Code, Record, physical_constant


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


def _enzo_e(ds: Any, parameters: Parameters) -> Record:
    former = parameters.section("Method").section("gravity").number("grav_const", 0)
    g = parameters.section("Physics").section("gravity").number("grav_const_codeU", former)
    is_own = g > 0 and not ds.cosmological_simulation
    return Record(ds.quan(g, CODE_G) if is_own else physical_constant(ds), native_factor=-1)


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
        "Enzo-E",
        ("EnzoEDataset",),
        _enzo_e,
        (("enzoe", "potential"),),
        to_write_native='add "potential" to the output\'s field_list',
    ),
]
