/* Constants that several compiled modules share. */
#pragma once

/* Arrays have room for this many Chebyshev terms along one axis of a box in a curved mesh. */
#define MOST_TERMS 32
/* 2^64 over the golden ratio. Multiplying by it spreads a key's bits into the top of a hash. */
#define HASH_MULTIPLIER 0x9E3779B97F4A7C15ULL
/* Among lengths of order 1, none counts as less. That covers k -> 1, equal radii and the axis. */
#define TINY 1e-20
