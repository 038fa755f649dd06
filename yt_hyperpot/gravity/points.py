"""The methods of `Gravity` that give values at points."""

from numpy.typing import ArrayLike
from yt.utilities.logger import ytLogger

from .._typing import Floats
from ..core.inputs import Coordinates
from ..core.quantities import ACCELERATION, POTENTIAL, TIDAL_TENSOR, Quantity
from ..core.units import AnyQuantity
from ..datasets import caveats
from ..datasets.log_names import named
from ..datasets.mpi.ranks import ranks_in_call
from ..datasets.points import names_height, read_points
from ..datasets.results import ResultStore
from ..datasets.values_at import values_at
from ..mesh.geometry import as_matrices
from ..orbits.evaluator import Evaluator
from ..orbits.plain_units import PlainUnits
from ..runtime.warnings import warns_at_caller
from .base import GravityBase


class PointMethods(GravityBase):
    """ψ, g and the tidal tensor at any points, and the evaluator."""

    @warns_at_caller
    def potential_at(
        self, points: ArrayLike | Coordinates, *, collective: bool | None = None
    ) -> AnyQuantity:
        """Return the potential ψ at points inside or outside the domain.

        Parameters
        ----------
        points : array, quantity or dict
            An array of shape (..., 3) in the dataset's axis order, or a dict of arrays by axis
            name. Plain numbers are code units and radians.
        collective : bool, optional
            Under MPI, whether all ranks make this call, each with any points, and share its work.
            By default they do so if all arrive within five seconds.

        Returns
        -------
        quantity
            ψ, with the shape (...).

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("castro_rz_amr")
        >>> gravity = hp.add_gravity_fields(ds, tolerance=1e-3)
        >>> print(f"{gravity.potential_at({'r': 1e10, 'z': 0}):.1e}")
        -2.7e+14 erg/g
        """
        return self._units.quantity(self._at(points, POTENTIAL, collective), "erg/g")

    @warns_at_caller
    def acceleration_at(
        self, points: ArrayLike | Coordinates, *, collective: bool | None = None
    ) -> AnyQuantity:
        """Return the acceleration g = −∇ψ at points inside or outside the domain.

        Parameters
        ----------
        points : array, quantity or dict
            An array of shape (..., 3) in the dataset's axis order, or a dict of arrays by axis
            name. Plain numbers are code units and radians.
        collective : bool, optional
            Under MPI, whether all ranks make this call, each with any points, and share its work.
            By default they do so if all arrive within five seconds.

        Returns
        -------
        quantity
            g, with the shape (..., 3), in orthonormal components along the dataset's own axes.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("castro_rz_amr")
        >>> gravity = hp.add_gravity_fields(ds, tolerance=1e-3)
        >>> g_r, g_z, g_theta = gravity.acceleration_at({"r": 1e10, "z": 0})
        >>> print(f"{g_r:.1e}")
        -2.7e+04 cm/s**2
        """
        return self._units.quantity(self._at(points, ACCELERATION, collective), "cm/s**2")

    @warns_at_caller
    def tidal_tensor_at(
        self, points: ArrayLike | Coordinates, *, collective: bool | None = None
    ) -> AnyQuantity:
        """Return the tidal tensor T_ab = ∂g_a/∂x_b at points inside or outside the domain.

        A positive eigenvalue stretches. A point on a cell's face gets the mean of the two sides.

        Parameters
        ----------
        points : array, quantity or dict
            An array of shape (..., 3) in the dataset's axis order, or a dict of arrays by axis
            name. Plain numbers are code units and radians.
        collective : bool, optional
            Under MPI, whether all ranks make this call, each with any points, and share its work.
            By default they do so if all arrive within five seconds.

        Returns
        -------
        quantity
            T, with the shape (..., 3, 3), in orthonormal components along the dataset's own axes.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("castro_rz_amr")
        >>> gravity = hp.add_gravity_fields(ds, tolerance=1e-3)
        >>> print(f"{gravity.tidal_tensor_at({'r': 1e10, 'z': 0})[0, 0]:.0e}")
        5e-06 s**(-2)
        """
        return self._units.quantity(self._at(points, TIDAL_TENSOR, collective), TIDAL_TENSOR.cgs)

    @warns_at_caller
    def evaluator(self) -> Evaluator:
        """Return this gravity, so prepared that any Cartesian point costs only its near cells.

        It shares its preparation with `potential_at`, `acceleration_at` and `tidal_tensor_at`.

        Returns
        -------
        Evaluator
            It needs the dataset no longer, and can be sent to other processes. Plain numbers are
            in `code_length` and `code_time`. It sums the exact kernels, whatever the `method`.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("castro_rz_amr")
        >>> field = hp.add_gravity_fields(ds, tolerance=1e-3).evaluator()
        >>> print(f"{field.acceleration([0, 1e10, 0])[1]:.1e}")
        -2.7e+04
        """
        gravity, settings = self._results.prepared(), self._settings
        if gravity.moves_points:
            ytLogger.warning(
                "The source crosses a periodic face of %s, and is taken whole. The evaluator moves "
                "points of the domain to their images beside it, so an orbit that strays half a "
                "period from it feels a jump.",
                named(self.ds),
            )
        caveats.warn_of_sheets_height(self.ds, settings)
        units = PlainUnits(settings.centimetres, float(self.ds.quan(1.0, "code_time").to("s")))
        return Evaluator(gravity, units, f"{self.ds}: {settings}", self._is_astropy)

    def _at(
        self, points: ArrayLike | Coordinates, quantity: Quantity, collective: bool | None
    ) -> Floats:
        """Return a field in cgs, with its components last and in the dataset's axis order."""
        results, geometry = self._results, self._settings.domain.geometry
        is_likely = isinstance(results, ResultStore) and results.expects_ranks
        comm = ranks_in_call(collective, f"find the {quantity.name} at points", is_likely)
        with comm.together():
            rows, shape = read_points(self.ds, self._settings, points)
        at_heights = names_height(self._settings, points)
        values = values_at(results, geometry, rows, quantity, at_heights, comm)
        order = [geometry.axes.index(name) for name in self.ds.coordinates.axis_order]
        if quantity == TIDAL_TENSOR:
            return as_matrices(values)[:, order][..., order].reshape(*shape, 3, 3)
        return values[order].T.reshape(*shape, 3) if quantity.derivatives else values.reshape(shape)
