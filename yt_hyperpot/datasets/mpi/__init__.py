"""A dataset divided among MPI ranks. `ranks` and `sharing` are the way in, and need no mpi4py."""
