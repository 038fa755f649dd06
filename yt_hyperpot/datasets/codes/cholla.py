"""What Cholla records."""

from .record import Code, Record, physical_constant

CODES = [
    Code(
        "Cholla",
        ("ChollaDataset",),
        lambda ds, parameters: Record(physical_constant(ds)),
        (("cholla", "grav_potential"),),
        "code_length**2/code_time**2",
        "build with GRAVITY and OUTPUT_POTENTIAL",
        knows_periodicity=False,
    ),
]
