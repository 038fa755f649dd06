"""Choose G, the boundary, the shear and the mirrors, from the options and the run's record."""

import math
from typing import Any, NamedTuple

from unyt import unyt_quantity
from yt.data_objects.static_output import Dataset

from ..core.options import Options, periodic_axes
from ..core.units import G_CGS, physical_g, read_g
from ..mesh.geometry import TYPED_ROUNDING
from .codes.record import physical_constant
from .codes.table import Code, Record, g_quantity
from .domain import Domain, is_cosmological
from .options import FieldOptions


class Choice(NamedTuple):
    """The value of one option, and where it came from."""

    value: Any
    """A quantity for G, a word for each axis for the boundary, or `mirror` or `shear`."""
    reason: str
    is_stated: bool = True
    """Whether the caller or the run gave the value, and not a rule."""
    is_missing: bool = False
    """Whether no rule applies. Then `value` is a stand-in, and `reason` says what to pass."""
    warning: str = ""
    """If the value is a guess: why, and the option that settles it."""


def choose_mirror(
    domain: Domain, options: Options, code: Code, record: Record
) -> tuple[Choice, dict[str, int]]:
    """Return the option `mirror`, and the side on which the run has each of its mirrors."""
    sides: dict[str, int] = {}
    unsupported = []
    for name, axis in domain.axes.items():
        for side, face in enumerate(domain.ends(axis)):
            is_colatitude = name == domain.geometry.colatitude
            # A wall in radius, or the polar axis, has no mirror image.
            is_wall = name == "r" or (is_colatitude and math.sin(face) < TYPED_ROUNDING)
            if is_wall or (axis, side) not in record.mirrors:
                continue
            is_flat = name in "xyz" or (is_colatitude and abs(math.cos(face)) < TYPED_ROUNDING)
            if is_flat and name not in sides:
                sides[name] = side
            else:
                unsupported.append(_face(name, side))
    if options.mirror is False:
        return Choice(False, "as given"), {}
    if options.mirror is not None:
        midplane = domain.geometry.colatitude or "z"
        used = [midplane] if options.mirror == "equator" else options.mirror
        unused = [_face(name, side) for name, side in sides.items() if name not in used]
        warning = ""
        if unused := unused + unsupported:
            warning = (
                f"{code.name} also recorded a mirror at the {' and the '.join(unused)}, which "
                "mirror= leaves out."
            )
        return Choice(options.mirror, "as given", warning=warning), sides
    if unsupported:
        raise ValueError(
            f"{code.name} recorded a mirror symmetry at the {unsupported[0]}, but only one mirror "
            "across each of x, y and z, or one in the midplane of a curved mesh, is supported. "
            "Pass mirror=False for the gravity of the mass on the mesh alone."
        )
    if not sides:
        return Choice(None, "none is recorded", False), sides
    value = tuple(sorted(sides)) if sides.keys() & {"x", "y"} else "equator"
    return Choice(value, f"as {code.name} recorded"), sides


def _face(name: str, side: int) -> str:
    return f"{('lower', 'upper')[side]} {name} face"


def choose_boundary(
    ds: Dataset,
    domain: Domain,
    options: Options,
    code: Code,
    record: Record,
    is_shearing_box: bool = False,
) -> Choice:
    """Return gravity's boundary, as a word for each of the mesh's axes."""
    axes = domain.axes
    if options.boundary is not None:
        given, names = options.boundary, list(axes)
        # A 2-D dataset still has three axes in yt, and they may all be listed.
        if not isinstance(given, str) and len(given) == 3:
            names = list(ds.coordinates.axis_order)
        by_name = dict(zip(names, periodic_axes(given, names), strict=True))
        choice = Choice([by_name[name] for name in axes], "as given")
    elif record.periodic is not None:
        reason = record.boundary_reason or f"as {code.name} recorded"
        periodic = [record.periodic[axis] for axis in axes.values()]
        choice = Choice(periodic, reason, not record.boundary_reason)
    elif domain.geometry.is_curved:
        choice = Choice([False] * len(axes), "the mesh is curved", False)
    elif is_shearing_box:
        choice = Choice([name != "z" for name in axes], "it is a shearing box", False)
        if "z" in axes:
            advice = (
                f"{ds} is a shearing box, but does not record gravity's boundary along z. Pass "
                "boundary=('periodic', 'periodic', 'isolated') for a stratified box, or "
                "boundary='periodic'."
            )
            choice = choice._replace(reason=advice, is_missing=True)
    elif is_cosmological(ds):
        choice = Choice([True] * len(axes), "the run is cosmological", False)
    elif code.knows_periodicity and not any(ds.periodicity[axis] for axis in axes.values()):
        choice = Choice([False] * len(axes), "the mesh is not periodic", False)
    else:
        advice = (
            f"{ds} does not record gravity's boundary, and ds.periodicity describes the fluid "
            "only. Pass boundary='isolated' or boundary='periodic'."
        )
        choice = Choice([False] * len(axes), advice, False, True)
    kinds = {}
    for (name, axis), is_periodic in zip(axes.items(), choice.value, strict=True):
        is_sheared = axis in record.sheared and (options.boundary is None or is_periodic)
        if is_sheared and not is_shearing_box:
            raise ValueError(
                f"{code.name} recorded a shearing box, whose shear-periodic boundary is supported "
                f"only on a mesh. Pass a boundary that is 'isolated' along {name} if that is good "
                "enough, or deposit the particles on a grid."
            )
        kinds[name] = "periodic" if is_periodic else "isolated"
    if options.boundary is None and record.boundary_doubt and not choice.is_missing:
        warning = f"{record.boundary_doubt} Pass boundary= to settle it."
        choice = choice._replace(reason="a guess", is_stated=False, warning=warning)
    return choice._replace(value=kinds)


def choose_shear(
    strain: Choice, faces: str | None, boundary: Choice, options: FieldOptions, record: Record
) -> Choice:
    """Return gravity's strain, given the fluid's and the name of the axis whose faces slide."""
    # A strain that the caller gave stays, so that a boundary which cannot have it is refused.
    if options.shear and strain.value:
        return strain
    if boundary.value.get(faces or "x") != "periodic":
        warning = ""
        if strain.value and not record.sheared and options.source is None:
            warning = (
                "Gravity is not periodic along x, so it has no shear, and q= and omega= describe "
                "the fluid alone. For a shearing box's own gravity, pass a boundary that is "
                "periodic along x and y."
            )
        return Choice(0.0, "gravity is not periodic across it", warning=warning)
    if strain.value and boundary.value.get("y") != "periodic":
        advice = (
            "This is a shearing box, whose boundary must be periodic along y if it is along x. "
            "Pass such a boundary, or shear=0 to ignore the shear."
        )
        return Choice(0.0, advice, False, True)
    return strain


def choose_g(ds: Dataset, options: Options, code: Code, record: Record) -> Choice:
    """Return the gravitational constant, as a quantity of the dataset's."""
    if options.G is not None:
        g = g_quantity(ds, options.G, record.G_units)
        return Choice(g, "as given", warning=_doubt_of_plain_g(options.G, g))
    if record.G_refusal:
        return Choice(g_quantity(ds, 1), record.G_refusal, False, True)
    doubt = record.G_doubt
    if record.G is not None:
        choice = Choice(record.G, f"as {code.name} has it")
    elif record.has_units or _may_have_physical_units(ds, code):
        choice = Choice(
            physical_constant(ds), "astropy's, as the dataset has physical units", False
        )
        if not (doubt or record.has_units) and _has_default_units(ds):
            doubt = (
                "The dataset records no G, and its units are the cm, g and s that yt falls back "
                "on. G is taken to be the physical constant, which is right only if the numbers "
                "are in cgs."
            )
    else:
        advice = (
            f"{ds} records neither G nor physical units. Pass G as a number in code units (for "
            "4πG = 1, G=1 / (4 * np.pi)), or load it with units_override for length, mass and time."
        )
        return Choice(g_quantity(ds, 1), advice, False, True)
    if doubt:
        return Choice(choice.value, "a guess", False, warning=f"{doubt} Pass G= to settle it.")
    return choice


def _doubt_of_plain_g(given: object, g: unyt_quantity) -> str:
    """Return a warning if a plain number is the physical G in cgs or SI, but not in code units."""
    number, has_units = read_g(given)
    in_cgs, physical = float(g.to(G_CGS)), physical_g()
    looks_physical = any(math.isclose(number, physical * f, rel_tol=1e-2) for f in (1, 1e-3))
    if has_units or not looks_physical or math.isclose(in_cgs, physical, rel_tol=1e-2):
        return ""
    return (
        f"G={number:g} looks like the physical constant, but a plain number is in code units, "
        f"where it is {in_cgs:.3g} {G_CGS}. Pass a quantity for the physical one."
    )


def _may_have_physical_units(ds: Dataset, code: Code) -> bool:
    if not code.is_scale_free:
        return not ds.no_cgs_equiv_length
    return 1 not in _units_not_given(ds).values()


def _has_default_units(ds: Dataset) -> bool:
    """Return whether yt supplied the length or the mass unit, and supplied only units of 1."""
    units = _units_not_given(ds)
    return ("length" in units or "mass" in units) and set(units.values()) == {1}


def _units_not_given(ds: Dataset) -> dict[str, float]:
    """Return the code units, in cgs, that the caller did not set with `units_override`."""
    kinds = (kind for kind in ("length", "mass", "time") if f"{kind}_unit" not in ds.units_override)
    # Rounded, since a unit of 1 may have been converted to SI and back.
    return {kind: float(f"{float(ds.quan(1.0, f'code_{kind}').in_cgs()):.12g}") for kind in kinds}
