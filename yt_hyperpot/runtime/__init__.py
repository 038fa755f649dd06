"""The machine that a solve runs on: threads, processors, memory, MPI ranks and warnings."""
