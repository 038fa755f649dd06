"""The table of what a solve can give.

Whatever differs between quantities outside the engines is a column here: the shape of a result,
its units, the error allowed and its name in the cache.
"""

import itertools
from dataclasses import dataclass
from typing import Literal

from ..mesh import Mesh

Method = Literal["exact", "hyperpotential"]


@dataclass(frozen=True)
class Quantity:
    """A field that is linear in the mass.

    Attributes
    ----------
    name : str
        The name in messages and in cache keys.
    derivatives : int
        How many times ψ is differentiated: 0 for a scalar, 1 for a vector and 2 for a tensor.
    length_power : int
        How many more powers of length it has than a potential.
    tolerance_factor : float
        Its worst error may be this many times `tolerance`, as a fraction of its largest value.
    method : str or None
        The only method that gives it, or None if it follows the option `method`.
    """

    name: str
    derivatives: int
    length_power: int
    tolerance_factor: float
    method: Method | None

    @property
    def indices(self) -> list[tuple[int, ...]]:
        """The geometry's axes along which each component lies, in the order of storage.

        Derivatives commute, so a tensor has six: xx, xy, xz, yy, yz and zz.
        """
        return list(itertools.combinations_with_replacement(range(3), self.derivatives))

    @property
    def components(self) -> int:
        """The number of its distinct components in three dimensions."""
        return (self.derivatives + 1) * (self.derivatives + 2) // 2

    def shape_on_cells(self, mesh: Mesh) -> tuple[int, ...]:
        """Return the shape of a result at the cells.

        A vector has a component for each of the mesh's axes, in their order. A tensor has all its
        `indices`, since T_φφ of rings and T_zz of a sheet do not vanish.
        """
        if not self.derivatives:
            return mesh.shape
        return (len(mesh.axes) if self.derivatives == 1 else self.components, *mesh.shape)

    def shape_at_points(self, count: int) -> tuple[int, ...]:
        """Return the shape of a result at points, with components along the geometry's axes."""
        return (self.components, count) if self.derivatives else (count,)

    def length_power_on(self, mesh: Mesh) -> int:
        """Return `length_power`, but 0 for the hyperpotential of shells, which is ψ itself."""
        return 0 if self == HYPERPOTENTIAL and mesh.is_shells else self.length_power

    @property
    def cgs(self) -> str:
        """Its unit, in the spelling that astropy and unyt share."""
        return f"cm**{2 + self.length_power}/s**2" if self.length_power != -2 else "1/s**2"

    def cgs_on(self, mesh: Mesh) -> str:
        """Return `cgs`, but that of ψ for the hyperpotential of shells."""
        return self.cgs if self.length_power_on(mesh) else POTENTIAL.cgs


POTENTIAL = Quantity("potential", 0, 0, 1, None)
"""ψ, which is negative in wells."""
MEAN_POTENTIAL = Quantity("mean_potential", 0, 0, 1, "exact")
"""ψ averaged over each cell's volume, as energies need it."""
ACCELERATION = Quantity("acceleration", 1, -1, 10, "exact")
"""g = −∇ψ, in orthonormal components."""
TIDAL_TENSOR = Quantity("tidal_tensor", 2, -2, 100, "exact")
"""T_ab = ∂g_a/∂x_b = −∂²ψ/∂x_a∂x_b, in orthonormal components."""
HYPERPOTENTIAL = Quantity("hyperpotential", 0, 2, 1, "hyperpotential")
"""H of Huré (2013), whose cross-derivative is ψ."""

QUANTITIES = (POTENTIAL, MEAN_POTENTIAL, ACCELERATION, TIDAL_TENSOR, HYPERPOTENTIAL)
