"""One dataset's potential: solved once, on first use, and then served to any container."""

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from yt.funcs import get_pbar
from yt.geometry.grid_geometry_handler import GridIndex

from .._typing import Floats
from ..engines.choice import Plan
from ..engines.hyperpotential import length_power
from ..engines.protocol import Problem
from ..inputs import require_finite
from ..memory import require_memory
from ..mesh.leaves import NotAMeshError
from ..units import G_CGS, Measured
from .domain import Domain
from .grids import GridCells
from .octrees import OctreeCells
from .particles import particle_density
from .settings import FieldOptions, Settings

Cells = GridCells | OctreeCells


class Solution:
    """It is kept on its dataset, and so is freed with it."""

    def __init__(self, ds: Any, options: FieldOptions) -> None:
        self.settings = Settings(ds, options)
        self.settings.announce(ds)
        self._lock = threading.RLock()
        self._is_solving = False
        self._cells: Cells | None = None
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
                    cells = self._cells = self._cells or read_cells(ds, self.settings.domain)
                    self._servers[method] = cells.server(solve(ds, self.settings, cells, method))
                finally:
                    self._is_solving = False
            return self._servers[method]


def read_cells(ds: Any, domain: Domain) -> Cells:
    try:
        if not isinstance(ds.index, GridIndex):
            return OctreeCells(ds, domain)
        stored = int(ds.index.grid_dimensions.prod(axis=1, dtype="int64").sum())
        require_memory(32 * stored, f"A solve on {stored:,} cells")
        return GridCells(ds, domain)
    except NotAMeshError as error:
        raise ValueError(
            f"The leaves that yt gives for {ds} are not a mesh, so its mass is ambiguous. "
            f"{error.fault} Each grid must lie within one parent of the level above, apart from "
            "its siblings; load_octree may need partial_coverage=0."
        ) from None


def solve(ds: Any, settings: Settings, cells: Cells, method: str) -> Floats:
    """A method's result on the leaves, in cgs."""
    mesh = cells.mesh.checked(rounded=cells.mesh.names)
    with _ProgressBar() as bar:
        problem = replace(settings.options.problem(mesh, bar.advance), method=method)
        plan = Plan(problem)
        density = _density(ds, settings, cells, problem)
        result = plan.set_up()(density)
    lengths = settings.centimetres ** (2 + length_power(problem))
    result *= float(settings.G.value.to(G_CGS)) * settings.per_volume * lengths
    return result


def _density(ds: Any, settings: Settings, cells: Cells, problem: Problem) -> Floats:
    """All the mass that attracts, in the units of the density field."""
    if settings.density is None:
        density: Floats = np.zeros(problem.mesh.shape)
    else:
        density = cells.read(ds, settings.density, settings.density_units)
        if settings.source is not None:
            density[~cells.selected_by(settings.source)] = 0
        require_finite(
            Measured(density, None, None, f"The density {settings.density}"), problem.mesh
        )
    if settings.particles:
        holder = ds.all_data() if settings.source is None else settings.source
        deposited = particle_density(holder, settings.particles, settings.domain, problem)
        density += deposited / (settings.centimetres**3 * settings.per_volume)
    return density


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
