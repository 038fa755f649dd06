"""A dataset divided among MPI ranks. Only `ranks` can be imported without mpi4py."""
