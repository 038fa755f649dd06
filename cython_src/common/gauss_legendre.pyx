# Gauss-Legendre rules on [-1, 1]. Row n of each table is the n-point rule.

from numpy.polynomial.legendre import leggauss

cdef enum:
    MOST_POINTS = 12

cdef double GAUSS_NODES[MOST_POINTS + 1][MOST_POINTS]
cdef double GAUSS_WEIGHTS[MOST_POINTS + 1][MOST_POINTS]


cdef void fill_gauss_tables():
    cdef int count, k
    for count in range(1, MOST_POINTS + 1):
        nodes, weights = leggauss(count)
        for k in range(count):
            GAUSS_NODES[count][k] = nodes[k]
            GAUSS_WEIGHTS[count][k] = weights[k]


fill_gauss_tables()
