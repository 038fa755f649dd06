"""Add a dataset's gravity fields, and answer the questions that are not fields."""

from collections.abc import Callable
from typing import Any, NoReturn, Unpack

from astropy.table import QTable
from yt.data_objects.static_output import Dataset
from yt.utilities.logger import ytLogger

from .analysis.budget import EnergyBudget, Units, VirialTerm
from .analysis.clumps import register_with_clump_finder
from .analysis.discs import rotation_curve
from .analysis.energetics import Energetics
from .core.declaration import takes_options
from .core.options import check_choice
from .core.quantities import ACCELERATION, POTENTIAL
from .core.units import G_CGS
from .datasets.codes.table import FieldName
from .datasets.fields.registration import (
    FieldDefinition,
    is_registered,
    potential_of,
    register_fields,
    registered_results,
)
from .datasets.mpi.ranks import communicator_for
from .datasets.options import FieldKeywords, FieldOptions, require_dataset
from .datasets.points import read_points
from .datasets.results import ResultStore
from .datasets.settings import Settings


class Gravity:
    """A dataset's self-gravity, from `add_gravity_fields`.

    A `container` is a sphere, box, cut region, clump or the like. None means the source if there
    is one, and otherwise the whole box.
    """

    def __init__(self, ds: Dataset, results: ResultStore, quantities: str = "unyt") -> None:
        self.ds, self._own_results, self._is_astropy = ds, results, quantities == "astropy"
        g = self._settings.G.value
        self.G = self._units.of(float(g.to(G_CGS)), G_CGS) if self._is_astropy else g
        """The gravitational constant, as a quantity."""
        self.boundary = self._settings.boundary_option
        """"isolated", "periodic", or one of them for each axis."""
        self.particles = self._settings.particles
        """The particle types whose mass is included."""

    @property
    def potential_field(self) -> FieldName:
        """The name of the field that holds this object's potential.

        If a later call has replaced the fields, it is one that is kept for this object.
        """
        return potential_of(self._results)

    def __repr__(self) -> str:
        state = "" if is_registered(self._own_results) else " (since replaced)"
        return f"<Self-gravity of {self.ds}{state}: {self._settings}>"

    def __copy__(self) -> "Gravity":
        return Gravity(self.ds, self._own_results, "astropy" if self._is_astropy else "unyt")

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "A Gravity belongs to its open dataset, and cannot be pickled or deep-copied. Send "
            "the output's path and the options instead, and call hp.add_gravity_fields(yt.load("
            "path), ...) in the other process. With cache=, that does not solve again."
        )

    def potential_at(self, points: Any) -> Any:
        """ψ at points inside or outside the domain.

        `points` has the shape (..., 3), in the dataset's axis order, or is a dict of arrays by
        axis name. Plain numbers are code units and radians. The result has the shape (...).
        """
        rows, shape = read_points(self.ds, self._settings, points)
        values = self._results.at(rows, POTENTIAL)
        return self._units.of(values.reshape(shape), "erg/g")

    def acceleration_at(self, points: Any) -> Any:
        """−∇ψ at points, as for `potential_at`: shape (..., 3), along the dataset's own axes."""
        rows, shape = read_points(self.ds, self._settings, points)
        axes = self._settings.domain.geometry.axes
        order = [axes.index(name) for name in self.ds.coordinates.axis_order]
        vectors = self._results.at(rows, ACCELERATION)[order]
        return self._units.of(vectors.T.reshape(*shape, 3), "cm/s**2")

    def energy(self, container: Any = None) -> Any:
        """The self-energy ½∫ρψ dV of a container's mass, with ψ from that mass alone.

        A part of the box is taken as an isolated body, joined across periodic faces. The whole
        box keeps its boundary.
        """
        return self._units.energy(Energetics(self._results, container).self_energy)

    def energy_in_box(self, container: Any = None) -> Any:
        """A container's share ½∫ρψ dV of the box's energy, with ψ from all the mass in the box."""
        return self._units.energy(Energetics(self._results, container).energy_in_box())

    def virial_term(self, container: Any = None) -> VirialTerm:
        """∫ρ x·g dV about a container's centre of mass: its `own`, `tidal` and `total`."""
        terms = Energetics(self._results, container)
        return VirialTerm(*map(self._units.energy, (terms.own_virial(), terms.tidal_virial())))

    def energy_budget(self, container: Any = None) -> EnergyBudget:
        """A container's mass, and its gravitational, kinetic, thermal and magnetic energies."""
        return EnergyBudget.of(self._units, Energetics(self._results, container))

    def virial_parameter(
        self, container: Any = None, *, thermal: bool = True, magnetic: bool = True
    ) -> float:
        """(2K + 3∫P dV + E_B) / |W|, which is 1 for an isolated body in equilibrium.

        K is about the bulk velocity. The thermal and magnetic terms count if the output has them.
        """
        return self.energy_budget(container).virial_parameter(thermal, magnetic)

    def rotation_curve(self, radii: Any, *, center: Any = None, normal: Any = None) -> QTable:
        """The circular velocity in the midplane and the gravitational torque, at some radii.

        On a Cartesian mesh, the disc's `normal` is z, and its `center` that of the domain, of a
        round source, or of any other source's mass, unless they are given.
        A curved mesh turns about its own axis. The columns are
        radius, circular_velocity (NaN where gravity points outward), radial_acceleration,
        enclosed_mass, torque_per_radius and enclosed_torque.
        """
        return rotation_curve(self._results, radii, center, normal)

    @property
    def _results(self) -> ResultStore:
        if not is_registered(self._own_results):
            ytLogger.warning(
                "This Gravity was replaced: it answers with its own options, but the fields "
                "'%s_*' of %s have those of a later call. Its potential_field names its own "
                "potential, and hp.get_gravity(ds) gives the present object.",
                self._settings.asked.name,
                self.ds,
            )
        return self._own_results

    @property
    def _settings(self) -> Settings:
        return self._own_results.settings

    @property
    def _units(self) -> Units:
        return Units(self.ds, self._settings, self._is_astropy)


def get_gravity(ds: Dataset, name: str = "self_gravity") -> Gravity:
    """The object that `add_gravity_fields` made for a dataset, as after a ``setup_function``.

    Parameters
    ----------
    ds : yt dataset
    name : str
        The prefix of its fields.

    Returns
    -------
    Gravity
        That of the latest call with this name.

    Examples
    --------
    >>> import yt_hyperpot as hp
    >>> ds = hp.load_sample("castro_rz_amr")
    >>> hp.add_gravity_fields(ds) is hp.get_gravity(ds)
    True
    """
    require_dataset(ds)
    ds.index  # noqa: B018  (building the index defines the fields)
    results = registered_results(ds, name)
    results.gravity = results.gravity or Gravity(ds, results)
    return results.gravity


@takes_options(FieldOptions)
def add_gravity_fields(
    ds: Dataset, *, quantities: str = "unyt", **options: Unpack[FieldKeywords]
) -> Gravity:
    """Add a dataset's self-gravity as fields, each solved on first use.

    The fields are ``("gas", "{name}_…")`` with potential, acceleration_{axis},
    acceleration_magnitude, well_depth, binding_energy_density, bound and, for an isolated body,
    hyperpotential. Every particle type gets the potential and the accelerations too.

    Parameters
    ----------
    ds : Dataset
        A yt dataset with a grid or an octree.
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
        check_choice("quantities", quantities, ("unyt", "astropy"))
        checked = FieldOptions.from_keywords(options)
    # yt may have collective calls of its own here, which know nothing of a rank that has failed.
    ds.index  # noqa: B018
    with comm.together():
        results = register_fields(ds, checked)
        results.precompute(checked.precompute, comm)
    register_with_clump_finder(checked.name)
    results.gravity = Gravity(ds, results, quantities)
    return results.gravity


@takes_options(FieldOptions)
def potential_field(**options: Unpack[FieldKeywords]) -> Callable[[Any, Any], Any]:
    """Return the potential as a field function, for ``ds.add_field`` or ``yt.add_field``.

    Register it with ``sampling_type="cell"`` and units such as "erg/g". Under MPI each rank solves
    alone, unless ``precompute="potential"`` has them share the solve in ``ds.add_field``.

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
    return FieldDefinition(checked, checked.precompute).as_field(POTENTIAL)
