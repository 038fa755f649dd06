"""What the settings of a mesh and those of a snapshot have in common."""

from typing import Protocol

from ..core.problem import Problem
from .domain import Domain


class Space(Protocol):
    """A dataset's axes, unit of length and boundary: all that points and units depend on."""

    domain: Domain
    centimetres: float
    """The length of one code unit."""
    one_cell_problem: Problem
    """The domain as a single cell, with gravity's boundary and kernel."""
