"""Settle what a solve on a dataset means: density, G and boundary. Nothing is guessed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer3D
from yt.utilities.exceptions import YTFieldNotFound, YTFieldNotParseable

from ..engines.hyperpotential import kernel_for
from ..mesh.geometry import ANGLE_ROUNDING
from ..options import SHEAR_REFUSAL, Options, periodic_axes
from ..units import G_CGS, conversion, physical_g, read_g
from .conventions import CODE_G, Code, Record, code_of
from .domain import Domain


@dataclass(frozen=True)
class FieldOptions(Options):
    name: str = "self_gravity"
    density: Any = ("gas", "density")
    source: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.name, str) or not self.name:
            raise TypeError(f"name must be a string to prefix the fields with, not {self.name!r}.")
        if self.source is not None and not isinstance(self.source, YTSelectionContainer3D):
            raise TypeError(
                "source must be a 3-D data container, such as a sphere, a box or a cut region, "
                f"not a {type(self.source).__name__}."
            )
        if self.G is not None:
            read_g(self.G)


@dataclass(frozen=True)
class _Completed(Options):
    recorded_side: int | None = None

    def mirror_side(self) -> int | None:
        return self.recorded_side


class Choice(NamedTuple):
    value: Any
    reason: str


class Settings:
    """The options, completed from what the dataset records. Reads no cell."""

    def __init__(self, ds: Any, options: FieldOptions) -> None:
        self.domain = domain = Domain.of(ds)
        code = code_of(ds)
        record = code.record(ds)
        self.density, self.density_units = _density_field(ds, options.density)
        _check_missing_axis(domain, options)
        _check_source(ds, options.source)
        side = _recorded_mirror(domain, options, code, record)
        self.boundary = _choose_boundary(ds, domain, options, code, record)
        self.G = _choose_g(ds, options, code, record)
        self.mirror = Choice(options.mirror, "as given")
        if options.mirror is None and side is not None:
            self.mirror = Choice("equator", f"as {code.name} recorded")
        self.source = options.source
        shared = {field.name: getattr(options, field.name) for field in fields(Options)}
        shared |= {"boundary": self.boundary.value, "mirror": self.mirror.value}
        self.options = _Completed(**shared, recorded_side=side)

        # A one-cell mesh shows which options are wrong for this geometry before any cell is read.
        self.outline = self.options.problem(domain.outline())
        if options.method == "hyperpotential":
            kernel_for(self.outline)
        is_stated = options.boundary is not None or record.periodic is not None
        stated = replace(self.options, boundary=self.boundary.value if is_stated else None)
        stated.warn_of_partial_domain(self.outline.mesh)

        self.centimetres = length = float(ds.quan(1.0, "code_length").to("cm"))
        per_volume = conversion(self.density_units, "g/cm**3")
        per_area = conversion(self.density_units, "g/cm**2")
        is_sheet = bool(self.outline.thin)
        if per_volume is None and is_sheet and per_area is not None:
            per_volume = per_area / length
        if per_volume is None:
            raise ValueError(
                f"The density {self.density} has the units "
                f"{str(self.density_units)!r}, but must be a mass per volume"
                f"{' or per area' if is_sheet else ''}. Pass a field with those units."
            )
        self.factor = float(self.G.value.to(G_CGS)) * per_volume * length**2
        """From an engine's result, in code lengths and the density's units, to cm²/s²."""

    def __str__(self) -> str:
        kinds = self.boundary.value
        boundary = ", ".join(f"{kind} along {name}" for name, kind in kinds.items())
        if len(set(kinds.values())) == 1:
            boundary = next(iter(kinds.values()))
        return (
            f"density {self.density}; boundary {boundary} ({self.boundary.reason}); "
            f"G = {float(self.G.value.to(G_CGS)):.6g} {G_CGS} ({self.G.reason})"
            + (f"; mirrored in the midplane ({self.mirror.reason})" if self.mirror.value else "")
        )


def _density_field(ds: Any, density: Any) -> tuple[tuple[str, str], Any]:
    try:
        info = ds._get_field_info(density)
    except YTFieldNotParseable:
        raise TypeError(
            f"density must name a field, such as ('gas', 'density'), not {density!r:.60}."
        ) from None
    except YTFieldNotFound:
        similar = [name for name in ds.derived_field_list if "dens" in name[1].lower()]
        raise ValueError(
            f"{ds} has no density field {density!r}. Pass density= with one that it has, such as "
            f"{', '.join(map(str, (similar or ds.field_list)[:4]))}."
        ) from None
    if info.sampling_type == "particle":
        raise ValueError(f"The density {info.name} is a particle field; pass a cell field.")
    if info.units is None:
        raise ValueError(f"The density {info.name} has units='auto'; define it with its units.")
    return info.name, ds.quan(1.0, info.units).units


def _check_missing_axis(domain: Domain, options: FieldOptions) -> None:
    if not domain.geometry.is_curved and len(domain.axes) < 3 and options.missing_axis is None:
        raise ValueError(
            f"This dataset is {len(domain.axes)}-D, and its gravity depends on what lies along "
            "the rest. Pass missing_axis='sheet' (razor-thin) or missing_axis='infinite' (no "
            "variation along it)."
        )


def _check_source(ds: Any, source: Any) -> None:
    if source is not None and source.ds.index is not ds.index:
        raise ValueError(f"source is a container of {source.ds}, not of {ds}.")
    files = getattr(ds.index, "domains", None)
    if source is None and files is not None and len(files) < ds.parameters.get("ncpu", 0):
        raise ValueError(
            f"yt loaded only {len(files)} of this output's {ds.parameters['ncpu']} files (bbox), "
            "so mass is missing. Load it whole, or pass source=ds.box(...) or "
            "source=ds.all_data() for the gravity of the loaded part alone."
        )


def _recorded_mirror(
    domain: Domain, options: FieldOptions, code: Code, record: Record
) -> int | None:
    """The side on which the run has its midplane as a mirror, if it has."""
    found = None
    for name, axis in domain.axes.items():
        for side, face in enumerate(domain.ends(axis)):
            is_colatitude = name == domain.geometry.colatitude
            # A wall in radius, or the polar axis, has no mirror image.
            if name == "r" or (is_colatitude and math.sin(face) < ANGLE_ROUNDING):
                continue
            if (axis, side) not in record.mirrors or options.mirror is False:
                continue
            is_midplane = name == "z" or (is_colatitude and abs(math.cos(face)) < ANGLE_ROUNDING)
            if found is not None or not is_midplane:
                raise ValueError(
                    f"{code.name} recorded a mirror symmetry at the {('lower', 'upper')[side]} "
                    f"{name} face, but only one mirror, in the midplane, is supported. Pass "
                    "mirror=False for the gravity of the mass on the mesh alone."
                )
            found = side
    return found


def _choose_boundary(
    ds: Any, domain: Domain, options: FieldOptions, code: Code, record: Record
) -> Choice:
    axes = domain.axes
    if options.boundary is not None:
        given, names = options.boundary, list(axes)
        # A 2-D dataset still has three axes in yt, and they may all be listed.
        if not isinstance(given, str) and len(given) == 3:
            names = list(ds.coordinates.axis_order)
        by_name = dict(zip(names, periodic_axes(given, names), strict=True))
        periodic, reason = [by_name[name] for name in axes], "as given"
    elif record.periodic is not None:
        periodic = [record.periodic[axis] for axis in axes.values()]
        reason = f"as {code.name} recorded"
    elif domain.geometry.is_curved:
        periodic, reason = [False] * len(axes), "the mesh is curved"
    elif ds.cosmological_simulation:
        periodic, reason = [True] * len(axes), "the run is cosmological"
    elif not any(ds.periodicity[axis] for axis in axes.values()):
        periodic, reason = [False] * len(axes), "the mesh is not periodic"
    elif not record.sheared:
        raise ValueError(
            f"{ds} does not record gravity's boundary, and ds.periodicity describes the fluid "
            "only. Pass boundary='isolated' or boundary='periodic'."
        )
    for number, axis in enumerate(axes.values()):
        if axis in record.sheared and (options.boundary is None or periodic[number]):
            raise ValueError(f"{code.name} recorded a shearing box. {SHEAR_REFUSAL}")
    kinds: Mapping[str, str] = {
        name: "periodic" if flag else "isolated" for name, flag in zip(axes, periodic, strict=True)
    }
    return Choice(kinds, reason)


def _choose_g(ds: Any, options: FieldOptions, code: Code, record: Record) -> Choice:
    if options.G is not None:
        number, is_cgs = read_g(options.G)
        return Choice(ds.quan(number, G_CGS if is_cgs else CODE_G), "as given")
    if record.G is not None:
        return Choice(record.G, f"as {code.name} has it")
    if _has_physical_units(ds, code):
        return Choice(ds.quan(physical_g(), G_CGS), "astropy's, as the dataset has physical units")
    raise ValueError(
        f"{ds} records neither G nor physical units. Pass G as a number in code units (for "
        "4πG = 1, G=1 / (4 * np.pi)), or load it with units_override for length, mass and time."
    )


def _has_physical_units(ds: Any, code: Code) -> bool:
    if not code.is_scale_free:
        return not ds.no_cgs_equiv_length
    return all(
        f"{kind}_unit" in ds.units_override or float(ds.quan(1.0, f"code_{kind}").in_cgs()) != 1
        for kind in ("length", "mass", "time")
    )
