"""Add a dataset's gravity fields, and answer the questions that are not fields."""

from typing import Any

from astropy.table import QTable

from ..datasets.fields import register_fields
from ..datasets.parallel import team_for
from ..datasets.points import read_points
from ..datasets.settings import FieldOptions, require_dataset
from ..datasets.solution import Solution
from .budget import EnergyBudget, VirialTerm, as_energy, in_unit_system
from .clumps import register_with_clump_finder
from .energetics import Energetics
from .rotation import rotation_curve


class Gravity:
    """A dataset's self-gravity, from `add_gravity_fields`.

    A `container` is a sphere, box, cut region, clump or the like. None means the source if there
    is one, and otherwise the whole box.
    """

    def __init__(self, ds: Any, solution: Solution) -> None:
        self.ds, self._solution, self._settings = ds, solution, solution.settings
        self.potential_field = ("gas", f"{self._settings.asked.name}_potential")
        """The name of the potential."""
        self.G = self._settings.G.value
        """The gravitational constant, as a unyt quantity."""
        self.boundary = self._settings.boundary_option
        """"isolated", "periodic", or one of them for each axis."""
        self.particles = self._settings.particles
        """The particle types whose mass is included."""

    def __repr__(self) -> str:
        return f"<Self-gravity of {self.ds}: {self._settings}>"

    def potential_at(self, points: Any) -> Any:
        """ψ at points inside or outside the domain.

        `points` has the shape (..., 3), in the dataset's axis order, or is a dict of arrays by
        axis name. Plain numbers are code units and radians. The result has the shape (...).
        """
        rows, shape = read_points(self.ds, self._settings, points)
        values = self._solution.at(rows, "potential")
        return in_unit_system(self.ds, values.reshape(shape), "erg/g")

    def acceleration_at(self, points: Any) -> Any:
        """−∇ψ at points, as for `potential_at`: shape (..., 3), along the dataset's own axes."""
        rows, shape = read_points(self.ds, self._settings, points)
        axes = self._settings.domain.geometry.axes
        order = [axes.index(name) for name in self.ds.coordinates.axis_order]
        vectors = self._solution.at(rows, "acceleration")[order]
        return in_unit_system(self.ds, vectors.T.reshape(*shape, 3), "cm/s**2")

    def energy(self, container: Any = None) -> Any:
        """The self-energy ½∫ρψ dV of a container's mass, with ψ from that mass alone.

        A part of the box is taken as an isolated body, joined across periodic faces. The whole
        box keeps its boundary.
        """
        return self._as_energy(Energetics(self._solution, container).self_energy)

    def energy_in_box(self, container: Any = None) -> Any:
        """A container's share ½∫ρψ dV of the box's energy, with ψ from all the mass in the box."""
        return self._as_energy(Energetics(self._solution, container).energy_in_box())

    def virial_term(self, container: Any = None) -> VirialTerm:
        """∫ρ x·g dV about a container's centre of mass: its `own`, `tidal` and `total`."""
        terms = Energetics(self._solution, container)
        return VirialTerm(*map(self._as_energy, (terms.own_virial(), terms.tidal_virial())))

    def energy_budget(self, container: Any = None) -> EnergyBudget:
        """A container's mass, and its gravitational, kinetic, thermal and magnetic energies."""
        return EnergyBudget.of(self.ds, self._settings, Energetics(self._solution, container))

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
        return rotation_curve(self._solution, radii, center, normal)

    def _as_energy(self, value: float) -> Any:
        return as_energy(self.ds, self._settings, value)


def add_gravity_fields(ds: Any, **options: Any) -> Gravity:
    """Add a dataset's self-gravity as fields, each solved on first use, and return its `Gravity`.

    The fields are ``("gas", "{name}_…")`` with potential, acceleration_{axis},
    acceleration_magnitude, well_depth, binding_energy_density, bound and, for an isolated body,
    hyperpotential. Every particle type gets the potential and the accelerations too.

    Parameters
    ----------
    ds : yt dataset with a grid or an octree
    name : str
        The prefix of the fields; "self_gravity" by default.
    density : field name
        Any cell field with the units of a density; ("gas", "density") by default. None
        for particles alone.
    particles : str, list of str, or True
        Particle types whose mass is added, by cloud-in-cell deposit. True means those that
        attracted in the run. By default there are none.
    source : 3-D data container, or clump
        Only the mass inside it attracts.
    boundary : {"isolated", "periodic"}, or one for each axis
        By default the gravity boundary that the run recorded. Failing that, isolated for a
        curved or non-periodic mesh and periodic for a cosmological one; any other needs it.
    G : quantity, or number in code units
        By default the run's own, or else astropy's if the dataset has physical units.
    mirror : {"equator", False}
        Whether the mesh is one half of a body symmetric about its midplane; by default, as the
        run recorded.
    missing_axis : {"sheet", "infinite"}
        Needed for a 1-D or 2-D Cartesian dataset.
    precompute : some of "potential", "acceleration" and "energy"
        What to solve for in this call, and not on first use. Under MPI the ranks share that work,
        so all must make the call, and the default is the potential. With ``()`` no rank waits
        for another.
    method, axes, order, tolerance, workers, cache
        As for `potential`.
    """
    team = team_for(options)
    with team.together():
        require_dataset(ds)
        checked = FieldOptions.from_keywords(options)
    # yt may have collective calls of its own here, which know nothing of a rank that has failed.
    ds.index  # noqa: B018
    with team.together():
        solution = register_fields(ds, checked)
        solution.precompute(checked.precompute, team)
    register_with_clump_finder(checked.name)
    return Gravity(ds, solution)
