"""A prepared field as a potential of galpy's (Bovy 2015).

The private methods are those that `Potential` calls in galpy 1.12, potential/Potential.py. They
work in natural units, where G = 1. Forces are −∂Φ/∂R, −∂Φ/∂z and −∂Φ/∂φ, and the second derivatives
are those of Φ by the coordinates R, z and φ.
"""

import math
from typing import Any

import astropy.units as u
import numpy as np
from galpy.potential import Potential

from .._typing import Floats
from ..core.quantities import ACCELERATION, POTENTIAL, TIDAL_TENSOR, Quantity
from ..core.units import measure
from ..mesh.geometry import CYLINDRICAL
from .frames import Frame


class GalpyPotential(Potential):
    """The static gravity of a simulation, for galpy. `Evaluator.to_galpy` makes it."""

    def __init__(self, frame: Frame, ro: Any = None, vo: Any = None) -> None:
        super().__init__(ro=_scale(ro, "ro", u.kpc, "cm"), vo=_scale(vo, "vo", u.km / u.s, "cm/s"))
        self.isNonAxi = not frame.gravity.is_axisymmetric or bool(frame.origin[:2].any())
        if frame.units.centimetres is not None:
            # With its scales set, galpy refuses a sum with a potential that has others.
            self.turn_physical_on()
            length = self._ro * u.kpc.to(u.cm)
            frame = frame.in_units(length, length / (self._vo * u.km.to(u.cm)))
        self._frame = frame
        self._latest_pull: tuple[tuple[float, ...], tuple[float, float, float]] = ((), (0, 0, 0))

    def __repr__(self) -> str:
        return f"<galpy potential of {self._frame.description}>"

    def _field(self, quantity: Quantity, R: Any, z: Any, phi: Any) -> Floats:
        """Return the orthonormal components along R, z and φ, as [component, ...]."""
        points = np.stack(np.broadcast_arrays(R, z, 0.0 if phi is None else phi), axis=-1)
        rows = points.reshape(-1, 3).astype(float)
        values = self._frame.evaluate(CYLINDRICAL.to_cartesian(rows), quantity).T
        values = CYLINDRICAL.components_from_cartesian(values, rows)
        return values.reshape(len(values), *points.shape[:-1])

    def _pull(self, R: Any, z: Any, phi: Any) -> Any:
        """Return g along R, z and φ. An integrator asks for each in turn, so the last is kept."""
        if not (isinstance(R, float) and isinstance(z, float) and isinstance(phi, float)):
            return self._field(ACCELERATION, R, z, phi)
        place, pull = self._latest_pull
        if place != (R, z, phi):
            cosine, sine = math.cos(phi), math.sin(phi)
            position = np.array([[R * cosine, R * sine, z]])
            x, y, upward = self._frame.evaluate(position, ACCELERATION)[0].tolist()
            pull = cosine * x + sine * y, upward, cosine * y - sine * x
            self._latest_pull = (R, z, phi), pull
        return pull

    def _evaluate(self, R: Any, z: Any, phi: Any = 0.0, t: Any = 0.0) -> Any:
        return self._field(POTENTIAL, R, z, phi)[0]

    def _Rforce(self, R: Any, z: Any, phi: Any = 0.0, t: Any = 0.0) -> Any:
        return self._pull(R, z, phi)[0]

    def _zforce(self, R: Any, z: Any, phi: Any = 0.0, t: Any = 0.0) -> Any:
        return self._pull(R, z, phi)[1]

    def _phitorque(self, R: Any, z: Any, phi: Any = 0.0, t: Any = 0.0) -> Any:
        return R * self._pull(R, z, phi)[2]

    def _tide(self, axes: tuple[int, int], R: Any, z: Any, phi: Any) -> Any:
        """Return one component of the tidal tensor, where R is axis 0, z is 1 and φ is 2."""
        return self._field(TIDAL_TENSOR, R, z, phi)[TIDAL_TENSOR.indices.index(axes)]

    def _R2deriv(self, R: Any, z: Any, phi: Any = 0.0, t: Any = 0.0) -> Any:
        return -self._tide((0, 0), R, z, phi)

    def _Rzderiv(self, R: Any, z: Any, phi: Any = 0.0, t: Any = 0.0) -> Any:
        return -self._tide((0, 1), R, z, phi)

    def _z2deriv(self, R: Any, z: Any, phi: Any = 0.0, t: Any = 0.0) -> Any:
        return -self._tide((1, 1), R, z, phi)

    def _phizderiv(self, R: Any, z: Any, phi: Any = 0.0, t: Any = 0.0) -> Any:
        return -R * self._tide((1, 2), R, z, phi)

    def _Rphideriv(self, R: Any, z: Any, phi: Any = 0.0, t: Any = 0.0) -> Any:
        return -R * self._tide((0, 2), R, z, phi) - self._pull(R, z, phi)[2]

    def _phi2deriv(self, R: Any, z: Any, phi: Any = 0.0, t: Any = 0.0) -> Any:
        return R * (self._pull(R, z, phi)[0] - R * self._tide((2, 2), R, z, phi))

    def _dens(self, R: Any, z: Any, phi: Any = 0.0, t: Any = 0.0) -> Any:
        tensor = self._field(TIDAL_TENSOR, R, z, phi)
        return -sum(tensor[TIDAL_TENSOR.indices.index((n, n))] for n in range(3)) / (4 * math.pi)


def _scale(given: Any, what: str, unit: Any, cgs: str) -> float | None:
    """Return `ro` or `vo` as a number in galpy's unit. It does not read unyt's quantities."""
    if given is None:
        return None
    scale = measure(given, what)
    if scale.values.ndim or not 0 < scale.values < math.inf:
        raise ValueError(f"{what} must be one positive number or quantity, not {given!r}.")
    if scale.unit is None:
        return float(scale.values)
    return float(scale.values) * scale.factor_to(cgs, f"convertible to {unit}") / unit.to(cgs)
