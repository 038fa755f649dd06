"""
The five tests of Huré (2013)
=============================

The paper sums a smooth hyperkernel over the mass, and then differentiates the sum to get the
potential. Repeat its five tests with ``hp.hyperkernels``, and see how fast they converge.
"""

# %%
# The kernel
# ----------
# Newton's kernel 1/d grows without bound near a source. The Cartesian hyperkernel is its integral
# over x and y, and stays finite, so an ordinary quadrature can sum it.

import functools

import matplotlib.pyplot as plt
import numpy as np

import yt_hyperpot as hp

cartesian = hp.hyperkernels.get("cartesian", ("x", "y"))

figure, panel = plt.subplots(figsize=(6, 4), layout="constrained")
x, origin = np.linspace(-1, 1, 400), dict.fromkeys("xyz", 0.0)
for number, y in enumerate((0.01, 0.1, 0.5)):
    kappa = cartesian({"x": x, "y": y, "z": 0.0}, origin)
    panel.plot(x, 5 * kappa, f"C{number}", label=f"y − y′ = {y}")
    panel.plot(x, 1 / np.hypot(x, y), f"C{number}:")
panel.set(xlabel="x − x′", ylabel=r"$5\,\kappa^{xy}$ (solid) and $1/d$ (dotted)", ylim=(-8, 14))
panel.legend()
figure.savefig("paper_kernel.png")

# %%
# The scheme
# ----------
# As in the paper, the mass lies on nodes. We weight them by the trapezoid rule, and differentiate
# the hyperpotential H by centred differences. The error index is log₁₀ of the relative error.

NODES = 32


def trapezoid(start, stop, count):
    nodes, step = np.linspace(start, stop, count, retstep=True)
    return nodes, step * np.concatenate([[0.5], np.ones(count - 2), [0.5]])


def convolve(kernel, field, source, masses):
    """H = −Σ κ m, a row of field points at a time."""
    source = {name: np.broadcast_to(v, masses.shape).ravel() for name, v in source.items()}
    rows = zip(*np.broadcast_arrays(*field.values()), strict=True)
    points = ({name: v[..., None] for name, v in zip(field, row, strict=True)} for row in rows)
    return np.array([-kernel(row, source) @ masses.ravel() for row in points])


def error_index(values, exact):
    return np.log10(np.maximum(2e-16, np.abs(1 - values / exact)))


# %%
# A square sheet and a cube
# -------------------------
# In Cartesian coordinates, the potential is ∂²H/∂x∂y.


@functools.cache
def square_or_cube(axes, count):
    """Unit side and density, seen in the plane z = 0 out to one node beyond the faces."""
    nodes, weights = trapezoid(-0.5, 0.5, count)
    step = nodes[1] - nodes[0]
    source = {"z": 0.0} | dict(zip(axes, np.ix_(*[nodes] * len(axes)), strict=True))
    masses = np.prod(np.meshgrid(*[weights] * len(axes)), axis=0)
    q = -0.5 + step * np.arange(-2, count + 2)
    h = convolve(cartesian, {"x": q[:, None], "y": q, "z": 0.0}, source, masses)
    potential = (h[2:, 2:] - h[2:, :-2] - h[:-2, 2:] + h[:-2, :-2]) / (2 * step) ** 2
    body, at = dict.fromkeys(axes, (-0.5, 0.5)), {"x": q[1:-1, None], "y": q[1:-1], "z": 0.0}
    exact = hp.potential(np.ones((1,) * len(axes)), body, at=at, tolerance=1e-10)
    return q[1:-1], error_index(potential, exact)


# %%
# Two discs and a polytrope
# -------------------------
# These bodies are axisymmetric, and take the axial hyperkernel and one derivative in radius.

HEIGHTS = np.array([0, 0.01, 0.1, 1])


def axial_potential(squares, heights, source, masses):
    """ψ = 2 ∂H/∂(r²), on a grid that is even in r²."""
    field = {"r": np.sqrt(squares)[:, None], "z": heights}
    h = convolve(hp.hyperkernels.get("cylindrical", ("r",)), field, source, masses)
    return 2 * np.gradient(h, squares, axis=0, edge_order=2)


def maclaurin_potential(r, z):
    """For Σ = √(1 − r²), in oblate spheroidal coordinates (Schulz 2009)."""
    w = r**2 + z**2 - 1
    xi2, eta2 = ((np.hypot(w, 2 * z) + sign * w) / 2 for sign in (1, -1))
    xi = np.sqrt(xi2)
    return -np.pi / 2 * ((2 - r**2 + 2 * z**2) * np.arctan2(1, xi) + xi * (1 - 3 * eta2))


def disc(is_maclaurin, count):
    """Unit radius, with nodes even in r² and one field point beyond the rim."""
    nodes, weights = trapezoid(0, 1, count)
    squares = np.append(nodes, 1 + nodes[1])
    masses = weights / 2 * (np.sqrt(1 - nodes) if is_maclaurin else 1)
    potential = axial_potential(squares, HEIGHTS, {"r": np.sqrt(nodes), "z": 0.0}, masses)
    at = {"r": np.sqrt(squares)[:, None], "z": HEIGHTS}
    if is_maclaurin:
        exact = maclaurin_potential(**at)
    else:
        exact = hp.potential([1], {"r": [0, 1]}, "polar", at, tolerance=1e-10)
    return at["r"][:, 0], error_index(potential, exact)


def polytrope_potential(r):
    return -4 / np.pi * np.where(r <= 1, 1 + np.sinc(r), 1 / np.maximum(r, 1))


def lane_emden(count):
    """The polytrope of index 1, on spherical nodes, seen in a cylindrical box 10% larger."""
    (r, dr), (theta, dtheta) = trapezoid(0, 1, count), trapezoid(0, np.pi, count)
    source = {"r": np.outer(r, np.sin(theta)), "z": np.outer(r, np.cos(theta))}
    masses = np.outer(np.sinc(r) * r**2 * dr, np.sin(theta) * dtheta)
    squares, z = np.linspace(0, 1.1**2, count), np.linspace(0, 1.1, count)
    exact = polytrope_potential(np.sqrt(squares[:, None] + z**2))
    return np.sqrt(squares), z, error_index(axial_potential(squares, z, source, masses), exact)


# %%
# The errors
# ----------
# With 32 nodes a side, each test is right to about a part in a thousand, inside the body and out.
# Lengths are in units of the body's side or radius. The discs' means are those in their own plane.

figure = plt.figure(figsize=(9, 6.2), layout="constrained")
upper, lower = figure.subfigures(2)
means = {}

(q, sheet), (_, solid) = square_or_cube("xy", NODES), square_or_cube("xyz", NODES)
maps = {
    "square sheet": ("xy", q, q, sheet),
    "cube": ("xy", q, q, solid),
    "Lane-Emden sphere": ("rz", *lane_emden(NODES)),
}
panels = upper.subplots(1, 3)
for panel, (name, (labels, x, y, index)) in zip(panels, maps.items(), strict=True):
    image = panel.pcolormesh(x, y, index.T, vmin=-4.5, vmax=-1.5)
    panel.set(xlabel=labels[0], ylabel=labels[1], xlim=x[[0, -1]], ylim=y[[0, -1]], aspect=1)
    panel.set_title(name)
    means[name] = index.mean()
upper.colorbar(image, ax=panels, shrink=0.75, label="error index")

panels = lower.subplots(1, 2, sharey=True)
for panel, name in zip(panels, ("homogeneous disc", "Maclaurin disc"), strict=True):
    r, index = disc(name == "Maclaurin disc", NODES)
    panel.plot(r, index, ".-", label=[f"z = {z:g}" for z in HEIGHTS])
    panel.set(xlabel="r", title=name)
    means[name] = index[:, 0].mean()
panels[0].set_ylabel("error index")
panels[1].legend(loc="lower left", ncols=2)
figure.savefig("paper_errors.png")

for name, mean in means.items():
    print(f"{name}: mean error index {mean:.2f}")

# %%
# Convergence
# -----------
# The paper claims an error below 1% with 16 nodes. Beside its scheme we set the package's own two
# methods, which take the mass as homogeneous cells. The default, ``"exact"``, has no other error,
# so it gets the cube right to rounding.


def cell_errors(method, count):
    """Mean relative errors of the package's own two methods, on `count` cells a side."""
    faces = np.linspace(0, 1, count + 1)
    r = (faces[1:] + faces[:-1]) / 2
    meridian = {"r": faces, "theta": np.pi * faces}
    sphere = hp.potential(
        np.outer(np.sinc(r), np.ones(count)), meridian, "spherical", method=method
    )
    rings = hp.potential(np.sqrt(1 - r**2), {"r": faces}, "polar", method=method)
    body = dict.fromkeys("xyz", faces)
    cube = hp.potential(np.ones((count,) * 3), body, method=method)[:, :, count // 2]
    at = {"x": r[:, None], "y": r, "z": r[count // 2]}
    exact = hp.potential([[[1]]], dict.fromkeys("xyz", (0, 1)), at=at, tolerance=1e-10)
    return {
        "cube": np.abs(cube / exact - 1).mean(),
        "Maclaurin disc": np.abs(rings / maclaurin_potential(r, 0) - 1).mean(),
        "Lane-Emden sphere": np.abs(sphere / polytrope_potential(r)[:, None] - 1).mean(),
    }


def node_errors(count):
    indices = {
        "square sheet": square_or_cube("xy", count)[-1],
        "cube": square_or_cube("xyz", count)[-1],
        "homogeneous disc": disc(False, count)[-1][:, 0],
        "Maclaurin disc": disc(True, count)[-1][:, 0],
        "Lane-Emden sphere": lane_emden(count)[-1],
    }
    return {name: (10**index).mean() for name, index in indices.items()}


sweeps = {"the paper's nodes": {n: node_errors(n) for n in (8, 12, 16, 24, NODES)}}
for method in ("hyperpotential", "exact"):
    sweeps[f'method="{method}"'] = {n: cell_errors(method, n) for n in (8, 16, 32, 64)}
for title, sweep in sweeps.items():
    print(f"Mean errors at 16 a side, {title}:")
    for name, error in sweep[16].items():
        print(f"  {name:18} {error:.2%}")

figure, panels = plt.subplots(1, 3, figsize=(9, 4.2), sharey=True, layout="constrained")
colours = {name: f"C{number}" for number, name in enumerate(means)}
for panel, (title, sweep) in zip(panels, sweeps.items(), strict=True):
    for name in sweep[16]:
        errors = [own[name] for own in sweep.values()]
        panel.loglog(list(sweep), errors, "o-", color=colours[name], markersize=4, label=name)
    panel.loglog([8, 64], [0.04, 0.04 / 64], "k:", label="second order")
    panel.plot(16, 0.01, "k*", markersize=12, label="1% at 16")
    panel.set(title=title, xlabel="nodes or cells a side", ylim=(5e-5, 0.1))
    panel.set_xticks([8, 16, 32, 64], ["8", "16", "32", "64"])
    panel.set_xticks([], minor=True)
panels[0].set_ylabel("mean relative error")
panels[2].annotate("The cube is below the axis.", (8, 7e-5), color=colours["cube"])
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
figure.savefig("paper_convergence.png")
