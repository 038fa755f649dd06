"""What GAMER records."""

from typing import Any

from ..parameters import Parameters
from ..particles import massive_types
from .record import CODE_G, Code, Record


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


CODES = [
    Code(
        "GAMER",
        ("GAMERDataset",),
        _gamer,
        (("gamer", "Pote"),),
        to_write_native="build with GRAVITY, and set OPT__OUTPUT_POT 1",
        is_scale_free=True,
    ),
]
