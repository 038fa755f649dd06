"""Derive the fits to complete elliptic integrals in cython_src/curved/point_sums*.h.

    python3 scripts/in_env.py scripts/tables/elliptic_fits.py

K, E and D = (K − E)/k² are each fitted as P(m) − Q(m) ln m, where m = 1 − k². The constant terms
of P and Q are the exact limits at m = 0. The others come from least squares, which is so badly
conditioned that it is solved with 50 digits.
"""

import mpmath as mp
import numpy as np

DIGITS = 50


def integrals(m: mp.mpf) -> dict[str, mp.mpf]:
    first, second = mp.ellipk(1 - m), mp.ellipe(1 - m)
    return {"K": first, "E": second, "D": (first - second) / (1 - m) if m < 1 else mp.pi / 4}


def limits() -> dict[str, tuple[mp.mpf, float]]:
    """Return P(0) and Q(0) of each integral."""
    return {"K": (mp.log(4), 0.5), "E": (mp.mpf(1), 0.0), "D": (mp.log(4) - 1, 0.5)}


def fit(samples: list[mp.mpf], degree: int, is_relative: bool) -> dict[str, list[list[float]]]:
    """Return the coefficients of P and of Q for each integral, by rising power."""
    powers = [[m**n for m in samples] for n in range(1, degree + 1)]
    logs = [mp.log(m) for m in samples]
    basis = powers + [[-p * log for p, log in zip(row, logs, strict=True)] for row in powers]
    exact, fits = list(map(integrals, samples)), {}
    for name, (p0, q0) in limits().items():
        weights = np.array([values[name] ** -2 if is_relative else 1 for values in exact])
        rest = [values[name] - p0 + q0 * log for values, log in zip(exact, logs, strict=True)]
        weighted = [weights * row for row in basis]
        normal = mp.matrix([[mp.fdot(first, second) for second in basis] for first in weighted])
        solution = list(mp.lu_solve(normal, [mp.fdot(row, rest) for row in weighted]))
        rows = [p0, *solution[:degree]], [q0, *solution[degree:]]
        fits[name] = [list(map(float, row)) for row in rows]
    return fits


def chebyshev_points(count: int, inset: float = 0) -> list[mp.mpf]:
    """Return points that crowd towards 0 and 1, at angles that stop `inset` short of both."""
    return [mp.sin(angle / 2) ** 2 for angle in mp.linspace(inset, mp.pi - inset, count)]


@mp.workdps(DIGITS)
def quick_tables() -> dict[str, list[list[float]]]:
    """Return the fits of point_sums.h. Squaring the points crowds them at the singularity."""
    fits = fit([m**2 for m in chebyshev_points(4000)[1:]], degree=6, is_relative=True)
    return {f"QUICK_{name}": rows for name, rows in fits.items()}


@mp.workdps(DIGITS)
def single_tables() -> dict[str, list[list[float]]]:
    """Return the fits of point_sums_single.h, with more points in each decade below 0.01."""
    near_zero = [10**power for power in mp.linspace(-12, -2, 40)]
    fits = fit(chebyshev_points(300, inset=1e-3) + near_zero, degree=4, is_relative=False)
    return {f"SINGLE_{name}": rows for name, rows in fits.items()}


if __name__ == "__main__":
    for tables, number in ((quick_tables(), "{:.12f}"), (single_tables(), "{:.9f}f")):
        for name, rows in tables.items():
            lines = (f"    {{{', '.join(map(number.format, row))}}},\n" for row in rows)
            print(f"{name} = {{\n{''.join(lines)}}};")
