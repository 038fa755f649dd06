"""What Athena, Athena++ and the Parthenon codes record."""

from .record import Code

CODES = [
    Code(
        "Athena++",
        ("AthenaPPDataset",),
        native=(("athena_pp", "phi"),),
        to_write_native="configure with --grav=fft or --grav=mg, and output 'prim' or 'cons'",
        is_scale_free=True,
    ),
    Code("Athena", ("AthenaDataset",), is_scale_free=True),
    Code("Parthenon", ("ParthenonDataset",), is_scale_free=True),
]
