"""Curved meshes with two symmetries, by FFT along both."""
