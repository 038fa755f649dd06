"""Read all of a snapshot's particles into one table, and find a container's particles in it."""

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np
import scipy  # its spatial is large, and loads on first use
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from ..._typing import Bools, Floats, Ints
from ...core.inputs import require_finite
from ...core.units import Measured
from ...mesh.tuple_index import TupleIndex
from .._types import FieldName
from ..codes.snapshot_record import SnapshotRecord, as_stored
from ..domain import code_values
from .settings import gas_type, types_on_disk

# How far converting a position to other units and back may move it, over the largest coordinate.
_ROUNDING = 1e-13
MARKS = ("particle_mass", "particle_index")
"""The fields that tell apart particles at one position."""


def position_fields(kind: str) -> list[FieldName]:
    """Return the names of a type's three coordinates."""
    return [(kind, f"particle_position_{axis}") for axis in "xyz"]


def velocity_fields(kind: str) -> list[FieldName]:
    """Return the names of a type's three components of velocity."""
    return [(kind, f"particle_velocity_{axis}") for axis in "xyz"]


def has_fields(ds: Dataset, names: list[FieldName]) -> bool:
    """Return whether a dataset has all of some fields."""
    return all(name in ds.field_info for name in names)


def finite(values: Floats, name: FieldName) -> Floats:
    """Return a field's values, or refuse them if any is NaN or infinite."""
    require_finite(Measured(values, None, None, f"The particle field {name}"))
    return values


def read_vectors(data: YTDataContainer, names: list[FieldName], code_unit: str) -> Floats:
    """Return three fields as the columns of an array, in a code unit."""
    # One read for all three, since each may open every file.
    data.get_data(names)
    return np.column_stack([finite(code_values(data[name], code_unit), name) for name in names])


class ParticleTable:
    """The particles of every type on disk, numbered end to end in the order of the types' names.

    Arrays have a row for each particle. Lengths and masses are in code units.
    """

    def __init__(self, ds: Dataset, record: SnapshotRecord) -> None:
        self.ds, self._record = ds, record
        self.outside = _count_outside(ds)
        """How many particles `ds.all_data()` lacks, although yt can read them."""
        data, self.spans = self.everywhere(), dict[str, slice]()
        """The rows of each type."""
        positions: list[Floats] = [np.empty((0, 3))]
        masses: list[Floats] = [np.empty(0)]
        start = 0
        for kind in sorted(ds.particle_types_raw):
            if has_fields(ds, position_fields(kind)):
                positions.append(read_vectors(data, position_fields(kind), "code_length"))
                masses.append(self._read_masses(data, kind, len(positions[-1])))
                self.spans[kind] = slice(start, start := start + len(positions[-1]))
                data.clear_data()
        self.positions, self.masses = np.concatenate(positions), np.concatenate(masses)
        """`positions` are yt's, and `masses` are 0 for a type that has none."""
        self.centres = self.positions.copy() if record.centres else self.positions
        """Where each particle's mass is, and where it feels gravity."""
        for kind, name in record.centres.items():
            self.centres[self.spans[kind]] = finite(as_stored(data, name), name).reshape(-1, 3)
        self._finders: dict[tuple[str, ...], _Finder] = {}

    def __len__(self) -> int:
        return len(self.masses)

    def everywhere(self) -> YTDataContainer:
        """Return a new container of all the particles, in or outside yt's domain."""
        return _all_of_space(self.ds) if self.outside else self.ds.all_data()

    def _read_masses(self, data: YTDataContainer, kind: str, count: int) -> Floats:
        name = self._record.mass_fields.get(kind, (kind, "particle_mass"))
        if name not in self.ds.field_info:
            return np.zeros(count)
        return finite(code_values(data[name], "code_mass"), name)

    def rows(self, data: YTDataContainer, kind: str) -> Ints:
        """Return the row of each particle that a container lists for a type, union or filter."""
        kinds = tuple(own for own in types_on_disk(self.ds, kind) if own in self.spans)
        positions = read_vectors(data, position_fields(kind), "code_length")
        if not len(positions):
            return np.empty(0, np.intp)
        if kinds not in self._finders:
            self._finders[kinds] = _Finder(self, kinds)
        return self._finders[kinds].find(data, kind, positions)

    def every_row(self, kind: str) -> Ints:
        """Return the rows of all the particles of a type, union or filter, in yt's order."""
        if kind in self.spans:
            return np.arange(self.spans[kind].start, self.spans[kind].stop)
        return self.rows(self.everywhere(), kind)

    def is_among(self, kinds: Iterable[str]) -> Bools:
        """Return which rows belong to any of some types, unions or filters."""
        is_in = np.zeros(len(self), bool)
        for kind in kinds:
            is_in[self.every_row(kind)] = True
        return is_in

    @cached_property
    def velocity_unit(self) -> float:
        """The true speed, in cm/s, of a particle that yt gives one code velocity."""
        in_yt = float(self.ds.quan(1.0, "code_velocity").to("cm/s"))
        return self._record.particle_velocity_unit or in_yt

    @cached_property
    def velocities(self) -> Floats:
        """The velocities in cm/s: peculiar in a cosmological run, and NaN for a type without."""
        values = np.full((len(self), 3), np.nan)
        for kind, rows in self.spans.items():
            if has_fields(self.ds, names := velocity_fields(kind)):
                values[rows] = read_vectors(self.everywhere(), names, "code_velocity")
        return values * self.velocity_unit

    @cached_property
    def heat(self) -> Floats | None:
        """The thermal energy per mass in erg/g, or None if the gas has none."""
        # A file without smoothing lengths or densities has gas, but yt does not call it that.
        if (reading := self._record.specific_heat) is not None:
            return self._on_type(reading.fields[0], reading.values)
        name = str(gas_type(self.ds)), "specific_thermal_energy"
        if name not in self.ds.field_info:
            return None
        return self._on_type(name, lambda data: self._in_erg_per_gram(data[name]))

    @cached_property
    def magnetic(self) -> Floats | None:
        """The magnetic energy per mass in erg/g, or None if the gas has no magnetic field."""
        kind, name = gas_type(self.ds), ("gas", "magnetic_energy_density")
        if kind is None or name not in self.ds.derived_field_list:
            return None
        return self._on_type(
            (kind, name[1]), lambda data: (data[name] / data["gas", "density"]).to_value("erg/g")
        )

    def _in_erg_per_gram(self, values: Floats) -> Floats:
        unit = "code_velocity**2"
        return code_values(values, unit) * float(self.ds.quan(1.0, unit).to("erg/g"))

    def _on_type(self, name: FieldName, read: Callable[[YTDataContainer], Floats]) -> Floats:
        """Return one type's values in a column that is 0 for all the others."""
        column = np.zeros(len(self))
        column[self.spans[name[0]]] = finite(read(self.everywhere()), name)
        return column


def _all_of_space(ds: Dataset) -> YTDataContainer:
    return ds.all_data() | ~ds.all_data()


def _count_outside(ds: Dataset) -> int:
    """Count the particles beyond a bounding_box, or on the upper faces of arrays' domain."""
    if ds.all_data().selector.is_all_data and not hasattr(ds, "stream_handler"):
        return 0
    names = [position_fields(kind)[0] for kind in ds.particle_types_raw]
    names = [name for name in names if name in ds.field_info]
    listed = sum(len(ds.all_data()[name]) for name in names)
    if listed >= sum(ds.particle_type_counts[kind] for kind, _ in names):
        return 0
    return sum(len(_all_of_space(ds)[name]) for name in names) - listed


class _Finder:
    """Finds particles among those of some types.

    yt hands a field's function a chunk of particles with nothing that says which they are, and
    identifiers may be missing or repeated. So they are known by their positions. Those that share
    one are told apart by their masses and identifiers, and then by their order.
    """

    def __init__(self, table: ParticleTable, kinds: tuple[str, ...]) -> None:
        self._table, self._kinds = table, kinds
        self._rows = np.concatenate([table.every_row(kind) for kind in kinds])
        self._places = TupleIndex(_bits(table.positions[self._rows]))
        self._examples = self._rows[self._places.examples()]
        self._is_shared = np.bincount(self._places.labels) > 1
        self._twins: dict[tuple[str, ...], tuple[TupleIndex, Ints]] = {}

    def find(self, data: YTDataContainer, kind: str, positions: Floats) -> Ints:
        """Return the table's row for each of a container's particles."""
        places = self._places.find(_bits(positions))
        if (is_lost := places < 0).any():
            places[is_lost] = self._nearest(positions[is_lost], kind)
        rows = self._examples[places]
        if (is_twin := self._is_shared[places]).any():
            names = tuple(
                name
                for name in MARKS
                if has_fields(self._table.ds, [(own, name) for own in (kind, *self._kinds)])
            )
            index, candidates = self._twins_by(names)
            keys = np.vstack([places, *(_mark(data, (kind, name)) for name in names)])[:, is_twin]
            found = index.find(_with_ranks(keys))
            rows[is_twin] = np.where(found >= 0, candidates[found], rows[is_twin])
        return rows

    def _twins_by(self, names: tuple[str, ...]) -> tuple[TupleIndex, Ints]:
        """Return an index of the particles that share a position, and their rows."""
        if names not in self._twins:
            data, places = self._table.everywhere(), self._places.labels
            marks = [np.hstack([_mark(data, (k, name)) for k in self._kinds]) for name in names]
            is_twin = self._is_shared[places]
            keys = _with_ranks(np.vstack([places, *marks])[:, is_twin])
            self._twins[names] = TupleIndex(keys), self._rows[is_twin]
        return self._twins[names]

    def _nearest(self, positions: Floats, kind: str) -> Ints:
        """Find positions that were rounded, as when a container's array is converted in place."""
        distances, places = self._tree.query(positions, p=np.inf)
        if distances.max() > _ROUNDING * np.abs(self._tree.data).max():
            raise ValueError(
                f"A container of {self._table.ds} lists particles {kind!r} at positions where "
                "the dataset has none. If you changed its arrays in place, make a new container."
            )
        return places

    @cached_property
    def _tree(self) -> "scipy.spatial.KDTree":
        return scipy.spatial.KDTree(self._table.positions[self._examples])


def _bits(positions: Floats) -> Ints:
    # Adding 0 makes −0 the same as +0.
    return (positions + 0.0).view(np.int64).T


def _mark(data: YTDataContainer, name: FieldName) -> Ints:
    """Return integers that stand for a field's values, whichever union they are read by."""
    if name[1] != "particle_mass":
        return np.asarray(data[name].d, float).view(np.int64)
    # A union may have converted the masses to other units, and so rounded them.
    fraction, exponent = np.frexp(code_values(data[name], "code_mass"))
    return (exponent.astype(np.int64) << 32) + np.rint(fraction * 2**24).astype(np.int64)


def _with_ranks(keys: Ints) -> Ints:
    """Append to each column of keys the number of earlier columns that equal it."""
    labels = TupleIndex(keys).labels
    order = np.argsort(labels, kind="stable")
    ranks = np.empty(len(labels), np.int64)
    ranks[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return np.vstack([keys, ranks])
