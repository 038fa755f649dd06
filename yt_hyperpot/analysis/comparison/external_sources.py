"""Test whether an external point mass or a uniform pull explains a mismatch with a code."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy  # its optimize is large, and loads on first use

from ..._typing import Floats
from ...core.units import G_CGS
from ...mesh.tiling import scrambled
from .candidates import Candidate
from .meshes import MeshCandidates

# These fits have up to four more parameters, so they must leave at most this much of the misfit.
_IMPROVEMENT = 0.25
# A point mass is named only if it leaves at most this much of what a uniform pull does.
_BETTER_THAN_UNIFORM = 0.5
_SAMPLE = 20_000


class ExternalSource(NamedTuple):
    """A sentence that describes the source, and the two potentials to compare without it."""

    cause: str
    native: Floats
    ours: Floats


def external_source(solver: MeshCandidates, candidate: Candidate) -> ExternalSource | None:
    """Return the point mass or uniform pull that explains the mismatch, or None."""
    fitter = _Fitter(solver, candidate)
    place = fitter.place_of_mass()
    uniform, point = (
        fitter.fit(fitter.free_part),
        fitter.fit(partial(fitter.point_potential, place)),
    )
    is_point = point.weights[0] > 0 and point.misfit < _BETTER_THAN_UNIFORM * uniform.misfit
    fit = point if is_point else uniform
    native = candidate.native - fit.potential.reshape(candidate.native.shape)
    # In a smooth potential, a distant mass can stand in for nearly all of the gas.
    is_like_ours = solver.agreement(native, candidate.ours).shapes_match
    if not (is_like_ours and fit.misfit < _IMPROVEMENT * candidate.agreement.misfit):
        return None

    # Beside an external source, a fitted G was wrong too.
    factor, settings = abs(fit.scale) if solver.fits_g else 1, candidate.settings
    centimetres = fitter.extent * settings.centimetres
    if is_point:
        grams = fit.weights[0] * centimetres / (factor * float(settings.G.value.to(G_CGS)))
        cause = (
            f"The residual fits an external point mass of {grams:.3g} g at x, y, z = "
            f"{_listed(fitter.extent * np.round(place, 4))} (code lengths)."
        )
    else:
        size = float(np.linalg.norm(fit.weights))
        cause = (
            f"The residual fits a uniform external acceleration of {size / centimetres:.3g} cm/s², "
            f"along x, y, z = {_listed(np.round(-fit.weights / size, 2))}."
        )
    return ExternalSource(cause, native, factor * candidate.ours)


class _Fit(NamedTuple):
    """The result of `_Fitter.fit`."""

    scale: float
    weights: Floats
    potential: Floats
    """The weighted sum of the shapes, in erg/g."""
    misfit: float
    """The scatter about the fit, over that of the native potential."""


class _Fitter:
    """Fits native = scale × ours + constant + weights · shapes, on a sample of the cells."""

    def __init__(self, solver: MeshCandidates, candidate: Candidate) -> None:
        leaves = solver.leaves(candidate.settings)
        mesh, native, ours = leaves.mesh, candidate.native.ravel(), candidate.ours.ravel()
        ranks, centres = leaves.ranks, mesh.tabulate(lambda axis: axis.centres)
        keys, centres = _scrambled(centres), mesh.geometry.to_cartesian(centres)
        ends = ranks.gather([centres.min(0, initial=np.inf), centres.max(0, initial=-np.inf)])
        spans = np.max(ends, axis=0)[1] - np.min(ends, axis=0)[0]
        self.extent = float(spans.max())
        self._points = centres / self.extent
        self._middle = ranks.total(self._points.sum(axis=0)) / ranks.total(mesh.size)

        def least(order: np.ndarray, count: int) -> Floats:
            """Return rows of both potentials and the position, in the cells that come first."""
            own = np.arange(len(order))
            own = np.argpartition(order, count)[:count] if count < len(own) else own
            rows = ranks.joined(
                np.vstack([order[own], native[own], ours[own], self._points[own].T])
            )
            return rows[1:, np.argsort(rows[0], kind="stable")[:count]]

        deepest = [least(native - scale * ours, 1) for scale in (1, candidate.agreement.scale)]
        sample = np.hstack([*deepest, least(keys, _SAMPLE)])
        self._sizes, self._sample = np.std(sample[:2], axis=1), sample[2:].T
        self._native, self._ours = sample[:2] / self._sizes[:, None]

        # Under axial symmetry a source is on the axis, and a sheet's is in its plane.
        self._is_free = spans > 0
        if mesh.geometry.is_curved and mesh.geometry.azimuth not in mesh.names:
            self._is_free[:2] = False
        lengths = (axis for axis in solver.mesh.axes if not mesh.geometry.is_angle(axis.name))
        self._core = 1e-2 * min(axis.widths.min() for axis in lengths) / self.extent
        self._ranks = solver.comm

    def free_part(self, points: Floats) -> Floats:
        """Return points along the axes on which a source can move."""
        return points * self._is_free

    def point_potential(self, place: Floats, points: Floats) -> Floats:
        """Return −1/distance from a place at some points, as one column."""
        distance = np.linalg.norm(points - self.free_part(place), axis=1)
        return -1 / np.hypot(distance, self._core)[:, None]

    def place_of_mass(self) -> Floats:
        """Return the place where a point mass fits best, in units of `extent`."""

        def residual(place: Floats) -> Floats:
            return self._solve(self.point_potential(place, self._sample))[1]

        starts = [np.zeros(3), *(self._sample[:2] + 20 * self._core), self._middle]
        results = (scipy.optimize.least_squares(residual, start, max_nfev=40) for start in starts)
        # Unlike processors may round differently, and all ranks must go on alike.
        return self._ranks.gather(self.free_part(min(results, key=lambda own: own.cost).x))[0]

    def fit(self, shapes_at: Callable[[Floats], Floats]) -> _Fit:
        """Return the best sum of some shapes, which are columns with a row for each point."""
        found, residual = self._ranks.gather(self._solve(shapes_at(self._sample)))[0]
        native, ours = self._sizes
        weights = native * found[2:]
        potential = shapes_at(self._points) @ weights
        return _Fit(found[0] * native / ours, weights, potential, float(np.std(residual)))

    def _solve(self, shapes: Floats) -> tuple[Floats, Floats]:
        terms = np.column_stack([self._ours, np.ones(len(shapes)), shapes])
        weights = np.linalg.lstsq(terms, self._native, rcond=None)[0]
        return weights, terms @ weights - self._native


def _scrambled(centres: Floats) -> Floats:
    """Return a random number for each cell, whatever its rank and its place in the mesh."""
    mixed = np.zeros(len(centres), np.uint64)
    for column in (centres + 0.0).view(np.uint64).T:
        mixed = scrambled(mixed + column)
    return mixed.astype(float)


def _listed(values: Floats) -> str:
    # Adding zero drops the sign of −0.
    return ", ".join(f"{value:.4g}" for value in values + 0.0)
