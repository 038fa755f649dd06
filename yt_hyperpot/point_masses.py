"""The gravity of point masses that are given as arrays."""

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ._typing import Floats
from .core.inputs import require_finite
from .core.options import Options
from .core.quantities import ACCELERATION, POTENTIAL, TIDAL_TENSOR, Quantity
from .core.units import AnyQuantity, Measured, measure, physical_g, read_g, with_units
from .engines.particles import MassTree, count_coincident
from .engines.shared_points import share_points
from .mesh.geometry import as_matrices
from .orbits.evaluator import Evaluator
from .orbits.plain_units import PlainUnits
from .pipeline import Prepared, PreparedGravity, Scale
from .runtime.communicator import SERIAL, Communicator
from .runtime.memory import require_memory
from .runtime.warnings import warn, warns_at_caller

if TYPE_CHECKING:
    from mpi4py import MPI

Values: TypeAlias = "Floats | AnyQuantity"
Number: TypeAlias = "float | AnyQuantity"

_LONGEST = 1e60
"""The cube of a longer length, or its inverse, would come near the end of the range of doubles."""


class PointMasses:
    """The potential, acceleration, tides and energy of point masses, in linear time.

    ψ is negative in wells, and g = −∇ψ. No mass acts on itself, though its periodic images do.
    Give units, astropy's or unyt's, to all of the lengths, the masses and G, or to none of them.
    Results then have the masses' kind of units, in cgs.

    Parameters
    ----------
    positions : array or quantity, shape (n, 3)
        Cartesian coordinates. They are copied, and may lie outside the periodic box.
    masses : array or quantity, shape (n,)
        They may be negative or zero. One number gives them all that mass.
    softening : number, array or quantity, shape () or (n,)
        The radius of the cubic spline, beyond which gravity is Newton's. A pair takes the larger
        of its two. It is 2.8 times a code's "Plummer-equivalent" softening.
    periods : three lengths, optional
        The period along x, y and z, with None for an open axis. Zero points are those of meshes.
    G : number or quantity, optional
        The gravitational constant. None means 1 for plain arrays, and astropy's for quantities.
    tolerance : float
        From 1e-10 to 1e-2. For positive masses in open space, each ψ is within this fraction of
        its own value, and the RMS relative error of g is within 10 times it. Otherwise these two
        bound the worst error over the largest value. The tidal tensor's worst error is always
        within 100 times it of the largest component.
    workers : int, optional
        The number of threads, which does not change the results. None means all the cores that
        the job may use.

    Warns
    -----
    UserWarning
        If unsoftened masses coincide. They then leave each other out.

    Examples
    --------
    >>> import yt_hyperpot as hp
    >>> binary = hp.PointMasses([[0, 0, 0], [2, 0, 0]], [3, 1])
    >>> binary.potential()
    array([-0.5, -1.5])

    A mass in a periodic cube feels its own images, and the mean density's opposite:

    >>> hp.PointMasses([[0, 0, 0]], [1], periods=(1, 1, 1), tolerance=1e-8).potential().round(7)
    array([2.8372975])
    """

    @warns_at_caller
    def __init__(
        self,
        positions: ArrayLike,
        masses: ArrayLike,
        softening: ArrayLike = 0,
        periods: "Sequence[Number | None] | Values | None" = None,
        G: "Number | None" = None,
        tolerance: float = 1e-6,
        workers: int | None = None,
    ) -> None:
        self._options = Options(tolerance=tolerance, workers=workers)
        self._positions = _read_positions(positions)
        count = len(self._positions.values)
        self._masses = _read_each(masses, "masses", count)
        self._softening = _read_each(softening, "softening", count)
        self._periods = _read_periods(periods)
        _require_not_negative(self._softening)

        # The engine works in the units of the positions and of the masses.
        self._centimetres = self._grams = self._g = 1.0
        self._require_same_kind("masses", self._masses.unit is not None)
        if self._has_units:
            self._centimetres = self._positions.factor_to("cm", "a length")
            self._grams, self._g = self._masses.factor_to("g", "a mass"), physical_g()
        self._given_g = G
        if G is not None:
            self._g, has_units = read_g(G)
            self._require_same_kind("G", has_units)
        self._check_lengths()

    @property
    def positions(self) -> Values:
        """The positions, which cannot be changed.

        Returns
        -------
        array or quantity
            Of shape (n, 3), in the units that they were given in.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> hp.PointMasses([[1, 2, 3]], 1).positions
        array([[1., 2., 3.]])
        """
        return _as_given(self._positions)

    @property
    def masses(self) -> Values:
        """The masses, which cannot be changed.

        Returns
        -------
        array or quantity
            Of shape (n,), in the units that they were given in.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> hp.PointMasses([[0, 0, 0], [2, 0, 0]], 5).masses
        array([5., 5.])
        """
        return _as_given(self._masses._replace(values=self._each(self._masses.values)))

    @property
    def softening(self) -> "Values | Number":
        """The softening, which cannot be changed.

        Returns
        -------
        number, array or quantity
            As it was given: one length, or one for each mass.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> hp.PointMasses([[0, 0, 0], [2, 0, 0]], 1, softening=[0, 0.5]).softening
        array([0. , 0.5])
        """
        return _as_given(self._softening)

    @property
    def periods(self) -> "tuple[Number | None, ...] | None":
        """The periods, which cannot be changed.

        Returns
        -------
        tuple or None
            The three periods as they were given, or None if all axes are open.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> hp.PointMasses([[0, 0, 0]], 1, periods=(2, None, None)).periods
        (2.0, None, None)
        """
        if not any(self._periods):
            return None
        return tuple(period and _as_given(period) for period in self._periods)

    @property
    def G(self) -> "Number | None":
        """The gravitational constant, which cannot be changed.

        Returns
        -------
        number, quantity or None
            G as it was given, or None for the default.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> hp.PointMasses([[0, 0, 0]], 1, G=2).G
        2
        """
        return self._given_g

    def potential(
        self, at: ArrayLike | None = None, *, comm: "MPI.Intracomm | None" = None
    ) -> Values:
        """Return the potential at the masses, or at any points.

        Parameters
        ----------
        at : array or quantity, shape (..., 3), optional
            Cartesian points. An unsoftened mass is left out at exactly its position.
        comm : mpi4py.MPI.Intracomm, optional
            MPI ranks that have the same masses, all make this call, and share its work.

        Returns
        -------
        array or quantity
            ψ, of shape (n,) or (...), in cm²/s² if there are units.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> star = hp.PointMasses([[0, 0, 0]], [1], softening=1)
        >>> star.potential(at=[[0, 0, 0], [0, 4, 0]])
        array([-2.8 , -0.25])
        """
        return self._with_units(self._field(POTENTIAL, at, comm)[()], "cm**2/s**2")

    def acceleration(
        self, at: ArrayLike | None = None, *, comm: "MPI.Intracomm | None" = None
    ) -> Values:
        """Return g = −∇ψ at the masses, or at any points.

        Parameters
        ----------
        at : array or quantity, shape (..., 3), optional
            Cartesian points. An unsoftened mass is left out at exactly its position.
        comm : mpi4py.MPI.Intracomm, optional
            MPI ranks that have the same masses, all make this call, and share its work.

        Returns
        -------
        array or quantity
            g, of shape (n, 3) or (..., 3), in cm/s² if there are units.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> hp.PointMasses([[0, 0, 0], [2, 0, 0]], [3, 1]).acceleration()
        array([[ 0.25,  0.  ,  0.  ],
               [-0.75,  0.  ,  0.  ]])
        """
        return self._with_units(self._field(ACCELERATION, at, comm), "cm/s**2")

    def tidal_tensor(
        self, at: ArrayLike | None = None, *, comm: "MPI.Intracomm | None" = None
    ) -> Values:
        """Return the tidal tensor T_ab = ∂g_a/∂x_b at the masses, or at any points.

        A positive eigenvalue stretches. The trace is −4πG times the density of the softened masses,
        less the mean density if all axes are periodic.

        Parameters
        ----------
        at : array or quantity, shape (..., 3), optional
            Cartesian points. An unsoftened mass is left out at exactly its position.
        comm : mpi4py.MPI.Intracomm, optional
            MPI ranks that have the same masses, all make this call, and share its work.

        Returns
        -------
        array or quantity
            T, of shape (n, 3, 3) or (..., 3, 3), in 1/s² if there are units.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> hp.PointMasses([[0, 0, 0]], [8]).tidal_tensor(at=[2, 0, 0])
        array([[ 2.,  0.,  0.],
               [ 0., -1.,  0.],
               [ 0.,  0., -1.]])
        """
        return self._with_units(self._field(TIDAL_TENSOR, at, comm), TIDAL_TENSOR.cgs)

    def energy(self, *, comm: "MPI.Intracomm | None" = None) -> Number:
        """Return the potential energy ½ Σ m ψ.

        Parameters
        ----------
        comm : mpi4py.MPI.Intracomm, optional
            MPI ranks that have the same masses, all make this call, and share its work.

        Returns
        -------
        float or quantity
            The energy, in erg if there are units.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> hp.PointMasses([[0, 0, 0], [2, 0, 0]], [3, 1]).energy()
        -1.5
        """
        total = np.sum(self._masses.values * self._field(POTENTIAL, None, comm))
        return self._with_units(float(total) * self._grams / 2, "erg")

    def evaluator(self) -> Evaluator:
        """Return this gravity, so prepared that any point costs only one walk of the masses' tree.

        Returns
        -------
        Evaluator
            It takes quantities if the masses have units, and otherwise plain numbers. An
            unsoftened mass is left out at exactly its position.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> field = hp.PointMasses([[0, 0, 0], [2, 0, 0]], [3, 1]).evaluator()
        >>> field.acceleration([1, 0, 0])
        array([-2.,  0.,  0.])
        """
        scale = Scale(self._g * self._grams / self._centimetres, self._centimetres)
        part = Prepared(self._tree.prepared(), scale, _LONGEST)
        units = PlainUnits(self._centimetres if self._has_units else None)
        gravity = PreparedGravity([part], self._options.execution().pool)
        return Evaluator(gravity, units, f"point masses: {self._description}")

    def __repr__(self) -> str:
        return f"<PointMasses: {self._description}>"

    @property
    def _description(self) -> str:
        count, periods = len(self._positions.values), self.periods
        boundary = "open space" if periods is None else f"periods ({', '.join(map(str, periods))})"
        return (
            f"{count:,} mass{'' if count == 1 else 'es'}, {boundary}, "
            f"tolerance {self._options.tolerance:g}"
        )

    def __getstate__(self) -> dict[str, Any]:
        """Leave the tree out: a copy, as for another process, builds its own."""
        return {name: value for name, value in vars(self).items() if name != "_tree"}

    @functools.cached_property
    def _tree(self) -> MassTree:
        return MassTree(
            self._positions.values,
            self._each(self._masses.values),
            self._softenings(),
            self._period_lengths(),
            float(self._options.tolerance),
            self._options.execution().pool,
        )

    @property
    def _has_units(self) -> bool:
        return self._positions.unit is not None

    def _field(
        self, quantity: Quantity, at: ArrayLike | None, comm: "MPI.Intracomm | None"
    ) -> Floats:
        """Return a field in cgs or in plain numbers, with its components last."""
        ranks = SERIAL
        if comm is not None:
            from .runtime.mpi import MpiCommunicator  # it needs mpi4py

            ranks = MpiCommunicator.of(comm)
        with ranks.together():
            if ranks.size > 1:
                self._require_same_on(ranks, quantity, at is None)
            return self._shared_field(quantity, at, ranks)

    def _require_same_on(self, ranks: Communicator, quantity: Quantity, at_masses: bool) -> None:
        asked = np.array([quantity.derivatives, at_masses, self._options.tolerance])
        lengths = self._positions.values, self._softenings(), np.array(self._period_lengths())
        if not ranks.have_same(asked, self._masses.values, *lengths):
            raise ValueError(
                "The ranks of comm have different masses, or ask for different things. Give each "
                "rank all of the masses, or leave out comm."
            )

    def _shared_field(
        self, quantity: Quantity, at: ArrayLike | None, ranks: Communicator
    ) -> Floats:
        shape: tuple[int, ...] = (len(self._positions.values),)
        if at is None:
            values = self._tree.at_masses(quantity, ranks)
        else:
            given = measure(at, "at")
            if given.values.shape[-1:] != (3,):
                raise ValueError(f"at must have the shape (..., 3), not {given.values.shape}.")
            require_finite(given)
            shape = given.values.shape[:-1]
            points = self._length(given).reshape(-1, 3)
            values = share_points(ranks, points, lambda own: self._tree.at_given(own, quantity))
        with np.errstate(over="ignore", invalid="ignore"):
            values *= self._g * self._grams * self._centimetres ** (quantity.length_power - 1)
            if not np.isfinite(values.sum()):
                raise OverflowError(
                    f"The {quantity.name} is beyond the range of double precision. Soften the "
                    "masses, or use units in which the numbers are nearer to 1."
                )
        rows = as_matrices(values) if quantity == TIDAL_TENSOR else values.T
        return rows.reshape(shape + rows.shape[1:])

    def _with_units(self, values: Any, cgs: str) -> Any:
        return with_units(values, cgs, self._masses.unit) if self._has_units else values

    def _each(self, values: Floats) -> Floats:
        return np.broadcast_to(values, len(self._positions.values))

    def _softenings(self) -> Floats:
        # A plain zero is no length in any unit.
        is_plain_zero = self._softening.unit is None and not self._softening.values.any()
        return self._each(np.zeros(()) if is_plain_zero else self._length(self._softening))

    def _period_lengths(self) -> tuple[float, float, float]:
        x, y, z = (float(self._length(period)) if period else 0.0 for period in self._periods)
        return x, y, z

    def _length(self, given: Measured) -> Floats:
        """Return lengths in the unit of the positions."""
        self._require_same_kind(given.what, given.unit is not None)
        values = np.asarray(given.values, float)
        if self._has_units and (size := given.factor_to("cm", "a length")) != self._centimetres:
            values = values * (size / self._centimetres)
        if (longest := max(values.max(initial=0), -values.min(initial=0))) > _LONGEST:
            raise ValueError(
                f"{given.what} reaches {longest:.3g}, but lengths must be within {_LONGEST:g}. "
                "Use a larger unit of length."
            )
        return values

    def _require_same_kind(self, what: str, has_units: bool) -> None:
        if has_units != self._has_units:
            own, others = ("has units", "none") if has_units else ("has no units", "some")
            raise ValueError(
                f"{what} {own}, but the positions have {others}. Give units to all of the "
                "lengths, the masses and G, or to none of them."
            )

    def _check_lengths(self) -> None:
        """Refuse lengths in the wrong units, and warn of unsoftened masses that coincide."""
        positions, is_bare = self._length(self._positions), self._softenings() == 0
        bare = positions if is_bare.all() else positions[is_bare]
        if count := count_coincident(bare, self._period_lengths()):
            warn(
                f"{count:,} unsoftened masses are coincident with another. Masses at one position "
                "leave each other out, since their gravity would be infinite. Give them a "
                "softening, or merge them."
            )


def _read_positions(positions: ArrayLike) -> Measured:
    given = measure(positions, "positions")
    shape = given.values.shape
    if shape not in ((0,), (3,)) and (len(shape) != 2 or shape[1] != 3):
        hint = " Its transpose has that shape." if len(shape) == 2 and shape[0] == 3 else ""
        raise ValueError(f"positions must have the shape (n, 3), not {shape}.{hint}")
    require_memory(22 * given.values.size, f"A set of {given.values.size // 3:,} point masses")
    given = _own_copy(given)
    return given._replace(values=given.values.reshape(-1, 3))


def _read_each(value: ArrayLike, what: str, count: int) -> Measured:
    if value is None or (isinstance(value, tuple) and any(isinstance(x, str) for x in value)):
        raise TypeError(
            f"{what} must be numbers or a quantity, not {value!r}. The form (value, 'unit') needs "
            "a dataset; here, multiply by astropy's or unyt's unit."
        )
    given = measure(value, what)
    if given.values.shape not in ((), (count,)):
        raise ValueError(
            f"{what} has the shape {given.values.shape}, but there are {count:,} positions. Give "
            f"one value, or an array of the shape ({count},)."
        )
    return _own_copy(given)


def _read_periods(periods: Any) -> tuple[Measured | None, ...]:
    if periods is None:
        return (None,) * 3
    is_sequence = isinstance(periods, list | tuple) or np.ndim(periods) == 1
    if not is_sequence or len(periods) != 3:
        raise ValueError(
            f"periods must hold three lengths, with None for an open axis, not {periods!r}."
        )
    read = []
    for axis, period in enumerate(periods):
        given = None if period is None else measure(period, f"periods[{axis}]")
        if given and (given.values.ndim or not 1 / _LONGEST < given.values < np.inf):
            raise ValueError(
                f"periods[{axis}] must be a positive, finite length, or None for an open axis, "
                f"not {period!r}."
            )
        read.append(given and _own_copy(given))
    return tuple(read)


def _require_not_negative(softening: Measured) -> None:
    if (negative := np.flatnonzero(softening.values < 0)).size:
        place = f" at index {negative[0]}" if softening.values.ndim else ""
        raise ValueError(
            f"softening must not be negative, but is {softening.values.flat[negative[0]]:g}{place}."
        )


def _own_copy(given: Measured) -> Measured:
    """Return finite doubles that later changes to the caller's array cannot reach."""
    require_finite(given)
    return given._replace(values=np.array(given.values, float, order="C"), mask=None)


def _as_given(given: Measured) -> Any:
    """Return a view that cannot be written to, with its unit."""
    values = given.values.view()
    values.flags.writeable = False
    if given.unit is not None:
        return with_units(values, given.unit, given.unit)
    return values if values.ndim else float(values)
