"""A container that is a true ball, where yt's sphere is not one.

yt's selectors are compiled, and measure distance as if every axis were straight and unsheared. So a
ball is a cut region of the box of coordinates that holds it.
"""

import ast
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer3D

from .._typing import Bools, Floats
from ..mesh.geometry import geometry_named
from .caveats import warn_once
from .containers import is_round
from .domain import Domain, code_values
from .particle_types import particle_positions
from .picked_regions import PickedRegion

_MODULE = f"__import__('importlib').import_module({__name__!r})"

Triple = tuple[float, float, float]


class BallShape(NamedTuple):
    """The points within a distance of a centre or of its images. Lengths are in code units.

    Triples are along the geometry's axes. The `repr` is the Python that makes the shape again.
    """

    geometry: str
    axes: tuple[str, ...]
    """The axes of the mesh. Along any other, each cell is taken to have the centre's coordinate."""
    centres: tuple[Triple, ...]
    """The centre, and its images in mirrors and across sheared faces."""
    radius: float
    periods: Triple
    """The period of each axis or wedge, or 0."""

    def holds(self, coordinates: Sequence[Floats]) -> Bools:
        """Return whether each point is inside, from an array for each of the mesh's axes."""
        given = dict(zip(self.axes, coordinates, strict=True))
        return np.any([self._squared(given, own) <= self.radius**2 for own in self.centres], axis=0)

    def holds_cells(self, data: YTDataContainer) -> Bools:
        """Return whether the centre of each of a container's cells is inside."""
        return self.holds([code_values(data["index", name], "code_length") for name in self.axes])

    def _squared(self, given: Mapping[str, Floats], centre: Triple) -> Floats:
        geometry, gaps = geometry_named(self.geometry), []
        for name, middle, period in zip(geometry.axes, centre, self.periods, strict=True):
            gap = np.asarray(given.get(name, middle) - middle)
            gaps.append(gap - period * np.rint(gap / period) if period else gap)
        first, second, third = gaps
        if not geometry.is_curved:
            return first**2 + second**2 + third**2
        product, across = 4 * centre[0] * given["r"], np.sin(third / 2) ** 2
        if not geometry.is_spherical:
            return first**2 + second**2 + product * across
        sines = math.sin(centre[1]) * np.sin(centre[1] + second)
        return first**2 + product * (np.sin(second / 2) ** 2 + sines * across)

    def centre_in(self, domain: Domain) -> Floats:
        """Return the centre along yt's axes, in the middle of any dummy one."""
        middle = (domain.left + domain.right) / 2
        for name, axis in domain.axes.items():
            middle[axis] = self.centres[0][domain.geometry.axes.index(name)]
        return middle

    def ranges(self, centre: Triple) -> list[tuple[float, float]]:
        """Return the range of each coordinate in the ball about one centre, with no wrapping."""
        geometry, reaches = geometry_named(self.geometry), [self.radius] * 3

        def angle(distance: float) -> float:
            return math.asin(self.radius / distance) if self.radius < distance else math.inf

        if geometry.is_spherical:
            reaches[1:] = angle(centre[0]), angle(centre[0] * math.sin(centre[1]))
        elif geometry.is_curved:
            reaches[2] = angle(centre[0])
        return [(own - reach, own + reach) for own, reach in zip(centre, reaches, strict=True)]


class Ball(PickedRegion):
    """The cells whose centres lie in a ball, and the particles that do.

    Attributes
    ----------
    center, radius : quantity
        As for yt's sphere.
    outline : BallShape
        The test of a position.
    """

    def __init__(
        self,
        base: YTSelectionContainer3D,
        outline: BallShape,
        domain: Domain,
        radius: float,
        has_cells: bool = True,
    ) -> None:
        self._has_cells = has_cells
        # yt copies only the text of a condition to a further cut or a clump, so that must say all.
        super().__init__(base, [f"{_MODULE}.{outline!r}.holds_cells(obj)"], ds=base.ds)
        self.outline, self._domain = outline, domain
        self.radius = base.ds.quan(radius, "code_length")
        # Fields are evaluated on the base object, which must see a new centre or bulk velocity.
        self.field_parameters = base.field_parameters
        # Given it earlier, yt would warn of a centre off the mesh, such as a disc's star.
        self.center = base.center = base.ds.arr(outline.centre_in(domain), "code_length")
        self.set_field_parameter("center", self.center)

    @property
    def selector(self) -> object:
        """What yt narrows other containers by. Without cells, a cut region has none of its own."""
        if not self._has_cells:
            return self.base_object.selector
        if self.ds.particle_types_raw and self.ds.particles_exist:
            warn_once(
                self.ds,
                "In a union, an intersection or a data_source, yt takes this ball to hold every "
                "particle. Energies and source= count the right ones, but for particles' fields, "
                "read the ball itself.",
            )
        return super().selector

    def holds_cells(self, data: YTDataContainer) -> Bools:
        return self.outline.holds_cells(data)

    def holds_particles(self, data: YTDataContainer, kind: str) -> Bools:
        return self.outline.holds(list(particle_positions(data, kind, self._domain)))


def outline_of(container: YTDataContainer) -> BallShape | None:
    """Return the shape of the ball that a container is, or is a further cut of."""
    for text in getattr(container, "conditionals", ())[:1]:
        if text.startswith(_MODULE):
            call = ast.parse(text.removesuffix(".holds_cells(obj)"), mode="eval").body
            assert isinstance(call, ast.Call)
            return BallShape(*(ast.literal_eval(word.value) for word in call.keywords))
    return None


def has_centre(container: YTDataContainer) -> bool:
    """Return whether a container is a ball, or one of yt's round shapes."""
    return isinstance(container, Ball) or is_round(container)
