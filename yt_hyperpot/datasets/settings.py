"""Settle what a solve on a dataset means: mass, G and boundary. Nothing is guessed."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

from yt.data_objects.construction_data_containers import YTCoveringGrid
from yt.data_objects.level_sets.clump_handling import Clump
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer3D
from yt.data_objects.static_output import Dataset
from yt.utilities.exceptions import YTFieldNotFound, YTFieldNotParseable
from yt.utilities.logger import ytLogger

from ..engines.hyperpotential import kernel_for
from ..engines.protocol import Problem
from ..mesh import Mesh
from ..mesh.geometry import ANGLE_ROUNDING
from ..options import SHEAR_REFUSAL, Options, check_choice, periodic_axes
from ..units import G_CGS, conversion, physical_g, read_g
from .conventions import Code, FieldName, Record, code_of, g_quantity
from .domain import Domain, missing_angle
from .particles import chosen_types, massive_types

GAS_DENSITY = ("gas", "density")
_PRECOMPUTABLE = ("potential", "acceleration", "energy")


@dataclass(frozen=True)
class FieldOptions(Options):
    name: str = "self_gravity"
    density: Any = GAS_DENSITY
    particles: Any = None
    source: Any = None
    precompute: Any = field(default=None, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.name, str) or not self.name:
            raise TypeError(f"name must be a string to prefix the fields with, not {self.name!r}.")
        kinds = self.particles if isinstance(self.particles, list | tuple) else [self.particles]
        if not (isinstance(self.particles, bool | None) or all(isinstance(k, str) for k in kinds)):
            raise TypeError(
                "particles must be a particle type or a list of them, or True for those that "
                f"attracted in the run, not {self.particles!r}."
            )
        if self.density is None and not self.particles:
            raise ValueError("With density=None, nothing attracts unless particles= is given.")
        if self.source is not None:
            object.__setattr__(self, "source", selection_of(self.source, "source"))
        if self.G is not None:
            read_g(self.G)
        if self.precompute is not None:
            is_list = isinstance(self.precompute, list | tuple | set)
            names = list(self.precompute) if is_list else [self.precompute]
            for name in names:
                check_choice("Each item of precompute", name, _PRECOMPUTABLE)
            object.__setattr__(self, "precompute", tuple(n for n in _PRECOMPUTABLE if n in names))


@dataclass(frozen=True)
class _Completed(Options):
    recorded_side: int | None = None

    def mirror_side(self) -> int | None:
        return self.recorded_side


class Choice(NamedTuple):
    value: Any
    reason: str
    is_stated: bool = True
    """By the caller or the run, and not by a rule."""
    is_missing: bool = False
    """No rule applies: `value` is a stand-in, and `reason` says what to pass."""


def require_dataset(ds: Any) -> None:
    if not isinstance(ds, Dataset):
        raise TypeError(
            f"ds must be one yt dataset, not a {type(ds).__name__}. For a time series, loop over "
            "it, or pass setup_function=hp.add_gravity_fields to yt.load."
        )


def selection_of(given: Any, what: str) -> Any:
    """The container that `given` is or, for a clump, holds."""
    container = given.data if isinstance(given, Clump) else given
    if isinstance(container, YTCoveringGrid) or not isinstance(container, YTSelectionContainer3D):
        raise TypeError(
            f"{what} must be a 3-D data container, such as a sphere, a box or a cut region, or a "
            f"clump, not a {type(given).__name__}."
        )
    return container


def require_own(ds: Any, container: Any, what: str) -> None:
    if container.ds.index is not ds.index:
        raise ValueError(f"{what} is a container of {container.ds}, not of {ds}.")


class Settings:
    """The options, completed from what the dataset records. Reads no cell.

    A G or boundary that cannot be settled is an error, unless `is_provisional`.
    """

    def __init__(self, ds: Any, options: FieldOptions, is_provisional: bool = False) -> None:
        self.domain = domain = Domain.of(ds, options.missing_axis is not None)
        self.code = code = code_of(ds)
        self.record = record = code.read(ds)
        self.asked, self.source = options, options.source
        self.particles = chosen_types(
            ds, record.particles if options.particles is True else options.particles or ()
        )
        if options.density is None and not self.particles:
            raise ValueError(f"{ds} has no such particles, so with density=None nothing attracts.")
        self._left_out = () if self.particles else massive_types(ds)
        self.density, self.density_units, meant = _density_field(ds, options.density, code)
        _check_missing_axis(domain, options)
        _check_source(ds, options.source)
        side = _recorded_mirror(domain, options, code, record)
        self.boundary = _choose_boundary(ds, domain, options, code, record)
        self.G = _choose_g(ds, options, code, record)
        for choice in (self.boundary, self.G):
            if choice.is_missing and not is_provisional:
                raise ValueError(choice.reason)
        self.mirror = Choice(options.mirror, "as given")
        if options.mirror is None and side is not None:
            self.mirror = Choice("equator", f"as {code.name} recorded")
        shared = {option.name: getattr(options, option.name) for option in fields(Options)}
        shared |= {"boundary": self.boundary.value, "mirror": self.mirror.value}
        self.options = _Completed(**shared, recorded_side=side)

        # A one-cell mesh shows which options are wrong for this geometry before any cell is read.
        self.outline = self.options.problem(domain.outline())
        if options.method == "hyperpotential":
            kernel_for(self.outline)

        self.centimetres = float(ds.quan(1.0, "code_length").to("cm"))
        self.per_volume = self._to_volume_density(meant)
        """From the density's units to g/cm³, a sheet being one code length thick."""
        volume = self.centimetres ** (3 - self.outline.infinite) * missing_angle(self.outline.mesh)
        self.grams = self.per_volume * volume
        """From the density times `Mesh.volumes` to grams, per centimetre of an infinite axis."""

    def problem(self, mesh: Mesh) -> Problem:
        """On a mesh of the dataset's cells, whose faces may be rounded to single precision."""
        return self.options.problem(mesh.checked(rounded=mesh.names))

    def _to_volume_density(self, units: Any) -> float:
        if (factor := conversion(units, "g/cm**3")) is not None:
            return factor
        if self.outline.thin and (factor := conversion(units, "g/cm**2")) is not None:
            return factor / self.centimetres
        raise ValueError(
            f"The density {self.density} has the units {str(units)!r}, but must be a mass per "
            f"volume{' or per area' if self.outline.thin else ''}. Pass a field with those units."
        )

    @property
    def boundary_option(self) -> str | tuple[str, ...]:
        """One word if that says it all. A whole circle is the same, periodic or not."""
        kinds = tuple(self.boundary.value.values())
        if self.domain.geometry.is_curved and self.outline.wedges == 1:
            return "isolated"
        return kinds[0] if len(set(kinds)) == 1 else kinds

    @property
    def boundary_text(self) -> str:
        if isinstance(self.boundary_option, str):
            return self.boundary_option
        return ", ".join(f"{kind} along {name}" for name, kind in self.boundary.value.items())

    @property
    def mass_text(self) -> str:
        parts = [f"density {self.density}"] if self.density else []
        parts += [f"particles {kind!r}" for kind in self.particles]
        text = " and ".join(parts) + (" within the source" if self.source is not None else "")
        if len(self.domain.axes) < 3:
            text += f", as {self._reading()}"
        if self.mirror.value:
            text += f", mirrored in the midplane ({self.mirror.reason})"
        if self._left_out:
            text += f", with the particles {', '.join(map(repr, self._left_out))} left out"
        return text

    def _reading(self) -> str:
        """What the mesh's missing axes are taken to mean."""
        geometry = self.domain.geometry
        if self.outline.thin:
            return "a razor-thin sheet"
        if not geometry.is_curved:
            return "infinite along the missing axes"
        return "whole spherical shells" if len(self.domain.axes) == 1 else "whole rings"

    def __str__(self) -> str:
        return (
            f"{self.mass_text}; boundary {self.boundary_text} ({self.boundary.reason}); "
            f"G = {float(self.G.value.to(G_CGS)):.6g} {G_CGS} ({self.G.reason})"
        )

    def announce(self, ds: Any) -> None:
        """Log the choices, and warn of what may be missing from the mass."""
        if not (self.boundary.is_missing or self.G.is_missing):
            ytLogger.info("Self-gravity of %s: %s", ds, self)
        if self._left_out:
            ytLogger.warning(
                "The particles of %s are left out of its self-gravity. Pass particles='all', or "
                "particles=True for those that attracted in the run.",
                ds,
            )
        boundary = self.boundary.value if self.boundary.is_stated else None
        replace(self.options, boundary=boundary).warn_of_partial_domain(self.outline.mesh)


def cell_field(ds: Any, given: Any, option: str, hint: str) -> tuple[FieldName, Any]:
    """The full name and the units of the field that an option names. `hint` finds similar ones."""
    try:
        info = ds._get_field_info(given)
    except YTFieldNotParseable:
        raise TypeError(
            f"{option} must name a field, as (type, name), not {given!r:.60}."
        ) from None
    except YTFieldNotFound:
        similar = [name for name in ds.derived_field_list if hint in name[1].lower()]
        similar.sort(key=lambda name: len(name[1]))
        raise ValueError(
            f"{ds} has no {option} field {given!r}. Pass {option}= with one that it has, such as "
            f"{', '.join(map(str, (similar or ds.field_list)[:6]))}."
        ) from None
    if info.sampling_type == "particle":
        raise ValueError(f"{option}={info.name} is a particle field; pass a cell field.")
    if info.units is None:
        raise ValueError(f"{option}={info.name} has units='auto'; define it with its units.")
    return info.name, ds.quan(1.0, info.units).units


def _density_field(ds: Any, density: Any, code: Code) -> tuple[FieldName | None, Any, Any]:
    """Its name, its units in yt, and the units that those stand for."""
    if density is None:
        return None, None, ds.quan(1.0, "g/cm**3").units
    if code.bare_density and density == GAS_DENSITY and density not in ds.field_info:
        density = code.bare_density
    name, units = cell_field(ds, density, "density", "dens")
    is_bare = name == code.bare_density and units.is_dimensionless
    return name, units, ds.quan(1.0, "code_mass/code_length**3").units if is_bare else units


def _check_missing_axis(domain: Domain, options: FieldOptions) -> None:
    if not domain.geometry.is_curved and len(domain.axes) < 3 and options.missing_axis is None:
        raise ValueError(
            f"This dataset is {len(domain.axes)}-D, and its gravity depends on what lies along "
            "the rest. Pass missing_axis='sheet' (razor-thin) or missing_axis='infinite' (no "
            "variation along it)."
        )


def _check_source(ds: Any, source: Any) -> None:
    if source is not None:
        require_own(ds, source, "source")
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
        choice = Choice([by_name[name] for name in axes], "as given")
    elif record.periodic is not None:
        choice = Choice(
            [record.periodic[axis] for axis in axes.values()], f"as {code.name} recorded"
        )
    elif domain.geometry.is_curved:
        choice = Choice([False] * len(axes), "the mesh is curved", False)
    elif ds.cosmological_simulation:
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
        if axis in record.sheared and (options.boundary is None or is_periodic):
            raise ValueError(f"{code.name} recorded a shearing box. {SHEAR_REFUSAL}")
        kinds[name] = "periodic" if is_periodic else "isolated"
    return choice._replace(value=kinds)


def _choose_g(ds: Any, options: FieldOptions, code: Code, record: Record) -> Choice:
    if options.G is not None:
        return Choice(g_quantity(ds, options.G), "as given")
    if record.G is not None:
        return Choice(record.G, f"as {code.name} has it")
    if _has_physical_units(ds, code):
        return Choice(
            ds.quan(physical_g(), G_CGS), "astropy's, as the dataset has physical units", False
        )
    advice = (
        f"{ds} records neither G nor physical units. Pass G as a number in code units (for "
        "4πG = 1, G=1 / (4 * np.pi)), or load it with units_override for length, mass and time."
    )
    return Choice(g_quantity(ds, 1), advice, False, True)


def _has_physical_units(ds: Any, code: Code) -> bool:
    if not code.is_scale_free:
        return not ds.no_cgs_equiv_length
    return all(
        f"{kind}_unit" in ds.units_override or float(ds.quan(1.0, f"code_{kind}").in_cgs()) != 1
        for kind in ("length", "mass", "time")
    )
