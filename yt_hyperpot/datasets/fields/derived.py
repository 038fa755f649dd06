"""The fields that come with a potential, on cells and on particles.

A quantity's components, their names and their units all follow from its row in `core.quantities`.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from unyt import unyt_array
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset
from yt.fields.derived_field import DerivedField, FieldValidator
from yt.fields.field_detector import FieldDetector

from ..._typing import Floats
from ...core.quantities import ACCELERATION, POTENTIAL, TIDAL_TENSOR, Quantity
from ...core.units import conversion
from .. import caveats, yt_compat
from .._types import FieldFunction, FieldName, Lookup
from ..binding import BINDING_ENERGY_DENSITY
from ..domain import code_values
from ..particle_types import angle_fields, has_positions, position_fields, velocity_fields
from ..readers.attracting import whole_velocities
from ..readers.gas import Gas
from ..readers.particles import Particles
from ..results import ResultStore
from ..settings import Settings
from .eigenvalues import EIGENVALUES, eigenvalues
from .escape import escape_speeds
from .serving import NativeCells

DERIVATIVES = (ACCELERATION, TIDAL_TENSOR)
"""The derivatives of ψ that get a field for each component, on cells and on particles."""


class FieldSpec(NamedTuple):
    """The arguments of `ds.add_field` for one field."""

    name: FieldName
    function: FieldFunction
    units: str
    sampling_type: str
    take_log: bool
    validators: list[FieldValidator]


class DerivedFields:
    """The fields of one dataset and one name, apart from its potential and hyperpotential on cells.

    `results` returns the store, which is emptied first if the mass has been redefined.
    """

    def __init__(self, ds: Dataset, settings: Settings, results: Callable[[], ResultStore]) -> None:
        self._ds, self._settings, self._results = ds, settings, results
        self._domain = settings.domain

    def __iter__(self) -> Iterator[FieldSpec]:
        yield from self._on_cells()
        for kind in self._ds.particle_types if self._ds.particles_exist else ():
            if has_positions(self._ds, kind, self._domain):
                for quantity in (POTENTIAL, *DERIVATIVES):
                    yield from self._components_on_particles(kind, quantity)
                yield from self._binding_of_particles(kind)

    def _on_cells(self) -> Iterator[FieldSpec]:
        for quantity in DERIVATIVES:
            yield from self._components_on_cells(quantity)
        yield self._cell_field("well_depth", self._well_depth, "erg/g", take_log=True)
        yield self._cell_field("escape_speed", self._escape_speed, "cm/s")
        yield self._binding_energy_density()
        if Gas(self._ds, self._settings).has_velocity:
            yield self._bound()

    def _components_on_cells(self, quantity: Quantity) -> Iterator[FieldSpec]:
        cgs, solved = self._cgs(quantity), self._domain.components(quantity.derivatives)

        def component(number: int, data: YTDataContainer) -> Floats:
            return self._results().on(data, quantity, number)

        def magnitude(data: YTDataContainer) -> Floats:
            return np.sqrt(sum(component(number, data) ** 2 for number in solved))

        zeros = "index", "zeros"
        for suffix, number in self._component_names(quantity):
            if number in solved:
                yield self._cell_field(suffix, partial(component, number), cgs)
            else:
                yield self._field("gas", suffix, lambda data: data[zeros].d, cgs, [zeros])
        if quantity.derivatives == 1:
            yield self._cell_field(f"{quantity.name}_magnitude", magnitude, cgs, take_log=True)

        def eigenvalue(rank: int, data: YTDataContainer) -> Floats:
            rows = {number: component(number, data) for number in solved}
            zero = np.zeros_like(rows[solved[0]])
            return eigenvalues(np.array([rows.get(number, zero) for number in range(6)]))[rank]

        for rank, suffix in enumerate(EIGENVALUES if quantity == TIDAL_TENSOR else ()):
            yield self._cell_field(suffix, partial(eigenvalue, rank), cgs)

    def _components_on_particles(self, kind: str, quantity: Quantity) -> Iterator[FieldSpec]:
        cgs, needs = self._cgs(quantity), self._marks(kind)

        def component(number: int, data: YTDataContainer) -> Floats:
            return self._results().on_particles(data, kind, quantity)[number]

        def magnitude(data: YTDataContainer) -> Floats:
            return np.linalg.norm(self._results().on_particles(data, kind, quantity), axis=0)

        def field(suffix: str, values: Lookup, take_log: bool) -> FieldSpec:
            spec = self._field(kind, suffix, values, cgs, needs)
            return spec._replace(sampling_type="particle", take_log=take_log)

        for suffix, number in self._component_names(quantity):
            yield field(suffix, partial(component, number), take_log=False)
        if quantity.derivatives == 1:
            yield field(f"{quantity.name}_magnitude", magnitude, take_log=True)

        def eigenvalue(rank: int, data: YTDataContainer) -> Floats:
            return eigenvalues(self._results().on_particles(data, kind, quantity))[rank]

        for rank, suffix in enumerate(EIGENVALUES if quantity == TIDAL_TENSOR else ()):
            yield field(suffix, partial(eigenvalue, rank), take_log=False)

    def _marks(self, kind: str) -> list[FieldName]:
        """Return the fields by which a type's particles are known."""
        needs = position_fields(self._ds, kind, self._domain)
        if self._settings.particles or self._settings.point_masses:
            telling = [(kind, "particle_mass"), *angle_fields(self._ds, kind, self._domain)]
            needs += [field for field in telling if field in self._ds.field_info]
        return needs

    def _binding_of_particles(self, kind: str) -> Iterator[FieldSpec]:
        """Yield a type's escape speed and, if it has a velocity, whether it is slower than that."""
        ds, settings, domain = self._ds, self._settings, self._domain

        def potential(data: YTDataContainer) -> Floats:
            return self._results().on_particles(data, kind, POTENTIAL)[0]

        def escape_speed(data: YTDataContainer) -> Floats:
            return escape_speeds(ds, settings, potential(data))

        def is_bound(data: YTDataContainer) -> Floats:
            caveats.warn_once(ds, caveats.no_zero(settings, "which particles are bound"))
            caveats.warn_once(ds, settings.shearing.motion_doubt())
            particles = Particles.of(data, kind, domain)
            at = dict(zip(domain.axes, particles.positions, strict=True))
            velocity = self._about_bulk(data, whole_velocities(particles, settings), at.__getitem__)
            return np.less((velocity**2).sum(axis=0) / 2 + potential(data), 0).astype(float)

        needs, motion = self._marks(kind), velocity_fields(ds, kind, domain)
        specs = [self._field(kind, "escape_speed", escape_speed, "cm/s", needs)]
        if all(field in ds.field_info for field in motion):
            specs.append(self._field(kind, "bound", is_bound, "", [*needs, *motion]))
        return (spec._replace(sampling_type="particle") for spec in specs)

    def _about_bulk(
        self, data: YTDataContainer, velocity: Floats, coordinate: Callable[[str], Floats]
    ) -> Floats:
        """Return velocities about a container's bulk velocity. `coordinate` reads an axis."""
        bulk, domain = data.get_field_parameter("bulk_velocity"), self._domain
        if bulk is None or not np.any(bulk.d):
            return velocity
        shearing = self._settings.shearing
        if shearing.is_box and self._ds.periodicity[domain.axes["x"]]:
            # The bulk velocity is that of the side of the sheared face where the centre is.
            centre = data.get_field_parameter("center")[domain.axes["x"]]
            velocity = shearing.about(velocity, coordinate("x"), float(centre.to("code_length")))
        # Only the angles turn a vector.
        at = [coordinate(n) if domain.geometry.is_angle(n) else np.zeros(()) for n in domain.axes]
        return (domain.cartesian_vectors(velocity, at).T - bulk.to_value("cm/s")).T

    def _escape_speed(self, data: YTDataContainer) -> Floats:
        return escape_speeds(self._ds, self._settings, self._results().on(data, POTENTIAL))

    def _component_names(self, quantity: Quantity) -> Iterator[tuple[str, int]]:
        """Yield the name and the number of each distinct component. Derivatives of ψ commute."""
        order = self._ds.coordinates.axis_order
        for axes in itertools.combinations_with_replacement(order, quantity.derivatives):
            suffix = f"{quantity.name}_{''.join(axes)}" if axes else quantity.name
            yield suffix, self._domain.component(axes)

    def _cgs(self, quantity: Quantity) -> str:
        # yt shows a potential in erg/g, and converting from cm²/s² would round it.
        if quantity == POTENTIAL:
            return "erg/g"
        return quantity.cgs_on(self._settings.one_cell_problem.mesh)

    def _well_depth(self, data: YTDataContainer) -> Floats:
        caveats.warn_of_negative_depths(self._ds, self._settings)
        return -self._results().on(data, POTENTIAL)

    def _binding_energy_density(self) -> FieldSpec:
        """Return the field ½ρψ, which is per area if the density is."""
        settings = self._settings
        is_per_area = settings.density is not None and conversion(settings.density_units, "g/cm**2")
        cgs, thickness = ("erg/cm**2", settings.centimetres) if is_per_area else ("erg/cm**3", 1)

        def values(data: YTDataContainer) -> Floats:
            if not is_per_area:
                caveats.warn_of_cell_volumes(self._ds, settings)
            return thickness * self._results().on(data, BINDING_ENERGY_DENSITY)

        return self._cell_field(BINDING_ENERGY_DENSITY.name, values, cgs)

    def _bound(self) -> FieldSpec:
        """Return the field that is 1 where the gas's total energy is negative, and else 0."""
        ds, settings, domain = self._ds, self._settings, self._domain
        potential = "gas", f"{settings.asked.name}_potential"
        angles = {name: ("index", name) for name in domain.axes if domain.geometry.is_angle(name)}

        def is_bound(data: YTDataContainer) -> Floats:
            gas = Gas(ds, self._results().settings)
            velocity = gas.velocity(data)
            gas.announce(("heat", "magnetic"))
            caveats.warn_once(ds, caveats.no_zero(settings, "which cells are bound"))
            velocity = self._about_bulk(
                data, velocity, lambda name: code_values(data["index", name], "code_length")
            )
            specific = (velocity**2).sum(axis=0) / 2 + data[potential].to_value("erg/g")
            terms = (gas.density(data) * specific, gas.heat(data), gas.magnetic(data))
            return np.less(sum(term for term in terms if term is not None), 0).astype(float)

        gas_fields = Gas(ds, settings).fields(thermal=True, magnetic=True)
        return self._field("gas", "bound", is_bound, "", [potential, *angles.values(), *gas_fields])

    def _cell_field(
        self, suffix: str, values: Lookup, cgs: str, take_log: bool = False
    ) -> FieldSpec:
        """Return a field that is known only on the dataset's own cells."""
        spec = self._field("gas", suffix, values, cgs, [("index", "ones")])
        return spec._replace(take_log=take_log, validators=[NativeCells()])

    def _field(
        self, kind: str, suffix: str, values: Lookup, cgs: str, needs: Sequence[FieldName]
    ) -> FieldSpec:
        """Return a linear field on cells. `values` reads `needs`, whose first has its shape."""

        def self_gravity(field: DerivedField, data: YTDataContainer) -> unyt_array:
            if isinstance(data, FieldDetector):
                shapes = [data[needed].shape for needed in needs]
                return data.ds.arr(np.ones(shapes[0]), cgs)
            with yt_compat.containers_restored_on_error(data):
                return data.ds.arr(values(data), cgs)

        ds, name = self._ds, (kind, f"{self._settings.asked.name}_{suffix}")
        units = ds.unit_system[ds.quan(1.0, cgs).units.dimensions] if cgs else ""
        return FieldSpec(name, self_gravity, units, "cell", False, [])
