"""Curved meshes with their cells as rows, points that are hard for them, and plain sums on them."""

import itertools
import math

import numpy as np
import pytest

import yt_hyperpot as hp
from yt_hyperpot.engines.curved import CurvedPointEngine
from yt_hyperpot.engines.curved import points as curved_points
from yt_hyperpot.engines.plans import solve_at

import exact
from below_solver import ONE_THREAD
from meshes import CURVED, REFINED_CURVED, by_name, cells_of, hard_densities, sample

AXES = {"spherical": ("r", "theta", "phi"), "cylindrical": ("r", "z", "theta")}
AXES["polar"] = AXES["cylindrical"]
TURN = 2 * np.pi


class Body:
    """A mesh, with its cells as rows of the geometry's three coordinates."""

    def __init__(self, geometry, names, cells, edges=None):
        self.geometry, self.names, self.edges, self._cells = geometry, tuple(names), edges, cells
        self.columns = [AXES[geometry].index(name) for name in names]
        self.centres, self.widths = np.zeros((2, len(cells[0]), 3))
        self.centres[:, self.columns], self.widths[:, self.columns] = (
            rows[:, : len(names)] for rows in cells
        )
        self.shape = tuple(len(e) - 1 for e in edges.values()) if edges else (len(cells[0]),)

    @classmethod
    def of(cls, geometry, edges):
        return cls(geometry, edges, tuple(cells_of(edges)), edges)

    @classmethod
    def named(cls, name):
        if name in CURVED:
            return cls.of(*CURVED[name][:2])
        geometry, names, make, _ = REFINED_CURVED[name.removeprefix("refined: ")]
        return cls(geometry, names, make())

    def solver(self, **options):
        if self.edges:
            return hp.Solver(self.edges, self.geometry, **options)
        cells = (by_name(rows, self.names) for rows in self._cells)
        return hp.Solver.from_cells(*cells, self.geometry, **options)

    def sampler(self):
        """values(density, points, quantity, tolerance), without a solver's set-up each time."""
        problem = self.solver(tolerance=1e-2).problem
        return lambda density, points, quantity, tolerance=1e-11: solve_at(
            problem.changed(tolerance=tolerance), ONE_THREAD, density, points, quantity
        )

    def checkerboard(self):
        if self.edges:
            return (-1.0) ** np.indices(self.shape).sum(axis=0)
        return hard_densities(self.centres, self.widths)["checkerboard"]

    def telling_cells(self, count):
        """Those at the poles, the inner edge and the seam, the finest, and some others."""
        extremes = [*self.centres.argmin(axis=0), *self.centres.argmax(axis=0)]
        return np.unique([*sample(self.widths[:, 0] ** -1, count), *extremes])

    def volumes(self, points):
        """The volume element at points, per unit of the mesh's coordinates."""
        if self.geometry != "spherical":
            return points[..., 0]
        return points[..., 0] ** 2 * (np.sin(points[..., 1]) if "theta" in self.names else 1)

    def quadrature(self, count):
        """[cell, node, coordinate] and [cell, node] of volumes, by Gauss-Legendre."""
        nodes, weights = np.polynomial.legendre.leggauss(count)
        which = np.array(list(itertools.product(range(count), repeat=len(self.names))))
        fractions = np.zeros((len(which), 3))
        fractions[:, self.columns] = nodes[which] / 2
        points = self.centres[:, None] + self.widths[:, None] * fractions
        sizes = self.widths[:, self.columns].prod(axis=1)[:, None]
        return points, sizes * (weights[which] / 2).prod(axis=1) * self.volumes(points)

    def cartesian(self, points):
        along = dict(zip(AXES[self.geometry], np.moveaxis(points, -1, 0), strict=True))
        return exact.cartesian(self.geometry, along)

    def directions(self, points):
        """[axis, point, x y or z] of unit vectors."""
        cosine, sine, zero = np.cos(points[:, 2]), np.sin(points[:, 2]), np.zeros(len(points))
        out, up, on = np.array(
            [[cosine, sine, zero], [zero, zero, zero + 1], [-sine, cosine, zero]]
        )
        if self.geometry == "spherical":
            cosine, sine = np.cos(points[:, 1]), np.sin(points[:, 1])
            out, up = sine * out + cosine * up, cosine * out - sine * up
        return np.swapaxes([out, up, on], 1, 2)


MESHES = [*CURVED, *(f"refined: {name}" for name in REFINED_CURVED)]


def clouds(body, count):
    """Points in cells and on their faces, at every scale, on the axis, and many times over."""
    random = np.random.default_rng(5)
    cells = random.integers(len(body.centres), size=count)
    centres, widths = body.centres[cells], body.widths[cells]
    inside = centres + widths * random.uniform(-0.5, 0.5, (count, 3))
    on_faces = centres + widths * random.integers(-1, 2, (count, 3)) / 2 + [0, 0, 2 * TURN]
    anywhere = random.uniform([-3, 0, -20], [8, np.pi, 20], (count, 3))
    anywhere[:, 0] = 10 ** anywhere[:, 0]
    on_axis = inside * [0, 1, 0] + anywhere * [0, 0, 1]
    if body.geometry == "spherical":
        on_axis[::2, 0], on_axis[::2, 1] = inside[::2, 0], np.pi * (cells[::2] % 2)
        on_faces[:, 1] = np.clip(on_faces[:, 1], 0, np.pi)
    else:
        anywhere[:, 1] = random.normal(size=count) * 10 ** random.uniform(-8, 3, count)
    on_faces[:, 0] = np.abs(on_faces[:, 0])
    return np.stack([inside, on_faces, anywhere, on_axis, np.tile(inside[0], (count, 1))])


def summed_once(problem, density, points, quantity, *, by_tree):
    """The point engine's result from one direct sum, or from one pass of its tree.

    The engine would repeat a sum that cancels, which hides the errors of a single one.
    """
    with pytest.MonkeyPatch.context() as patch:
        for limit in ("_MOST_DIRECT_POINTS", "_MOST_DIRECT_PAIRS"):
            patch.setattr(curved_points, limit, 0 if by_tree else math.inf)
        patch.setattr(
            curved_points, "until_converged", lambda solve, *_, **__: solve(problem, ONE_THREAD)
        )
        patch.setattr(
            curved_points, "with_local_digits", lambda _, density, pull, __: pull(density, None)
        )
        return CurvedPointEngine(problem, ONE_THREAD).solve(density, points, quantity)
