"""The field of one ring of thick cells on another, by azimuthal mode.

A cell's field is smooth in the target's azimuth, except near the cell. So it is sampled at a few
angles on panels that double in width, and one matrix takes those samples to the modes.
"""

import math
from typing import Literal

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse

from ..._typing import Floats, Ints
from ...core.problem import Problem
from ...core.quantities import MEAN_POTENTIAL, Quantity
from ...mesh import Mesh
from ...runtime.threads import Pool
from ..curved.gauss_rules import UNIFORM_OFFSET, face_points, gauss_points
from ..curved.rings import Rings
from ..numerics import chebyshev
from .sheet import Sheet, accuracy_for, cell_fields_at

ELLIPSE = 3 + math.sqrt(8)
"""The rate at which interpolation converges, on an interval as long as its gap to a singularity."""
# By the number of derivatives, the components that do not vanish in the midplane, and whether each
# is odd in azimuth.
_COMPONENTS = [{0: False}, {0: False, 1: True}, {0: False, 1: True, 3: False, 5: False}]


class RingTables:
    """One quantity between the rings of a polar or a radial sheet.

    With "faces" it is ψ's mean over each cell's azimuthal faces, whose fall is the torque.
    """

    def __init__(self, problem: Problem, quantity: Quantity | Literal["faces"]) -> None:
        mesh, self.sheet = problem.mesh, Sheet(problem)
        self._is_mean, self._is_faces = quantity == MEAN_POTENTIAL, quantity == "faces"
        self.derivatives = quantity.derivatives if isinstance(quantity, Quantity) else 0
        self.accuracy = accuracy_for(problem)
        self.components = _COMPONENTS[self.derivatives]
        self._rings = Rings(problem, self._is_faces) if Rings.exist_in(mesh) else None
        self.section = self._rings.section if self._rings else mesh
        """The rings, as a mesh in r."""
        self._step = self._width = math.tau
        if self._rings:
            # A slot that is on a cell's face must be so to the last bit.
            self._step = mesh.axis("theta").extent / self._rings.slots
            self._width = self._step * round(mesh.axis("theta").widths.min() / self._step)
        self._angles, even, odd = self._transforms(problem)
        self.transforms = [odd if is_odd else even for is_odd in self.components.values()]
        """For each component, the matrix from samples to modes. An odd one's lacks a factor i."""

    def sources(self, section: Mesh, thickness: Floats) -> Floats:
        """Return one cell of each of some rings, centred on the azimuth 0."""
        lower, upper = section.tabulate(lambda a: a.lower), section.tabulate(lambda a: a.upper)
        lower[:, 2], upper[:, 2] = -self._width / 2, self._width / 2
        return self.sheet.sources(lower, upper, thickness)

    def targets(self, section: Mesh, thickness: Floats) -> tuple[Floats, Floats]:
        """Return the targets in each ring as [ring, node, 5], and their weights."""
        if self._is_mean or self._is_faces:
            points, weights = (gauss_points if self._is_mean else face_points)(section)
        else:
            points, weights = section.tabulate(lambda a: a.centres), np.ones((section.size, 1))
        rows = self.sheet.targets(points.reshape(-1, 3), np.repeat(thickness, weights.shape[1]))
        return rows.reshape(*weights.shape, 5), weights

    def samples(self, sources: Floats, targets: Floats, weights: Floats) -> Floats:
        """Return the field of each source at its target's ring, as [component, pair, angle]."""
        total = np.zeros((len(self.components), len(sources), len(self._angles)))
        for node, weight in zip(targets.swapaxes(0, 1), weights.T, strict=True):
            values = cell_fields_at(
                True, sources, node, self.derivatives, self.accuracy, self._angles
            )
            total += weight[:, None] * values[list(self.components)]
        if self.derivatives:
            self._drop_inner_edges(total, sources, targets[:, 0, 0])
        return total

    def _drop_inner_edges(self, samples: Floats, sources: Floats, radii: Floats) -> None:
        """Zero the samples that may be huge, and add up to nothing but their rounding.

        A coarse cell's centre lies between two of its own pieces, which are equally dense, and on
        the edges of finer rings, which are empty there.
        """
        depths = np.minimum(radii - sources[:, 0], sources[:, 1] - radii)
        slack = 1e-6 * (sources[:, 1] - sources[:, 0])
        for own, is_odd in zip(samples, self.components.values(), strict=True):
            is_dropped = (depths > -slack) & (is_odd | (depths < slack))
            own[np.ix_(is_dropped, self._angles <= self._width / 2)] = 0

    def to_modes(self, density: np.ndarray, pool: Pool) -> Floats:
        """Transform a density in azimuth, to [ring, real or imaginary, mode]."""
        if self._rings is None:
            return np.asarray(density, float).reshape(-1, 1, 1)
        return self._rings.to_modes(density, pool)

    def from_modes(self, modes: Floats, pool: Pool) -> Floats:
        """Transform [component, ring, ..., mode] back, to all components as [component, cell]."""
        rings, count = self._rings, math.comb(self.derivatives + 2, 2)
        result = np.zeros((count, self.sheet.mesh.size))
        for (component, is_odd), own in zip(self.components.items(), modes, strict=True):
            if rings is None:
                values = own
            elif self._is_faces:
                values = rings.fall_across_cells(own, pool)
            else:
                values = rings.from_modes(own, pool, self._is_mean, 1j if is_odd else 1)
            if count == 1:
                return values.reshape(1, -1)
            result[component] = values.ravel()
        return result

    def _transforms(self, problem: Problem) -> tuple[Floats, Floats, Floats]:
        """Return the angles to sample, and the matrices of even and of odd components."""
        if (rings := self._rings) is None:
            return np.zeros(1), np.ones((1, 1)), np.zeros((1, 1))
        places, step, wedges = np.arange(rings.length), self._step, problem.boundary.wedges
        lags: Floats | Ints = np.where(2 * places > rings.length, places - rings.length, places)
        circle = math.tau / step
        if problem.wraps[problem.mesh.names.index("theta")]:
            circle = rings.slots * wedges
            places, lags = (
                np.repeat(places, wedges),
                np.add.outer(lags, np.r_[: circle : rings.slots]),
            )
        else:
            places, lags = places[abs(lags) < rings.slots], lags[abs(lags) < rings.slots]
        lags = (lags - circle * np.rint(lags / circle)).ravel()
        if self._is_mean:
            offset = UNIFORM_OFFSET * self._width / step
            places, lags = np.repeat(places, 2), np.add.outer(lags, [-offset, offset]).ravel()
        distinct, which = np.unique(step * np.abs(lags), return_inverse=True)
        angles, interpolation = self._panels(distinct)
        spectra = [
            scipy.fft.rfft(
                (scipy.sparse.csr_array((signs, (places, which)), shape) @ interpolation).T
            )
            for shape in [(rings.length, len(distinct))]
            for signs in (np.ones(len(lags)), np.sign(lags))
        ]
        share = 0.5 if self._is_mean else 1.0
        return angles, share * spectra[0].real, share * spectra[1].imag

    def _panels(self, wanted: Floats) -> tuple[Floats, Floats]:
        """Return few angles, and the matrix that interpolates from them to those `wanted`."""
        order = math.ceil(
            (1 + 1.5 * self.derivatives - math.log(self.accuracy)) / math.log(ELLIPSE)
        )
        panels = np.frexp(np.maximum(wanted / self._width - 0.5, 0.5))[1]
        angles: list[Floats] = []
        blocks: list[Floats] = []
        for own in np.split(wanted, np.flatnonzero(np.diff(panels)) + 1):
            if len(own) <= order or own[0] < 1.5 * self._width:
                angles.append(own)
                blocks.append(np.eye(len(own)))
            else:
                angles.append(own[0] + np.ptp(own) * chebyshev.node_fractions(order))
                blocks.append(chebyshev.lagrange((own - own[0]) / np.ptp(own), order))
        return np.concatenate(angles), scipy.linalg.block_diag(*blocks)
