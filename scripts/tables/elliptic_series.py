"""Derive the power series that finish the arithmetic-geometric mean in cython_src/curved.

    python3 scripts/in_env.py scripts/tables/elliptic_series.py

The mean stops while its two numbers a and b still differ by up to 6%. What is left of K, and of
the sum that gives (K − E)/K, is a short series in m = ((a − b)/(a + b))².
"""

from fractions import Fraction
from math import comb

TERMS = 4


def tables() -> dict[str, list[Fraction]]:
    """Return K/(π/2) for circle_kernels.h, and (1 − E/K)/2m for circle_gradients.h."""
    # Expand (1 − m sin²t)^∓½ by the binomial theorem, and average each power of the sine.
    first = [Fraction(comb(2 * n, n), 4**n) ** 2 for n in range(TERMS + 1)]
    second = [term / (1 - 2 * n) for n, term in enumerate(first)]
    ratio: list[Fraction] = []
    for n, term in enumerate(second):
        ratio.append(term - sum(known * first[n - k] for k, known in enumerate(ratio)))
    return {"K_SERIES": first[:TERMS], "GAP_SERIES": [-term / 2 for term in ratio[1:]]}


if __name__ == "__main__":
    for name, values in tables().items():
        terms = (f"{value.numerator}.0 / {value.denominator}" for value in values)
        print(f"{name} = {{{', '.join(terms)}}};")
