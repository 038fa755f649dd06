"""
How flat is a spinning planet?
==============================

Build a rotating polytrope by the self-consistent field method, from plain arrays and without yt.
For the index n = 1 and q = Ω²a³/GM = 0.089195487, Wisdom & Hubbard (2016) give the gravitational
moment J₂ = 0.0139885.
"""

# %%
# The method goes back and forth between the potential of a density, and the density that is in
# balance in that potential. One ``Solver`` serves every step, so its set-up is paid for once. The
# planet is axisymmetric and mirrored at its equator, so a quarter of a plane is enough. G, the
# equatorial radius a and the central density are 1.

import matplotlib.pyplot as plt
import numpy as np
from scipy.interpolate import RectBivariateSpline

import yt_hyperpot as hp

Q, PUBLISHED, SAMPLES = 0.089195487, 0.0139885, 8


def gauss(edges):
    """Return the nodes and weights of a Gauss rule in each cell."""
    nodes, weights = np.polynomial.legendre.leggauss(SAMPLES)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()


def equilibrium(cells, order):
    """Return J₂ and the density, on a mesh with this number of radial cells."""
    edges = {
        "r": np.linspace(0, 1.125, cells + 1),
        "theta": np.linspace(0, np.pi / 2, cells // 3 + 1),
    }
    solver = hp.Solver(edges, geometry="spherical", mirror="equator", order=order, tolerance=1e-6)
    centres = [(own[1:] + own[:-1]) / 2 for own in edges.values()]
    (r, dr), (theta, dtheta) = map(gauss, edges.values())
    volumes = 4 * np.pi * np.outer(r**2 * dr, np.sin(theta) * dtheta)
    from_axis = np.outer(r, np.sin(theta))

    def in_cells(values):
        return values.reshape(cells, SAMPLES, -1, SAMPLES).sum(axis=(1, 3))

    density, change = np.outer(np.sinc(r) * (r < 1), np.ones_like(theta)), 1
    while change > 1e-7:
        psi = solver.potential(in_cells(density * volumes) / in_cells(volumes))
        psi = RectBivariateSpline(*centres, psi, bbox=[0, 1.125, 0, np.pi / 2], kx=5, ky=5)
        spin = Q * np.sum(density * volumes)  # Ω²
        # For n = 1 the density follows the enthalpy, which is zero on the equator's rim.
        enthalpy = psi.ev(1, np.pi / 2) - psi(r, theta) + spin * (from_axis**2 - 1) / 2
        before, density = density, np.maximum(enthalpy, 0) / enthalpy.max()
        change = np.abs(density - before).max()
    moments = from_axis**2 / 2 - np.outer(r, np.cos(theta)) ** 2
    j2 = np.average(moments, weights=density * volumes)
    return j2, (from_axis, np.outer(r, np.cos(theta)), density)


# %%
# By default each cell is homogeneous, and the error falls as the square of its size. With
# ``order=4`` it falls as the fourth power, from which we can extrapolate to cells of no size.

counts, found = [18, 36, 72], {}
for order in (2, 4):
    found[order], shapes = zip(*(equilibrium(cells, order) for cells in counts), strict=True)
    print(f"order={order}: J2 =", ", ".join(f"{j2:.9f}" for j2 in found[order]))
extrapolated = found[4][-1] + (found[4][-1] - found[4][-2]) / 15
print(f"Extrapolated to cells of no size, J2 = {extrapolated:.7f}; published, {PUBLISHED}.")

# %%
# The spin flattens the planet by about 6%. On the coarsest mesh, fourth order is already better
# than second order on the finest.

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
figure.get_layout_engine().set(wspace=0.08)
x, z, density = shapes[-1]
image = left.contourf(x, z, density, np.linspace(1e-6, 1, 11), cmap="viridis")
figure.colorbar(image, format="%.1f", label="density / central density")
angles = np.linspace(0, np.pi / 2)
left.plot(np.sin(angles), np.cos(angles), "k--", label="a sphere")
left.set(xlabel="R / a", ylabel="z / a", aspect="equal", xlim=(0, 1.1), ylim=(0, 1.1))
left.legend()

for order, values in found.items():
    right.loglog(counts, np.abs(np.array(values) / PUBLISHED - 1), "o-", label=f"order={order}")
right.axhline(0.5e-7 / PUBLISHED, color="0.6", label="published precision")
right.set(xlabel="radial cells", ylabel="relative error of $J_2$")
right.set_xticks(counts, counts)
right.minorticks_off()
right.legend(loc=(0.02, 0.07), fontsize="small")
figure.savefig("polytrope.png")
