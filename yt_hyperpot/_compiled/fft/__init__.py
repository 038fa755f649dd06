"""Fourier transforms of several lines at once, and the convolution of uniform meshes."""

from ..vector_paths import wider_builds

__path__[:0] = wider_builds(__file__)
