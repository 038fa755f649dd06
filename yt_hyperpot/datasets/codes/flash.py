"""What FLASH records."""

from typing import Any

from ..parameters import Parameters
from .record import CODE_G, Code, Record, physical_constant


def _flash(ds: Any, parameters: Parameters) -> Record:
    g, kind = parameters.number("grv_bhNewton", 0), parameters.word("grav_boundary_type")
    record = Record(ds.quan(g, CODE_G) if g > 0 else physical_constant(ds))
    if kind in ("isolated", "periodic"):
        record.periodic = [kind == "periodic"] * 3
    return record


CODES = [
    Code(
        "FLASH",
        ("FLASHDataset",),
        _flash,
        (("flash", "gpot"),),
        to_write_native='add "gpot" to the plot_var_N parameters, or use a checkpoint',
    ),
]
