"""The intervals that the cells of a mesh cover along one axis."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._typing import Floats, Ints


@dataclass(frozen=True, eq=False)
class Axis:
    """The distinct intervals of one axis, sorted by depth and then position.

    Any two are nested or apart. `low`, `high` and `span` count `step`s from `origin`; `lower`,
    `upper` and `ends` are the coordinates. On a lattice the counts are exact binary fractions, so
    that the distance between two cells keeps its digits at any depth of refinement.

    Parameters
    ----------
    name : str
        The axis's name in its geometry.
    low, high : array
        The two ends of each interval, in steps.
    depth : array of int
        How deeply each interval is nested. On a lattice, its width is 2^-depth steps.
    span : tuple of float
        The ends of the domain, which set a period, in steps.
    origin, step : float, default 0 and 1
        The coordinate that the steps are counted from, and the size of one.
    is_lattice : bool, default False
        Whether the intervals come from halving whole steps.

    Examples
    --------
    >>> from yt_hyperpot.mesh import Axis
    >>> Axis.uniform("x", origin=-1, step=0.5, count=4).centres
    array([-0.75, -0.25,  0.25,  0.75])
    """

    name: str
    low: Floats
    high: Floats
    depth: Ints
    span: tuple[float, float]
    origin: float = 0
    step: float = 1
    is_lattice: bool = False

    @classmethod
    def uniform(cls, name: str, origin: float, step: float, count: int) -> "Axis":
        low = np.arange(count, dtype=float)
        return cls(name, low, low + 1, np.zeros(count, np.intc), (0, count), origin, step, True)

    @classmethod
    def stretched(cls, name: str, edges: Floats) -> "Axis":
        depth = np.zeros(len(edges) - 1, np.intc)
        return cls(name, edges[:-1], edges[1:], depth, (edges[0], edges[-1]))

    def __len__(self) -> int:
        return len(self.low)

    @property
    def lower(self) -> Floats:
        return self.origin + self.step * self.low

    @property
    def upper(self) -> Floats:
        return self.origin + self.step * self.high

    @property
    def edges(self) -> Floats:
        """The faces of a tensor mesh's axis."""
        return np.append(self.lower, self.upper[-1])

    @property
    def centres(self) -> Floats:
        return self.origin + self.step * (self.low + self.high) / 2

    @property
    def widths(self) -> Floats:
        return self.step * (self.high - self.low)

    @property
    def ends(self) -> tuple[float, float]:
        return self.origin + self.step * self.span[0], self.origin + self.step * self.span[1]

    @property
    def extent(self) -> float:
        return self.step * (self.span[1] - self.span[0])

    @property
    def steps(self) -> int:
        """How many of a lattice's coarsest cells would fill the span."""
        return round(self.span[1] - self.span[0])

    @property
    def is_uniform(self) -> bool:
        """Whether equal cells fill the whole span."""
        return self.is_lattice and not self.depth.any() and len(self) == self.span[1] - self.span[0]

    @property
    def is_geometric(self) -> bool:
        """Whether cells that grow by a constant factor from above zero fill the whole span."""
        low, high = self.lower, self.upper
        if low[0] <= 0 or self.depth.any() or (self.low[1:] != self.high[:-1]).any():
            return False
        return bool(np.ptp(high / low) < 1e-14 * high[0] / low[0])

    def slab(self, start: int, stop: int) -> "Axis":
        """Return some cells of a uniform axis, or of its continuation, with the same span."""
        low = self.span[0] + np.arange(start, stop, dtype=float)
        return replace(self, low=low, high=low + 1, depth=np.zeros(len(low), np.intc))

    def scaled(self, factor: float) -> "Axis":
        return replace(self, origin=self.origin * factor, step=self.step * factor)

    def moved_to(self, start: float, stop: float) -> "Axis":
        """Return the same cells, stretched to run between new ends."""
        step = (stop - start) / (self.span[1] - self.span[0])
        return replace(self, origin=start - step * self.span[0], step=step)

    def ancestors(self, depth: int) -> Ints:
        """Return, for each interval, the one at `depth` that holds it, or else itself."""
        own = np.arange(len(self), dtype=np.intc)
        start, stop = np.searchsorted(self.depth, [depth, depth + 1])
        found = start + np.searchsorted(self.low[start:stop], self.low, side="right") - 1
        holds = (self.depth > depth) & (found >= start) & (self.high[found] >= self.high)
        return np.where(holds, found, own).astype(np.intc)


class Rounding(NamedTuple):
    """How far a coordinate may lie from the one that it stands for."""

    noise: float
    most_of_width: float
    """The largest fraction of a cell's width that may count as rounding, at any precision."""

    def allowed(self, widths: Floats | float) -> Floats:
        return np.minimum(self.noise, self.most_of_width * widths)

    @classmethod
    def single(cls, largest: float, most_of_width: float = 1e-3) -> "Rounding":
        """Return the rounding of single-precision numbers up to `largest`."""
        return cls(3 * float(np.finfo(np.float32).eps) * largest, most_of_width)

    @classmethod
    def of(cls, name: str, values: np.ndarray) -> "Rounding":
        """The rounding of `values`, which may be single-precision numbers stored as doubles."""
        largest = float(np.abs(values).max())
        if values.dtype.kind == "f" and values.dtype.itemsize <= 4:
            return cls.single(largest, 0.2)
        if is_single_precision(values):
            # Far from the origin, round numbers fit single precision by chance.
            span = 4 * float(values.max() - values.min())
            return cls.single(min(largest, span) if name in ("x", "y", "z") else largest)
        # Edges are often a running sum, whose error grows with their number.
        drift = min(len(values), 1000) * float(values.max() - values.min()) / 4
        return cls(float(np.finfo(float).eps) * (8 * largest + drift), 0.2)


def is_single_precision(values: np.ndarray) -> bool:
    with np.errstate(over="ignore"):
        return values.dtype.kind == "f" and bool((values.astype(np.float32) == values).all())


def extreme_length(fault: str) -> ValueError:
    """Return the refusal of a length that is too large or too small."""
    return ValueError(
        f"{fault}. The powers of such a length do not fit in a double. Give the lengths in a "
        "unit that is nearer the size of the mesh."
    )


def require_room_for_sums(name: str, *lengths: Floats) -> None:
    """Refuse lengths that would overflow before `Mesh.checked` sees them."""
    if (largest := max(np.abs(own).max() for own in lengths)) > 1e150:
        raise extreme_length(f"The axis {name} reaches {largest:.3g}")


def axis_from_edges(name: str, edges: np.ndarray) -> Axis:
    """Make an axis from finite edges. It is uniform if they are even to within rounding."""
    what = f"edges[{name!r}]"
    if edges.ndim != 1 or len(edges) < 2:
        raise ValueError(
            f"{what} must be a 1-D array of at least two cell faces, but its shape is "
            f"{edges.shape}."
        )
    exact = edges.astype(float)
    require_room_for_sums(name, exact)
    if (backwards := np.flatnonzero(np.diff(exact) <= 0)).size:
        at = backwards[0]
        raise ValueError(
            f"{what} must increase strictly, but edge {at + 1} ({exact[at + 1]:g}) is not above "
            f"edge {at} ({exact[at]:g}). Sort the edges, and the density with them."
        )
    count = len(exact) - 1
    step = (exact[-1] - exact[0]) / count
    misfit = np.abs(exact - exact[0] - step * np.arange(count + 1)).max()
    if misfit <= Rounding.of(name, edges).allowed(step):
        return Axis.uniform(name, exact[0], step, count)
    return Axis.stretched(name, exact_if_geometric(name, exact, Rounding.of(name, edges)))


def exact_if_geometric(name: str, edges: Floats, rounding: Rounding) -> Floats:
    """Remove the rounding from radii that are, but for it, evenly spaced in ln r."""
    if name != "r" or edges[0] <= 0:
        return edges
    growth = (edges[-1] / edges[0]) ** (1 / (len(edges) - 1))
    even = edges[0] * growth ** np.arange(len(edges))
    allowed = min(rounding.noise / edges[-1], rounding.most_of_width * (growth - 1))
    return even if np.abs(even / edges - 1).max() <= allowed else edges
