"""The tidal tensor at the cells: its components, Poisson's equation, and its error.

The tensor's kernel falls as the inverse cube, so each octave of distance adds an error in
proportion to the largest |density|. A solid's tensor is as large as that too, since its trace is
−4πρ, and so nothing can cancel. A sheet's error follows Σ over the width of a cell, and a smooth
sheet's tensor is far smaller.
"""

import functools
import math

import numpy as np

from ...._typing import Floats
from ....core.execution import Execution
from ....core.problem import Problem
from ....core.quantities import TIDAL_TENSOR
from ....runtime.memory import require_memory
from ....runtime.warnings import warn
from ...error_budget import allowed_error
from ...mean_density import inert_density
from ...numerics.vertical_means import EvenLayer
from ...tightening import largest_size
from .layering import kept_axes
from .passes import Passes, tidal_axes

# What the `target_errors` of the second derivative count for. A square wave whose period is near
# the spacing of the nodes errs by 1.3 times those, in the fine cells at a box's corner.
_AT_TARGETS = 1.8
# All other errors of a solid and of a sheet, over the accuracy and `Tides.scale`.
# scripts/error_factors.py checks the whole estimate.
_OTHER_ERRORS = 60.0, 0.3
# What rounding leaves of a sheet's tensor, over its `Tides.scale`.
_ROUNDING = 5e-14
# No user asks for less; a smaller tolerance is the margin of a check.
_LEAST_ALLOWED = 1e-8


class Tides:
    """The tidal tensor of one density, at any orders."""

    def __init__(self, problem: Problem, execution: Execution, density: np.ndarray) -> None:
        self._problem, self._execution, self._density = problem, execution, density
        mesh = problem.mesh
        require_memory(
            80.0 * mesh.size, f"The tidal tensor of {mesh.size:,} cells", execution.comm.on_node
        )
        # An even sheet without end has no tides, as an even solid has none.
        as_solid = problem.changed(infinite=problem.kernel.infinite + problem.thin)
        self._offset = inert_density(as_solid, execution, density)
        gather = execution.cell_owners.gather
        if self._offset:
            # The rounding of the mean must not leave an even density a field to be resolved.
            ends = np.concatenate(gather([density.min(), density.max()] if density.size else []))
            self._offset = float(np.clip(self._offset, ends.min(), ends.max()))
        sizes = np.subtract(density, self._offset, dtype=float)
        if problem.thin:
            axes = [mesh.axes[number] for number in kept_axes(problem)]
            sizes /= functools.reduce(np.minimum, (mesh.per_cell(a.name, a.widths) for a in axes))
        self.scale = max(gather(largest_size(sizes)))
        """The largest |density|, over its cell's least width on a sheet."""

    def attempt(self, passes: Passes) -> tuple[Floats, float]:
        """Return the tensor from some passes, and an upper estimate of its worst error."""
        problem, density = self._problem, self._density
        result = np.zeros((TIDAL_TENSOR.components, density.size))
        pairs, error = tidal_axes(problem), 0.0
        if pairs:
            rows = [result[self._row(pair)] for pair in pairs]
            errors = passes.tides(density, self._offset, rows)
            # The last component takes the errors of all the others on the diagonal.
            of_last = sum(own for own, (a, b) in zip(errors, pairs, strict=True) if a == b)
            error = _AT_TARGETS * max(of_last, *errors)
            error += _OTHER_ERRORS[problem.thin] * passes.accuracy * self.scale
        diagonal = [result[self._row(pair)] for pair in pairs if pair[0] == pair[1]]
        if problem.thin:
            last = result[TIDAL_TENSOR.indices.index((problem.thin_axis,) * 2)]
            if (layer := EvenLayer.of(problem)).variance:
                np.multiply(density.reshape(-1), layer.trace, out=last, dtype=float)
        else:
            last = result[self._row((kept_axes(problem)[-1],) * 2)]
            np.subtract(density.reshape(-1), self._background, out=last, dtype=float)
            last *= -4 * math.pi
        for component in diagonal:
            last -= component
        return result.reshape(len(result), *density.shape), error

    def checked(self, result: Floats) -> Floats:
        """Return a result, with a warning if rounding leaves it too few digits."""
        problem = self._problem
        if not problem.thin:
            return result
        largest = max(self._execution.cell_owners.gather(largest_size(result)))
        rounding, allowed = _ROUNDING * self.scale, allowed_error(problem, TIDAL_TENSOR)
        if rounding > max(allowed, _LEAST_ALLOWED) * largest:
            warn(
                "The tidal tensor in the sheet's smallest cells is a tiny difference of large "
                f"terms. Rounding may leave an error of {rounding / largest:.0e} of its largest "
                f"value, above the {allowed:g} allowed. Pass a larger tolerance to accept that."
            )
        return result

    @functools.cached_property
    def _background(self) -> float:
        """The mean density of an endless solid, its gaps included, and otherwise 0."""
        problem = self._problem
        if self._offset or problem.endless_axes < 3:
            return self._offset
        mass = self._execution.cell_owners.total(np.sum(self._density * problem.mesh.volumes()))
        return float(mass) / math.prod(problem.periods)

    def _row(self, pair: tuple[int, ...]) -> int:
        """Return where the component along two of the mesh's axes is stored."""
        mesh = self._problem.mesh
        columns = sorted(mesh.geometry.axes.index(mesh.names[axis]) for axis in pair)
        return TIDAL_TENSOR.indices.index(tuple(columns))
