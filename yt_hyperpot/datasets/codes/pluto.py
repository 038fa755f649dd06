"""What PLUTO records."""

from .record import Code

CODES = [
    Code("PLUTO", ("StaticPlutoDataset",), is_scale_free=True),
]
