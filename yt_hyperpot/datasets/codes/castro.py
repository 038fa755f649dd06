"""What Castro records. Its source is AMReX-Astro/Castro at f63fde10c, under Source."""

import math
import re
from pathlib import Path

from yt.data_objects.static_output import Dataset

from ...core.units import G_CGS
from .gas_record import GasRecord
from .parameters import Parameters
from .plotfile import USUAL_NAMES, Faces, add_mesh_boundary, plotfile_gas
from .record import Code, Record
from .recorded_masses import CentralMass

_BUILT_IN_G = 6.67428e-8  # gravity/Gravity.cpp:38


def _castro(ds: Dataset, parameters: Parameters) -> Record:
    # The faces' names are in driver/Castro_io.cpp:704. Its only particles are tracers.
    faces = Faces(ds, parameters)
    record = Record(ds.quan(_BUILT_IN_G, G_CGS), mirrors=faces.mirrors, particles=())
    record.gas = _gas(ds, parameters)
    has_gravity, kind = (
        parameters.number("castro.do_grav", 0),
        parameters.word("gravity.gravity_type"),
    )
    if has_gravity and kind == "poissongrav":  # gravity/Gravity.cpp:2905-2910
        record.periodic = [parameters.word(f"-{name}") == "interior" for name in "xyz"]
    elif faces.periodic is None:
        add_mesh_boundary(ds, record, None)
    if parameters.number("castro.use_point_mass", 0):  # gravity/Gravity.cpp:3043
        record.remarks.append("castro.point_mass is added to it")
        _add_point_mass(ds, parameters, record)
    record.remark(
        has_gravity and kind == "constantgrav", "the run has only the uniform gravity.const_grav"
    )
    limit = parameters.number("gravity.max_solve_level", math.inf)
    record.remark(limit < ds.index.max_level, f"gravity.max_solve_level smooths it above {limit:g}")
    record.remark(  # gravity/Gravity.cpp:1665
        ds.geometry == "cylindrical" and (1, 0) in record.mirrors,
        "its boundary values leave out the mirror image, which raises it by about GM/R",
    )
    return record


def _add_point_mass(ds: Dataset, parameters: Parameters, record: Record) -> None:
    """Note the point mass, which is at the problem's centre (gravity/Gravity.cpp:3001-3031)."""
    grams = _point_mass(ds, parameters)
    record.left_out.append(description := f"the central point mass ({grams:.6g} g)")
    # driver/Castro_io.cpp:724. yt does not read that line.
    path = Path(ds.output_dir, ds.cparam_filename)
    found = re.search(r"^ +center: (.*)", path.read_text(errors="replace"), re.MULTILINE)
    words = found[1].split(",") if found else []
    centre = [Parameters({"center": word}, f" in {path}").number("center") for word in words]
    centre = centre[: ds.dimensionality]
    if len(centre) == ds.dimensionality and parameters.number(
        "castro.point_mass_offset_is_true", 0
    ):
        centre[-1] -= parameters.number("castro.point_mass_location_offset", 0)
    is_cartesian = ds.geometry == "cartesian"
    if len(centre) < ds.dimensionality or (centre[0] and not is_cartesian):
        record.point_mass_refusal = (
            f"{path} does not say where the point mass is, or has it off the axis. Pass "
            f"point_masses=hp.PointMasses([[x, y, z]], [{grams:.6g}]), in cm and g."
        )
        return
    x, y, z = [*centre, 0.0, 0.0][:3]
    position = (x, y, z) if is_cartesian else (0.0, 0.0, y if ds.geometry == "cylindrical" else 0.0)
    record.central_mass = CentralMass(description, grams * float(ds.mass_unit.to("g")), position)


def _point_mass(ds: Dataset, parameters: Parameters) -> float:
    """Return the mass in grams, which grows by accretion (driver/Castro_io.cpp:1229-1237)."""
    path = Path(ds.output_dir, "point_mass")
    if path.is_file() and (text := path.read_text(errors="replace").strip()):
        return Parameters({"point_mass": text}, f" in {path}").number("point_mass")
    return parameters.number("castro.point_mass", 0)


def _gas(ds: Dataset, parameters: Parameters) -> GasRecord:
    # The names are in driver/Castro_setup.cpp, and B²/2 in mhd/mhd_util.H:185. All is in cgs.
    gas = plotfile_gas(ds, USUAL_NAMES._replace(magnetic="B_{}"), units=(1, 1))
    # Only the ideal gas has this parameter.
    gas.gamma = parameters.number("eos.eos_gamma", 0) or None
    period = parameters.number("castro.rotational_period", 0)  # driver/_cpp_parameters:477-480
    if period > 0 and parameters.number("castro.do_rotation", 0):
        gas.doubts["motion"] = (
            "The kinetic energy is that of the stored velocities, and leaves out the rotation of "
            f"the run's frame (castro.rotational_period = {period:g} s)."
        )
    return gas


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
    ),
]
