"""The two refined meshes of the benchmarks, as centres (a row per cell) and widths."""

from collections.abc import Callable

import numpy as np

Cells = tuple[np.ndarray, np.ndarray]
CORNERS = np.indices((2, 2, 2)).reshape(3, -1).T - 0.5


def _root(size: int) -> np.ndarray:
    return (np.indices((size,) * 3).reshape(3, -1).T + 0.5) / size


def _refine(root_size: int, levels: int, needs_refining: Callable[..., np.ndarray]) -> Cells:
    centres, width = _root(root_size), 1 / root_size
    leaves = []
    for level in range(levels):
        split = needs_refining(centres, width, level) & (level < levels - 1)
        leaves.append((centres[~split], np.full(np.count_nonzero(~split), width)))
        width /= 2
        centres = (centres[split, None] + width * CORNERS).reshape(-1, 3)
    return tuple(map(np.concatenate, zip(*leaves, strict=True)))


def nested(size: int = 64) -> Cells:
    """Five levels of size³ cells, each half as wide as the last. 64 gives 1.18 million leaves."""
    return _refine(
        size, 5, lambda centres, _, level: (abs(centres - 0.5) < 0.25 / 2**level).all(axis=1)
    )


def ragged(size: int = 32) -> Cells:
    """size³ cells, refined cell by cell on mass along filaments, to six levels.

    32 gives 1.65 million leaves. The filaments lie where two sums of random waves both vanish.
    """
    random = np.random.default_rng(3)
    wavevectors, phases = random.normal(0, 7, (2, 12, 3)), random.uniform(0, 7, (2, 12))

    def is_heavy(centres: np.ndarray, width: float, level: int) -> np.ndarray:
        waves = zip(wavevectors, phases, strict=True)
        squares = sum(np.cos(centres @ k.T + phase).sum(axis=1) ** 2 for k, phase in waves)
        return (squares + 1e-3) ** -1.5 * (width * size / 32) ** 3 > 6e-6

    return _refine(size, 6, is_heavy)


def scattered(size: int = 16) -> Cells:
    """size³ cells, of which one in nine is refined at random, and so on to five levels."""
    random = np.random.default_rng(0)
    return _refine(size, 5, lambda centres, *_: random.random(len(centres)) < 1 / 9)
