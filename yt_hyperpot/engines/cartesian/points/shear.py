"""The images of a shearing box, each of which is displaced along y from the one before it along x.

A narrow Gaussian is summed image by image, and a wide one by its Fourier modes.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...._typing import Floats
from ....core.problem import Problem
from ...numerics.gaussian_sums import GaussianSum
from ...numerics.sheared_images import ShearedImages
from .density_blocks import DensityBlocks, Means

# In periods along x. No point sums the images within a larger radius for itself.
_WIDEST_RADIUS = 8
# A Gaussian has about this many terms of Fourier modes, times its rate and the period along y.
_TERMS_OF_MODES = 4


class Image(NamedTuple):
    """One term of a sum over images: how the cells are moved, and how they repeat."""

    shift: Floats
    """The displacement along each of a point's coordinates."""
    open_axis: int | None = None
    """The periodic axis along which the cells do not repeat by themselves, if any."""

    def cells_of(self, source: DensityBlocks) -> DensityBlocks:
        return source if self.open_axis is None else source.opened(self.open_axis)


class Terms(NamedTuple):
    """Some Gaussians, cut off at their `radii`, that are summed over one `Image` of the cells."""

    gaussians: GaussianSum
    radii: Floats
    image: Image
    modes: Mapping[int, Means]
    """The factors that replace the Gaussians' own along some axes. They are not cut off."""


class Shear(NamedTuple):
    """The lattice of a shearing box. `x` and `y` are numbers of the mesh's axes."""

    x: int
    y: int
    start: float
    x_period: float
    y_period: float
    offset: float

    @classmethod
    def of(cls, problem: Problem) -> "Shear | None":
        """Return a problem's shear, or None if it has none."""
        if not problem.boundary.shear:
            return None
        x, y = map(problem.mesh.names.index, "xy")
        across, along = problem.mesh.axes[x], problem.mesh.axes[y]
        start = across.step * across.span[0]
        return cls(x, y, start, across.extent, along.extent, problem.shear_offset)

    def wrap(self, points: Floats) -> None:
        """Move points, in place, to their images within the period along x."""
        turns = np.floor((points[:, self.x] - self.start) / self.x_period)
        points[:, self.x] -= turns * self.x_period
        points[:, self.y] -= np.fmod(turns * self.offset, self.y_period)

    def has_many_images(self, radius: float) -> bool:
        """Return whether too many images lie within a radius for each point to sum them."""
        return radius > _WIDEST_RADIUS * self.x_period

    def images(self, corners: Floats, width: float, radius: float) -> list[Image]:
        """Return each image along x that comes within `radius` of some boxes."""
        own = corners[:, self.x] - self.start
        first, last = np.array([own.min() - radius, own.max() + width + radius]) // self.x_period
        numbers = np.arange(first, last + 1)
        shifts = np.zeros((len(numbers), corners.shape[1]))
        shifts[:, self.x] = numbers * self.x_period
        shifts[:, self.y] = np.fmod(numbers * self.offset, self.y_period)
        return [Image(shift, self.x) for shift in shifts]

    def split(self, plain: Terms, corners: Floats, width: float) -> list[Terms]:
        """Return the terms that stand for some periodic Gaussians, within some boxes."""
        (rates, weights), radii = plain.gaussians, plain.radii
        images = (2 * radii + width) / self.x_period + 1
        wide = int(np.count_nonzero(_TERMS_OF_MODES * rates * self.y_period + 1 < images))
        terms = []
        if wide:
            modes = ShearedImages(rates[:wide], (self.x_period, self.y_period), self.offset)
            own, factors = modes.gaussian, {self.x: modes.along_x, self.y: modes.along_y}
            terms.append(
                Terms(GaussianSum(rates[own], weights[own]), radii[own], plain.image, factors)
            )
        if wide < len(rates):
            # A periodic factor is scaled to a mean of 1.
            weights = weights * rates * self.x_period / math.sqrt(math.pi)
            narrow = GaussianSum(rates[wide:], weights[wide:])
            for image in self.images(corners, width, radii[wide]):
                terms.append(Terms(narrow, radii[wide:], image, {}))
        return terms
