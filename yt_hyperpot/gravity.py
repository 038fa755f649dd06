"""Add a dataset's gravity fields, and answer the questions that are not fields."""

import functools
from typing import Literal, NoReturn, Unpack, get_args

from astropy.table import QTable
from numpy.typing import ArrayLike
from unyt import unyt_array
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset
from yt.fields.derived_field import DerivedField
from yt.utilities.logger import ytLogger

from ._typing import Floats
from .analysis import snapshot_rotation
from .analysis.budget import EnergyBudget, VirialTerm, budget_of, virial_term_of
from .analysis.clumps import register_with_clump_finder
from .analysis.discs import Centre, Normal, rotation_curve
from .analysis.energetics import Energetics
from .analysis.result_units import ResultUnits
from .analysis.snapshot_energetics import SnapshotEnergetics
from .core.declaration import takes_options
from .core.inputs import Coordinates
from .core.options import check_choice
from .core.quantities import ACCELERATION, POTENTIAL, TIDAL_TENSOR, Quantity
from .core.units import G_CGS, AnyQuantity
from .datasets._types import FieldFunction
from .datasets.codes.table import FieldName
from .datasets.fields import registration
from .datasets.mpi.ranks import communicator_for
from .datasets.options import Container, FieldKeywords, FieldOptions, require_dataset
from .datasets.points import read_points
from .datasets.results import ResultStore
from .datasets.settings import Settings
from .datasets.snapshots import fields as snapshot_fields
from .datasets.snapshots.results import SnapshotResults
from .datasets.snapshots.settings import SnapshotSettings, is_snapshot
from .datasets.values_at import values_at
from .mesh.geometry import as_matrices
from .orbits.evaluator import Evaluator
from .orbits.plain_units import PlainUnits
from .runtime.warnings import warns_at_caller

QuantityLibrary = Literal["unyt", "astropy"]


class Gravity:
    """A dataset's self-gravity: its energies, its rotation curve, and its values at any point.

    `add_gravity_fields` makes this object. It answers with unyt's quantities in the dataset's unit
    system, or with astropy's in cgs if that call had ``quantities="astropy"``.

    Attributes
    ----------
    ds : Dataset
        The dataset.
    G : quantity
        The gravitational constant.
    boundary : str or tuple of str
        "isolated", "periodic", or one of them for each axis.
    particles : tuple of str
        The particle types whose mass is deposited or, without a mesh, that attract.
    point_masses : tuple of str
        The types that are point masses, with "central" for the run's central mass and
        "hp.PointMasses" for the caller's own.

    Examples
    --------
    >>> import yt_hyperpot as hp
    >>> ds = hp.load_sample("castro_rz_amr")
    >>> gravity = hp.add_gravity_fields(ds, tolerance=1e-3)
    >>> gravity.boundary, gravity.particles
    ('isolated', ())
    """

    def __init__(
        self,
        ds: Dataset,
        results: ResultStore | SnapshotResults,
        quantities: QuantityLibrary = "unyt",
    ) -> None:
        self.ds, self._own_results, self._is_astropy = ds, results, quantities == "astropy"
        g = self._settings.G.value
        self.G = self._units.quantity(float(g.to(G_CGS)), G_CGS) if self._is_astropy else g
        self.boundary = self._settings.boundary_option
        self.particles = self._settings.particles
        self.point_masses = self._settings.point_mass_names

    @property
    def potential_field(self) -> FieldName:
        """The name of the field that holds this object's potential.

        Returns
        -------
        tuple of str
            ``("gas", "{name}_potential")``, or the type "all" in a snapshot without gas. If a later
            call has replaced the fields, it is another field, which is kept for this object.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("castro_rz_amr")
        >>> gravity = hp.add_gravity_fields(ds, tolerance=1e-3)
        >>> gravity.potential_field
        ('gas', 'self_gravity_potential')
        """
        if isinstance(results := self._results, SnapshotResults):
            return snapshot_fields.potential_of(results)
        return registration.potential_of(results)

    def __repr__(self) -> str:
        state = "" if self._is_registered() else " (since replaced)"
        return f"<Self-gravity of {self.ds}{state}: {self._settings}>"

    def __copy__(self) -> "Gravity":
        return Gravity(self.ds, self._own_results, "astropy" if self._is_astropy else "unyt")

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "A Gravity belongs to its open dataset, and cannot be pickled or deep-copied. Send "
            "the output's path and the options instead, and call hp.add_gravity_fields(yt.load("
            "path), ...) in the other process. With cache=, that does not solve again."
        )

    @warns_at_caller
    def potential_at(self, points: ArrayLike | Coordinates) -> AnyQuantity:
        """Return the potential ψ at points inside or outside the domain.

        Parameters
        ----------
        points : array, quantity or dict
            An array of shape (..., 3) in the dataset's axis order, or a dict of arrays by axis
            name. Plain numbers are code units and radians.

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
        return self._units.quantity(self._at(points, POTENTIAL), "erg/g")

    @warns_at_caller
    def acceleration_at(self, points: ArrayLike | Coordinates) -> AnyQuantity:
        """Return the acceleration g = −∇ψ at points inside or outside the domain.

        Parameters
        ----------
        points : array, quantity or dict
            An array of shape (..., 3) in the dataset's axis order, or a dict of arrays by axis
            name. Plain numbers are code units and radians.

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
        return self._units.quantity(self._at(points, ACCELERATION), "cm/s**2")

    @warns_at_caller
    def tidal_tensor_at(self, points: ArrayLike | Coordinates) -> AnyQuantity:
        """Return the tidal tensor T_ab = ∂g_a/∂x_b at points inside or outside the domain.

        A positive eigenvalue stretches. A point on a cell's face gets the mean of the two sides.

        Parameters
        ----------
        points : array, quantity or dict
            An array of shape (..., 3) in the dataset's axis order, or a dict of arrays by axis
            name. Plain numbers are code units and radians.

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
        return self._units.quantity(self._at(points, TIDAL_TENSOR), TIDAL_TENSOR.cgs)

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
                self.ds,
            )
        units = PlainUnits(settings.centimetres, float(self.ds.quan(1.0, "code_time").to("s")))
        return Evaluator(gravity, units, f"{self.ds}: {settings}", self._is_astropy)

    @warns_at_caller
    def energy(self, container: "Container | None" = None) -> AnyQuantity:
        """Return the self-energy ½∫ρψ dV of a region's mass, with ψ from that mass alone.

        A part of the domain is taken as an isolated body, joined across periodic faces. The whole
        domain keeps its boundary.

        Parameters
        ----------
        container : 3-D data container or clump, optional
            The region. By default it is `source` if that was given, or else the whole domain.

        Returns
        -------
        quantity
            The energy, per unit length of any infinite axis.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("castro_rz_amr")
        >>> gravity = hp.add_gravity_fields(ds, tolerance=1e-3)
        >>> print(f"{gravity.energy():.1e}")
        -1.4e+47 erg
        """
        return self._units.energy(self._energetics(container).self_energy)

    @warns_at_caller
    def energy_in_box(self, container: "Container | None" = None) -> AnyQuantity:
        """Return a region's share ½∫ρψ dV of the domain's energy, with ψ from all of the mass.

        Parameters
        ----------
        container : 3-D data container or clump, optional
            The region. By default it is `source` if that was given, or else the whole domain.

        Returns
        -------
        quantity
            The energy, per unit length of any infinite axis.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("castro_rz_amr")
        >>> gravity = hp.add_gravity_fields(ds, tolerance=1e-3)
        >>> dense = ds.all_data().include_above(("gas", "density"), 1e4)
        >>> print(f"{float(gravity.energy_in_box(dense) / gravity.energy()):.2f}")
        0.96
        """
        return self._units.energy(self._energetics(container).energy_in_box())

    @warns_at_caller
    def virial_term(self, container: "Container | None" = None) -> VirialTerm:
        """Return the virial theorem's gravitational term ∫ρ x·g dV for a region.

        Parameters
        ----------
        container : 3-D data container or clump, optional
            The region. By default it is `source` if that was given, or else the whole domain.

        Returns
        -------
        VirialTerm
            The term about the region's centre of mass, in its parts `own` and `tidal`.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("athena_periodic_fft")
        >>> gravity = hp.add_gravity_fields(ds, G=0.2, boundary="periodic", tolerance=1e-3)
        >>> sphere = ds.sphere("max", 0.25)
        >>> print(f"{float(gravity.virial_term(sphere).own / gravity.energy(sphere)):.2f}")
        1.00
        """
        return virial_term_of(self._units, self._energetics(container))

    @warns_at_caller
    def energy_budget(self, container: "Container | None" = None) -> EnergyBudget:
        """Return a region's mass, and its gravitational, kinetic, thermal and magnetic energies.

        Parameters
        ----------
        container : 3-D data container or clump, optional
            The region. By default it is `source` if that was given, or else the whole domain.

        Returns
        -------
        EnergyBudget
            The terms, and their `total`.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("castro_rz_amr")
        >>> gravity = hp.add_gravity_fields(ds, tolerance=1e-3)
        >>> print(f"{gravity.energy_budget().mass.to('Msun'):.2f}")
        0.02 Msun
        """
        return budget_of(self._units, self._energetics(container))

    @warns_at_caller
    def virial_parameter(
        self, container: "Container | None" = None, *, thermal: bool = True, magnetic: bool = True
    ) -> float:
        """Return a region's virial parameter, (2K + 3∫P dV + E_B) / |W|.

        K is the kinetic energy about the bulk velocity, E_B the magnetic energy, and W the
        self-energy.

        Parameters
        ----------
        container : 3-D data container or clump, optional
            The region. By default it is `source` if that was given, or else the whole domain.
        thermal, magnetic : bool, default True
            Whether the pressure and the magnetic energy count, if the output has them.

        Returns
        -------
        float
            1 for an isolated body in equilibrium, and NaN if there is no mass.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("castro_rz_amr")
        >>> gravity = hp.add_gravity_fields(ds, tolerance=1e-3)
        >>> print(f"{gravity.virial_parameter():.2g}")
        0.85
        """
        return self.energy_budget(container).virial_parameter(thermal, magnetic)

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

    def _at(self, points: ArrayLike | Coordinates, quantity: Quantity) -> Floats:
        """Return a field in cgs, with its components last and in the dataset's axis order."""
        rows, shape = read_points(self.ds, self._settings, points)
        results, geometry = self._results, self._settings.domain.geometry
        values = values_at(results, geometry, rows, quantity)
        order = [geometry.axes.index(name) for name in self.ds.coordinates.axis_order]
        if quantity == TIDAL_TENSOR:
            return as_matrices(values)[:, order][..., order].reshape(*shape, 3, 3)
        return values[order].T.reshape(*shape, 3) if quantity.derivatives else values.reshape(shape)

    def _energetics(self, container: "Container | None") -> Energetics | SnapshotEnergetics:
        if isinstance(results := self._results, SnapshotResults):
            return SnapshotEnergetics(results, container)
        return Energetics(results, container)

    def _is_registered(self) -> bool:
        if isinstance(self._own_results, SnapshotResults):
            return snapshot_fields.is_registered(self._own_results)
        return registration.is_registered(self._own_results)

    @property
    def _results(self) -> ResultStore | SnapshotResults:
        """The solved values, with a warning if a later call has replaced this object's fields."""
        if not self._is_registered():
            ytLogger.warning(
                "This Gravity was replaced: it answers with its own options, but the fields "
                "'%s_*' of %s have those of a later call. Its potential_field names its own "
                "potential, and hp.get_gravity(ds) gives the present object.",
                self._settings.asked.name,
                self.ds,
            )
        return self._own_results

    @property
    def _settings(self) -> Settings | SnapshotSettings:
        return self._own_results.settings

    @property
    def _units(self) -> ResultUnits:
        return ResultUnits(self.ds, self._settings, self._is_astropy)


def get_gravity(ds: Dataset, name: str = "self_gravity") -> Gravity:
    """Return the object that `add_gravity_fields` made for a dataset.

    Use it where that call's result is out of reach, as after yt's ``setup_function``.

    Parameters
    ----------
    ds : Dataset
        A yt dataset that has the gravity fields.
    name : str, default 'self_gravity'
        The prefix of those fields.

    Returns
    -------
    Gravity
        The object of the latest call with this name.

    Examples
    --------
    >>> import yt_hyperpot as hp
    >>> ds = hp.load_sample("castro_rz_amr")
    >>> hp.add_gravity_fields(ds) is hp.get_gravity(ds)
    True
    """
    require_dataset(ds)
    ds.index  # noqa: B018  (building the index defines the fields)
    results = (snapshot_fields if is_snapshot(ds) else registration).registered_results(ds, name)
    results.gravity = results.gravity or Gravity(ds, results)
    return results.gravity


@takes_options(FieldOptions)
@warns_at_caller
def add_gravity_fields(
    ds: Dataset, *, quantities: QuantityLibrary = "unyt", **options: Unpack[FieldKeywords]
) -> Gravity:
    """Add a dataset's self-gravity as fields, each solved on first use.

    The fields are ``("gas", "{name}_…")`` with potential, acceleration_{axis},
    acceleration_magnitude, tidal_tensor_{axis}{axis}, tidal_eigenvalue_{1, 2 or 3}, well_depth,
    binding_energy_density, bound and, for an isolated body, hyperpotential. Every particle type
    gets the potential, the accelerations and the tides too.

    In a snapshot without a mesh, every particle is a softened point mass. Each type, and "gas" if
    there is SPH gas, gets the potential, the accelerations, the tides, well_depth and bound.

    Parameters
    ----------
    ds : Dataset
        A yt dataset with a grid or an octree, or a snapshot of particles.
    quantities : {'unyt', 'astropy'}, default 'unyt'
        The library of the quantities that the returned object gives. astropy's are in cgs. A
        rotation curve is an astropy table either way, and fields are always yt's arrays.
    **options
        The keywords that `FieldOptions` declares, such as `particles`, `boundary` and `G`.

    Returns
    -------
    Gravity
        The object that gives energies, rotation curves and values at any point.

    Examples
    --------
    >>> import yt_hyperpot as hp
    >>> ds = hp.load_sample("castro_rz_amr")
    >>> gravity = hp.add_gravity_fields(ds, tolerance=1e-3)
    >>> print(f"{ds.r['gas', 'self_gravity_potential'].min():.2e}")
    -1.07e+16 erg/g
    """
    comm = communicator_for(options)
    with comm.together():
        require_dataset(ds)
        check_choice("quantities", quantities, get_args(QuantityLibrary))
        checked = FieldOptions.from_keywords(options)
    # yt may have collective calls of its own here, which know nothing of a rank that has failed.
    ds.index  # noqa: B018
    with comm.together():
        results = (snapshot_fields if is_snapshot(ds) else registration).register_fields(
            ds, checked
        )
        results.precompute(checked.precompute, comm)
    register_with_clump_finder(checked.name)
    results.gravity = Gravity(ds, results, quantities)
    return results.gravity


@takes_options(FieldOptions)
def potential_field(**options: Unpack[FieldKeywords]) -> FieldFunction:
    """Return the potential as a field function, for ``ds.add_field`` or ``yt.add_field``.

    Register it with units such as "erg/g", and with ``sampling_type="cell"`` on a mesh or
    ``"particle"`` in a snapshot without one. Under MPI each rank solves alone, unless
    ``precompute="potential"`` has them share the solve in ``ds.add_field``.

    Parameters
    ----------
    **options
        The keywords that `FieldOptions` declares, such as `particles`, `boundary` and `G`.

    Returns
    -------
    callable
        A function of yt's ``(field, data)``, which serves any number of datasets.

    Examples
    --------
    >>> import yt_hyperpot as hp
    >>> ds = hp.load_sample("castro_rz_amr")
    >>> function = hp.potential_field(tolerance=1e-3)
    >>> ds.add_field(("gas", "psi"), function, sampling_type="cell", units="erg/g")
    >>> print(f"{ds.r['gas', 'psi'].min():.2e}")
    -1.07e+16 erg/g
    """
    checked = FieldOptions.from_keywords(options)
    definition = registration.FieldDefinition(checked, checked.precompute)
    on_cells = definition.as_field(POTENTIAL)
    on_particles = snapshot_fields.potential_function(definition, checked)

    @functools.wraps(on_cells)
    def self_gravity(field: DerivedField, data: YTDataContainer) -> unyt_array:
        return (on_particles if is_snapshot(data.ds) else on_cells)(field, data)

    return self_gravity
