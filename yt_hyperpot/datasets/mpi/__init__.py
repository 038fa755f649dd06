"""A dataset's cells divided among MPI ranks. Importing this needs mpi4py."""

from .box import team_box
from .sameness import have_one_problem

__all__ = ["have_one_problem", "team_box"]
