"""The methods of `Gravity` that take radii: those for discs, and the ball."""

from astropy.table import QTable
from numpy.typing import ArrayLike
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer3D

from ..analysis import snapshot_rotation
from ..analysis.disc_profile import disc_profile
from ..analysis.discs import Centre, Normal, read_centre, read_radius, rotation_curve
from ..datasets.ball_choice import ball
from ..datasets.snapshots.results import SnapshotResults
from ..runtime.warnings import warns_at_caller
from .base import GravityBase


class DiscMethods(GravityBase):
    """Profiles in radius, and the container within one."""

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

    @warns_at_caller
    def disc_profile(
        self, radii: ArrayLike, *, center: Centre | None = None, normal: Normal | None = None
    ) -> QTable:
        """Return a disc's means round cylinders, with Toomre's Q and the gravitational stress.

        Every column is for the whole disc, mirror and wedge images included. What cannot be given
        is NaN, and a warning says why.

        Parameters
        ----------
        radii : 1-D array or quantity
            Distances from the axis, or in a shearing box values of x. Plain numbers are code units.
        center : point or str, optional
            As for `rotation_curve`.
        normal : {'x', 'y', 'z'} or 3-vector, optional
            As for `rotation_curve`.

        Returns
        -------
        astropy.table.QTable
            In cgs: radius; the gas's surface_density Σ; angular_velocity Ω, its mass-weighted
            v_φ/R; epicyclic_frequency κ, with κ² = R⁻³ d(R⁴Ω²)/dR; sound_speed c, with
            c² = γ∫P dz/Σ; toomre_q = cκ/πGΣ; gravitational_stress S = ∫ g_R g_φ/4πG dz over all z,
            which is positive if it carries angular momentum outward; and
            alpha = S/(Σc² abs(d ln Ω/d ln R)).

        Examples
        --------
        >>> import numpy as np, yt, yt_hyperpot as hp
        >>> r = np.linspace(1.025, 2.975, 40)[:, None, None] + np.zeros((40, 8, 1))
        >>> fields = {"density": (1 / r, "g/cm**3"), "velocity_theta": (r**-0.5, "cm/s")}
        >>> fields["pressure"] = 0.01 / r, "erg/cm**3"
        >>> box = np.array([[1, 3], [0, 2 * np.pi], [0, 1]])
        >>> ds = yt.load_uniform_grid(fields, r.shape, bbox=box, geometry="polar")
        >>> ds.gamma = 1
        >>> profile = hp.add_gravity_fields(ds, G=0.01, tolerance=1e-3).disc_profile([1.5, 2])
        >>> print(profile["toomre_q"].round(2))
        [2.6  2.25]
        """
        if isinstance(results := self._results, SnapshotResults):
            raise ValueError(
                f"disc_profile needs gas on a mesh, but {self.ds} is a snapshot of particles. Its "
                "rotation_curve gives the enclosed mass, and the enclosed torque −2πR²S. For the "
                "rest, put its gas on a grid with ds.arbitrary_grid and yt.load_uniform_grid."
            )
        return disc_profile(results, radii, center, normal)

    @warns_at_caller
    def ball(self, center: Centre, radius: ArrayLike) -> YTSelectionContainer3D:
        """Return a container that is a true ball, on any geometry.

        It holds the cells whose centres lie within `radius` of `center`, and the particles that do.
        It reaches across periodic and sheared faces, and from one side of a wedge to the other.

        Parameters
        ----------
        center : point or str
            A point as for `potential_at`, or one of yt's names such as "max".
        radius : float, quantity or (float, str)
            A plain number is in code units.

        Returns
        -------
        3-D data container
            yt's own sphere where that is the same, and otherwise a cut region.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("castro_rz_amr")
        >>> gravity = hp.add_gravity_fields(ds, tolerance=1e-3)
        >>> ball = gravity.ball({"r": 0, "z": 0}, (3000, "km"))
        >>> print(gravity.energy() < gravity.energy(ball) < 0)
        True
        """
        settings = self._results.settings
        size = read_radius(self.ds, settings, radius)
        return ball(self.ds, settings, read_centre(self.ds, settings, center), size)
