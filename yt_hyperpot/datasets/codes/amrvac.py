"""What AMRVAC records."""

from .record import Code

CODES = [
    Code("AMRVAC", ("AMRVACDataset",), is_scale_free=True),
]
