"""Fills the tables of Gauss-Legendre nodes and weights that gauss_legendre.pxd declares."""

from numpy.polynomial.legendre import leggauss


cdef void fill_gauss_tables():
    cdef int count, k
    for count in range(1, MOST_POINTS + 1):
        nodes, weights = leggauss(count)
        for k in range(count):
            GAUSS_NODES[count][k] = nodes[k]
            GAUSS_WEIGHTS[count][k] = weights[k]


fill_gauss_tables()
