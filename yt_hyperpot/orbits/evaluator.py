"""The gravity of one fixed mass at any Cartesian point, in microseconds."""

from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.quantities import ACCELERATION, POTENTIAL, TIDAL_TENSOR, Quantity
from ..core.units import with_units
from ..engines.plans import require_within
from ..mesh.geometry import as_matrices
from ..pipeline import PreparedGravity
from ..runtime.warnings import warns_at_caller
from .frames import Frame
from .plain_units import PlainUnits

_DOUBLE = np.dtype(float)
_QUANTITIES = POTENTIAL, ACCELERATION, TIDAL_TENSOR


class Evaluator:
    """The gravity of one fixed mass, so prepared that a point costs only what is near it.

    `Gravity.evaluator`, `Solver.evaluator` and `PointMasses.evaluator` make this object. It holds
    their tolerance throughout space. Positions and components are Cartesian on every geometry.
    Quantities give quantities of the same library, in cgs. Plain numbers give plain numbers: for a
    dataset, in `code_length` and `code_time`. Threads may share it, and it can be pickled.

    Attributes
    ----------
    description : str
        The mass and its boundary, in words.

    Examples
    --------
    >>> import yt_hyperpot as hp
    >>> cube = {axis: [-0.5, 0.5] for axis in "xyz"}
    >>> field = hp.Solver(cube).evaluator([[[1.0]]])
    >>> field.potential([[10, 0, 0], [0, 0, 20]]).round(4)
    array([-0.1 , -0.05])
    """

    def __init__(
        self,
        gravity: PreparedGravity,
        units: PlainUnits,
        description: str,
        gives_astropy: bool = False,
    ) -> None:
        self._gravity = gravity.ready_for(np.inf)
        self._units, self._gives_astropy = units, gives_astropy
        self.description = description
        self._plain_factors = [units.factor(quantity) for quantity in _QUANTITIES]
        # No plain position is nearer than this if quantities are required.
        self._plain_reach = gravity.farthest if units.allows_plain else 0.0

    def __repr__(self) -> str:
        return f"<Evaluator of {self.description}>"

    def potential(self, x: ArrayLike) -> Any:
        """Return the potential ψ.

        Parameters
        ----------
        x : array or quantity, shape (3,) or (..., 3)
            Cartesian positions.

        Returns
        -------
        float, array or quantity
            ψ, with the shape (...).

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> star = hp.PointMasses([[0, 0, 0]], [1]).evaluator()
        >>> print(star.potential([0, 4, 0]))
        -0.25
        """
        return self._field(x, POTENTIAL)

    def acceleration(self, x: ArrayLike) -> Any:
        """Return the acceleration g = −∇ψ.

        Parameters
        ----------
        x : array or quantity, shape (3,) or (..., 3)
            Cartesian positions.

        Returns
        -------
        array or quantity
            The x, y and z components of g, with the shape (..., 3).

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> star = hp.PointMasses([[0, 0, 0]], [1]).evaluator()
        >>> print(star.acceleration([0, 2, 0])[1])
        -0.25
        """
        return self._field(x, ACCELERATION)

    @warns_at_caller
    def tidal_tensor(self, x: ArrayLike) -> Any:
        """Return the tidal tensor T_ab = ∂g_a/∂x_b. A positive eigenvalue stretches.

        Parameters
        ----------
        x : array or quantity, shape (3,) or (..., 3)
            Cartesian positions. One on a cell's face gets the mean of the two sides.

        Returns
        -------
        array or quantity
            Its Cartesian components, with the shape (..., 3, 3).

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> star = hp.PointMasses([[0, 0, 0]], [1]).evaluator()
        >>> star.tidal_tensor([0, 1, 0]).diagonal()
        array([-1.,  2., -1.])
        """
        return self._field(x, TIDAL_TENSOR)

    def to_gala(self, units: Any = None, *, center: ArrayLike | None = None) -> Any:
        """Return this field as a potential of gala's, which adds to its others.

        Parameters
        ----------
        units : gala.units.UnitSystem, optional
            By default ``gala.units.galactic``, or no units if the mass has none. With
            ``DimensionlessUnitSystem()``, a dataset's field is in its code units.
        center : array or quantity, shape (3,), optional
            The Cartesian position that becomes gala's origin, where its haloes are centred.

        Returns
        -------
        gala.potential.PotentialBase
            A static potential, with its gradient, Hessian and density.

        Raises
        ------
        ImportError
            If gala is not installed.

        Examples
        --------
        >>> import astropy.units as u
        >>> import yt_hyperpot as hp
        >>> cluster = hp.PointMasses([[0, 0, 0]] * u.kpc, 1e10 * u.Msun).evaluator()
        >>> print(cluster.to_gala().circular_velocity([8, 0, 0] * u.kpc).round(1))
        [73.3] km / s
        """
        return _bridge("gala").GalaPotential(self._frame(center), units=units)

    def to_galpy(self, ro: Any = None, vo: Any = None, *, center: ArrayLike | None = None) -> Any:
        """Return this field as a potential of galpy's, which adds to its others.

        If the mass has no units, its plain numbers are galpy's natural units.

        Parameters
        ----------
        ro, vo : float or quantity, optional
            galpy's scales of length and velocity, in kpc and km/s if they are numbers. By default
            they are those of its configuration, 8 and 220 unless that was changed.
        center : array or quantity, shape (3,), optional
            The Cartesian position that becomes galpy's origin, where its haloes are centred.

        Returns
        -------
        galpy.potential.Potential
            A static potential, with its forces and second derivatives.
            galpy integrates it with its Python methods, such as ``method="dop853"``.

        Raises
        ------
        ImportError
            If galpy is not installed.

        Examples
        --------
        >>> import astropy.units as u
        >>> import yt_hyperpot as hp
        >>> cluster = hp.PointMasses([[0, 0, 0]] * u.kpc, 1e10 * u.Msun).evaluator()
        >>> print(f"{cluster.to_galpy().vcirc(8 * u.kpc, phi=0):.1f}")
        73.3
        """
        return _bridge("galpy").GalpyPotential(self._frame(center), ro, vo)

    def _frame(self, center: ArrayLike | None) -> Frame:
        origin = np.zeros(3) if center is None else self._units.read(center, "center")[0]
        if origin.shape != (3,):
            raise ValueError(f"center must be one position, but its shape is {origin.shape}.")
        return Frame(self._gravity, self._units, origin.copy(), self.description)

    def _field(self, x: Any, quantity: Quantity) -> Any:
        derivatives = quantity.derivatives
        # An integrator's call with one plain position skips the general checks. NaN fails this one.
        if type(x) is np.ndarray and x.shape == (3,) and x.dtype == _DOUBLE and derivatives < 2:
            first, second, third = x.tolist()
            if abs(first) + abs(second) + abs(third) < self._plain_reach:
                row = np.ascontiguousarray(x)[None]
                values = self._gravity.evaluate(row, quantity, self._plain_factors[derivatives])
                return values[0] if derivatives else values[0, 0]

        positions, unit = self._units.read(x, "x")
        require_within(self._gravity.farthest, positions)
        factor = self._plain_factors[derivatives] if unit is None else 1.0
        rows = np.ascontiguousarray(positions.reshape(-1, 3))
        values = self._gravity.evaluate(rows, quantity, factor)
        if quantity == TIDAL_TENSOR:
            values = as_matrices(values.T)
        values = values.reshape(positions.shape[:-1] + (3,) * derivatives)[()]
        if unit is None:
            return values
        if self._gives_astropy:
            unit = import_module("astropy.units").cm
        return with_units(values, quantity.cgs, unit)


def _bridge(package: str) -> ModuleType:
    """Return the module that holds a package's potential, or say how to install that package."""
    try:
        for name in (package, f"{package}.potential"):
            import_module(name)
    except ImportError as error:
        raise ImportError(
            f"to_{package}() needs {package}, which could not be imported ({error}). Install the "
            f"extra with: pip install 'yt_hyperpot[{package}]'",
            name=package,
        ) from error
    return import_module(f".{package}_potential", __package__)
