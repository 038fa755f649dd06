"""Draw values on any mesh, in a plane through one cell."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from unyt import unyt_quantity
from yt.data_objects.static_output import Dataset

from ..._typing import Floats
from ...mesh import Mesh
from ...mesh.locating import Locator
from ..rotation_table import Midplane, check_switches, read_normal

_PIXELS = 700


class View(NamedTuple):
    """The midplane that a figure is to show."""

    normal: Floats
    is_at_zero: bool = False
    """Whether it is z = 0 in a Cartesian box that has cells on both sides, whatever the cell."""


class PlotPlane:
    """The plane through one cell that a figure shows, and the cell at each of its pixels.

    It is a meridional half-plane, the plane of a sheet, or a plane of constant z. For a 1-D mesh
    it is a line. With a `view` it is a disc's midplane, seen face on. A mesh that is divided among
    MPI ranks needs the `locator` of all their cells.
    """

    def __init__(
        self,
        ds: Dataset,
        mesh: Mesh,
        cell: int,
        view: View | None = None,
        locator: Locator | None = None,
    ) -> None:
        geometry, locator = mesh.geometry, locator or Locator(mesh)
        self._locator = locator
        normal = None if view is None else view.normal
        centre, middles = np.zeros(3), np.mean(locator.bounds(np.array([cell])), axis=0)[:, 0]
        for axis, middle in zip(mesh.axes, middles, strict=True):
            centre[geometry.axes.index(axis.name)] = axis.origin + axis.step * middle
        through = dict(zip(geometry.axes, centre.tolist(), strict=True))
        if view is not None and view.is_at_zero:
            through["z"] = 0.0
        lengths = [axis for axis in mesh.axes if not geometry.is_angle(axis.name)]
        self._factor, self._unit = length_scale(ds, max(axis.extent for axis in lengths))
        self.title = ""
        self.is_line = len(mesh.axes) == 1 and normal is None
        if self.is_line:
            self._labels = [mesh.names[0]]
            along = mesh.per_cell(mesh.names[0], mesh.axes[0].centres)
            self._cells, self._along = np.argsort(along), np.sort(along)
            return

        if normal is None:
            self._labels, self._bounds = _labels_and_bounds(mesh)
            at = _coordinates_in_plane(mesh, self._labels, *_pixels(self._bounds))
        elif geometry.is_curved:
            self._labels, self._bounds = ["x", "y"], _bounds_from_above(mesh)
            at = _polar_coordinates(mesh, *_pixels(self._bounds))
            through |= _midplane_of(mesh)
        else:
            at = self._cut_through_box(mesh, centre, normal)
        for name in set(mesh.names) - set(at):
            at[name] = np.full((_PIXELS, _PIXELS), through[name])
            value = f"{through[name]:.3g}"
            if not geometry.is_angle(name):
                times = "× " if self._unit.startswith("$") else ""
                value = f"{through[name] * self._factor:.3g} {times}{self._unit}"
            self.title = f"plane {name} = {value}"
        positions = locator.in_steps([at[name].ravel() for name in mesh.names])
        if normal is not None:
            # A midplane may be the mesh's own face, which belongs to the cells beyond it.
            for row, axis in zip(positions, mesh.axes, strict=True):
                if not np.ptp(row):
                    row[:] = np.clip(row, axis.span[0], np.nextafter(axis.span[1], -np.inf))
        self._cells = locator.find(positions).reshape(_PIXELS, _PIXELS)

    def _cut_through_box(self, mesh: Mesh, centre: Floats, normal: Floats) -> dict[str, Floats]:
        """Set the labels and bounds of a plane in a Cartesian mesh, and return its coordinates."""
        if np.count_nonzero(normal) == 1:
            self._labels = [name for name, along in zip("xyz", normal, strict=True) if not along]
            self._bounds = [mesh.axis(name).ends for name in self._labels]
            return dict(zip(self._labels, _pixels(self._bounds), strict=True))
        first, second, _ = Midplane.about(centre, normal).axes
        corners = np.array(list(itertools.product(*(axis.ends for axis in mesh.axes)))) - centre
        self._labels = ["x'", "y'"]
        self._bounds = [((corners @ own).min(), (corners @ own).max()) for own in (first, second)]
        self.title = f"normal ({', '.join(f'{along:.2g}' for along in normal)})"
        across, up = _pixels(self._bounds)
        return {
            name: centre[n] + across * first[n] + up * second[n] for n, name in enumerate("xyz")
        }

    @property
    def aspect(self) -> float:
        """The plane's height over its width."""
        if self.is_line:
            return 0.75
        width, height = np.diff(self._bounds)[:, 0]
        return float(height / width)

    def pick(self, values: Floats) -> Floats:
        """Return the cells' values at the pixels, with NaN where there is no cell."""
        return np.where(self._cells >= 0, self._locator.take(values, self._cells), np.nan)

    def draw(self, panel: Axes, values: Floats, label: str, **style: object) -> None:
        """Draw the cells' values on a panel. `style` holds keywords of `imshow`."""
        names = [f"${name}$ ({self._unit})" for name in self._labels]
        if self.is_line:
            panel.plot(self._factor * self._along, self.pick(values))
            panel.set(xlabel=names[0], ylabel=label)
            return
        extent = self._factor * np.ravel(self._bounds)
        image = panel.imshow(
            self.pick(values), origin="lower", extent=extent, interpolation="none", **style
        )
        panel.set(
            xlabel=names[0], ylabel=names[1], aspect="equal" if 0.2 < self.aspect < 5 else "auto"
        )
        panel.locator_params(nbins=5)
        panel.figure.colorbar(image, ax=panel, label=label)


def read_view(mesh: Mesh | None, midplane: bool, normal: object) -> View | None:
    """Return the midplane that a figure is to show, or None for its usual plane.

    `mesh` is None for a snapshot, whose figures look along z in any case.
    """
    check_switches(midplane=midplane)
    if normal is None and not midplane:
        return None
    is_cartesian = mesh is not None and not mesh.geometry.is_curved
    if mesh is not None and is_cartesian and len(mesh.axes) == 1:
        raise ValueError("A 1-D Cartesian dataset has no midplane to draw.")
    if mesh is not None and is_cartesian and len(mesh.axes) == 3:
        if normal is not None:
            return View(read_normal(normal))
        (start, stop), width = mesh.axis("z").ends, mesh.axis("z").widths.min()
        return View(read_normal("z"), bool(start < -width / 4 and width / 4 < stop))
    names = mesh.names if mesh is not None and is_cartesian else ("x", "y")
    own = np.array([float(name not in names) for name in "xyz"])
    if normal is not None and abs(read_normal(normal) @ own) < 1:
        raise ValueError(
            "Only a 3-D Cartesian mesh can be drawn along any normal; this dataset is seen along "
            f"{'xyz'[own.argmax()]}. Leave out normal, and ask for the midplane."
        )
    return View(own)


def _to_order_one(size: float, unit: str) -> tuple[float, str]:
    """Return a power of ten that shrinks numbers which would crowd an axis, and the new unit."""
    power = math.floor(math.log10(size or 1))
    return (10.0**-power, f"$10^{{{power}}}$ {unit}") if abs(power) > 2 else (1, unit)


def length_scale(ds: Dataset, extent: float) -> tuple[float, str]:
    """Return the factor that takes code lengths up to `extent` to handy numbers, and their unit."""
    size = ds.quan(extent, "code_length")
    unit = _length_unit(ds, size)
    factor, name = _to_order_one(float(size.to(unit)), unit.replace("_", " "))
    return factor * float(ds.quan(1.0, "code_length").to(unit)), name


def potential_scale(ds: Dataset, potential: Floats) -> tuple[float, str]:
    """Return the factor that takes a potential in erg/g to numbers near 1, and their label."""
    unit = ds.quan(1.0, "erg/g").to(ds.unit_system["specific_energy"])
    name = "code units" if "code" in str(unit.units) else str(unit.units)
    factor, name = _to_order_one(float(np.abs(potential).max() * unit), name)
    return factor * float(unit), rf"$\psi$ ({name})"


def _labels_and_bounds(mesh: Mesh) -> tuple[list[str], list[tuple[float, float]]]:
    """Return the names of the figure's two axes, and the range of the mesh along each."""
    geometry = mesh.geometry
    if not geometry.is_curved:
        names = sorted(mesh.names)[:2]
        return names, [mesh.axis(name).ends for name in names]
    if "z" in mesh.names:
        return ["R", "z"], [mesh.axis("r").ends, mesh.axis("z").ends]
    if not geometry.is_spherical:
        return ["x", "y"], _bounds_from_above(mesh)
    radii, angles = np.meshgrid(mesh.axis("r").ends, np.linspace(*mesh.axis("theta").ends, 721))
    return ["R", "z"], [(side.min(), side.max()) for side in geometry.to_meridional(radii, angles)]


def _bounds_from_above(mesh: Mesh) -> list[tuple[float, float]]:
    """Return the ranges of x and y in a curved mesh's midplane."""
    azimuth = mesh.geometry.azimuth
    start, stop = mesh.axis(azimuth).ends if azimuth in mesh.names else (0.0, math.tau)
    radii, angles = np.array(mesh.axis("r").ends)[:, None], np.linspace(start, stop, 721)
    return [(side.min(), side.max()) for side in (radii * np.cos(angles), radii * np.sin(angles))]


def _midplane_of(mesh: Mesh) -> dict[str, float]:
    """Return the z or colatitude of a curved mesh's equator, if the mesh reaches it."""
    name, level = ("theta", math.pi / 2) if mesh.geometry.is_spherical else ("z", 0.0)
    if name not in mesh.names:
        return {}
    axis = mesh.axis(name)
    nearest = float(np.clip(level, *axis.ends))
    return {name: nearest} if abs(nearest - level) < axis.widths.min() / 2 else {}


def _pixels(bounds: list[tuple[float, float]]) -> Sequence[Floats]:
    """Return the figure's two coordinates at the middle of each pixel."""
    steps = (np.arange(_PIXELS) + 0.5) / _PIXELS
    return np.meshgrid(*(low + (high - low) * steps for low, high in bounds))


def _polar_coordinates(mesh: Mesh, x: Floats, y: Floats) -> dict[str, Floats]:
    """Return the radius and any azimuth of pixels in a curved mesh's midplane."""
    at, azimuth = {"r": np.hypot(x, y)}, mesh.geometry.azimuth
    if azimuth is not None and azimuth in mesh.names:
        start = mesh.axis(azimuth).ends[0]
        at[azimuth] = start + (np.arctan2(y, x) - start) % math.tau
    return at


def _coordinates_in_plane(
    mesh: Mesh, labels: list[str], across: Floats, up: Floats
) -> dict[str, Floats]:
    """Return the mesh's own two coordinates of each pixel."""
    geometry = mesh.geometry
    if geometry.is_spherical:
        points = geometry.from_cartesian(np.stack([across, np.zeros_like(across), up], axis=-1))
        return {"r": points[..., 0], "theta": points[..., 1]}
    if geometry.is_curved and "z" not in mesh.names:
        return _polar_coordinates(mesh, across, up)
    return {labels[0].lower(): across, labels[1]: up}


def _length_unit(ds: Dataset, extent: unyt_quantity) -> str:
    """Return a unit that suits a mesh of this extent."""
    centimetres = float(extent.to("cm"))
    if ds.no_cgs_equiv_length or centimetres == float(extent) < 1e4:
        return "code_length"
    fitting = [unit for unit in ("AU", "pc", "kpc", "Mpc") if float(extent.to(unit)) > 0.5]
    return fitting[-1] if fitting else "cm"
