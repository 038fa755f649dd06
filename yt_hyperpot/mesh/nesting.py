"""Recognise the hierarchy that the cells' intervals along one axis stand for."""

import numpy as np

from .._typing import Bools, Floats, Ints
from .axis import Axis, Rounding, exact_if_geometric, is_single_precision, require_room_for_sums
from .tuple_index import TupleIndex

# Doubles hold a lattice of 2^52 points exactly.
_FINEST = 2.0**-50


class MisfitError(Exception):
    """An interval, given by its number, fits no hierarchy with the others."""

    def __init__(self, interval: int) -> None:
        self.interval = interval


def nested_axis(name: str, centres: np.ndarray, widths: np.ndarray) -> tuple[Axis, Ints]:
    """Make an axis from intervals that may repeat, and return each one's number in it."""
    require_room_for_sums(name, centres.astype(float), widths.astype(float))
    own = Rounding.of(name, centres)
    centres, widths = centres.astype(float), widths.astype(float)
    own = own._replace(noise=own.noise + 8 * float(np.finfo(float).eps) * widths.max())
    # Doubles may have been computed from single-precision faces, as yt's often are. Far from the
    # origin that cannot be told from a real stretching, so the allowance stops growing.
    low, high = centres - widths / 2, centres + widths / 2
    largest, cap = max(-low.min(), high.max()), max(own.most_of_width / 4, 1e-3)
    cautious = Rounding.single(min(largest, 4 * (high.max() - low.min())))
    # The curved engines need their lattices. Along x, y or z, go by the faces as they are.
    if name in ("x", "y", "z") and not is_single_precision(np.append(low, high)):
        cautious = own
    single = Rounding.single(largest, cap)
    for rounding in (own, cautious):
        if lattice := _on_lattice(name, centres, widths, rounding):
            return lattice
    try:
        axis, labels = _from_faces(name, low, high, own)
    except MisfitError:
        axis, labels = _on_lattice(name, centres, widths, single) or _from_faces(
            name, low, high, single
        )
    if not axis.is_lattice and not axis.depth.any() and (axis.low[1:] == axis.high[:-1]).all():
        axis = Axis.stretched(name, exact_if_geometric(name, axis.edges, max(own, cautious)))
    return axis, labels


def _on_lattice(
    name: str, centres: Floats, widths: Floats, rounding: Rounding
) -> tuple[Axis, Ints] | None:
    """Fit an even lattice that is halved any number of times, or return None."""
    depth = np.rint(np.log2(widths.max() / widths)).astype(np.intc)
    size = 0.5**depth
    step = float(widths[depth == 0].mean())
    allowed = rounding.allowed(widths)
    if (np.abs(widths - step * size) > 2 * allowed).any():
        return None
    if widths.min() < _FINEST * np.ptp(centres):
        return None

    # Each level is placed by the fit to the coarser ones, and then improves that fit.
    anchor = centres[np.argmax(widths)]
    offsets, low, origin = centres - anchor, np.empty_like(centres), -step / 2
    for level in np.unique(depth):
        new, known = depth == level, depth <= level
        low[new] = np.rint((offsets[new] - origin) / (step * size[new]) - 0.5) * size[new]
        middle = low[known] + size[known] / 2
        spread = middle - middle.mean()
        step = (spread @ (offsets[known] - offsets[known].mean()) + size[known] @ widths[known]) / (
            spread @ spread + size[known] @ size[known]
        )
        origin = offsets[known].mean() - step * middle.mean()
    if (np.abs(origin + step * (low + size / 2) - offsets) > allowed).any():
        return None

    low, high, depth, labels = _distinct(low, low + size, depth)
    span = (low.min(), high.max())
    return Axis(name, low, high, depth, span, anchor + origin, step, True), labels


def _from_faces(name: str, low: Floats, high: Floats, rounding: Rounding) -> tuple[Axis, Ints]:
    """Merge faces that agree and nest the intervals, for any spacing and ratio of refinement."""
    faces = np.concatenate([low, high])
    order = np.argsort(faces)
    allowed = np.tile(rounding.allowed(high - low), 2)[order]
    is_new = np.append(True, np.diff(faces[order]) > np.minimum(allowed[1:], allowed[:-1]))
    face = np.empty_like(order)
    face[order] = np.cumsum(is_new) - 1
    merged = faces[order][is_new][face].reshape(2, -1)

    low, high, _, labels = _distinct(merged[0], merged[1], np.zeros(len(low), np.intc))
    try:
        depth = _depths(low, high)
    except MisfitError as misfit:
        raise MisfitError(int(np.argmax(labels == misfit.interval))) from None
    low, high, depth, relabelled = _distinct(low, high, depth)
    return Axis(name, low, high, depth, (low.min(), high.max())), relabelled[labels]


def _distinct(low: Floats, high: Floats, depth: Ints) -> tuple[Floats, Floats, Ints, Ints]:
    """Sort the distinct intervals by depth, position and falling width, and number each."""
    table = TupleIndex([(low + 0.0).view(np.int64), (high + 0.0).view(np.int64)])
    example = table.examples()
    order = np.lexsort((-high[example], low[example], depth[example]))
    kept = example[order]
    return low[kept], high[kept], depth[kept], np.argsort(order).astype(np.intc)[table.labels]


def _depths(low: Floats, high: Floats) -> Ints:
    """Find how deeply each interval is nested, by peeling off the outermost in turn.

    The intervals come sorted by `_distinct`.
    """
    if (high <= low).any():
        raise MisfitError(int(np.argmax(high <= low)))
    depth = np.zeros(len(low), np.intc)
    rest, parents = np.arange(len(low)), None
    while rest.size:
        reach = np.append(-np.inf, np.maximum.accumulate(high[rest])[:-1])
        is_outer = high[rest] > reach
        outer = rest[is_outer]
        fits = low[outer] >= reach[is_outer]
        if parents is not None:
            parent = parents[np.searchsorted(low[parents], low[outer], side="right") - 1]
            fits &= _subdivides(low, high, outer, parent)
        if not fits.all():
            raise MisfitError(int(outer[np.argmin(fits)]))
        rest, parents = rest[~is_outer], outer
        depth[rest] += 1
    return depth


def _subdivides(low: Floats, high: Floats, child: Ints, parent: Ints) -> Bools:
    """Whether children fill their parent or, beside a gap, are about a whole fraction of it."""
    width = high - low
    fills = np.bincount(parent, width[child])[parent] > (1 - 1e-9) * width[parent]
    parts, before = width[parent] / width[child], (low[child] - low[parent]) / width[child]
    is_fraction = (parts > 1.7) & (np.abs(parts / np.rint(parts) - 1) < 0.1)
    return fills | (is_fraction & (np.abs(before - np.rint(before)) < 0.2))
