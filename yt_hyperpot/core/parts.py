"""What the kernel, the boundary and the accuracy of a `Problem` have in common."""

from dataclasses import dataclass, fields

from ..mesh import Mesh


@dataclass(frozen=True)
class Part:
    """A set of options, each with a default that leaves plain gravity in open space.

    A new field needs nothing more to be safe. Once it differs from its default it enters the
    cache key, and every engine that does not list it among its `options` refuses the problem.
    """

    def options_in_use(self) -> dict[str, object]:
        """Return the fields that differ from their defaults."""
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return {field.name: value for field, value in values if value != field.default}

    def cache_description(self, mesh: Mesh) -> dict[str, object]:
        """Return this part's entries in the cache key, as values that JSON can hold.

        A subclass adds the entries that format 1 has even at their defaults, in its spelling.
        """
        return {
            name: value.hex() if isinstance(value, float) else value
            for name, value in self.options_in_use().items()
        }
