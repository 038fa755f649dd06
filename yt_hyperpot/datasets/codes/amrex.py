"""What the codes that write AMReX plotfiles record."""

import math
from typing import Any

from ...units import G_CGS
from ..parameters import Parameters
from ..particles import massive_types
from .record import Code, Record, physical_constant


def _castro(ds: Any, parameters: Parameters) -> Record:
    faces = {
        (axis, side): parameters.word(sign + name)
        for axis, name in enumerate("xyz")
        for side, sign in enumerate("-+")
    }
    record = Record(ds.quan(6.67428e-8, G_CGS))
    record.mirrors = [face for face, kind in faces.items() if kind == "symmetry"]
    is_poisson = parameters.word("gravity.gravity_type") == "poissongrav"
    if is_poisson and parameters.number("castro.do_grav", 0):
        record.periodic = [faces[axis, 0] == "interior" for axis in range(3)]
    record.remark(parameters.number("castro.use_point_mass", 0), "castro.point_mass is added to it")
    limit = parameters.number("gravity.max_solve_level", math.inf)
    record.remark(limit < ds.index.max_level, f"gravity.max_solve_level smooths it above {limit:g}")
    record.remark(
        ds.geometry == "cylindrical" and (1, 0) in record.mirrors,
        "its boundary values leave out the mirror image, which raises it by about GM/R",
    )
    return record


def _nyx(ds: Any, parameters: Parameters) -> Record:
    return Record(physical_constant(ds), particles=massive_types(ds), native_factor=-1)


CODES = [
    Code(
        "Castro",
        ("CastroDataset",),
        _castro,
        (("boxlib", "phiGrav"),),
        to_write_native=(
            "set castro.do_grav = 1 and gravity.gravity_type = PoissonGrav, and keep phiGrav in "
            "amr.plot_vars"
        ),
        pressure=("boxlib", "pressure"),
        thermal_energy=("boxlib", "rho_e"),
    ),
    Code(
        "Nyx",
        ("NyxDataset",),
        _nyx,
        (("boxlib", "phi_grav"),),
        "km**2/s**2",
        "set nyx.do_grav = 1, and keep phi_grav in amr.plot_vars",
        bare_density=("boxlib", "density"),
    ),
]
