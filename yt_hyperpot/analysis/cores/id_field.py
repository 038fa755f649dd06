"""The field that tells which core each cell is in."""

from functools import cached_property

import numpy as np
from unyt import unyt_array
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset
from yt.fields.derived_field import DerivedField
from yt.fields.field_detector import FieldDetector
from yt.utilities.logger import ytLogger

from ..._typing import Floats
from ...datasets import yt_compat
from ...datasets._types import FieldName, Lookup
from ...datasets.containers import values_on
from ...datasets.definitions import drop_kept_values
from ...datasets.fields.serving import NativeCells
from ...datasets.log_names import named
from ...datasets.whole_dataset import WholeDataset
from .wells import Wells


class _Ids:
    """The id of any of yt's cells. A covered cell has one only if all of its leaves share it."""

    def __init__(self, dataset: WholeDataset, wells: Wells) -> None:
        self._cells, self._wells = dataset.cells, wells

    @cached_property
    def _means(self) -> tuple[Lookup, Lookup]:
        mesh = self._cells.mesh
        ids = self._wells.ids(mesh.size).astype(float).reshape(mesh.shape)
        return self._cells.lookup(ids), self._cells.lookup(_scrambled(ids))

    def __call__(self, block: YTDataContainer) -> Floats:
        means, checks = (lookup(block) for lookup in self._means)
        ids = np.rint(means)
        is_shared = (np.abs(means - ids) < 1e-6) & (np.abs(checks - _scrambled(ids)) < 1e-12)
        return np.where(is_shared, ids + 0.0, -1.0)


def _scrambled(ids: Floats) -> Floats:
    """Return numbers whose mean gives away a mixture of ids, even if their own mean is whole."""
    return np.sin((ids + 2) ** 2)


def register_ids(dataset: WholeDataset, wells: Wells) -> FieldName | None:
    """Make a dataset's id field show some wells. Return its name, unless the name is taken."""
    ds, name = dataset.ds, ("gas", f"{dataset.settings.asked.name}_core_id")
    if name not in _latest_on(ds) and name in ds.field_info:
        ytLogger.warning("%s keeps its own field %s. Pass name= to have ours too.", named(ds), name)
        return None

    def core_id(field: DerivedField, data: YTDataContainer) -> unyt_array:
        if isinstance(data, FieldDetector):
            return data.ds.arr(np.ones(data["index", "ones"].shape), "")
        with yt_compat.containers_restored_on_error(data):
            return data.ds.arr(values_on(data, _latest_on(data.ds)[name]), "")

    _latest_on(ds)[name] = _Ids(dataset, wells)
    if name in ds.field_info:
        drop_kept_values(ds, {name})
    else:
        ds.add_field(name, core_id, "cell", units="", take_log=False, validators=[NativeCells()])
    return name


def _latest_on(ds: Dataset) -> dict[FieldName, _Ids]:
    return yt_compat.kept_on(ds, "core ids", dict)
