"""Fourier transforms of several lines at once, and the convolution of uniform meshes."""
