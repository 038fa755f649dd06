"""Derive INVERSE_ROOT in cython_src/curved/circle_kernels.h.

    python3 scripts/in_env.py scripts/tables/inverse_root.py

A guess g for 1/√x comes from halving the bits of x. Then 1/√x = g/√t with t = x g², which stays
within 7% of 1. The table is the Chebyshev interpolant of 1/√t over the range of t.
"""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

# The guess's bits are this less half of those of x, as in `inverse_root`.
GUESS = 0x5FE6EB50C7B537A9
DEGREE = 5


def range_of_t() -> tuple[float, float]:
    # Multiplying x by 4 halves the guess exactly, so two octaves show every t.
    x = np.linspace(1, 4, 3_000_001)
    guess = (np.uint64(GUESS) - (x.view(np.uint64) >> np.uint64(1))).view(float)
    t = x * guess * guess
    return t.min(), t.max()


def tables() -> dict[str, list[float]]:
    interpolant = Chebyshev.interpolate(lambda t: t**-0.5, DEGREE, range_of_t())
    return {"INVERSE_ROOT": interpolant.convert(kind=Polynomial).coef.tolist()}


if __name__ == "__main__":
    for name, values in tables().items():
        print(f"{name} = {{{', '.join(map(repr, values))}}};")
