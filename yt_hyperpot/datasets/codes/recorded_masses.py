"""The form in which a code says which sinks and central masses a run had."""

from collections.abc import Callable
from dataclasses import dataclass

from yt.data_objects.data_containers import YTDataContainer

from ..._typing import Bools, Floats

BALL_TO_SUPPORT = 1.7
"""The support radius of the spline whose potential is closest, in mean square, to a unit ball's."""


@dataclass(frozen=True)
class Sinks:
    """The sink particles among one type on disk.

    The functions take a container and that type, or a filter of it.
    """

    kind: str
    chosen: Callable[[YTDataContainer, str], Bools] | None = None
    """Which of the type's particles are sinks, if not all."""
    support_radii: float | Callable[[YTDataContainer, str], Floats] | None = None
    """The run's softening, as the spline's support radius in code units."""
    softening_note: str = ""
    """How that differs from the run's own softening. It is named in a warning."""
    doubt: str = ""
    """Why these may not be the sinks, or not all of them. It is named in a warning."""
    copies: tuple[str, ...] = ()
    """Types that hold nothing but the same mass again."""


@dataclass(frozen=True)
class CentralMass:
    """A mass that the run held at one place, and that is in no cell or particle."""

    description: str
    """Its entry in the record's `left_out`."""
    grams: float
    position: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Cartesian, in code units."""
