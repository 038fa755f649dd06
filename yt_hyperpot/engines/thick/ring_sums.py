"""Sum the modes of all rings on each other: by a transform along ln r, or by a tree in r."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg
from numpy.polynomial import chebyshev, legendre

from ..._typing import Floats, Ints
from ...core.execution import Execution
from ...mesh import Axis, Mesh
from ...runtime.threads import slices
from .ring_tables import ELLIPSE, RingTables
from .sheet import variance_ellipse, variance_offset

_LAGS_PER_TASK, _VALUES_PER_TASK = 256, 2**16
_RINGS_PER_LEAF = 16


class ShiftSum:
    """Rings of one shape, with H ∝ r. Their kernel only scales, so the sum is a convolution."""

    def __init__(self, tables: RingTables, execution: Execution) -> None:
        self.tables, self._execution = tables, execution
        radii, sheet = tables.section.axis("r"), tables.sheet
        ratio = sheet.thickness.aspect_ratio_on(sheet.mesh)
        assert ratio is not None
        growth = np.log1p(radii.widths / radii.lower).mean()
        first = Mesh(sheet.geometry, (Axis.stretched("r", np.exp([0, growth])),))
        thickness = ratio * first.axis("r").centres
        source, (target, weights) = (
            tables.sources(first, thickness),
            tables.targets(first, thickness),
        )
        lags = np.arange(1 - len(radii), len(radii))
        self._length = scipy.fft.next_fast_len(len(lags), real=True)
        self._scales = radii.lower ** (1 - tables.derivatives)

        def sample(part: slice) -> Floats:
            # The powers of length in each column of a target.
            moved = target * np.exp(growth * np.outer(lags[part], [1, 0, 1, 2, 2]))[:, None]
            return tables.samples(source.repeat(len(moved), 0), moved, weights)

        samples = np.hstack(execution.pool.map(sample, slices(len(lags), _LAGS_PER_TASK)))
        padded = np.zeros((len(samples), samples.shape[2], self._length))
        padded[..., lags] = samples.swapaxes(1, 2)
        self._spectra = scipy.fft.rfft(padded).view(float)

    def __call__(self, modes: Floats) -> Floats:
        """Take a density's [ring, real or imaginary, mode] to those of each component."""
        result, comm = np.zeros((len(self._spectra), *modes.shape)), self._execution.comm

        def convolve(part: slice) -> None:
            values = scipy.fft.rfft(modes[..., part].T * self._scales, self._length)
            for out, spectra, to_modes in zip(
                result, self._spectra, self.tables.transforms, strict=True
            ):
                kernel = (to_modes[:, part].T @ spectra).view(complex)[:, None]
                out[..., part] = scipy.fft.irfft(kernel * values, self._length)[..., : len(out)].T

        parts = slices(modes.shape[-1], _VALUES_PER_TASK // self._length)
        self._execution.pool.run(convolve, parts[comm.rank :: comm.size], 1)
        return comm.sum(result)


class _Box(NamedTuple):
    """Some neighbouring rings."""

    rings: Ints
    low: float
    high: float
    children: tuple[int, ...]


_Side = tuple[int, bool]
"""A box, and whether its skeleton stands for it."""


class RingTree:
    """Any rings. A box is seen from afar through a few of its own rings, its skeleton.

    They are chosen so that they interpolate every polynomial in r and in the thickness that the
    kernel needs (Cheng, Gimbutas, Martinsson & Rokhlin 2005). A smooth H(r) then costs no more
    than a constant one, and a rough one only a larger skeleton.
    """

    def __init__(self, tables: RingTables, execution: Execution) -> None:
        self.tables, self._execution, section = tables, execution, tables.section
        thickness = np.broadcast_to(tables.sheet.thickness.on_cells(section), section.shape)
        self._sources = sources = tables.sources(section, thickness)
        self._targets, self._weights = tables.targets(section, thickness)
        self._boxes: list[_Box] = []
        self._add_box(np.argsort(sources[:, 0] + sources[:, 1], kind="stable"))
        self._blocks: defaultdict[_Side, list[_Side]] = defaultdict(list)
        self._add_pair(len(self._boxes) - 1, len(self._boxes) - 1)

        self._least = tables.accuracy / 10 ** (1 + tables.derivatives / 2)
        self._degree = math.ceil(-math.log(self._least) / math.log(ELLIPSE))
        nodes, shares = legendre.leggauss(self._degree // 2 + 2)
        widths = sources[:, 1:2] - sources[:, :1]
        radii = sources[:, :1] + widths * (1 + nodes) / 2
        areas = (radii * widths) @ shares
        self._up = self._skeletons(
            radii, radii * widths * shares / areas[:, None], sources[:, 4], areas
        )
        squares = self._targets[:, 0, 3:].sum(axis=1)
        self._down = self._skeletons(
            self._targets[..., 0], self._weights, squares, np.ones(len(areas))
        )
        self._samples: dict[_Side, Floats] = {}

    def __call__(self, modes: Floats) -> Floats:
        """Take a density's [ring, real or imaginary, mode] to those of each component."""
        tables, comm, shape = self.tables, self._execution.comm, modes.shape[1:]
        values = modes.reshape(len(modes), -1)
        masses: dict[_Side, Floats] = {}
        for number, (box, (_, gather)) in enumerate(zip(self._boxes, self._up, strict=False)):
            parts = [masses[child, True] for child in box.children] or [values[box.rings]]
            masses[number, True] = gather @ np.vstack(parts)
        fields: dict[_Side, Floats] = {}

        def add_up(side: _Side) -> None:
            parts = [
                masses[s] if s[1] else values[self._boxes[s[0]].rings] for s in self._blocks[side]
            ]
            sources, samples = np.vstack(parts).reshape(-1, *shape), self._samples_on(side)
            fields[side] = np.array(
                [
                    [np.einsum("sm,sim->im", row @ to_modes, sources).ravel() for row in own]
                    for own, to_modes in zip(samples, tables.transforms, strict=True)
                ]
            )

        self._execution.pool.run(add_up, list(self._blocks)[comm.rank :: comm.size], 1)
        result = np.zeros((len(tables.transforms), *values.shape))
        for number, box in reversed(list(enumerate(self._boxes))):
            if (number, False) in fields:
                result[:, box.rings] += fields.pop((number, False))
            if (number, True) not in fields:
                continue
            spread = self._down[number][1].T @ fields.pop((number, True))
            if not box.children:
                result[:, box.rings] += spread
            for child in box.children:
                part, spread = np.split(spread, [len(self._down[child][0])], axis=1)
                fields[child, True] = fields.get((child, True), 0.0) + part
        return comm.sum(result).reshape(-1, *modes.shape)

    def _add_box(self, rings: Ints) -> int:
        """Add a box after its descendants, and return its number."""
        halves = np.array_split(rings, 2) if len(rings) > _RINGS_PER_LEAF else []
        children, ends = tuple(map(self._add_box, halves)), self._sources[rings, :2]
        self._boxes.append(_Box(rings, ends.min(), ends.max(), children))
        return len(self._boxes) - 1

    def _add_pair(self, target: int, source: int) -> None:
        boxes = self._boxes[target], self._boxes[source]
        gap = max(boxes[0].low - boxes[1].high, boxes[1].low - boxes[0].high)
        # On an even mesh, the second neighbour is exactly one width away.
        is_far = [gap > 0.99 * (box.high - box.low) for box in boxes]
        widths = [
            0 if far or not box.children else box.high - box.low
            for far, box in zip(is_far, boxes, strict=True)
        ]
        if not any(widths):
            self._blocks[target, is_far[0]].append((source, is_far[1]))
        elif widths[0] > widths[1]:
            for child in boxes[0].children:
                self._add_pair(child, source)
        else:
            for child in boxes[1].children:
                self._add_pair(target, child)

    def _skeletons(
        self, radii: Floats, weights: Floats, squares: Floats, sizes: Floats
    ) -> list[tuple[Ints, Floats]]:
        """Return each box's skeleton, and the matrix that gathers its children's on it.

        A ring is a weighted sum over some `radii`, at one square of the thickness, times its size.
        """
        found: list[tuple[Ints, Floats]] = []
        for box in self._boxes[:-1]:
            rings = np.concatenate([found[child][0] for child in box.children] or [box.rings])
            width, own = box.high - box.low, squares[rings]
            along = chebyshev.chebvander(2 * (radii[rings] - box.low) / width - 1, self._degree)
            rate = float(variance_ellipse(own.min(), own.max(), width))
            logs = np.log(own + variance_offset(width))
            logs = 2 * (logs - logs.min()) / max(np.ptp(logs), 1e-300) - 1
            across = chebyshev.chebvander(logs, int(-math.log(self._least) / rate))
            decay = np.outer(
                ELLIPSE ** -np.arange(along.shape[-1]), np.exp(-rate * np.arange(across.shape[1]))
            )
            terms = np.einsum("rn,rni,rj->ijr", weights[rings], along, across) * decay[..., None]
            triangle, order = scipy.linalg.qr(terms[decay > self._least], mode="r", pivoting=True)
            rank = np.count_nonzero(np.abs(triangle.diagonal()) > self._least)
            gather = np.empty((rank, len(rings)))
            gather[:, order] = scipy.linalg.solve_triangular(
                triangle[:rank, :rank], triangle[:rank]
            )
            skeleton = rings[order[:rank]]
            found.append((skeleton, gather * sizes[rings] / sizes[skeleton, None]))
        return found

    def _samples_on(self, side: _Side) -> Floats:
        """Return the field of all that act on some rings: [component, ring, source, angle]."""
        if side in self._samples:
            return self._samples[side]

        def rings_of(skeletons: list[tuple[Ints, Floats]]) -> Callable[[_Side], Ints]:
            return lambda own: skeletons[own[0]][0] if own[1] else self._boxes[own[0]].rings

        targets = rings_of(self._down)(side)
        sources = np.concatenate(list(map(rings_of(self._up), self._blocks[side])))
        pairs = np.repeat(targets, len(sources))
        samples = self.tables.samples(
            self._sources[np.tile(sources, len(targets))],
            self._targets[pairs],
            self._weights[pairs],
        )
        samples = samples.reshape(len(samples), len(targets), len(sources), -1)
        # The tidal tensor is mostly wanted once, and would take twice the memory of g.
        if self.tables.derivatives < 2:
            self._samples[side] = samples
        return samples
