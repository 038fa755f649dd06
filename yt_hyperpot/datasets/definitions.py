"""Notice when the fields and filters that define a dataset's mass have been replaced."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

from .conventions import FieldName
from .settings import Settings


class MassDefinitions:
    """The density, the particles' masses and filters, and all that they derive from, as of now."""

    def __init__(self, ds: Any, settings: Settings) -> None:
        kinds = [link for kind in settings.particles for link in _filter_chain(ds, kind)]
        self._filters = {kind: ds.known_filters[kind] for kind in kinds}
        waiting = [(kind, "particle_mass") for kind in settings.particles]
        waiting += [(f.filtered_type, name) for f in self._filters.values() for name in f.requires]
        waiting += filter(None, [settings.density])
        self._fields: dict[FieldName, Any] = {}
        while waiting:
            if (name := waiting.pop()) not in self._fields and name in ds.field_info:
                self._fields[name] = ds.field_info[name]
                # yt keeps the dummy container on which it tried the field, with all that it read.
                waiting += ds.field_dependencies.get(name, ())

    @property
    def are_the_users(self) -> bool:
        """Whether any is the user's own function, whose variables may change unnoticed."""
        functions = [info._function for info in self._fields.values()]
        functions += [own.function for own in self._filters.values()]
        modules = {str(getattr(function, "__module__", "")).split(".")[0] for function in functions}
        return not modules <= {"yt", "yt_idefix"}

    def have_changed(self, ds: Any) -> bool:
        return any(
            ds.field_info.get(name) is not info for name, info in self._fields.items()
        ) or any(ds.known_filters.get(kind) is not own for kind, own in self._filters.items())

    def drop_values(self, ds: Any) -> None:
        """Have containers compute them anew: yt keeps the values of a replaced definition."""
        derived = {name for name in self._fields if name not in ds.field_list}
        drop_kept_values(ds, derived | {name for name in ds.field_info if name[0] in self._filters})


def drop_kept_values(ds: Any, names: Collection[FieldName]) -> None:
    """Remove some fields' values from every container and grid of a dataset."""
    for container in (*ds.objects, *getattr(ds.index, "grids", ())):
        with suppress(ReferenceError):  # ds.objects holds weak references
            for name in container.field_data.keys() & names:
                del container.field_data[name]


def _filter_chain(ds: Any, kind: str) -> Iterator[str]:
    """A filter, and those that it is a filter of."""
    while kind in ds.known_filters:
        yield kind
        kind = ds.known_filters[kind].filtered_type
