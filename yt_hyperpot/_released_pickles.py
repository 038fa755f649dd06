"""Read a `Solver` that version 0.1.0 pickled, whose classes had other fields."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from .core.execution import Execution
from .core.problem import Problem
from .mesh.geometry import geometry_named


class Door:
    """The stand-in for the object that held all of such a solver's state."""


def solver_state(door: Door) -> dict[str, Any]:
    """Return the state that a `Solver` has today."""
    held = vars(door)
    old = vars(held["problem"])
    # Such a pickle holds a geometry by value, and not by name.
    mesh = replace(old["mesh"], geometry=geometry_named(old["mesh"].geometry.name))
    axes = old["derivative_axes"]
    problem = Problem(mesh).changed(
        periodic=frozenset(itertools.compress(mesh.names, old["periodic"])),
        derivative_axes=None if axes is None else tuple(np.ravel(axes).tolist()),
        **{n: old[n] for n in ("infinite", "method", "mirror", "wedges", "tolerance", "order")},
    )
    return {
        "problem": problem,
        "_execution": Execution(old["pool"]),
        "_lengths": held["_lengths"],
        "_g": held["_g"],
        "_cache": held.get("cache"),
    }
