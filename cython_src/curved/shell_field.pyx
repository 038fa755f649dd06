"""The field of homogeneous spherical shells at any Cartesian point."""

from libc.math cimport M_PI, hypot

from ..common.minmax cimport clamp

import numpy as np

ctypedef struct Shell:
    double inner, width, density
    double within       # the mass inside its inner radius
    double beyond       # ∫ ρ dV / r outside its outer radius


cdef inline const Shell *shell_at(const Shell *shells, Py_ssize_t count, double r) noexcept nogil:
    """The last shell that starts at or inside a radius, or else the first."""
    cdef Py_ssize_t half
    while count > 1:
        half = count // 2
        shells += half * (shells[half].inner <= r)
        count -= half
    return shells


def shell_field(const double[:, ::1] shells, const double[:, ::1] positions, int derivatives):
    """Return ψ, g or the tidal tensor as [position, component]. Each row of `shells` is a `Shell`.

    With M within r, ψ = −M / r − ∫ ρ dV / r′ outside, g = −M n / r², and
    T = (3 M / r³ − 4πρ) n n − M / r³.
    """
    result = np.empty((positions.shape[0], (derivatives + 1) * (derivatives + 2) // 2))
    cdef double[:, ::1] out = result
    cdef const Shell *shell
    cdef double unit[3]
    cdef double r, depth, edge, mass, well, pull, local
    cdef Py_ssize_t p
    cdef int a, b, k
    with nogil:
        for p in range(positions.shape[0]):
            r = hypot(hypot(positions[p, 0], positions[p, 1]), positions[p, 2])
            shell = shell_at(<const Shell *> &shells[0, 0], shells.shape[0], r)
            depth = clamp(r - shell.inner, 0, shell.width)
            edge = shell.inner + depth
            local = shell.density if 0 <= r - shell.inner < shell.width else 0
            if local and shell.inner == 0:
                # In a central ball M / r³ is a constant, which holds at the origin too.
                pull = 4 * M_PI / 3 * local
                well = pull * r * r
            else:
                mass = shell.within + 4 * M_PI / 3 * shell.density * depth * (
                    edge * edge + edge * shell.inner + shell.inner * shell.inner
                )
                pull = mass / r / r / r if mass else 0
                well = mass / r if mass else 0
            if derivatives == 0:
                out[p, 0] = -well - shell.beyond - 2 * M_PI * shell.density * (
                    shell.width - depth
                ) * (edge + shell.inner + shell.width)
                continue
            for a in range(3):
                unit[a] = positions[p, a] / r if r else 0
            k = 0
            for a in range(3):
                if derivatives == 1:
                    out[p, a] = -pull * positions[p, a]
                    continue
                for b in range(a, 3):
                    out[p, k] = (3 * pull - 4 * M_PI * local) * unit[a] * unit[b] - pull * (a == b)
                    k += 1
    return result
