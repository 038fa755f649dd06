"""Inner loops, built from `cython_src`. They check nothing."""
