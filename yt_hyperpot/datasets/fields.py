"""Register the self-gravity fields with yt."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from yt.fields.field_detector import FieldDetector
from yt.utilities.logger import ytLogger

from ..engines.hyperpotential import length_power
from ..units import conversion, read_g
from .plots import use_linear_profile_axes
from .serving import NativeCells, containers_restored_on_error, values_on
from .settings import FieldOptions, Settings, require_dataset
from .solution import Solution


class Gravity:
    """What `add_gravity_fields` chose for a dataset."""

    def __init__(self, ds: Any, settings: Settings, field: tuple[str, str]) -> None:
        self.ds = ds
        self.potential_field = field
        """The name of the potential."""
        self.G = settings.G.value
        """The gravitational constant, as a unyt quantity."""
        self.boundary = settings.boundary_option
        """"isolated", "periodic", or one of them for each axis."""
        self.particles = settings.particles
        """The particle types whose mass is included."""
        self._settings = settings

    def __repr__(self) -> str:
        return f"<Self-gravity of {self.ds}: {self._settings}>"


def add_gravity_fields(ds: Any, **options: Any) -> Gravity:
    """Add the field ``("gas", "{name}_potential")`` to a dataset. It is solved on first use.

    An isolated body also gets ``("gas", "{name}_hyperpotential")``, the H of `hyperpotential`.

    Parameters
    ----------
    ds : yt dataset with a grid or an octree
    name : str
        The prefix of the fields; "self_gravity" by default.
    density : field name
        Any cell field with the units of a density; ("gas", "density") by default. None
        for particles alone.
    particles : str, list of str, or True
        Particle types whose mass is added, by cloud-in-cell deposit. True means those that
        attracted in the run. By default there are none.
    source : 3-D data container
        Only the mass inside it attracts.
    boundary : {"isolated", "periodic"}, or one for each axis
        By default the gravity boundary that the run recorded. Failing that, isolated for a
        curved or non-periodic mesh and periodic for a cosmological one; any other needs it.
    G : quantity, or number in code units
        By default the run's own, or else astropy's if the dataset has physical units.
    mirror : {"equator", False}
        Whether the mesh is one half of a body symmetric about its midplane; by default, as the
        run recorded.
    missing_axis : {"sheet", "infinite"}
        Needed for a 1-D or 2-D Cartesian dataset.
    method, axes, tolerance, workers
        As for `potential`.
    """
    require_dataset(ds)
    checked = FieldOptions.from_keywords(options)
    names = [("gas", f"{checked.name}_{kind}") for kind in ("potential", "hyperpotential")]
    earlier = _our_earlier_field(ds, names[0])
    _our_earlier_field(ds, names[1])
    if earlier is not None and earlier.has_options(checked):
        return Gravity(ds, earlier.solution(ds).settings, names[0])

    definition = _Definition(checked)
    settings = definition.solution(ds).settings
    if earlier is not None:
        earlier.forget(ds, names)
    units = ds.unit_system["specific_energy"]
    ds.add_field(names[0], definition.as_field(checked.method), "cell", units=units)
    if settings.outline.is_free_space:
        power = length_power(replace(settings.outline, method="H"))
        units = units * ds.unit_system["length"] ** power
        ds.add_field(names[1], definition.as_field("H", power), "cell", units=units)
    return Gravity(ds, settings, names[0])


def potential_field(**options: Any) -> Callable[[Any, Any], Any]:
    """The potential as a function for ``ds.add_field`` or ``yt.add_field``.

    The options are those of `add_gravity_fields`. Register it with ``sampling_type="cell"`` and
    units such as "erg/g". One function serves any number of datasets.
    """
    checked = FieldOptions.from_keywords(options)
    return _Definition(checked).as_field(checked.method)


class _Definition:
    """A field's definition. All of its state hangs on the datasets that it serves."""

    def __init__(self, options: FieldOptions) -> None:
        self._options = options
        use_linear_profile_axes()

    def has_options(self, options: FieldOptions) -> bool:
        # Neither a quantity nor a container has a plain equality.
        ours, theirs = (replace(given, G=None, source=None) for given in (self._options, options))
        g_values = {None if g is None else read_g(g) for g in (self._options.G, options.G)}
        return ours == theirs and len(g_values) == 1 and options.source is self._options.source

    def solution(self, ds: Any) -> Solution:
        solutions = ds.__dict__.setdefault("_hyperpot_solutions", {})
        if self not in solutions:
            solutions.setdefault(self, Solution(ds, self._options))
        return solutions[self]

    def forget(self, ds: Any, names: list[tuple[str, str]]) -> None:
        ytLogger.warning(
            "Replacing %s with new options. Plots, profiles and fields that were derived from it "
            "keep their old values; pass name= to have both potentials.",
            names[0],
        )
        ds._hyperpot_solutions.pop(self, None)
        for name in names:
            if ds.field_info.pop(name, None) is not None:
                ds.derived_field_list.remove(name)
            for container in (*ds.objects, *getattr(ds.index, "grids", ())):
                with suppress(ReferenceError):  # ds.objects holds weak references
                    container.field_data.pop(name, None)

    def as_field(self, method: str, length_power: int = 0) -> Callable[[Any, Any], Any]:
        units = f"erg*cm**{length_power}/g" if length_power else "erg/g"

        def self_gravity(field: Any, data: Any) -> Any:
            ds = data.ds
            if field.ds is None and (stored := ("grid", field.name[1])) in ds.field_list:
                # A container saved with this field: its own part of the mass would give another.
                ds.field_info.pop(field.name, None)
                ds.field_info.alias(field.name, stored, field.units)
                return data[stored]
            if isinstance(data, FieldDetector):
                self._adopt(field, ds, units)
                return ds.arr(-np.ones(data["index", "ones"].shape), units)
            with containers_restored_on_error():
                serve = self.solution(ds).server(ds, method)
            return ds.arr(values_on(data, serve), units)

        self_gravity.definition = self  # type: ignore[attr-defined]
        return self_gravity

    def _adopt(self, field: Any, ds: Any, units: str) -> None:
        """Complete a field while yt registers it, so that the caller need not know yt's traps."""
        if not any(isinstance(check, NativeCells) for check in field.validators):
            field.validators = [*field.validators, NativeCells()]
            field.take_log = False
            field.units = field.units or units
            field.output_units = field.output_units or field.units
        # A field of yt.add_field has no dataset. It meets every one that is opened, also those
        # that it is never read from, so its errors wait for a read.
        if field.ds is not None:
            try:
                if conversion(ds.quan(1.0, field.units).units, units) is None:
                    raise ValueError(
                        f"{field.name} needs units such as {units!r}, not {field.units!r}."
                    )
                self.solution(ds)
            except (ValueError, TypeError):
                # yt would keep the broken field, and ignore a corrected one of the same name.
                ds.field_info.pop(field.name, None)
                raise


def _our_earlier_field(ds: Any, name: tuple[str, str]) -> _Definition | None:
    ds.index  # noqa: B018  (building the index defines the fields)
    if name not in ds.field_info:
        return None
    earlier = getattr(ds.field_info[name]._function, "definition", None)
    if not isinstance(earlier, _Definition):
        raise ValueError(f"{ds} already has a field {name}. Pass another prefix as name=.")
    return earlier
