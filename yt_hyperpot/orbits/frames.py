"""A prepared field about another origin and in other units, as an orbit integrator wants it."""

from dataclasses import dataclass, replace

import numpy as np

from .._typing import Floats
from ..core.quantities import Quantity
from ..engines.plans import require_within
from ..pipeline import PreparedGravity
from .plain_units import PlainUnits


@dataclass(frozen=True, eq=False)
class Frame:
    """A prepared field that takes and gives plain numbers, measured from `origin`.

    Attributes
    ----------
    gravity, units
        The field, and the units of its evaluator.
    origin : array
        In the unit of length of `gravity`.
    description : str
        The mass, in words.
    scales : PlainUnits, optional
        The units of the numbers. By default they are the evaluator's plain numbers.
    """

    gravity: PreparedGravity
    units: PlainUnits
    origin: Floats
    description: str
    scales: PlainUnits | None = None

    def in_units(self, centimetres: float, seconds: float) -> "Frame":
        """Return this frame with other units of length and time. The mass must have units."""
        return replace(self, scales=PlainUnits(centimetres, seconds))

    def evaluate(self, positions: Floats, quantity: Quantity) -> Floats:
        """Return the field at rows of x, y and z, as [position, component]."""
        if self.scales and self.scales.centimetres and self.units.centimetres:
            positions = positions * (self.scales.centimetres / self.units.centimetres)
        rows = np.add(positions, self.origin, order="C")
        if not np.abs(rows).sum() < self.gravity.farthest:
            if not np.isfinite(rows).all():
                raise ValueError("A position is NaN or infinite. Check the orbit's start and step.")
            require_within(self.gravity.farthest, rows)
        return self.gravity.evaluate(rows, quantity, (self.scales or self.units).factor(quantity))
