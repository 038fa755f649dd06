"""Draw values on any mesh, in a plane through one cell."""

import math
from typing import Any

import numpy as np

from ..._typing import Floats
from ...mesh import Mesh
from ...mesh.locating import Locator

_PIXELS = 700


class PlotPlane:
    """A meridional half-plane, the plane of a sheet, or a plane of constant z. Or a line."""

    def __init__(self, ds: Any, mesh: Mesh, cell: int) -> None:
        geometry, locator = mesh.geometry, Locator(mesh)
        centre = mesh.tabulate(lambda axis: axis.centres, slice(cell, cell + 1))[0]
        through = dict(zip(geometry.axes, centre, strict=True))
        lengths = [axis for axis in mesh.axes if not geometry.is_angle(axis.name)]
        extent = ds.quan(max(axis.extent for axis in lengths), "code_length")
        unit = _length_unit(ds, extent)
        factor, self._unit = _to_order_one(float(extent.to(unit)), unit.replace("_", " "))
        self._factor = factor * float(ds.quan(1.0, "code_length").to(unit))
        self.title = ""
        self.is_line = len(mesh.axes) == 1
        if self.is_line:
            self._labels = [mesh.names[0]]
            along = mesh.per_cell(mesh.names[0], mesh.axes[0].centres)
            self._cells, self._along = np.argsort(along), np.sort(along)
            return

        self._labels, self._bounds = _plane(mesh)
        across, up = np.meshgrid(
            *(
                low + (high - low) * (np.arange(_PIXELS) + 0.5) / _PIXELS
                for low, high in self._bounds
            )
        )
        if self._labels[0] != "R" and geometry.is_curved:
            start = mesh.axis("theta").ends[0]
            at = {
                "r": np.hypot(across, up),
                "theta": start + (np.arctan2(up, across) - start) % math.tau,
            }
        elif geometry.colatitude:
            at = {"r": np.hypot(across, up), "theta": np.arctan2(across, up)}
        else:
            at = {self._labels[0].lower(): across, self._labels[1]: up}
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
        """Height over width."""
        if self.is_line:
            return 0.75
        width, height = np.diff(self._bounds)[:, 0]
        return float(height / width)

    def pick(self, values: Floats) -> Floats:
        return np.where(self._cells >= 0, values.ravel()[self._cells], np.nan)

    def draw(self, panel: Any, values: Floats, label: str, **style: Any) -> None:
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
    """A power of ten for numbers that would crowd an axis, and the unit with its inverse."""
    power = math.floor(math.log10(size or 1))
    return (10.0**-power, f"$10^{{{power}}}$ {unit}") if abs(power) > 2 else (1, unit)


def potential_scale(ds: Any, potential: Floats) -> tuple[float, str]:
    """What takes a potential from erg/g to numbers of order 1, and the label for those."""
    unit = ds.quan(1.0, "erg/g").to(ds.unit_system["specific_energy"])
    name = "code units" if "code" in str(unit.units) else str(unit.units)
    factor, name = _to_order_one(float(np.abs(potential).max() * unit), name)
    return factor * float(unit), rf"$\psi$ ({name})"


def _plane(mesh: Mesh) -> tuple[list[str], list[tuple[float, float]]]:
    geometry = mesh.geometry
    if not geometry.is_curved:
        names = sorted(mesh.names)[:2]
        return names, [mesh.axis(name).ends for name in names]
    if "z" in mesh.names:
        return ["R", "z"], [mesh.axis("r").ends, mesh.axis("z").ends]
    angles = np.linspace(*mesh.axis("theta").ends, 721)
    outline = [np.outer(mesh.axis("r").ends, turn(angles)) for turn in (np.cos, np.sin)]
    bounds = [(float(side.min()), float(side.max())) for side in outline]
    return (["R", "z"], bounds[::-1]) if geometry.colatitude else (["x", "y"], bounds)


def _length_unit(ds: Any, extent: Any) -> str:
    centimetres = float(extent.to("cm"))
    if ds.no_cgs_equiv_length or centimetres == float(extent) < 1e4:
        return "code_length"
    fitting = [unit for unit in ("AU", "pc", "kpc", "Mpc") if float(extent.to(unit)) > 0.5]
    return fitting[-1] if fitting else "cm"
