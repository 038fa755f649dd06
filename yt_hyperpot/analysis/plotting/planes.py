"""Draw values on any mesh, in a plane through one cell."""

import math

import numpy as np
from matplotlib.axes import Axes
from unyt import unyt_quantity
from yt.data_objects.static_output import Dataset

from ..._typing import Floats
from ...mesh import Mesh
from ...mesh.locating import Locator

_PIXELS = 700


class PlotPlane:
    """The plane through one cell that a figure shows, and the cell at each of its pixels.

    It is a meridional half-plane, the plane of a sheet, or a plane of constant z. For a 1-D mesh
    it is a line.
    """

    def __init__(self, ds: Dataset, mesh: Mesh, cell: int) -> None:
        geometry, locator = mesh.geometry, Locator(mesh)
        centre = mesh.tabulate(lambda axis: axis.centres, slice(cell, cell + 1))[0]
        through = dict(zip(geometry.axes, centre, strict=True))
        lengths = [axis for axis in mesh.axes if not geometry.is_angle(axis.name)]
        self._factor, self._unit = length_scale(ds, max(axis.extent for axis in lengths))
        self.title = ""
        self.is_line = len(mesh.axes) == 1
        if self.is_line:
            self._labels = [mesh.names[0]]
            along = mesh.per_cell(mesh.names[0], mesh.axes[0].centres)
            self._cells, self._along = np.argsort(along), np.sort(along)
            return

        self._labels, self._bounds = _labels_and_bounds(mesh)
        across, up = np.meshgrid(
            *(
                low + (high - low) * (np.arange(_PIXELS) + 0.5) / _PIXELS
                for low, high in self._bounds
            )
        )
        at = _coordinates_in_plane(mesh, self._labels, across, up)
        for name in set(mesh.names) - set(at):
            at[name] = np.full(across.shape, through[name])
            value = f"{through[name]:.3g}"
            if not geometry.is_angle(name):
                times = "× " if self._unit.startswith("$") else ""
                value = f"{through[name] * self._factor:.3g} {times}{self._unit}"
            self.title = f"plane {name} = {value}"
        positions = locator.in_steps([at[name].ravel() for name in mesh.names])
        self._cells = locator.find(positions).reshape(across.shape)

    @property
    def aspect(self) -> float:
        """The plane's height over its width."""
        if self.is_line:
            return 0.75
        width, height = np.diff(self._bounds)[:, 0]
        return float(height / width)

    def pick(self, values: Floats) -> Floats:
        """Return the cells' values at the pixels, with NaN where there is no cell."""
        return np.where(self._cells >= 0, values.ravel()[self._cells], np.nan)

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
    radii, angles = np.meshgrid(mesh.axis("r").ends, np.linspace(*mesh.axis("theta").ends, 721))
    if geometry.is_spherical:
        labels, rim = ["R", "z"], geometry.to_meridional(radii, angles)
    else:
        points = geometry.to_cartesian(np.stack([radii, np.zeros_like(radii), angles], axis=-1))
        labels, rim = ["x", "y"], (points[..., 0], points[..., 1])
    return labels, [(float(side.min()), float(side.max())) for side in rim]


def _coordinates_in_plane(
    mesh: Mesh, labels: list[str], across: Floats, up: Floats
) -> dict[str, Floats]:
    """Return the mesh's own two coordinates of each pixel."""
    geometry, zeros = mesh.geometry, np.zeros_like(across)
    if geometry.is_spherical:
        points = geometry.from_cartesian(np.stack([across, zeros, up], axis=-1))
        return {"r": points[..., 0], "theta": points[..., 1]}
    if geometry.is_curved and "z" not in mesh.names:
        points = geometry.from_cartesian(np.stack([across, up, zeros], axis=-1))
        start = mesh.axis("theta").ends[0]
        return {"r": points[..., 0], "theta": start + (points[..., 2] - start) % math.tau}
    return {labels[0].lower(): across, labels[1]: up}


def _length_unit(ds: Dataset, extent: unyt_quantity) -> str:
    """Return a unit that suits a mesh of this extent."""
    centimetres = float(extent.to("cm"))
    if ds.no_cgs_equiv_length or centimetres == float(extent) < 1e4:
        return "code_length"
    fitting = [unit for unit in ("AU", "pc", "kpc", "Mpc") if float(extent.to(unit)) > 0.5]
    return fitting[-1] if fitting else "cm"
