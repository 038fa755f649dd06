"""A dataset's cells divided among MPI ranks. Importing this needs mpi4py."""

from .box import team_box

__all__ = ["team_box"]
