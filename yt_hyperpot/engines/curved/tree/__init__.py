"""Any curved mesh, by a tree of cells with an interpolated far field."""
