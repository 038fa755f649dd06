"""What a multilevel solve takes, from the mesh's layers and before any operator is made.

Its memory is a few arrays over all blocks, and the operators' matrices. Those are few on an even
lattice, but most of the memory where boxes differ, as on stretched or scattered cells. `Passes`
checks each step again, from the blocks and the matrices that it really has.
"""

import itertools
import math
import weakref
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....core.execution import Execution
from ....core.problem import Problem
from ....core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, TIDAL_TENSOR, Quantity
from ....mesh import Mesh
from ....runtime.communicator import SERIAL
from ....runtime.costs import Cost
from ....runtime.memory import require_memory
from ....runtime.threads import Pool
from .boxes import AxisTree
from .groups import Groups
from .layering import Layering
from .passes import BYTES_PER_BLOCK, MARGIN, tidal_axes

# By quantity, where None is the torque. The matrices that end on cells, in units of ψ's, which are
# kept too: means need more Gaussians, and the tensor and the torque several readings of each.
_FURTHER_MATRICES = {POTENTIAL: 0, ACCELERATION: 1, MEAN_POTENTIAL: 2.5, TIDAL_TENSOR: 3.8, None: 8}
_WORK = {POTENTIAL: 1, ACCELERATION: 1.7, MEAN_POTENTIAL: 1.7, TIDAL_TENSOR: 3.3, None: 6}
_SECONDS_PER_VALUE, _SECONDS_PER_BYTE = 1.5e-7, 4e-9
# A layer is scattered if it has less than this part of the cells that its intervals could make.
_SCATTERED = 0.4
# A thread's partial sums, and the batches in which the matrices of many images are added up.
_SCRATCH, _BYTES_OF_IMAGES = 4e6, 30e6


class _Sizes(NamedTuple):
    """The blocks of cells and nodes, their values, and the bytes of ψ's matrices."""

    blocks: float
    values: float
    to_cells: float
    between_nodes: float
    is_halved: bool
    """Whether any layer has smaller boxes, in which a heavy cell's g asks for higher orders."""


# Each quantity's estimate needs them, and they take a pass over the cells.
_KNOWN: weakref.WeakKeyDictionary[Mesh, dict[object, _Sizes]] = weakref.WeakKeyDictionary()


def multilevel_cost(problem: Problem, execution: Execution, quantity: Quantity | None) -> Cost:
    """Return the cost of a quantity, or with None, of the torque."""
    mesh, workers = problem.mesh, execution.pool.workers
    if not mesh.size:
        return Cost(0, 0)
    known, key = _KNOWN.setdefault(mesh, {}), (problem.tolerance, problem.boundary)
    if key not in known:
        known[key] = _sizes(problem, execution.pool)
    blocks, values, to_cells, between_nodes, is_halved = known[key]
    seconds = _SECONDS_PER_VALUE * values + _SECONDS_PER_BYTE * (to_cells + between_nodes)
    matrices = to_cells * (1 + _FURTHER_MATRICES[quantity])
    matrices += between_nodes * (3.5 if quantity == TIDAL_TENSOR else 1)
    if quantity == TIDAL_TENSOR and not tidal_axes(problem):
        # Poisson's equation gives it all.
        matrices = to_cells + between_nodes
    kept = matrices + BYTES_PER_BLOCK * blocks + 8.0 * mesh.size
    # The masses and the potentials. An estimate of the error takes the moments too, and may
    # ask for a second set-up with higher orders, as it often does for the ψ of a periodic solid.
    may_repeat = is_halved if quantity == ACCELERATION else False
    if quantity in (POTENTIAL, MEAN_POTENTIAL):
        may_repeat = len(mesh.axes) == 3 and not problem.is_free_space
    is_plain = problem.is_free_space and quantity != TIDAL_TENSOR and not may_repeat
    arrays = 2.2 if is_plain else 3.7
    results = 3 if quantity is None else quantity.components + (quantity == TIDAL_TENSOR)
    peak = kept + 8.0 * (arrays * values + results * mesh.size) + _SCRATCH * workers
    peak += (8.0 * values + matrices + BYTES_PER_BLOCK * blocks) * may_repeat
    if periods := list(filter(None, problem.periods)):
        peak += _BYTES_OF_IMAGES * (max(axis.extent for axis in mesh.axes) > 8 * min(periods))
    # Each rank has estimated its own part.
    seconds *= _WORK[quantity] * (2 if may_repeat else 1) * execution.cell_owners.size
    return Cost(MARGIN * peak, seconds, MARGIN * kept, set_up_seconds=seconds / _WORK[quantity] / 3)


def _sizes(problem: Problem, pool: Pool) -> _Sizes:
    mesh = problem.mesh
    if mesh.cells is None:
        # A diagonal has every interval, which is all that the depths and the groups depend on.
        diagonal = np.minimum(np.arange(max(mesh.shape)), np.array(mesh.shape)[:, None] - 1)
        problem = problem.changed(replace(mesh, cells=diagonal.astype(np.intc)))
    else:
        require_memory(20.0 * mesh.size, f"Sorting {mesh.size:,} cells into blocks")
    layering = Layering(problem, SERIAL, pool)
    depths, used = layering.depths, layering.used
    lines = [
        AxisTree(axis, False, layering.extent, list(zip(depths, intervals, strict=True)))
        for axis, *intervals in zip(layering.axes, *used, strict=True)
    ]
    if mesh.cells is None:
        boxes = np.prod([[len(own.low) for own in line.boxes] for line in lines], 0).tolist()
        blocks = boxes[-1] + sum(boxes)
        values = mesh.size + sum(boxes) * layering.nodes ** len(lines)
    else:
        blocks, values = map(float, layering.sizes())
    return _Sizes(blocks, values, *_matrix_bytes(layering, lines), bool(layering.halved))


def _matrix_bytes(layering: Layering, lines: list[AxisTree]) -> tuple[float, float]:
    """Return the memory of ψ's matrices that end on cells, and of those between nodes."""
    # A fit needs so many Gaussians for each factor of e in the distances that it spans.
    per_fold = 0.27 * (4 - math.log(layering.accuracy))
    layers = [
        [Groups.of_cells(a, depth, own, most)[0] for a, own in zip(lines, used, strict=True)]
        for depth, used, most in zip(
            layering.depths, layering.used, layering.group_sizes, strict=True
        )
    ]
    is_scattered = [
        len(members) < _SCATTERED * math.prod(map(len, used))
        for members, used in zip(layering.members, layering.used, strict=True)
    ]
    to_cells = 0.0
    for pair in itertools.product(range(len(layers)), repeat=2):
        coarse, fine = sorted(pair, key=layering.depths.__getitem__)
        share = _share_met(layers[coarse], layers[fine], is_scattered[fine])
        if share:
            targets, sources = (layers[number] for number in pair)
            reach = 3.5 * layering.extent / 2 ** layering.depths[coarse]
            core = min(float(own.halves[own.halves > 0].min()) for own in targets)
            entries = share * sum(map(_entries, targets, sources))
            to_cells += 8.0 * per_fold * math.log(reach / core) * entries
    nodes = [
        Groups.of_nodes(line, depth, layering.nodes)
        for line in lines
        for depth in range(len(line.boxes))
    ]
    # A box meets its parent's neighbours' children, and takes its own neighbours away again.
    return to_cells, 8.0 * 2.4 * per_fold * 4 * sum(map(_entries, nodes, nodes))


def _share_met(coarse: list[Groups], fine: list[Groups], is_scattered: bool) -> float:
    """Return the part of the matrices between two layers that a solve has.

    Scattered cells lie beside much coarser ones. Nested cells act on those through their nodes.
    """
    apart = fine[0].depth - coarse[0].depth
    if apart < 2 or (is_scattered and max(len(own.box) for own in fine) >= 2 ** (apart + 1)):
        return 1
    return 0.4 if apart == 2 else 0


def _entries(first: Groups, second: Groups) -> float:
    """Return how many entries the distinct matrices between two sets of neighbours have."""
    coarse, fine = sorted((first, second), key=lambda groups: groups.depth)
    in_a_box = len(coarse.box) / len(np.unique(coarse.box))
    # Crowded boxes are taken in bands, in which a group meets few others.
    pairs = len(fine.box) * min(3 * in_a_box, len(coarse.box), 6)
    # A lattice repeats a few, and each further pattern of cells adds those with its neighbours.
    others = int(first.pattern.max() + second.pattern.max())
    distinct = min(pairs, 3 * (2 ** (fine.depth - coarse.depth) + others))
    return float(distinct * first.offsets.shape[1] * second.offsets.shape[1])
