"""Test whether an external point mass or a uniform pull explains a mismatch with a code."""

from typing import NamedTuple

import numpy as np
import scipy  # its optimize is large, and loads on first use

from ..._typing import Floats, Ints
from ...core.units import G_CGS
from .agreement import Agreement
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
    uniform, point = fitter.fit(fitter.centres), fitter.fit(fitter.point_potential(place))
    is_point = point.weights[0] > 0 and point.misfit < _BETTER_THAN_UNIFORM * uniform.misfit
    fit = point if is_point else uniform
    native = solver.native - fit.potential.reshape(solver.native.shape)
    # In a smooth potential, a distant mass can stand in for nearly all of the gas.
    is_like_ours = Agreement.of(native, candidate.ours).shapes_match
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
        mesh, native, ours = solver.mesh, solver.native.ravel(), candidate.ours.ravel()
        deepest = [(native - ours).argmin(), (native - candidate.agreement.scale * ours).argmin()]
        self._sample = np.append(deepest, np.random.default_rng(0).permutation(mesh.size)[:_SAMPLE])
        self._sizes = float(np.std(native)), float(np.std(ours))
        self._native = native[self._sample] / self._sizes[0]
        self._ours = ours[self._sample] / self._sizes[1]

        centres = mesh.geometry.to_cartesian(mesh.tabulate(lambda axis: axis.centres))
        self.extent = float(np.ptp(centres, axis=0).max())
        self._points = centres / self.extent
        # Under axial symmetry a source is on the axis, and a sheet's is in its plane.
        self._is_free = np.ptp(centres, axis=0) > 0
        if mesh.geometry.is_curved and mesh.geometry.azimuth not in mesh.names:
            self._is_free[:2] = False
        self.centres = self._points * self._is_free
        """The cells' centres along the axes on which a source can move, in units of `extent`."""
        widths = (axis.widths.min() for axis in mesh.axes if not mesh.geometry.is_angle(axis.name))
        self._core = 1e-2 * min(widths) / self.extent

    def point_potential(self, place: Floats, cells: Ints | slice = slice(None)) -> Floats:
        """Return −1/distance from a place at some cells, as one column."""
        distance = np.linalg.norm(self._points[cells] - place * self._is_free, axis=1)
        return -1 / np.hypot(distance, self._core)[:, None]

    def place_of_mass(self) -> Floats:
        """Return the place where a point mass fits best, in units of `extent`."""

        def residual(place: Floats) -> Floats:
            return self._solve(self.point_potential(place, self._sample))[1]

        deepest = self._points[self._sample[:2]] + 20 * self._core
        starts = [np.zeros(3), *deepest, self._points.mean(axis=0)]
        results = (scipy.optimize.least_squares(residual, start, max_nfev=40) for start in starts)
        return min(results, key=lambda result: result.cost).x * self._is_free

    def fit(self, shapes: Floats) -> _Fit:
        """Return the best sum of some shapes, which are columns with a row for each cell."""
        found, residual = self._solve(shapes[self._sample])
        native, ours = self._sizes
        weights = native * found[2:]
        return _Fit(found[0] * native / ours, weights, shapes @ weights, float(np.std(residual)))

    def _solve(self, shapes: Floats) -> tuple[Floats, Floats]:
        terms = np.column_stack([self._ours, np.ones(len(shapes)), shapes])
        weights = np.linalg.lstsq(terms, self._native, rcond=None)[0]
        return weights, terms @ weights - self._native


def _listed(values: Floats) -> str:
    # Adding zero drops the sign of −0.
    return ", ".join(f"{value:.4g}" for value in values + 0.0)
