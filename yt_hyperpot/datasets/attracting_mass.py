"""The mass that attracts, whether all of a dataset's or one container's, and its field on cells."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import cached_property

import numpy as np
from yt.data_objects.data_containers import YTDataContainer

from .._typing import Floats, Ints
from ..core.quantities import HYPERPOTENTIAL, Quantity
from ..runtime.processors import quiet_blas
from . import caveats, yt_compat
from .binding import CellQuantity
from .body import Body
from .containers import is_box, is_plain_selection, is_round
from .cut_cells import on_region_cells
from .points import PointTable, cell_keys
from .progress import Progress, ProgressBar
from .regions import Region
from .whole_dataset import WholeDataset


class AttractingMass:
    """A dataset's mass, or the part of it in the option `source`. It solves, but keeps no result.

    Values are in cgs, with a first axis of the quantity's components. `on_reading_all` is called
    whenever the whole dataset's mass is about to be read.
    """

    def __init__(
        self, dataset: WholeDataset, on_reading_all: Callable[[], None] | None = None
    ) -> None:
        self.dataset, self._settings = dataset, dataset.settings
        source = dataset.settings.source
        self.source = None if source is None or dataset.is_all(source) else source
        """The container whose mass attracts, or None if the whole dataset's does."""
        self._on_reading_all = on_reading_all
        self._region: Region | None = None
        self._body: Body | None = None
        self._is_solving = False

    @contextmanager
    def solving(self) -> Iterator[Progress]:
        """Enclose a solve: show its progress, and refuse a density that asks for its own result."""
        if self._is_solving:
            what = "" if self.source is None else ", or the source,"
            raise ValueError(
                f"The density {self._settings.density}{what} depends on its own potential. "
                "Define it from a potential with another name."
            )
        self._is_solving = True
        try:
            with quiet_blas(), closing(ProgressBar()) as bar:
                yield bar.advance
        finally:
            self._is_solving = False

    def body(self, keep: bool = True) -> Body:
        """Return the mass on its mesh. Unless `keep`, a whole mesh's density is freed with it."""
        if self._body is not None:
            return self._body
        dataset = self.dataset
        if self.source is None:
            if self._on_reading_all:
                self._on_reading_all()
            body = dataset.body()
        elif len(region := self._source_region()):
            body, keep = region.body(self._settings.options), True
            if not is_round(self.source) and not is_box(self.source):
                caveats.warn_of_joined_source(dataset.ds, body.windows)
        else:
            problem = dataset.problem
            held = region.held(self._settings.options)
            if held is None or not held.rows.size:
                caveats.warn_once(dataset.ds, "The source holds no cell, so its gravity is zero.")
            body = dataset.body_of(lambda: np.zeros(problem.mesh.shape), problem, held=held)
        if keep:
            self._body = body
        return body

    @property
    def is_kept(self) -> bool:
        """Whether `body` has been made, and stays."""
        return self._body is not None

    def on_own_cells(self, quantity: CellQuantity, on_progress: Progress = None) -> Floats:
        """Solve on the cells that hold the mass."""
        return on_region_cells(self.body(), quantity, on_progress)

    def on_whole_mesh(self, quantity: CellQuantity, in_source: Floats | None = None) -> Floats:
        """Solve on all the leaves.

        `in_source` is an earlier result of `on_own_cells`. It is kept to the last digit.
        """
        with self.solving() as advance:
            body, mesh = self.body(keep=False), self.dataset.problem.mesh
            if body.mesh is mesh:
                return on_region_cells(body, quantity, advance)
            values = self._around_source(body, quantity, advance).reshape(-1, mesh.size)
            # The binding energy is in the source alone, and order 4 has a local term there.
            is_local = not isinstance(quantity, Quantity) or body.problem.accuracy.order == 4
            # Values at points lack the mean of a point mass over its cell.
            is_local |= bool(body.windows and body.held)
            if in_source is None and is_local and quantity != HYPERPOTENTIAL:
                in_source = self.on_own_cells(quantity)
            if in_source is not None:
                values[:, self._source_region().places] = in_source
            return values.reshape(-1, *mesh.shape)

    @property
    def can_solve_in_source(self) -> bool:
        """Whether values in the source can come from a solve on its cells alone."""
        return self.source is not None and self._settings.options.method == "exact"

    def places_in_source(self, data: YTDataContainer) -> Ints | None:
        """Return where a container's cells come among the source's, or None if any is outside."""
        is_plain = is_plain_selection(data)
        if not is_plain and data is not self.source:
            return None
        with self.solving():
            count = self._source_region().count
            if not is_plain:
                return np.arange(count)
            if len(data.ires) > count:
                return None
            places = self._source_cells.find(cell_keys(data))
        return None if (places < 0).any() else places

    def source_differs(self) -> bool:
        """Read the source's density again, and return whether it has changed."""
        if self._region is None:
            return False
        return not np.array_equal(self._read_source().density, self._region.density)

    def _around_source(self, body: Body, quantity: CellQuantity, on_progress: Progress) -> Floats:
        """Return the field of the source's body on the whole mesh."""
        mesh = self.dataset.problem.mesh
        if not isinstance(quantity, Quantity):
            return np.zeros(mesh.size)
        if body.windows:
            centres = body.placed(mesh.tabulate(lambda axis: axis.centres))
            return body.at(centres, quantity, on_progress)
        density = np.zeros(mesh.shape)
        density.flat[self._source_region().places] = body.density
        spread = self.dataset.body_of(
            lambda: density, self.dataset.problem.changed(order=2), held=body.held
        )
        return spread.on_cells(quantity, on_progress)

    def _source_region(self) -> Region:
        if self._region is None:
            self._region = self._read_source()
        return self._region

    def _read_source(self) -> Region:
        return Region(self.dataset, yt_compat.unread_copy(self.source), self._settings.particles)

    @cached_property
    def _source_cells(self) -> PointTable:
        return PointTable(cell_keys(self._source_region().container))
