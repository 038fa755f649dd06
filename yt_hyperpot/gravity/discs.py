"""The methods of `Gravity` for discs."""

from astropy.table import QTable
from numpy.typing import ArrayLike

from ..analysis import snapshot_rotation
from ..analysis.discs import Centre, Normal, rotation_curve
from ..datasets.snapshots.results import SnapshotResults
from ..runtime.warnings import warns_at_caller
from .base import GravityBase


class DiscMethods(GravityBase):
    """Profiles in radius."""

    @warns_at_caller
    def rotation_curve(
        self,
        radii: ArrayLike,
        *,
        center: Centre | None = None,
        normal: Normal | None = None,
        components: bool = False,
        shells: bool = False,
    ) -> QTable:
        """Return the circular velocity in the midplane and the gravitational torque, at some radii.

        Parameters
        ----------
        radii : 1-D array or quantity
            Distances from the axis of rotation. Plain numbers are code units.
        center : point or str, optional
            A point as for `potential_at`, or one of yt's names such as "max". On a Cartesian mesh
            the default is the centre of the domain, of a round source, or of any other source's
            mass. A curved mesh turns about its own axis, so this can only set the height of a
            cylindrical one's midplane.
        normal : {'x', 'y', 'z'} or 3-vector, optional
            The disc's normal on a Cartesian mesh; by default z, or the axis that a 2-D mesh lacks.
        components : bool, default False
            Whether to give the velocity, the acceleration and the mass of each component too. The
            columns end in ``_gas``, in each other particle type, and in ``_point_masses``.
        shells : bool, default False
            Whether to take v² = GM/r from the mass within spheres, and not the mean pull in the
            midplane. M includes mirror and wedge images, and the table has no torques.

        Returns
        -------
        astropy.table.QTable
            The columns radius, circular_velocity (NaN where gravity points outward),
            radial_acceleration, enclosed_mass, torque_per_radius and enclosed_torque, in cgs.

        Examples
        --------
        Outside the mass, four times the radius halves the velocity:

        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("castro_rz_amr")
        >>> gravity = hp.add_gravity_fields(ds, tolerance=1e-3)
        >>> curve = gravity.rotation_curve([1e10, 4e10], center={"r": 0, "z": 0})
        >>> print(curve["circular_velocity"].to("km/s").round(-1))
        [160.  80.] km / s
        """
        arguments = radii, center, normal, components, shells
        if isinstance(results := self._results, SnapshotResults):
            return snapshot_rotation.rotation_curve(results, *arguments)
        return rotation_curve(results, *arguments)
