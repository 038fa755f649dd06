"""Table 1 of Huré (2013): which kernel belongs to which axes."""

from typing import NamedTuple

import numpy as np

from .._compiled.hyperkernels import kernels
from .._compiled.hyperkernels.kernels import Kind
from .._typing import Floats
from ..mesh.geometry import CARTESIAN, CYLINDRICAL, SPHERICAL, Geometry

_KINDS: dict[Geometry, dict[tuple[str, ...], Kind]] = {
    CARTESIAN: {
        ("x", "y"): Kind.RECTANGLE_XY,
        ("x", "z"): Kind.RECTANGLE_XZ,
        ("y", "z"): Kind.RECTANGLE_YZ,
    },
    CYLINDRICAL: {
        ("r", "z"): Kind.MERIDIONAL_SHEET,
        ("r", "theta"): Kind.POLAR_SECTOR,
        ("z", "theta"): Kind.WALL,
        ("r",): Kind.DISC,
        ("z",): Kind.WHOLE_WALL,
    },
    SPHERICAL: {
        ("r", "theta"): Kind.MERIDIONAL_SECTOR,
        ("r", "phi"): Kind.CONE,
        ("theta", "phi"): Kind.PATCH,
        ("theta",): Kind.CAP,
        ("r",): Kind.WHOLE_CONE,
        (): Kind.SHELL,
    },
}


class Hyperkernel(NamedTuple):
    """One hyperkernel of the paper, known by its geometry and the axes of its derivative."""

    geometry: Geometry
    axes: tuple[str, ...]
    """The axes of the derivative: two in general, one under axial symmetry and none for a shell."""
    kind: Kind

    @classmethod
    def all_of(cls, geometry: Geometry) -> list["Hyperkernel"]:
        """List a geometry's hyperkernels, the cheapest first."""
        return [cls(geometry, axes, kind) for axes, kind in _KINDS[geometry].items()]

    @classmethod
    def named(cls, geometry: Geometry, axes: object) -> "Hyperkernel":
        names = list(map(str, axes)) if isinstance(axes, list | tuple) else [str(axes)]
        for kernel in cls.all_of(geometry):
            if sorted(kernel.axes) == sorted(names):
                return kernel
        raise ValueError(
            f"There is no {geometry.name} hyperkernel for the axes {axes!r}; the choices are "
            f"{', '.join(map(repr, _KINDS[geometry]))}."
        )

    @property
    def coordinates(self) -> tuple[str, ...]:
        """The coordinates that the kernel depends on."""
        return self.geometry.axes[: len(self.axes) + 1]

    def table(self, field: Floats, source: Floats) -> Floats:
        """Return κ for every pair of a field point and a source point, each a row of three."""
        values = np.empty((len(field), len(source)))
        kernels.tabulate(self.kind, field, source, values)
        return values

    def area(self, low: dict[str, Floats], high: dict[str, Floats]) -> Floats:
        """Return ∫ f over a coordinate rectangle; `low` equals `high` along the other axes."""
        return self.geometry.measure(self.axes, low, high, turns=len(self.axes) == 1)
