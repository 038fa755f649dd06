"""One dataset's potential: solved once, on first use, and then served to any container."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from yt.funcs import get_pbar
from yt.geometry.grid_geometry_handler import GridIndex
from yt.utilities.logger import ytLogger

from .._typing import Floats
from ..engines.choice import Plan
from ..engines.hyperpotential import length_power
from ..inputs import require_finite
from ..memory import require_memory
from ..units import Measured
from .grids import GridCells
from .octrees import OctreeCells
from .settings import FieldOptions, Settings


class Solution:
    """It is kept on its dataset, and so is freed with it."""

    def __init__(self, ds: Any, options: FieldOptions) -> None:
        self.settings = Settings(ds, options)
        ytLogger.info("Self-gravity of %s: %s", ds, self.settings)
        self._lock = threading.RLock()
        self._is_solving = False
        self._cells: GridCells | OctreeCells | None = None
        self._servers: dict[str, Callable[[Any], Floats]] = {}

    def server(self, ds: Any, method: str) -> Callable[[Any], Floats]:
        """A function that gives a method's result on a grid or on some octs, in cgs."""
        with self._lock:
            if method not in self._servers:
                if self._is_solving:
                    raise ValueError(
                        f"The density {self.settings.density} depends on its own potential. "
                        "Define it from a potential with another name."
                    )
                self._is_solving = True
                try:
                    self._servers[method] = self._solve(ds, method)
                finally:
                    self._is_solving = False
            return self._servers[method]

    def _read_cells(self, ds: Any) -> GridCells | OctreeCells:
        if not isinstance(ds.index, GridIndex):
            return OctreeCells(ds, self.settings.domain)
        stored = int(ds.index.grid_dimensions.prod(axis=1, dtype="int64").sum())
        require_memory(32 * stored, f"A solve on {stored:,} cells")
        return GridCells(ds, self.settings.domain)

    def _solve(self, ds: Any, method: str) -> Callable[[Any], Floats]:
        settings, options = self.settings, self.settings.options
        cells = self._cells = self._cells or self._read_cells(ds)
        mesh = cells.mesh.checked(rounded=cells.mesh.names)
        with _ProgressBar() as bar:
            problem = replace(options.problem(mesh, bar.advance), method=method)
            plan = Plan(problem)
            density = cells.read(ds, settings.density, settings.density_units)
            if settings.source is not None:
                density[~cells.selected_by(settings.source)] = 0
            require_finite(Measured(density, None, None, f"The density {settings.density}"), mesh)
            result = plan.set_up()(density)
        result *= settings.factor * settings.centimetres ** length_power(problem)
        return cells.server(result)


class _ProgressBar:
    """yt's progress bar, which appears only once a solve has proved to be long."""

    DELAY = 2.0

    def __enter__(self) -> "_ProgressBar":
        self._start = time.monotonic()
        self._done = 0.0
        self._bar: Any = None
        return self

    def advance(self, fraction: float) -> None:
        self._done += fraction
        if self._bar is None and time.monotonic() - self._start > self.DELAY:
            self._bar = get_pbar("Solving for self-gravity", 100)
        if self._bar is not None:
            self._bar.update(min(round(100 * self._done), 100))

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.finish()
