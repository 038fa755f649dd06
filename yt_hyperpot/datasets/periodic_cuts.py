"""Where to cut a periodic axis, so that a region's cells lie together."""

import numpy as np
import scipy  # its spatial is large, and loads on first use
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer
from yt.data_objects.static_output import Dataset

from .._typing import Bools, Floats
from ..mesh.leaves import Intervals
from .body import Window
from .containers import is_box, is_round, uncut
from .settings import Settings
from .shapes import code_lengths


def wraps_round(ds: Dataset, settings: Settings, name: str) -> bool:
    """Return whether the two ends of one of the mesh's axes meet, for the fluid or for gravity."""
    problem, axis = settings.one_cell_problem, settings.domain.axes[name]
    if name in problem.mirrors:
        return False
    if _is_sheared(settings, name):
        return True
    is_fluid_periodic = ds.periodicity[axis] and not (
        problem.mesh.geometry.is_curved or axis in settings.record.walled
    )
    return bool(problem.wraps[problem.mesh.names.index(name)] or is_fluid_periodic)


def _is_sheared(settings: Settings, name: str) -> bool:
    """Return whether an axis is one of the two that a shearing box wraps round."""
    shearing = settings.shearing
    return shearing.is_box and name in (shearing.faces, shearing.along)


class PeriodicCuts:
    """The search for a period of each axis in which a region's cells lie together.

    `centres` and `widths` have a row for each of the mesh's axes.
    """

    def __init__(
        self, settings: Settings, container: YTSelectionContainer, centres: Floats, widths: Floats
    ) -> None:
        self._settings, self._container = settings, container
        self._mesh, self._centres, self._widths = settings.one_cell_problem.mesh, centres, widths

    def touching(self, name: str, face: float) -> Bools:
        """Return whether each cell touches a face across the named axis."""
        row = self._mesh.names.index(name)
        return np.abs(self._centres[row] - face) < 0.51 * self._widths[row]

    def spans(self, name: str) -> bool:
        """Return whether the cells reach from one end of an axis to the other, with no gap."""
        row = self._mesh.names.index(name)
        centres, widths = self._centres[row], self._widths[row]
        if not centres.size:
            return False
        # Cells that have slid along a sheared face need not end on the domain's faces.
        low, high = centres - widths / 2, centres + widths / 2
        outer_gap = self._mesh.axis(name).extent - (high.max() - low.min())
        is_closed = outer_gap < widths[[low.argmin(), high.argmax()]].min() / 4
        return bool(is_closed) and not self._widest_gap(name)[1]

    def window_round(self, name: str) -> Window:
        """Return the period about the middle of the cells as they lie."""
        row, period = self._mesh.names.index(name), self._mesh.axis(name).extent
        centres, halves = self._centres[row], self._widths[row] / 2
        return Window(
            float((centres - halves).min() + (centres + halves).max() - period) / 2, period
        )

    def window(self, name: str) -> Window | None:
        """Return the period in which the cells lie together, or None if they do as they are."""
        if not self._centres.size or not wraps_round(self._container.ds, self._settings, name):
            return None
        row, axis = self._mesh.names.index(name), self._mesh.axis(name)
        centres, halves = self._centres[row], self._widths[row] / 2
        (start, stop), period = axis.ends, axis.extent
        shaped = self._window_of_shape(name)
        if shaped is not None and np.ptp(shaped.image_of(centres) - centres) < period / 2:
            shaped = None
        if shaped is not None and not self._severed(name, shaped):
            return shaped

        cut, gap = self._widest_gap(name)
        # With periodic gravity the faces are arbitrary, so no answer may depend on them.
        outer_gap = period - ((centres + halves).max() - (centres - halves).min())
        is_endless = self._settings.one_cell_problem.periodic[row] or _is_sheared(
            self._settings, name
        )
        is_nearer = is_endless and gap > outer_gap + halves.min() / 2
        if gap and (is_nearer or self._meets_itself(name)):
            return Window(cut - period * (cut > (start + stop) / 2), period)
        # A shape about as long as the box touches itself at its own seam.
        at_faces = self._severed(name, Window(start, period))
        return shaped if shaped and self._severed(name, shaped) < at_faces / 2 else None

    def window_of_points(self, name: str) -> Window | None:
        """Return the period in which a shape's points lie with its cells, which stay in place.

        A shape may reach across a face, and hold a point mass there, but no cell.
        """
        if (
            not wraps_round(self._container.ds, self._settings, name)
            or (shaped := self._window_of_shape(name)) is None
        ):
            return None
        centres = self._centres[self._mesh.names.index(name)]
        turns = np.unique(np.floor((centres - shaped.start) / shaped.period))
        if len(turns) > 1:
            return None
        return shaped._replace(start=shaped.start + shaped.period * turns.sum())

    def is_wrapped_unshifted(self, count: int) -> bool:
        """Return whether yt chose any of the first cells as if the face were not sheared."""
        shearing, shape = self._settings.shearing, uncut(self._container)
        if not (shearing.strain.value and (window := self._window_of_shape("x"))):
            return False
        if is_box(shape):
            widths = (shape.right_edge - shape.left_edge).to_value("code_length")
            if widths[self._settings.domain.axes["y"]] > (1 - 1e-9) * self._mesh.axis("y").extent:
                return False
        centres = self._centres[self._mesh.names.index("x"), :count]
        is_wrapped = (window.image_of(centres) != centres).any()
        return bool(is_wrapped and shearing.offset("The region's shape"))

    def _window_of_shape(self, name: str) -> Window | None:
        """Return the period about the middle of the container, or of a cut region's base object."""
        shape = uncut(self._container)
        axis, period = self._settings.domain.axes[name], self._mesh.axis(name).extent
        # yt wraps only these containers round periodic faces, about their centre.
        if not (is_round(shape) or is_box(shape)) or self._mesh.geometry.is_curved:
            return None
        ends = (shape.left_edge, shape.right_edge) if is_box(shape) else (shape.center,)
        middle = sum(float(code_lengths(end)[axis]) for end in ends) / len(ends)
        window = Window(middle - period / 2, period)
        return window if shape.ds.periodicity[axis] else None

    def _severed(self, name: str, window: Window) -> float:
        """Return the lesser area of the cells on the two sides of a window's seam."""
        row = self._mesh.names.index(name)
        places, widths = window.image_of(self._centres[row]) - window.start, self._widths[row]
        areas = self._widths.prod(axis=0) / widths
        return min(float(areas[gaps <= widths].sum()) for gaps in (places, window.period - places))

    def _meets_itself(self, name: str) -> bool:
        """Return whether a cell on one of an axis's faces is next to one on the other."""
        lower, upper = (self.touching(name, face) for face in self._mesh.axis(name).ends)
        if not (lower.any() and upper.any()):
            return False
        others = [row for row, other in enumerate(self._mesh.names) if other != name]
        if not others:
            return True
        units = self._widths[others].min(axis=1, keepdims=True)
        centres, halves = (self._centres[others] / units).T, (self._widths[others] / units).T / 2
        nearest = scipy.spatial.KDTree(centres[lower]).query(centres[upper], p=np.inf)[1]
        apart = np.abs(centres[lower][nearest] - centres[upper])
        return bool((apart < halves[lower][nearest] + halves[upper] + 0.01).all(axis=1).any())

    def _widest_gap(self, name: str) -> tuple[float, float]:
        """Return the middle and the length of the longest empty stretch between cells, or zeros."""
        row = self._mesh.names.index(name)
        along = Intervals.of_cells(self._centres[row], self._widths[row])
        order = np.argsort(along.centres - along.widths / 2)
        centres, halves = along.centres[order], along.widths[order] / 2
        reached = np.maximum.accumulate(centres + halves)[:-1]
        gaps = (centres - halves)[1:] - reached
        if not gaps.size or gaps.max() < halves.min() / 2:
            return 0.0, 0.0
        return float((reached + gaps / 2)[gaps.argmax()]), float(gaps.max())
