# Gauss-Legendre rules on [-1, 1]. Row n of each table is the n-point rule.

cdef enum:
    MOST_POINTS = 12

cdef double GAUSS_NODES[MOST_POINTS + 1][MOST_POINTS]
cdef double GAUSS_WEIGHTS[MOST_POINTS + 1][MOST_POINTS]
