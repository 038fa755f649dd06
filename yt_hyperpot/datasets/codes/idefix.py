"""What Idefix records."""

from typing import Any

from ..parameters import Parameters
from .record import CODE_G, Code, Record, physical_constant


def _idefix(ds: Any, parameters: Parameters) -> Record:
    record, gravity = Record(), parameters.section("Gravity")
    if parameters.section("Boundary").word("X1-beg") == "shearingbox":
        record.sheared = [0]
    if gravity.word("gravCst") == "units":
        record.G = physical_constant(ds)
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


CODES = [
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
]
