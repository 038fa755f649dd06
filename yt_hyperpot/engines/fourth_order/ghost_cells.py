"""Order 4 on a divided mesh: each rank borrows the cells within two faces of its own."""

from dataclasses import replace

import numpy as np

from ..._typing import Bools, Floats, Ints
from ...core.execution import Execution
from ...core.problem import Problem
from ...core.quantities import Quantity
from ...mesh import Axis
from ...mesh.faces import shared_faces
from ...mesh.locating import Locator
from .correction import FourthOrder, has_ripple


def fourth_order_of(problem: Problem, execution: Execution) -> "FourthOrder | DividedFourthOrder":
    return (
        DividedFourthOrder(problem, execution)
        if execution.is_divided
        else FourthOrder(problem, execution.pool)
    )


class DividedFourthOrder:
    """`FourthOrder` on this rank's cells, with ghost cells from the other ranks round them."""

    def __init__(self, problem: Problem, execution: Execution) -> None:
        self._problem, self._comm = problem, execution.comm
        self._halo = (CellHalo if execution.slab_axis is None else _SlabHalo)(problem, execution)
        self._widened = (
            FourthOrder(self._halo.problem, execution.pool) if problem.mesh.size else None
        )

    def density(self, averages: np.ndarray) -> Floats:
        widened = self._halo.around(averages)
        return self._widened.density(widened)[self._halo.own] if self._widened else averages

    def smooth_at_centres(self, averages: np.ndarray, quantity: Quantity, result: Floats) -> None:
        if not has_ripple(self._problem, quantity):
            return
        widened = self._halo.around(averages)
        if self._widened:
            change = np.zeros((*result.shape[: -averages.ndim], *widened.shape))
            self._widened.smooth_at_centres(widened, quantity, change)
            result += change[..., *self._halo.own]

    def ripples_at(self, averages: np.ndarray, points: Floats, quantity: Quantity) -> Floats:
        """Return the ripple as [component, point]. All ranks must give the same points."""
        widened, values = self._halo.around(averages), np.zeros((quantity.components, len(points)))
        if self._widened:
            ripples = self._widened.ripples_in(self._problem, self._halo.own, widened, quantity)
            values += ripples.at(points, quantity)
        return self._comm.sum(values)


class _SlabHalo:
    """Two planes of ghost cells on each side of a uniform mesh's slab."""

    def __init__(self, problem: Problem, execution: Execution) -> None:
        mesh, self._comm, shares = problem.mesh, execution.comm, execution.slab_shares(problem.mesh)
        self._number = number = mesh.names.index(str(execution.slab_axis))
        axis, own = mesh.axes[number], shares[self._comm.rank]
        ends = np.array([(share.start - 2, share.stop + 2) for share in shares])
        if not problem.periodic[number]:
            ends = ends.clip(0, axis.steps)
        wanted = [np.arange(start, stop) % axis.steps for start, stop in ends]
        if problem.shear_offset and axis.name == "x":
            # The planes keep their places, and any that do not meet are the outermost ghosts.
            wanted = list(map(np.unique, wanted))
            low = axis.span[0] + wanted[self._comm.rank].astype(float)
            planes = replace(axis, low=low, high=low + 1, depth=np.zeros(len(low), np.intc))
            first = int(np.searchsorted(wanted[self._comm.rank], own.start))
            self.problem = problem.changed(mesh.with_axis(planes))
        else:
            start, stop = ends[self._comm.rank]
            first, widened = own.start - start, mesh.with_axis(axis.slab(start, stop))
            self.problem = problem.changed(
                widened, periodic=problem.boundary.periodic - {axis.name}
            )
        self._sent = [lines[_within(lines, own)] - own.start for lines in wanted]
        places = [np.flatnonzero(_within(wanted[self._comm.rank], share)) for share in shares]
        self._order = np.argsort(np.concatenate(places))
        self.own = (*[slice(None)] * number, slice(first, first + own.stop - own.start))
        self.own += (slice(None),) * (len(mesh.axes) - number - 1)

    def around(self, values: np.ndarray) -> Floats:
        planes = np.moveaxis(values, self._number, 0)
        parcels = self._comm.deliver([planes[lines] for lines in self._sent])
        return np.moveaxis(np.concatenate(parcels)[self._order], 0, self._number)


class CellHalo:
    """The other ranks' cells that lie near this rank's part of a list of cells."""

    def __init__(self, problem: Problem, execution: Execution) -> None:
        mesh, comm = problem.mesh, execution.comm
        cells, surface = mesh.intervals(), _surface(problem)
        self._comm, self._sent = comm, []
        for rank, box in enumerate(comm.gather(mesh.bounds())):
            chosen = surface[:0] if rank == comm.rank else surface
            self._sent.append(chosen[_are_near(problem, cells[:, chosen], box)])
        borrowed = np.vstack(comm.deliver([cells[:, chosen].T for chosen in self._sent]))
        self.own = (slice(mesh.size),)
        self.problem = problem.changed(replace(mesh, cells=np.hstack([cells, borrowed.T])))

    def around(self, values: np.ndarray) -> Floats:
        return np.concatenate([values, *self._comm.deliver([values[own] for own in self._sent])])


def _within(lines: Ints, share: slice) -> Bools:
    return (share.start <= lines) & (lines < share.stop)


def _surface(problem: Problem) -> Ints:
    """Return the cells with a side that the rank's others do not cover, and their neighbours."""
    mesh = problem.mesh
    locator, is_exposed, faces = Locator(mesh), np.zeros(mesh.size, bool), []
    widths = [mesh.per_cell(axis.name, axis.widths) for axis in mesh.axes]
    for number, wraps in enumerate(problem.wraps):
        lower, upper, areas = shared_faces(locator, number, wraps, problem.shear_offset)
        faces.append(pairs := np.array([lower, upper]))
        sides = np.prod(widths, axis=0) / widths[number]
        covered = np.bincount(pairs.ravel(), np.tile(areas, 2), mesh.size)
        is_exposed |= covered < (2 - 1e-12) * sides
    return np.union1d(
        np.flatnonzero(is_exposed), np.hstack([f[:, is_exposed[f].any(axis=0)] for f in faces])
    )


def _are_near(problem: Problem, cells: Ints, box: Floats) -> Bools:
    """Mark the cells that have at most one cell between them and a box, or one of its images."""
    is_near = np.zeros(cells.shape[1], bool)
    for turn in (-1, 0, 1) if problem.shear_offset else (0,):
        fits = np.ones(cells.shape[1], bool)
        for axis, row, ends, wraps in zip(
            problem.mesh.axes, cells, box, problem.wraps, strict=True
        ):
            period = axis.span[1] - axis.span[0]
            shifts = period * np.array([[-1], [0], [1]]) * wraps
            if problem.shear_offset and axis.name == "x":
                shifts = shifts[[turn + 1]]
            elif axis.name == "y":
                shifts = shifts + turn * problem.shear_offset / axis.step
            fits &= _is_near(axis, ends[0], ends[1], shifts)[row]
        is_near |= fits
    return is_near


def _is_near(axis: Axis, low: float, high: float, shifts: Floats) -> Bools:
    """Mark the intervals that, after one of some shifts, lie within one cell of a range."""
    margin = 1.5 * (axis.high - axis.low).max()
    return ((axis.high + shifts > low - margin) & (axis.low + shifts < high + margin)).any(axis=0)
