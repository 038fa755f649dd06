"""A prepared field as a potential of gala's (Price-Whelan 2017).

The private methods are those that gala asks of a subclass. Their shapes follow `PotentialBase` in
gala 1.11, potential/potential/core.py: `_gradient` takes and gives [axis, position], and the others
take [position, axis].
"""

import math
from typing import Any

import astropy.units
import numpy as np
from gala.potential import CompositePotential, PotentialBase
from gala.units import DimensionlessUnitSystem, galactic

from .._typing import Floats
from ..core.quantities import ACCELERATION, POTENTIAL, TIDAL_TENSOR
from ..mesh.geometry import as_matrices
from .frames import Frame


class GalaPotential(PotentialBase):
    """The static gravity of a simulation, for gala. `Evaluator.to_gala` makes it."""

    def __init__(self, frame: Frame, units: Any = None, origin: Any = None, R: Any = None) -> None:
        self._given_frame = frame
        if units is None and frame.units.centimetres is not None:
            units = galactic
        super().__init__(units=units, origin=origin, R=R)

    def _setup_potential(self, *args: Any, **kwargs: Any) -> None:
        """Follow the unit system, which `replace_units` sets again through this method."""
        super()._setup_potential(*args, **kwargs)
        frame, units = self._given_frame, self.units
        if self.R is not None:
            raise NotImplementedError("This potential cannot be rotated. Rotate the orbits.")
        if isinstance(units, DimensionlessUnitSystem):
            if not frame.units.allows_plain:
                raise ValueError("The mass has units, so pass a unit system that has some too.")
            self._frame = frame
        elif frame.units.centimetres is None:
            raise ValueError(
                f"The mass has no units, so it cannot be converted to {units}. Leave units out, "
                "or give the lengths and the mass as quantities."
            )
        else:
            length, time = units["length"].to(astropy.units.cm), units["time"].to(astropy.units.s)
            self._frame = frame.in_units(length, time)

    def replicate(self, **kwargs: Any) -> "GalaPotential":
        """Return a copy with other `units` or another `origin`."""
        return super().replicate(frame=self._given_frame, **kwargs)

    def __add__(self, other: Any) -> Any:
        # gala 1.11 can have a composite potential only on the left of a sum.
        if isinstance(other, CompositePotential):
            return CompositePotential(**{f"simulation_{len(other)}": self}, **other)
        return super().__add__(other)

    def __eq__(self, other: object) -> bool:
        # gala compares the parameters, and these potentials have none.
        return (
            isinstance(other, GalaPotential)
            and self._given_frame.gravity is other._given_frame.gravity
            and np.array_equal(self._given_frame.origin, other._given_frame.origin)
            and np.array_equal(self.origin, other.origin)
            and self.units == other.units
        )

    def _energy(self, q: Floats, t: Any = 0.0) -> Floats:
        return self._frame.evaluate(q - self.origin, POTENTIAL)[:, 0]

    def _gradient(self, q: Floats, t: Any = 0.0) -> Floats:
        return np.negative(self._frame.evaluate(q.T - self.origin, ACCELERATION).T, order="C")

    def _hessian(self, q: Floats, t: Any = 0.0) -> Floats:
        return -as_matrices(self._frame.evaluate(q - self.origin, TIDAL_TENSOR).T)

    def _density(self, q: Floats, t: Any = 0.0) -> Floats:
        """The density that makes this potential with gala's G."""
        return np.trace(self._hessian(q), axis1=1, axis2=2) / (4 * math.pi * self.G)
