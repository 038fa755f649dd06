"""What a saved grid still says of the run that it came from.

yt copies the original's parameters into the file (frontends/ytdata/utilities.py), but not which
code wrote them. The names below belong to one code each.
"""

import ast
import math

from unyt import unyt_quantity
from yt.data_objects.static_output import Dataset

from ...core.units import G_CGS, physical_g
from .enzo import add_enzo_shear, add_external_gravity, enzo_g
from .flash import add_other_gravity, flash_mirrors
from .idefix import add_idefix_shear, point_masses, read_faces
from .nyx import NYX_G_UNITS
from .parameters import Parameters
from .plotfile import Faces
from .record import CODE_G, Record

# The codes' built-in values of G differ from astropy's by less than this.
_SAME_G = 2e-3


def original_record(ds: Dataset) -> Record:
    """Return the original's G, γ, shear, mirrors and point masses, from its parameters."""
    parameters = Parameters({name: _unpacked(value) for name, value in ds.parameters.items()})
    record = Record(G_units=NYX_G_UNITS) if "nyx.do_grav" in parameters else Record()
    _add_g(ds, parameters, record)
    _add_faces(ds, parameters, record)
    add_external_gravity(parameters, record)
    if parameters.number("useGravity", 0):
        add_other_gravity(parameters, record)
    record.leave_out(parameters.number("castro.use_point_mass", 0), "the central point mass")
    record.left_out += point_masses(parameters)
    for source, name in (
        (parameters, "gamma"),
        (parameters, "eos.eos_gamma"),
        (parameters.section("Hydro"), "gamma"),
    ):
        if name in source:
            record.gas.gamma = source.number(name)
            record.gas.gamma_doubt = "from the parameters of the original run"
    return record


def _unpacked(value: object) -> object:
    """Return a parameter, parsed if it is a section: yt saves one as the text of its dict."""
    try:
        return ast.literal_eval(value) if isinstance(value, str) and value[:1] == "{" else value
    except (ValueError, SyntaxError):
        return value


def _add_g(ds: Dataset, parameters: Parameters, record: Record) -> None:
    own = _own_g(ds, parameters)
    if own is not None and not math.isclose(float(own.to(G_CGS)), physical_g(), rel_tol=_SAME_G):
        record.G = own
    elif own is not None or any(name in parameters for name in ("castro.do_grav", "nyx.do_grav")):
        record.has_units = True
    else:
        record.G_doubt = (
            "A saved grid does not say whether its run's units were physical, and G is taken to be "
            "the physical constant."
        )


def _own_g(ds: Dataset, parameters: Parameters) -> unyt_quantity | None:
    """Return the G of an Enzo, GAMER or FLASH run, as those codes' own entries read it."""
    if "GravitationalConstant" in parameters and parameters.number("SelfGravity", 0):
        return enzo_g(ds, parameters)
    for name in ("NewtonG", "grv_bhNewton"):
        if parameters.number(name, 0) > 0 and not ds.cosmological_simulation:
            return ds.quan(parameters.number(name), CODE_G)
    return None


def _add_faces(ds: Dataset, parameters: Parameters, record: Record) -> None:
    fluid = read_faces(parameters.section("Boundary"))
    gravity = read_faces(parameters.section("SelfGravity"), "boundary-")
    add_idefix_shear(parameters, record)
    width = ds.base_domain_right_edge - ds.base_domain_left_edge
    add_enzo_shear(parameters, record, width.to_value("code_length"))
    record.mirrors = [
        face for face in fluid if fluid[face] == "eqtsymmetric" or gravity[face] == "nullgrad"
    ]
    record.mirrors += Faces(ds, parameters).mirrors
    record.mirrors += flash_mirrors(ds, parameters, int(parameters.number("dimensionality", 3)))
