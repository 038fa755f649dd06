"""Register the self-gravity fields with yt."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from unyt import unyt_array
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset
from yt.fields.derived_field import DerivedField
from yt.fields.field_detector import FieldDetector
from yt.utilities.logger import ytLogger

from ...core.quantities import HYPERPOTENTIAL, POTENTIAL, Quantity
from ...core.thickness import are_alike
from ...core.units import conversion, read_g
from .. import yt_compat
from .._types import FieldFunction, FieldName
from ..containers import is_cut_region
from ..definitions import drop_kept_values
from ..log_names import named
from ..mpi.ranks import communicator_for
from ..options import FieldOptions
from ..results import ResultStore
from .derived import DerivedFields
from .serving import NativeCells


def register_fields(ds: Dataset, options: FieldOptions) -> ResultStore:
    """Add all the fields of one name to a dataset, unless it has them with these options."""
    names = [("gas", f"{options.name}_{kind}") for kind in ("potential", "hyperpotential")]
    earlier = _our_earlier_field(ds, names[0])
    _our_earlier_field(ds, names[1])
    if earlier is not None and earlier.has_options(options):
        return earlier.results(ds, reads_mass=True)

    definition = FieldDefinition(options)
    results = definition.results(ds)
    if earlier is not None:
        earlier.forget(ds, names[0])
    problem, units = results.settings.one_cell_problem, ds.unit_system["specific_energy"]
    ds.add_field(names[0], definition.as_field(POTENTIAL), sampling_type="cell", units=units)
    if problem.is_free_space and problem.kernel.thickness is None:
        power = HYPERPOTENTIAL.length_power_on(problem.mesh)
        function = definition.as_field(HYPERPOTENTIAL, power)
        units = units * ds.unit_system["length"] ** power
        ds.add_field(names[1], function, sampling_type="cell", units=units)
    for spec in DerivedFields(ds, results.settings, partial(definition.results, ds)):
        if spec.name in ds.field_info:
            ytLogger.warning(
                "%s keeps its own field %s. Pass name= to have ours too.", named(ds), spec.name
            )
            continue
        vars(spec.function).update(definition=definition)
        ds.add_field(**spec._asdict())
    _keep_bare_names(ds, definition)
    return results


def potential_of(results: ResultStore) -> FieldName:
    """Return the field that holds a store's potential. A replaced one gets a field of its own."""
    ds, options = results.dataset.ds, results.settings.asked
    for number in itertools.count():
        name = "gas", options.name + (f"_replaced_{number}" if number else "") + "_potential"
        if number and name not in ds.field_info:
            definition = FieldDefinition(options)
            _stores_on(ds)[definition] = results
            units = ds.unit_system["specific_energy"]
            ds.add_field(name, definition.as_field(POTENTIAL), sampling_type="cell", units=units)
        owner = _definition_of(ds.field_info.get(name))
        if owner is not None and _stores_on(ds).get(owner) is results:
            break
    return name


def is_registered(results: ResultStore) -> bool:
    """Return whether a store still serves the fields of its name, and bring it up to date."""
    ds, name = results.dataset.ds, results.settings.asked.name
    definition = _definition_of(ds.field_info.get(("gas", f"{name}_potential")))
    is_own = definition is not None and definition.results(ds) is results
    if not is_own:
        results.refresh()
    return is_own


def registered_results(ds: Dataset, name: str) -> ResultStore:
    """Return the store behind a dataset's fields of one name, or raise if there is none."""
    definition = _definition_of(ds.field_info.get(("gas", f"{name}_potential")))
    if definition is None:
        raise ValueError(f"Call hp.add_gravity_fields(ds, name={name!r}) on {ds} first.")
    return definition.results(ds)


class FieldDefinition:
    """The options behind a set of fields. Its results are kept on each dataset that it serves."""

    def __init__(self, options: FieldOptions, on_adding: Sequence[str] | None = None) -> None:
        self._options, self._on_adding = options, on_adding
        yt_compat.use_linear_profile_axes(_is_ours_and_linear)

    def has_options(self, options: FieldOptions) -> bool:
        """Return whether these options mean the same as this definition's."""

        def comparable(given: FieldOptions) -> object:
            # Quantities, arrays and containers have no plain equality.
            others = replace(given, G=None, source=None, point_masses=True, softening=None)
            others = replace(others, thickness=None, profile="gaussian")
            return others, None if given.G is None else read_g(given.G), given.point_mass_values

        return (
            comparable(self._options) == comparable(options)
            and options.source is self._options.source
            and options.profile == self._options.profile
            and are_alike(options.thickness, self._options.thickness)
        )

    def results(self, ds: Dataset, reads_mass: bool = False) -> ResultStore:
        """Return a dataset's store, which is emptied if its mass has been redefined."""
        stores = _stores_on(ds)
        if self not in stores:
            results = stores.setdefault(self, ResultStore.announced(ds, self._options))
            if is_cut_region(results.source):
                yt_compat.evaluate_on_cut_region(results.source, partial(self._is_in_source, ds))
        elif stores[self].refresh(reads_mass):
            ytLogger.warning(
                "The mass of %s has been redefined, so its gravity is solved again. Plots and "
                "profiles that were made before keep their old values.",
                named(ds),
            )
            drop_kept_values(ds, self.names_in(ds))
        return stores[self]

    def _is_in_source(self, ds: Dataset, info: DerivedField) -> bool:
        """Return whether a field is one of these that can be solved on the source's cells alone."""
        if (
            _definition_of(info) is not self
            or getattr(yt_compat.function_of(info), "quantity", None) == HYPERPOTENTIAL
        ):
            return False
        is_native = any(isinstance(check, NativeCells) for check in info.validators)
        return is_native and self.results(ds).stays_in_source

    def names_in(self, ds: Dataset) -> list[FieldName]:
        """Return the names of this definition's fields in a dataset."""
        return [name for name, info in ds.field_info.items() if _definition_of(info) is self]

    def forget(self, ds: Dataset, potential: FieldName) -> None:
        """Remove this definition's fields and their values from a dataset, with a warning."""
        ytLogger.warning(
            "Replacing %s with new options. Plots, profiles and fields that were derived from it "
            "keep their old values; pass name= to have both potentials.",
            potential,
        )
        results = _stores_on(ds).pop(self, None)
        if results is not None:
            results.drop_users_values()
        names = set(self.names_in(ds))
        for name in names:
            ds.field_info.pop(name, None)
        ds.derived_field_list = [name for name in ds.derived_field_list if name not in names]
        drop_kept_values(ds, names)

    def as_field(self, quantity: Quantity, length_power: int = 0) -> FieldFunction:
        """Return a field function for a scalar with the units of ψ times a power of length."""
        units = f"erg*cm**{length_power}/g" if length_power else "erg/g"

        def self_gravity(field: DerivedField, data: YTDataContainer) -> unyt_array:
            ds = data.ds
            if field.ds is None and (stored := ("grid", field.name[1])) in ds.field_list:
                # A container saved with this field: its own part of the mass would give another.
                ds.field_info.pop(field.name, None)
                ds.field_info.alias(field.name, stored, field.units)
                return data[stored]
            if isinstance(data, FieldDetector):
                self._adopt(field, ds, units)
                return ds.arr(-np.ones(data["index", "ones"].shape), units)
            with yt_compat.containers_restored_on_error(data):
                return ds.arr(self.results(ds).on(data, quantity), units)

        vars(self_gravity).update(definition=self, quantity=quantity)
        return self_gravity

    def _adopt(self, field: DerivedField, ds: Dataset, units: str) -> None:
        """Complete a field while yt registers it, so that the caller need not know yt's traps."""
        is_new = not any(isinstance(check, NativeCells) for check in field.validators)
        if is_new:
            field.validators = [*field.validators, NativeCells()]
            field.take_log = False
            field.units = field.units or units
            field.output_units = field.output_units or field.units
        # A field of yt.add_field has no dataset. It meets every one that is opened, also those
        # that it is never read from, so its errors wait for a read.
        if field.ds is not None:
            try:
                if conversion(ds.quan(1.0, field.units).units, units) is None:
                    raise ValueError(
                        f"{field.name} needs units such as {units!r}, not {field.units!r}."
                    )
                results = self.results(ds)
                if is_new and self._on_adding:
                    with (comm := communicator_for(vars(self._options))).together():
                        results.precompute(self._on_adding, comm)
            except (ValueError, TypeError):
                # yt would keep the broken field, and ignore a corrected one of the same name.
                ds.field_info.pop(field.name, None)
                raise


def _definition_of(info: DerivedField | None) -> FieldDefinition | None:
    definition = info and getattr(yt_compat.function_of(info), "definition", None)
    return definition if isinstance(definition, FieldDefinition) else None


def _our_earlier_field(ds: Dataset, name: FieldName) -> FieldDefinition | None:
    ds.index  # noqa: B018  (building the index defines the fields)
    if name not in ds.field_info:
        return None
    if (earlier := _definition_of(ds.field_info[name])) is None:
        raise ValueError(f"{ds} already has a field {name}. Pass another prefix as name=.")
    return earlier


def _keep_bare_names(ds: Dataset, definition: FieldDefinition) -> None:
    """Make a field's name without a type mean the gas's, where particles share that name."""
    shared = {name for kind, name in definition.names_in(ds) if kind != "gas"}
    if shared:
        yt_compat.prefer_gas_fields(ds, shared)


def _stores_on(ds: Dataset) -> dict[FieldDefinition, ResultStore]:
    return yt_compat.kept_on(ds, "results", dict)


def _is_ours_and_linear(info: DerivedField) -> bool:
    return not info.take_log and _definition_of(info) is not None
