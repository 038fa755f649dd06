"""A base for the cut regions that choose their particles by a test of their own."""

from collections.abc import Sequence

from yt.data_objects.data_containers import YTDataContainer
from yt.funcs import iter_fields

from .._typing import Bools
from . import yt_compat
from ._types import FieldName


class PickedRegion(yt_compat.UnlistedCutRegion):
    """A cut region with one test for its cells, and another for its particles.

    yt's own cut regions choose particles by their cells, and fail on any domain but the unit box.
    """

    def holds_cells(self, data: YTDataContainer) -> Bools:
        """Return whether each of a container's cells belongs."""
        raise NotImplementedError

    def holds_particles(self, data: YTDataContainer, kind: str) -> Bools:
        """Return whether each of a container's particles of one type belongs."""
        raise NotImplementedError

    def get_data(self, fields: FieldName | Sequence[FieldName] | None = None) -> None:
        """Read some fields, of what belongs alone."""
        base = self.base_object
        infos = [yt_compat.field_info(self.ds, field) for field in iter_fields(fields)]
        base.get_data([info.name for info in infos])
        masks: dict[str | None, Bools] = {}
        for info in infos:
            kind = info.name[0] if info.sampling_type == "particle" else None
            if info.name[0] not in self.ds.particle_types:
                kind = yt_compat.sph_type(self.ds) if info.is_sph_field or kind else None
            if kind not in masks:
                masks[kind] = self.holds_particles(base, kind) if kind else self.holds_cells(base)
            self.field_data[info.name] = base[info.name][masks[kind]]
