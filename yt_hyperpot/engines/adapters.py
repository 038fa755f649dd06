"""Restate a problem in a form that an engine takes, and carry values to and from that form."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._typing import Floats
from ..core.problem import Problem
from ..mesh import Mesh
from ..mesh.symmetry import reflected, repeated, vertical_name
from ..runtime.memory import require_memory
from .curved import ShiftEngine

# A list of cells becomes a tensor mesh if that at most multiplies their number by this.
_MOST_PADDING = 3
# The engine with two symmetries is so much faster that this many empty cells still pay.
_MOST_SHIFT_PADDING, _MOST_SHIFT_CELLS = 50, 2**26
# A uniform solve on this many cells takes as long as the multilevel engine's least set-up.
_CELLS_OF_A_SET_UP = 50_000


class Adapter(NamedTuple):
    problem: Problem
    density: Callable[[np.ndarray], np.ndarray]
    """From the mesh that was given to this problem's."""
    result: Callable[[Floats], Floats]
    """And back."""


def fill_gaps(problem: Problem) -> Adapter | None:
    """A list of unrefined cells as a tensor mesh."""
    mesh = problem.mesh
    if mesh.cells is None or problem.is_divided:
        return None
    most = _MOST_PADDING * mesh.size + (0 if mesh.geometry.is_curved else _CELLS_OF_A_SET_UP)
    may_shift = mesh.geometry.is_curved and problem.method == "exact"
    for_shifts = min(_MOST_SHIFT_PADDING * mesh.size, _MOST_SHIFT_CELLS) if may_shift else 0
    if (filled := mesh.as_tensor(max(most, for_shifts))) is None:
        return None
    tensor, places = filled
    if tensor.size > most and not ShiftEngine.suits(replace(problem, mesh=tensor)):
        return None

    def scatter(density: np.ndarray) -> Floats:
        whole = np.zeros(tensor.size)
        whole[places] = density
        return whole.reshape(tensor.shape)

    return Adapter(replace(problem, mesh=tensor), scatter, lambda whole: whole.ravel()[places])


def drop_whole_azimuth(problem: Problem) -> Adapter | None:
    """One cell that goes right round, by itself or with its copies, is axial symmetry."""
    mesh, name = problem.mesh, problem.mesh.geometry.azimuth
    if name not in mesh.names or len(axis := mesh.axis(name)) > 1:
        return None
    if axis.widths[0] * problem.wedges < math.tau - 1e-12:
        return None
    if problem.derivative_axes is not None:
        raise ValueError(
            f"One cell round the whole azimuth is axial symmetry. Leave {name} out of the mesh, "
            "and pass one axis as axes=."
        )
    number = mesh.names.index(name)
    cells = None if mesh.cells is None else np.delete(mesh.cells, number, axis=0)
    rings = Mesh(mesh.geometry, mesh.axes[:number] + mesh.axes[number + 1 :], cells)
    return Adapter(
        replace(problem, mesh=rings, periodic=problem.periodic[1:], wedges=1),
        lambda density: density.reshape(rings.shape),
        lambda result: result.reshape(mesh.shape),
    )


def add_mirror_image(problem: Problem) -> Adapter | None:
    if problem.mirror is None:
        return None
    mesh = problem.mesh
    whole, own = reflected(mesh, problem.mirror)
    restated = replace(problem, mesh=whole, mirror=None)
    if mesh.cells is not None:
        return _first_of_copies(restated, mesh, 2, 0)
    axis = mesh.names.index(vertical_name(mesh))

    def join(density: np.ndarray) -> np.ndarray:
        halves = [density, np.flip(density, axis)]
        return np.concatenate(halves[::-1] if own else halves, axis)

    sides = [np.broadcast_to(side == own, mesh.shape) for side in (0, 1)]
    restated = replace(restated, needed=np.concatenate(sides, axis))
    return Adapter(restated, join, lambda result: np.split(result, 2, axis)[own].copy())


def add_other_wedges(problem: Problem) -> Adapter | None:
    mesh, count = problem.mesh, problem.wedges
    if count == 1:
        return None
    require_memory(20.0 * count * mesh.size, f"{count} wedges of {mesh.size:,} cells")
    axis = mesh.names.index(str(mesh.geometry.azimuth)) if mesh.cells is None else 0
    return _first_of_copies(
        replace(problem, mesh=repeated(mesh, count), wedges=1), mesh, count, axis
    )


def _first_of_copies(problem: Problem, part: Mesh, count: int, axis: int) -> Adapter:
    first = np.ones(part.shape, bool) if problem.needed is None else problem.needed
    return Adapter(
        replace(
            problem, needed=np.concatenate([first, *[np.zeros_like(first)] * (count - 1)], axis)
        ),
        lambda density: np.concatenate([density] * count, axis),
        lambda result: np.split(result, count, axis)[0].copy(),
    )
