"""Read cells, particles and the gas's state from yt."""
