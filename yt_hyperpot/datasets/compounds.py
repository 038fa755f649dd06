"""Which points lie in a container that is made from balls or other cut regions.

The selector of a cut region accepts every point (yt, geometry/_selection_routines/
cut_region_selector.pxi). So yt gives a union with one all the particles of the dataset.
"""

from collections.abc import Callable
from functools import reduce

import numpy as np
from yt.data_objects.selection_objects.boolean_operations import YTIntersectionContainer3D
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer

from .._typing import Bools, Floats
from . import yt_compat
from .balls import Ball, outline_of
from .containers import is_cut_region, operands_of, uncut
from .picked_regions import PickedRegion

_OPERATIONS: dict[str, Callable[[Bools, Bools], Bools]] = {
    "AND": np.logical_and,
    "OR": np.logical_or,
    "XOR": np.logical_xor,
    "NEG": lambda first, second: first & ~second,
}
Test = Callable[[YTSelectionContainer], Bools]


def hides_cut(container: YTSelectionContainer) -> bool:
    """Return whether a cut region is among the parts that a container's shape is made of."""
    shape = uncut(container)
    parts = [*operands_of(shape), yt_compat.data_source(shape)]
    return any(is_cut_region(part) or hides_cut(part) for part in parts if part is not None)


def is_compound(container: YTSelectionContainer) -> bool:
    """Return whether only `holds_points` can tell which particles a container has."""
    if isinstance(container, PickedRegion):
        return False
    return outline_of(container) is not None or hides_cut(container)


def holds_points(
    container: YTSelectionContainer, coordinates: Floats, in_shape: Test, in_cut: Test
) -> Bools:
    """Return whether a container holds each of some points, which have a row for each axis.

    `in_shape` says which of them a plain shape holds, and `in_cut` which a cut's conditions keep.
    """

    def holds(part: YTSelectionContainer) -> Bools:
        if isinstance(part, Ball):
            return part.outline.holds(list(coordinates))
        if is_cut_region(part):
            outline = outline_of(part)
            is_in = holds(uncut(part)) if outline is None else outline.holds(list(coordinates))
            return is_in & in_cut(part)
        found = [holds(own) for own in operands_of(part)] or [in_shape(part)]
        name = getattr(part, "op", "AND" if isinstance(part, YTIntersectionContainer3D) else "OR")
        is_in = ~found[0] if name == "NOT" else reduce(_OPERATIONS[name], found)
        return is_in if (source := yt_compat.data_source(part)) is None else is_in & holds(source)

    return holds(container)
