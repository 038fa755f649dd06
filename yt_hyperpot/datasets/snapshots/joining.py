"""Bring together a region's particles that lie on both sides of a periodic face."""

import numpy as np
from yt.data_objects.data_containers import YTDataContainer

from ..._typing import Floats
from ..containers import is_box, is_round, uncut
from .settings import SnapshotSettings


class Joining:
    """For each axis, the one period in which a region's particles lie together.

    A sphere, box, disc or ellipsoid that yt wraps is joined about its middle. Any other region is
    cut at its widest gap, along the axes on which gravity is periodic.
    """

    def __init__(
        self, settings: SnapshotSettings, container: YTDataContainer, positions: Floats
    ) -> None:
        self._box, self._starts = settings.box, dict[int, float]()
        shape, recorded = uncut(container), settings.record.periodic
        for axis, along in enumerate(positions.T if len(positions) else ()):
            # yt calls a domain periodic even if it only fitted it round the particles.
            is_wrapped = container.ds.periodicity[axis] and (recorded is None or recorded[axis])
            if is_wrapped and (is_round(shape) or is_box(shape)):
                middle = (shape.left_edge + shape.right_edge) / 2 if is_box(shape) else shape.center
                start = float(middle[axis].to("code_length")) - self._box[axis] / 2
            elif settings.periods[axis]:
                start = _middle_of_widest_gap(along, self._box[axis])
            else:
                continue
            if np.ptp(np.floor((along - start) / self._box[axis])):
                self._starts[axis] = start

    @property
    def axes(self) -> list[int]:
        """The axes along which any of the particles is moved."""
        return list(self._starts)

    def moved(self, positions: Floats) -> Floats:
        """Return the images of any positions that lie in the region's periods."""
        images = positions.copy() if self._starts else positions
        for axis, start in self._starts.items():
            images[:, axis] -= self._box[axis] * np.floor(
                (images[:, axis] - start) / self._box[axis]
            )
        return images


def _middle_of_widest_gap(coordinates: Floats, period: float) -> float:
    ordered = np.sort(coordinates % period)
    gaps = np.diff(ordered, append=ordered[0] + period)
    return float(ordered[gaps.argmax()] + gaps.max() / 2)
