"""The fields that come with a potential: acceleration and binding, on cells and on particles."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from yt.fields.field_detector import FieldDetector

from ..._typing import Floats
from ...core.quantities import ACCELERATION, POTENTIAL, Quantity
from ...core.units import conversion
from .. import caveats, yt_compat
from ..codes.table import FieldName
from ..domain import code_values
from ..frames import Frame
from ..readers.gas import Gas
from ..readers.particles import has_positions, position_fields
from ..results import ResultStore
from ..settings import Settings
from .serving import NativeCells

_ACCELERATION = "cm/s**2"
CurrentResults = Callable[[], ResultStore]
"""Gives the solution, begun anew if its mass has been redefined."""


class FieldSpec(NamedTuple):
    name: FieldName
    function: Callable[[Any, Any], Any]
    keywords: dict[str, Any]
    """For `ds.add_field`."""


def derived_fields(ds: Any, settings: Settings, results: CurrentResults) -> Iterator[FieldSpec]:
    yield from _cell_fields(ds, settings, results)
    if ds.particles_exist:
        for kind in ds.particle_types:
            if has_positions(ds, kind, settings.domain):
                yield from _particle_fields(ds, settings, results, kind)


def _field_spec(
    ds: Any,
    name: FieldName,
    values: Callable[[Any], Floats],
    cgs: str,
    needs: list[FieldName],
    **keywords: Any,
) -> FieldSpec:
    """`needs` are the fields that `values` reads; the first has the field's shape."""

    def self_gravity(field: Any, data: Any) -> Any:
        if isinstance(data, FieldDetector):
            shapes = [data[needed].shape for needed in needs or [("index", "ones")]]
            return data.ds.arr(np.ones(shapes[0]), cgs)
        with yt_compat.containers_restored_on_error(data):
            return data.ds.arr(values(data), cgs)

    units = ds.unit_system[ds.quan(1.0, cgs).units.dimensions] if cgs else ""
    defaults = {"sampling_type": "cell", "units": units, "take_log": False}
    return FieldSpec(name, self_gravity, defaults | keywords)


def _cell_fields(ds: Any, settings: Settings, results: CurrentResults) -> Iterator[FieldSpec]:
    domain, prefix = settings.domain, settings.asked.name

    def native(
        suffix: str, values: Callable[[Any], Floats], cgs: str, log: bool = False
    ) -> FieldSpec:
        name = "gas", f"{prefix}_{suffix}"
        return _field_spec(ds, name, values, cgs, [], validators=[NativeCells()], take_log=log)

    def component(number: int) -> Callable[[Any], Floats]:
        return lambda data: results().on(data, ACCELERATION, number)

    def magnitude(data: Any) -> Floats:
        return np.sqrt(sum(component(number)(data) ** 2 for number in domain.components))

    for number, axis in enumerate(domain.geometry.axes):
        if axis in domain.axes:
            yield native(f"acceleration_{axis}", component(number), _ACCELERATION)
        else:
            name, zeros = ("gas", f"{prefix}_acceleration_{axis}"), ("index", "zeros")
            yield _field_spec(
                ds, name, lambda data: data["index", "zeros"].d, _ACCELERATION, [zeros]
            )
    yield native("acceleration_magnitude", magnitude, _ACCELERATION, log=True)

    def well_depth(data: Any) -> Floats:
        caveats.warn_of_negative_depths(ds, settings)
        return -results().on(data, POTENTIAL)

    yield native("well_depth", well_depth, "erg/g", log=True)

    is_per_area = settings.density is not None and conversion(settings.density_units, "g/cm**2")
    cgs, thickness = ("erg/cm**2", settings.centimetres) if is_per_area else ("erg/cm**3", 1)

    def binding_energy_density(data: Any) -> Floats:
        if not is_per_area:
            caveats.warn_of_cell_volumes(ds, settings)
        return thickness * results().on(data, "binding_energy_density")

    yield native("binding_energy_density", binding_energy_density, cgs)
    if Gas(ds, settings).has_velocity:
        yield _bound_field(ds, settings, results)


def _bound_field(ds: Any, settings: Settings, results: CurrentResults) -> FieldSpec:
    domain, prefix = settings.domain, settings.asked.name
    potential = "gas", f"{prefix}_potential"
    angles = [("index", name) for name in domain.axes if domain.geometry.is_angle(name)]

    def is_bound(data: Any) -> Floats:
        gas = Gas(ds, results().settings)
        velocity = gas.velocity(data)
        gas.announce(("heat", "magnetic"))
        caveats.warn_once(ds, caveats.no_zero(settings, "which cells are bound"))
        bulk = data.get_field_parameter("bulk_velocity")
        if bulk is not None and np.any(bulk.d):
            frame = Frame(domain.geometry, {a[1]: code_values(data[a], "rad") for a in angles})
            velocity = (frame.to_cartesian(velocity).T - bulk.to_value("cm/s")).T
        specific = (velocity**2).sum(axis=0) / 2 + data[potential].to_value("erg/g")
        terms = (gas.density(data) * specific, gas.heat(data), gas.magnetic(data))
        return np.less(sum(term for term in terms if term is not None), 0).astype(float)

    needs = [potential, *angles, *Gas(ds, settings).fields(thermal=True, magnetic=True)]
    return _field_spec(ds, ("gas", f"{prefix}_bound"), is_bound, "", needs)


def _particle_fields(
    ds: Any, settings: Settings, results: CurrentResults, ptype: str
) -> Iterator[FieldSpec]:
    domain, prefix = settings.domain, settings.asked.name

    def field(suffix: str, quantity: Quantity, component: int | None, cgs: str) -> FieldSpec:
        def values(data: Any) -> Floats:
            found = results().on_particles(data, ptype, quantity)
            return np.linalg.norm(found, axis=0) if component is None else found[component]

        name, needs = (ptype, f"{prefix}_{suffix}"), position_fields(ds, ptype, domain)
        if settings.particles and (ptype, "particle_mass") in ds.field_info:
            needs.append((ptype, "particle_mass"))
        keywords = {"sampling_type": "particle", "take_log": component is None}
        return _field_spec(ds, name, values, cgs, needs, **keywords)

    yield field("potential", POTENTIAL, 0, "erg/g")
    for number, axis in enumerate(domain.geometry.axes):
        yield field(f"acceleration_{axis}", ACCELERATION, number, _ACCELERATION)
    yield field("acceleration_magnitude", ACCELERATION, None, _ACCELERATION)
