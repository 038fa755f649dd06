"""Register a snapshot's self-gravity with yt, as fields of every particle type and of "gas"."""

import itertools
import logging
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from unyt import unyt_array
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset
from yt.fields.derived_field import DerivedField
from yt.fields.field_detector import FieldDetector
from yt.utilities.logger import ytLogger

from ..._typing import Floats, Ints
from ...core.quantities import ACCELERATION, POTENTIAL, TIDAL_TENSOR, Quantity
from ...core.units import conversion
from .. import caveats, yt_compat
from .._types import FieldFunction, FieldName
from ..definitions import drop_kept_values
from ..fields.eigenvalues import EIGENVALUES, eigenvalues
from ..fields.escape import escape_speeds
from ..fields.registration import FieldDefinition
from ..log_names import named
from ..mpi.ranks import communicator_for
from ..options import FieldOptions
from .gas import specific_term, velocities_of
from .particles import MARKS, has_fields, position_fields, velocity_fields
from .results import SnapshotResults
from .settings import SnapshotSettings, gas_type, types_on_disk

Values = Callable[[SnapshotResults, YTDataContainer, Ints], Floats]
"""A function that returns a field in cgs, for the rows of a container's particles."""


class _Column(NamedTuple):
    """One field, which every particle type has."""

    suffix: str
    cgs: str
    values: Values
    take_log: bool = False


def _component(quantity: Quantity, number: int, sign: int = 1) -> Values:
    return lambda results, data, rows: sign * results.field.on_rows(rows, quantity)[number]


def _magnitude(results: SnapshotResults, data: YTDataContainer, rows: Ints) -> Floats:
    return np.linalg.norm(results.field.on_rows(rows, ACCELERATION), axis=0)


def _eigenvalue(rank: int) -> Values:
    return lambda results, data, rows: eigenvalues(results.field.on_rows(rows, TIDAL_TENSOR))[rank]


def _escape_speed(results: SnapshotResults, data: YTDataContainer, rows: Ints) -> Floats:
    return escape_speeds(results.ds, results.settings, results.field.on_rows(rows, POTENTIAL)[0])


def _is_bound(results: SnapshotResults, data: YTDataContainer, rows: Ints) -> Floats:
    table, settings = results.mass.table, results.settings
    caveats.warn_once(results.ds, caveats.no_zero(settings, "which particles are bound"))
    velocities = velocities_of(table, rows)
    if (bulk := data.get_field_parameter("bulk_velocity")) is not None:
        # It is measured on yt's velocities, whose unit may not be the true one.
        velocities = velocities - bulk.to_value("code_velocity") * table.velocity_unit
    energy = (velocities**2).sum(axis=1) / 2 + results.field.on_rows(rows, POTENTIAL)[0]
    for term in ("heat", "magnetic"):
        if (specific := specific_term(table, settings, term)) is not None:
            energy += specific[rows]
    return (energy < 0).astype(float)


_POTENTIAL = _Column("potential", "erg/g", _component(POTENTIAL, 0))
_BOUND = _Column("bound", "", _is_bound)
_COLUMNS = (
    _POTENTIAL,
    _Column("well_depth", "erg/g", _component(POTENTIAL, 0, -1), take_log=True),
    _Column("escape_speed", "cm/s", _escape_speed),
    *(
        _Column(f"acceleration_{axis}", "cm/s**2", _component(ACCELERATION, number))
        for number, axis in enumerate("xyz")
    ),
    _Column("acceleration_magnitude", "cm/s**2", _magnitude, take_log=True),
    *(
        _Column(f"tidal_tensor_{'xyz'[a]}{'xyz'[b]}", "1/s**2", _component(TIDAL_TENSOR, number))
        for number, (a, b) in enumerate(TIDAL_TENSOR.indices)
    ),
    *(_Column(suffix, "1/s**2", _eigenvalue(rank)) for rank, suffix in enumerate(EIGENVALUES)),
    _BOUND,
)


def register_fields(ds: Dataset, options: FieldOptions) -> SnapshotResults:
    """Add all the fields of one name to a snapshot, or those that it lacks if it has the others."""
    potential, earlier = _main_field(ds, options.name), _registered(ds).get(options.name)
    if earlier is None and potential in ds.field_info:
        raise ValueError(f"{ds} already has a field {potential}. Pass another prefix as name=.")
    if earlier is not None and earlier.has_options(options):
        definition, results = earlier, _results(ds, earlier, options, reads_mass=True)
    else:
        definition = FieldDefinition(options)
        results = _results(ds, definition, options)
        if earlier is not None:
            earlier.forget(ds, potential)
            del _stores(ds)[earlier]
            # A filter that came after the fields has yt's own copies of them.
            drop_kept_values(ds, {name for name, _ in _wanted(ds, options.name)})
        _registered(ds)[options.name] = definition
    ours = set(definition.names_in(ds))
    for name, column in _wanted(ds, options.name):
        if name not in ds.field_info:
            _add(ds, name, column, definition, options)
        elif name not in ours and name[0] not in ds.known_filters:
            ytLogger.warning(
                "%s keeps its own field %s. Pass name= to have ours too.", named(ds), name
            )
    if gas_type(ds) is not None:
        yt_compat.prefer_gas_fields(ds, {f"{options.name}_{column.suffix}" for column in _COLUMNS})
    return results


def registered_results(ds: Dataset, name: str) -> SnapshotResults:
    """Return the results behind the fields of one name."""
    if (definition := _registered(ds).get(name)) is None:
        raise ValueError(f"Call hp.add_gravity_fields(ds, name={name!r}) on {ds} first.")
    return _results(ds, definition, _stores(ds)[definition].settings.asked)


def is_registered(results: SnapshotResults) -> bool:
    """Return whether the fields of these results' name still are theirs, and keep them fresh."""
    is_own = registered_results(results.ds, results.settings.asked.name) is results
    if not is_own:
        results.refresh()
    return is_own


def potential_of(results: SnapshotResults) -> FieldName:
    """Return the field that holds these results' potential. Replaced ones get one of their own."""
    ds, options = results.ds, results.settings.asked
    if is_registered(results):
        return _main_field(ds, options.name)
    for definition, kept in _stores(ds).items():
        if kept is results:
            return definition.names_in(ds)[0]
    names = (_main_field(ds, f"{options.name}_replaced_{number}") for number in itertools.count(1))
    name, definition = next(n for n in names if n not in ds.field_info), FieldDefinition(options)
    _stores(ds)[definition] = results
    _add(ds, name, _POTENTIAL, definition, options)
    return name


def potential_function(definition: FieldDefinition, options: FieldOptions) -> FieldFunction:
    """Return the function of `hp.potential_field` for snapshots, of whatever type it is given."""
    serve = _function(_POTENTIAL, definition, options)

    def self_gravity(field: DerivedField, data: YTDataContainer) -> unyt_array:
        # A field of yt.add_field has no dataset, and meets also those that it is never read from.
        if not isinstance(data, FieldDetector):
            _require_particle_field(field, data.ds)
        elif field.ds is not None:
            _adopt(field, data.ds, definition, options)
        elif not _is_particle_field(field, data.ds):
            return data.ds.arr(-np.ones(data["index", "ones"].shape), "erg/g")
        field.take_log, field.units = False, field.units or "erg/g"
        field.output_units = field.output_units or field.units
        return serve(field, data)

    return self_gravity


def _adopt(
    field: DerivedField, ds: Dataset, definition: FieldDefinition, options: FieldOptions
) -> None:
    """Check a field of `ds.add_field` while yt registers it, and sum for it if that was asked."""
    try:
        _require_particle_field(field, ds)
        if conversion(ds.quan(1.0, field.units or "erg/g").units, "erg/g") is None:
            raise ValueError(f"{field.name} needs units such as 'erg/g', not {field.units!r}.")
        is_new = definition not in _stores(ds)
        results = _results(ds, definition, options)
        if is_new and options.precompute:
            with (comm := communicator_for(vars(options))).together():
                results.precompute(options.precompute, comm)
    except (ValueError, TypeError):
        # yt would keep the broken field, and ignore a corrected one of the same name.
        ds.field_info.pop(field.name, None)
        raise


def _is_particle_field(field: DerivedField, ds: Dataset) -> bool:
    return field.sampling_type != "cell" and has_fields(ds, position_fields(field.name[0]))


def _require_particle_field(field: DerivedField, ds: Dataset) -> None:
    if not _is_particle_field(field, ds):
        raise ValueError(
            f"{ds} has no mesh, so {field.name} needs sampling_type='particle' and one of the "
            f"types {', '.join(map(repr, _types(ds)))}."
        )


def _types(ds: Dataset) -> list[str]:
    """Return every type, union and filter that has positions, and "gas" if there is SPH gas."""
    kinds = sorted({*ds.particle_types, *["gas"] * (gas_type(ds) is not None)})
    return [kind for kind in kinds if has_fields(ds, position_fields(kind))]


def _main_field(ds: Dataset, prefix: str) -> FieldName:
    kinds = _types(ds)
    kind = next(kind for kind in ("gas", "all", *kinds) if kind in kinds)
    return kind, f"{prefix}_potential"


def _wanted(ds: Dataset, prefix: str) -> Iterator[tuple[FieldName, _Column]]:
    for kind, column in itertools.product(_types(ds), _COLUMNS):
        moves = all(has_fields(ds, velocity_fields(own)) for own in types_on_disk(ds, kind))
        if moves or column is not _BOUND:
            yield (kind, f"{prefix}_{column.suffix}"), column


def _add(
    ds: Dataset,
    name: FieldName,
    column: _Column,
    definition: FieldDefinition,
    options: FieldOptions,
) -> None:
    units = ds.unit_system[ds.quan(1.0, column.cgs).units.dimensions] if column.cgs else ""
    function = _function(column, definition, options)
    ds.add_field(name, function, sampling_type="particle", units=units, take_log=column.take_log)


def _function(column: _Column, definition: FieldDefinition, options: FieldOptions) -> FieldFunction:
    def self_gravity(field: DerivedField, data: YTDataContainer) -> unyt_array:
        ds, kind = data.ds, field.name[0]
        if isinstance(data, FieldDetector):
            # yt reads from disk only what is asked for here.
            needs = [*position_fields(kind), *((kind, mark) for mark in MARKS)]
            shapes = [data[name].shape for name in needs if name in ds.field_info]
            return ds.arr(np.ones(shapes[0]), column.cgs)
        with yt_compat.containers_restored_on_error(data):
            results = _results(ds, definition, options)
            rows = results.mass.table.rows(data, kind)
            return ds.arr(column.values(results, data, rows), column.cgs)

    vars(self_gravity).update(definition=definition)
    return self_gravity


def _results(
    ds: Dataset, definition: FieldDefinition, options: FieldOptions, reads_mass: bool = False
) -> SnapshotResults:
    """Return a definition's results on a snapshot, begun anew if its particles were redefined."""
    stores = _stores(ds)
    if definition not in stores:
        settings = SnapshotSettings(ds, options)
        stores[definition] = SnapshotResults(ds, settings)
        settings.announce(ds)
    elif stores[definition].refresh(reads_mass):
        ytLogger.log(
            logging.INFO if reads_mass else logging.WARNING,
            "The particles of %s may have been redefined, so their gravity is summed again. Plots "
            "and profiles that were made before keep their old values.",
            named(ds),
        )
        drop_kept_values(ds, definition.names_in(ds))
    return stores[definition]


def _stores(ds: Dataset) -> dict[FieldDefinition, SnapshotResults]:
    return yt_compat.kept_on(ds, "snapshot_results", dict)


def _registered(ds: Dataset) -> dict[str, FieldDefinition]:
    return yt_compat.kept_on(ds, "snapshot_names", dict)
