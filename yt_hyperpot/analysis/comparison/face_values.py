"""What a code's potential shows at the domain's faces: a shear, or a mirror. Nothing is solved."""

import numpy as np

from ..._typing import Floats
from ...mesh import Mesh
from ...mesh.locating import Locator

DEPTH = 3
"""How many cells behind a face give the value on it."""
_MOST_SAMPLES = 512
# The scan along y has so many steps for each sample.
_STEPS_PER_SAMPLE = 16
# Two faces continue each other if they differ by at most this much of their variance along y.
_MOST_MISMATCH = 0.1
# A face may be a mirror if the mean slope across it is below this much of the opposite face's.
_MOST_SLOPE = 0.6


class FaceValues:
    """A potential on the leaves of a Cartesian mesh, carried out to the faces of its domain.

    A mesh that is divided among MPI ranks needs the `locator` of all their cells.
    """

    def __init__(self, mesh: Mesh, potential: Floats, locator: Locator | None = None) -> None:
        self._mesh, self._locator, self._potential = mesh, locator or Locator(mesh), potential

    def likely_shear(self) -> tuple[float, float] | None:
        """Return the strain at which the two x faces meet best, or None if they meet at none.

        With it comes their mismatch there, over that with no shear. The strain is within 0 and
        Ly/Lx, after which it repeats.
        """
        y = [name for name in self._mesh.names if name != "x"].index("y")
        faces = [np.moveaxis(self._at_face("x", side)[0], y, 0) for side in (0, 1)]
        count = len(faces[0])
        first, last = (np.fft.rfft(face.reshape(count, -1), axis=0)[1:] for face in faces)
        if not (variance := float(np.sum(np.abs(first) ** 2 + np.abs(last) ** 2))):
            return None
        # The last face at y is the first at y + s Lx.
        spectrum = np.append(0, np.sum(first * last.conj(), axis=1))
        steps = _STEPS_PER_SAMPLE * count
        mismatch = 1 - steps * np.fft.irfft(spectrum, steps) / variance
        if mismatch[best := int(mismatch.argmin())] > _MOST_MISMATCH:
            return None
        whole_turn = self._mesh.axis("y").extent / self._mesh.axis("x").extent
        return whole_turn * best / steps, float(mismatch[best] / max(mismatch[0], 1e-300))

    def may_be_mirror(self, name: str) -> bool:
        """Return whether little gravity crosses an axis's lower face, as none crosses a mirror."""
        lower, upper = (abs(self._at_face(name, side)[1].mean()) for side in (0, 1))
        return bool(lower < _MOST_SLOPE * upper)

    def _at_face(self, name: str, side: int) -> tuple[Floats, Floats]:
        """Return the value and the slope at even places on a face, from the three cells behind."""
        mesh, number = self._mesh, self._mesh.names.index(name)
        lines = []
        for axis in mesh.axes:
            count = min(round(axis.extent / axis.widths.min()), _MOST_SAMPLES)
            lines.append(np.linspace(*axis.span, 2 * count + 1)[1::2])
        face = mesh.axes[number].span[side]
        lines[number] = np.array([face])
        at = np.array(np.meshgrid(*lines, indexing="ij"), float)
        shape, at = np.delete(at.shape[1:], number), at.reshape(len(lines), -1)
        depths, values = [], []
        for _ in range(DEPTH):
            if side:
                at[number] = np.nextafter(at[number], -np.inf)
            if ((cells := self._locator.find(at)) < 0).any():
                return np.zeros(shape), np.zeros(shape)
            low, high = (faces[number] for faces in self._locator.bounds(cells))
            depths.append(np.abs((low + high) / 2 - face))
            values.append(self._locator.take(self._potential, cells))
            at[number] = low if side else high
        # Newton's form of the parabola through the three centres.
        slopes = np.diff(values, axis=0) / np.diff(depths, axis=0)
        bend = (slopes[1] - slopes[0]) / (depths[2] - depths[0])
        value = values[0] - depths[0] * (slopes[0] - bend * depths[1])
        slope = slopes[0] - bend * (depths[0] + depths[1])
        return value.reshape(shape), slope.reshape(shape)
