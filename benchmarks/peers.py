"""Particle codes as people use them on a mesh: one point mass per cell."""

import numpy as np

from harness import best_of, timed


def pytreegrav(positions, masses, runs=2):
    """(seconds, potential) at the defaults, on the benchmark's threads, compilation left out."""
    from pytreegrav import Potential

    Potential(positions[:30_000], masses[:30_000], parallel=True)
    return best_of(runs, Potential, positions, masses, parallel=True)


def fmm3d(positions, masses):
    import fmm3dpy

    seconds, result = timed(fmm3dpy.lfmm3d, eps=1e-6, sources=positions.T, charges=masses, pg=1)
    return seconds, -4 * np.pi * result.pot
