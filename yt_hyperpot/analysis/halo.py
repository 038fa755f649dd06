"""The self-bound part of a region, as `Gravity.unbind` returns it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.particle_filters import ParticleFilter
from yt.fields.field_detector import FieldDetector

from .._typing import Bools
from ..core.units import G_CGS, AnyQuantity
from ..datasets.expansion import hubble_rate
from ..datasets.member_containers import MemberContainer
from ..datasets.options import AnyRegion
from ..datasets.results import ResultStore
from ..datasets.settings import Settings
from ..datasets.snapshots.results import SnapshotResults
from .budget import require_finite_body
from .catalogue import in_domain
from .result_units import ResultUnits
from .self_bound import self_bound
from .tables import TextTable, number_and_unit
from .unbinding import MeshMatter, SnapshotMatter

_MARKS = ("mass", "index", *(f"{v}_{axis}" for v in ("position", "velocity") for axis in "xyz"))


@dataclass(frozen=True, repr=False, eq=False)
class Halo:
    """What `Gravity.unbind` leaves of a region. It prints as a table.

    Attributes
    ----------
    mass : quantity
        The bound mass, which is 0 if nothing is bound.
    center : quantity
        Its Cartesian centre of mass, inside any periodic faces. It is NaN if nothing is bound.
    bulk_velocity : quantity
        The velocity of that centre, in Cartesian components. In a cosmological run it is peculiar.
    region : 3-D data container
        The bound cells and the bound particles, and no others.
    cells, particles : int
        The number of each. Point masses count as particles.
    bound_fraction : float
        The bound part of the mass that took part, or 0 if none did.
    share_of_body : float
        The part of a symmetric body that `mass` is for, as in `EnergyBudget`.

    Examples
    --------
    >>> import yt_hyperpot as hp
    >>> ds = hp.load_sample("castro_rz_amr")
    >>> halo = hp.add_gravity_fields(ds, tolerance=1e-3).unbind(ds.all_data())
    >>> print(halo.cells == halo.region["gas", "density"].size, halo.particles)
    True 0
    """

    mass: AnyQuantity
    center: AnyQuantity
    bulk_velocity: AnyQuantity
    region: MemberContainer
    cells: int
    particles: int
    bound_fraction: float
    share_of_body: float

    def add_filter(self, name: str, filtered_type: str = "all") -> str:
        """Add the bound particles to the dataset, as a particle filter.

        yt's particle and SPH projections and its deposited fields need one, since they choose
        particles by a container's shape alone.

        Parameters
        ----------
        name : str
            The new type's name.
        filtered_type : str, default 'all'
            The type that its particles are taken from.

        Returns
        -------
        str
            The name.

        Examples
        --------
        >>> import numpy as np, yt, yt_hyperpot as hp
        >>> fields = {"particle_mass": np.ones(3)}
        >>> for axis in "xyz":
        ...     fields[f"particle_position_{axis}"] = np.array([0.4, 0.5, 0.6])
        ...     fields[f"particle_velocity_{axis}"] = np.array([0.0, 0.0, 100.0])
        >>> ds = yt.load_particles(fields)
        >>> halo = hp.add_gravity_fields(ds, G=1, boundary="isolated", softening=0).unbind()
        >>> len(ds.r[halo.add_filter("bound"), "particle_mass"])
        2
        """
        ds, holds = self.region.ds, self.region.membership.particles
        if name in (*ds.particle_types, *ds.fluid_types):
            raise ValueError(f"{ds} already has the type {name!r}. Pass another name.")
        if filtered_type not in ds.particle_types:
            known = ", ".join(map(repr, ds.particle_types)) or "none"
            raise ValueError(f"{ds} has no particle type {filtered_type!r}. Its types are {known}.")

        def is_bound(_: ParticleFilter, data: YTDataContainer) -> Bools:
            if isinstance(data, FieldDetector):
                return np.ones(len(data[filtered_type, "particle_ones"]), bool)
            return holds(data, filtered_type)

        needs = [f"particle_{mark}" for mark in _MARKS]
        needs = [own for own in needs if (filtered_type, own) in ds.field_list]
        ds.add_particle_filter(ParticleFilter(name, is_bound, needs, filtered_type))
        return name

    def __repr__(self) -> str:
        return str(self._table())

    def _repr_html_(self) -> str:
        return self._table().html()

    def _table(self) -> TextTable:
        if not (self.cells or self.particles):
            return TextTable(f"Halo in {self.region.ds}: nothing is bound", [])
        title = f"Halo in {self.region.ds}: {_counted(self.cells, self.particles)}"
        if self.share_of_body != 1:
            title += f", the mesh's 1/{1 / self.share_of_body:.0f} of the whole body"
        rows = [
            (name, " ".join(number_and_unit(getattr(self, name), ".4g")))
            for name in ("mass", "center", "bulk_velocity")
        ]
        return TextTable(title, [*rows, ("bound_fraction", f"{self.bound_fraction:.4g}")])


def unbound(
    units: ResultUnits,
    results: ResultStore | SnapshotResults,
    container: "AnyRegion | None",
    names: Sequence[str] | None,
    terms: Sequence[str],
    hubble_flow: bool,
) -> Halo:
    """Return what `Gravity.unbind` does. `terms` are those of the gas that count."""
    ds, settings = units.ds, results.settings
    require_finite_body(settings)
    rate = hubble_rate(ds, settings) if hubble_flow else 0.0
    matter: MeshMatter | SnapshotMatter
    if isinstance(results, SnapshotResults):
        matter = SnapshotMatter(results, container, names, terms)
    else:
        matter = MeshMatter(results, container, names, terms)
    members = moving = matter.members
    if (members.masses < 0).any():
        raise ValueError(
            "The region holds a negative mass or density, which nothing can bind. Pass a "
            "container without it, or choose other members."
        )
    total = float(members.masses.sum())
    if rate and total:
        # About any point on the body's planes of symmetry, the flow is one more velocity.
        origin = matter.centre_of(np.arange(len(members.masses))) * settings.centimetres
        moving = members._replace(
            velocities=members.velocities + rate * (members.positions - origin)
        )
    rows = self_bound(moving, matter.potential, float(settings.G.value.to(G_CGS)))

    mass, bulk = float(members.masses[rows].sum()), members.bulk_velocity(rows)
    cells, centre = matter.cells_among(rows), np.full(3, np.nan)
    text = _counted(cells, len(rows) - cells)
    region = MemberContainer(matter.container, matter.membership(rows), text)
    if rows.size:
        joined = matter.centre_of(rows)
        centre = in_domain(ds, settings, joined[:, None])[:, 0]
        if isinstance(settings, Settings) and settings.shearing.is_box:
            period = np.ptp(settings.domain.ends(settings.domain.axes["x"]))
            moved = period * np.rint((centre - joined)[:1] / period)
            bulk = settings.shearing.of_images(bulk[:, None], moved)[:, 0]
        if tuple(ds.coordinates.axis_order) == tuple(settings.domain.axes) == tuple("xyz"):
            region.center = ds.arr(centre, "code_length")
            region.set_field_parameter("center", region.center)
    return Halo(
        units.quantity(mass, "g"),
        units.quantity(centre * settings.centimetres, "cm"),
        units.quantity(bulk, "cm/s"),
        region,
        cells,
        len(rows) - cells,
        mass / total if total else 0.0,
        1 / matter.copies,
    )


def _counted(cells: int, particles: int) -> str:
    counts = {"cell": cells, "particle": particles}
    parts = [f"{n:,} bound {name}{'s' * (n > 1)}" for name, n in counts.items() if n]
    return " and ".join(parts) or "no bound cells or particles"
