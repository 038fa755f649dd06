"""Notice when the fields and filters that a result was made from have been replaced."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress

import numpy as np
from yt.data_objects.static_output import Dataset
from yt.fields.derived_field import DerivedField

from ._types import FieldName
from .readers.gas import user_definable_fields
from .readers.gas_fields import is_users
from .settings import Settings


class Definitions:
    """A snapshot of some fields' and particle filters' definitions, and all that they use."""

    def __init__(self, ds: Dataset, fields: Iterable[FieldName], kinds: Sequence[str] = ()) -> None:
        links = [link for kind in kinds for link in _filter_chain(ds, kind)]
        self._filters = {kind: ds.known_filters[kind] for kind in links}
        waiting = [(f.filtered_type, name) for f in self._filters.values() for name in f.requires]
        waiting += fields
        self._fields: dict[FieldName, DerivedField | None] = {}
        """None for a field that the dataset lacks."""
        while waiting:
            if (name := waiting.pop()) not in self._fields:
                self._fields[name] = ds.field_info.get(name)
                # yt keeps the dummy container on which it tried the field, with all that it read.
                waiting += ds.field_dependencies.get(name, ())

    @classmethod
    def of_mass(cls, ds: Dataset, settings: Settings) -> "Definitions":
        """Return the definitions of the density and of the particles that attract."""
        kinds = [*settings.particles, *settings.point_masses.kinds]
        fields = [
            (kind, "particle_mass") for kind in kinds
        ] + settings.point_masses.softening_fields
        return cls(ds, [*fields, *filter(None, [settings.density])], kinds)

    def are_the_users(self, ds: Dataset) -> bool:
        """Return whether any is the user's own function, whose variables may change unnoticed."""
        modules = (str(getattr(own.function, "__module__", "")) for own in self._filters.values())
        has_own_filter = not all(module.startswith("yt.") for module in modules)
        return has_own_filter or any(is_users(ds, name) for name in self._fields)

    def have_changed(self, ds: Dataset) -> bool:
        """Return whether any of the definitions has been added or replaced."""
        pairs = (ds.field_info, self._fields), (ds.known_filters, self._filters)
        return any(now.get(name) is not own for now, then in pairs for name, own in then.items())

    def drop_values(self, ds: Dataset, *others: FieldName) -> None:
        """Make containers compute these fields anew: yt keeps a replaced definition's values."""
        derived = {name for name in self._fields if name not in ds.field_list}
        filtered = {name for name in ds.field_info if name[0] in self._filters}
        drop_kept_values(ds, {*derived, *filtered, *others})


class GasDefinitions(Definitions):
    """The definitions of the gas's motion, heat and magnetism, together with its γ."""

    def __init__(self, ds: Dataset, settings: Settings) -> None:
        super().__init__(ds, user_definable_fields(settings))
        self._gamma = _gamma_of(ds)

    def have_changed(self, ds: Dataset) -> bool:
        """Return whether γ or any of the definitions has changed."""
        return super().have_changed(ds) or _gamma_of(ds) != self._gamma


def _gamma_of(ds: Dataset) -> list[float]:
    return np.ravel(getattr(ds, "gamma", [])).tolist()


def drop_kept_values(ds: Dataset, names: Collection[FieldName]) -> None:
    """Remove some fields' values from every container and grid of a dataset."""
    kept = []
    for container in (*ds.objects, *getattr(ds.index, "grids", ())):
        with suppress(ReferenceError):  # ds.objects holds weak references
            kept.append(container.field_data)
            # A cut on a changed field selects other cells, so all of its values must go.
            base = getattr(container, "base_object", None)
            if base is not None and base.field_data.keys() & names:
                container.field_data.clear()
    for values in kept:
        for name in values.keys() & names:
            del values[name]


def _filter_chain(ds: Dataset, kind: str) -> Iterator[str]:
    """Yield a filter's name, and those of the filters that it draws on."""
    while kind in ds.known_filters:
        yield kind
        kind = ds.known_filters[kind].filtered_type
