"""All that decides a solution, apart from the density. It knows neither yt nor units."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..mesh import Mesh
from ..mesh.symmetry import vertical_name
from .accuracy import Accuracy
from .boundaries import Boundary
from .kernels import Kernel
from .parts import Part
from .quantities import Quantity


@dataclass(frozen=True)
class Problem:
    """A mesh, the law of gravity on it, the space round it, and the accuracy wanted.

    Two problems that are alike have the same solutions. Threads and MPI ranks, which change no
    result, are in an `Execution`.
    """

    mesh: Mesh
    kernel: Kernel = field(default_factory=Kernel)
    boundary: Boundary = field(default_factory=Boundary)
    accuracy: Accuracy = field(default_factory=Accuracy)

    def __post_init__(self) -> None:
        if self.kernel.method == "hyperpotential" and not self.is_free_space:
            raise ValueError(
                "The hyperpotential is defined for isolated bodies of finite size only. Use "
                "method='exact' with a periodic boundary or an infinite axis."
            )

    @property
    def parts(self) -> dict[str, Part]:
        """Every field but the mesh, by name."""
        return {name: part for name, part in vars(self).items() if name != "mesh"}

    def changed(self, mesh: Mesh | None = None, **options: object) -> "Problem":
        """Return this problem with another mesh, or with other values for fields of its parts."""
        changes: dict[str, Any] = {} if mesh is None else {"mesh": mesh}
        for name, part in self.parts.items():
            given = {key: options.pop(key) for key in vars(part) if key in options}
            if any(value != getattr(part, key) for key, value in given.items()):
                changes[name] = replace(part, **given)
        if options:
            raise TypeError(f"No part of a Problem has the field {next(iter(options))!r}.")
        return replace(self, **changes) if changes else self

    def for_quantity(self, quantity: Quantity) -> "Problem":
        """Return this problem with the method that gives a quantity."""
        return self.changed(method=quantity.method or self.kernel.method)

    def at_heights(self) -> "Problem":
        """Return this problem for points that name their height, and so take no vertical mean."""
        if (thickness := self.kernel.thickness) is None or thickness.at_heights:
            return self
        return self.changed(thickness=replace(thickness, at_heights=True))

    @property
    def tolerance(self) -> float:
        """The worst error of ψ, as a fraction of the largest |ψ|."""
        return self.accuracy.tolerance

    @property
    def thin(self) -> int:
        """1 for a sheet, with or without a thickness, whose values are per area. Otherwise 0."""
        if self.mesh.geometry.is_curved:
            return int("z" in self.mesh.geometry.axes and "z" not in self.mesh.names)
        return 3 - len(self.mesh.axes) - self.kernel.infinite

    @property
    def is_razor_thin(self) -> bool:
        """Whether the mesh is a sheet with no thickness."""
        return bool(self.thin) and self.kernel.thickness is None

    @property
    def thin_axis(self) -> int:
        """A sheet's normal, among the geometry's axes. Of two missing axes it is the later."""
        names = self.mesh.geometry.axes
        if self.mesh.geometry.is_curved:
            return names.index("z")
        return max(number for number, name in enumerate(names) if name not in self.mesh.names)

    @property
    def periodic(self) -> tuple[bool, ...]:
        """Whether each axis of the mesh is a straight one that repeats."""
        return tuple(name in self.boundary.periodic for name in self.mesh.names)

    @property
    def periods(self) -> list[float]:
        """The period of each axis of the mesh, or 0."""
        periodic = self.boundary.periodic
        return [axis.extent if axis.name in periodic else 0.0 for axis in self.mesh.axes]

    @property
    def mirrors(self) -> dict[str, float]:
        """The coordinate of each plane of symmetry, by the name of the axis that crosses it."""
        planes = dict(self.boundary.side_mirrors)
        if self.boundary.mirror is not None:
            planes[vertical_name(self.mesh)] = self.boundary.mirror
        return planes

    def with_mirrors(self, planes: Mapping[str, float]) -> "Problem":
        """Return this problem with other `mirrors`."""
        sides = tuple((name, float(planes[name])) for name in ("x", "y") if name in planes)
        return self.changed(mirror=planes.get(vertical_name(self.mesh)), side_mirrors=sides)

    @property
    def shear_offset(self) -> float:
        """The displacement along y of the image that lies one period further along x."""
        return -self.boundary.shear * self.mesh.axis("x").extent if self.boundary.shear else 0.0

    @property
    def wraps(self) -> list[bool]:
        """Whether each axis's two ends meet: it is periodic, or an azimuth that closes.

        On a periodic axis with a mirror, each end meets its own image instead.
        """
        mesh = self.mesh
        closes = mesh.is_full_circle or self.boundary.wedges > 1
        return [
            (name in self.boundary.periodic and name not in self.mirrors)
            or (closes and name == mesh.geometry.azimuth)
            for name in mesh.names
        ]

    @property
    def endless_axes(self) -> int:
        """The number of axes along which the mass never ends: periodic or infinite ones."""
        return len(self.boundary.periodic) + self.kernel.infinite

    @property
    def is_free_space(self) -> bool:
        """Whether the kernel is plain 1/r, so that ψ is zero at infinity."""
        return not self.endless_axes
