from ..._typing import Floats, Ints

def pair_sums(
    starts: Ints,
    sizes: Ints,
    first_pairs: Ints,
    intervals: Ints,
    masses: Floats,
    pairs: Ints,
    factors: Floats,
    weights: Floats,
    out: Floats,
) -> None: ...
