"""A set of cells that do not overlap."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._compiled.common.cell_lists import classify
from .._typing import Floats, Ints
from ..runtime.digests import digest
from ..runtime.threads import Pool
from .axis import Axis, extreme_length
from .geometry import ANGLE_ROUNDING, SPHERICAL, TYPED_ROUNDING, Geometry


class Layer(NamedTuple):
    """The cells that have one depth along each axis: in an AMR mesh, the leaves of a level."""

    depths: tuple[int, ...]
    members: Ints


@dataclass(frozen=True, eq=False)
class Mesh:
    """Cells that do not overlap, each the product of one interval from every axis.

    Parameters
    ----------
    geometry : Geometry
        The coordinate system.
    axes : tuple of Axis
        The intervals along each axis.
    cells : array of int, optional
        Each cell's interval, with a row for each axis. None means a tensor mesh, which has every
        combination.

    Examples
    --------
    >>> import yt_hyperpot as hp
    >>> mesh = hp.Solver({"x": [0, 1, 2], "y": [0, 1], "z": [0, 1]}).problem.mesh
    >>> mesh.names, mesh.shape
    (('x', 'y', 'z'), (2, 1, 1))
    """

    geometry: Geometry
    axes: tuple[Axis, ...]
    cells: Ints | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(axis.name for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a density on this mesh."""
        return tuple(map(len, self.axes)) if self.cells is None else self.cells.shape[1:]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_uniform(self) -> bool:
        return self.cells is None and all(axis.is_uniform for axis in self.axes)

    @property
    def is_full_circle(self) -> bool:
        azimuth = self.geometry.azimuth
        return azimuth in self.names and self.axis(azimuth).extent > math.tau - 1e-12

    @property
    def is_shells(self) -> bool:
        """Whether the cells are whole spherical shells."""
        return self.geometry.is_spherical and self.names == ("r",)

    def cache_description(self, pool: Pool) -> dict[str, object]:
        """Return the mesh's entries in the cache key, as values that JSON can hold."""
        axes = [
            [
                axis.name,
                *(float(number).hex() for number in (axis.origin, axis.step, *axis.span)),
                *(digest(faces, "<f8", pool).hex() for faces in (axis.low, axis.high)),
            ]
            for axis in self.axes
        ]
        cells = None if self.cells is None else digest(self.cells, "<i4", pool).hex()
        return {"geometry": self.geometry.name, "axes": axes, "cells": cells}

    def axis(self, name: str) -> Axis:
        return self.axes[self.names.index(name)]

    def intervals(self) -> Ints:
        """Return each cell's interval along each axis. A tensor mesh's cells are in C order."""
        if self.cells is not None:
            return self.cells
        return np.indices(self.shape, dtype=np.intc).reshape(len(self.axes), -1)

    def bounds(self) -> Floats:
        """Return the cells' extent in steps, as [axis, low or high]. With none, low > high."""
        rows = [slice(None)] * len(self.axes) if self.cells is None else self.cells
        return np.array(
            [
                (axis.low[row].min(initial=np.inf), axis.high[row].max(initial=-np.inf))
                for axis, row in zip(self.axes, rows, strict=True)
            ]
        )

    def per_cell(self, name: str, values: Floats) -> Floats:
        """Spread one value per interval of an axis so that it broadcasts with a density."""
        number = self.names.index(name)
        if self.cells is not None:
            return values[self.cells[number]]
        return values.reshape([-1 if other == name else 1 for other in self.names])

    def tabulate(self, quantity: Callable[[Axis], Floats], part: slice = slice(None)) -> Floats:
        """Return a row for each cell in `part`, of a quantity along the geometry's three axes.

        It is 0 along an axis that the mesh lacks.
        """
        if self.cells is None:
            intervals = np.unravel_index(np.arange(*part.indices(self.size)), self.shape)
        else:
            intervals = tuple(self.cells[:, part])
        rows = np.zeros((len(intervals[0]), 3))
        for axis, own in zip(self.axes, intervals, strict=True):
            rows[:, self.geometry.axes.index(axis.name)] = quantity(axis)[own]
        return rows

    def volumes(self) -> Floats:
        """Return the cells' volumes, or their areas on a sheet.

        They are per radian of a missing azimuth, and per steradian for shells.
        """
        low = {axis.name: self.per_cell(axis.name, axis.lower) for axis in self.axes}
        high = {axis.name: self.per_cell(axis.name, axis.upper) for axis in self.axes}
        return self.geometry.measure(self.names, low, high, turns=True)

    def centre_of(self, index: tuple[int, ...]) -> str:
        """Describe where a cell is, for a message."""
        intervals = index if self.cells is None else self.cells[:, index[0]]
        return ", ".join(
            f"{axis.name} = {axis.centres[interval]:.9g}"
            for axis, interval in zip(self.axes, intervals, strict=True)
        )

    @cached_property
    def layers(self) -> list[Layer]:
        """The cells grouped by their depths of refinement, from coarse to fine."""
        if not self.size:
            return []
        if not any(axis.depth.any() for axis in self.axes):
            return [Layer((0,) * len(self.axes), np.arange(self.size, dtype=np.intc))]
        everyone, depths = np.arange(self.size, dtype=np.intc), maps([a.depth for a in self.axes])
        kinds, labels = classify(self.intervals(), everyone, depths)
        # numpy sorts small integers in linear time.
        labels = labels.astype(np.min_scalar_type(kinds.shape[1]))
        order = everyone if (labels[1:] >= labels[:-1]).all() else np.argsort(labels, kind="stable")
        starts = np.searchsorted(labels[order], np.arange(1, kinds.shape[1], dtype=labels.dtype))
        groups = np.split(order.astype(np.intc, copy=False), starts)
        layers = map(Layer, map(tuple, kinds.T.tolist()), groups)
        return sorted(layers, key=lambda layer: (sum(layer.depths), layer.depths))

    def as_tensor(self, most_cells: int) -> "tuple[Mesh, Ints] | None":
        """Return a tensor mesh that holds these cells, gaps filled, and each one's index in it.

        Return None if the mesh is refined, or would need more than `most_cells`.
        """
        if any(axis.depth.any() for axis in self.axes):
            return None
        if math.prod(_filled_length(axis) for axis in self.axes) > most_cells:
            return None
        axes = tuple(map(_filled, self.axes))
        flat = np.zeros(self.size, np.int64)
        for axis, filled, row in zip(self.axes, axes, self.intervals(), strict=True):
            flat *= len(filled)
            flat += np.searchsorted(filled.centres, axis.centres - axis.widths / 4)[row]
        return Mesh(self.geometry, axes), flat

    def with_axis(self, axis: Axis) -> "Mesh":
        """Return this mesh with another axis in place of the one of the same name."""
        return replace(self, axes=tuple(axis if a.name == axis.name else a for a in self.axes))

    def _moved(self, axes: tuple[Axis, ...]) -> "Mesh":
        """Return this mesh with its intervals moved, keeping any layers already found."""
        moved = replace(self, axes=axes)
        if "layers" in vars(self):
            vars(moved)["layers"] = self.layers
        return moved

    def with_scales(self, factors: dict[str, float]) -> "Mesh":
        return self._moved(tuple(axis.scaled(factors[axis.name]) for axis in self.axes))

    def checked(self, rounded: Collection[str]) -> "Mesh":
        """Check that the coordinates exist, and return the mesh with the rounding of π undone.

        An angle just short of its limit is taken to reach it only along the `rounded` axes.
        """
        if self.geometry.is_curved and "r" not in self.names:
            raise ValueError(f"A {self.geometry.name} mesh needs the axis 'r'.")
        if self.geometry is SPHERICAL and "phi" in self.names and "theta" not in self.names:
            raise ValueError(
                "A spherical mesh with phi needs theta too. For a thin disc, use cylindrical "
                "geometry with the axes r and theta."
            )
        for axis in self.axes:
            self._require_ordinary_lengths(axis)
        return self._moved(tuple(self._snapped(a, a.name in rounded) for a in self.axes))

    @property
    def longest_allowed(self) -> float:
        """The greatest length, and inverse length, whose powers in the engines fit in a double."""
        # Those of curved cells reach the sixth, and those of boxes the fourth.
        return 1e45 if self.geometry.is_curved else 1e60

    def _require_ordinary_lengths(self, axis: Axis) -> None:
        most = self.longest_allowed
        farthest, narrowest = max(map(abs, axis.ends)), axis.widths.min(initial=1)
        if farthest > most:
            raise extreme_length(f"The axis {axis.name} reaches {farthest:.3g}, beyond {most:.0e}")
        if narrowest < 1 / most:
            raise extreme_length(
                f"A cell is {narrowest:.3g} wide along {axis.name}, below {1 / most:.0e}"
            )

    def _snapped(self, axis: Axis, is_rounded: bool) -> Axis:
        start, stop = axis.ends
        shortfall = ANGLE_ROUNDING if is_rounded else 1e-12
        # A face on the axis, worked out from centres and widths, may come out just below zero.
        slack = min(4e-7 * axis.extent, 1e-3 * axis.widths[np.argmin(axis.low)])
        self.geometry.check_range(axis.name, np.array(axis.ends), f"The axis {axis.name}", slack)
        if axis.name == "r":
            start = max(start, 0)
        elif axis.name == self.geometry.colatitude:
            start = 0 if start < shortfall else start
            stop = math.pi if stop > math.pi - shortfall else stop
        elif axis.name == self.geometry.azimuth:
            if axis.extent > math.tau + TYPED_ROUNDING:
                raise ValueError(
                    f"The azimuth {axis.name} spans {axis.extent:.8g}, but may span at most 2π "
                    "radians. Convert degrees, and leave out any ghost cells."
                )
            stop = start + math.tau if axis.extent > math.tau - shortfall else stop
        return axis if (start, stop) == axis.ends else axis.moved_to(start, stop)


def maps(values: Sequence[np.ndarray], kind: type = np.intc) -> np.ndarray:
    """Pad one array per axis, of a number for each interval, into the rows of one array."""
    padded: np.ndarray = np.zeros((len(values), max(map(len, values))), kind)
    for row, own in zip(padded, values, strict=True):
        row[: len(own)] = own
    return padded


def _filled_length(axis: Axis) -> float:
    return axis.span[1] - axis.span[0] if _is_whole_lattice(axis) else len(_faces(axis)) - 1


def _faces(axis: Axis) -> Floats:
    return np.unique(np.concatenate([axis.low, axis.high, axis.span]))


def _filled(axis: Axis) -> Axis:
    if _is_whole_lattice(axis):
        return Axis.uniform(axis.name, axis.ends[0], axis.step, axis.steps)
    return replace(Axis.stretched(axis.name, _faces(axis)), origin=axis.origin, step=axis.step)


def _is_whole_lattice(axis: Axis) -> bool:
    return axis.is_lattice and all(float(end).is_integer() for end in axis.span)
