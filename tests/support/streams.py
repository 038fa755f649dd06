"""Datasets made from arrays, in cgs, and their mass as the independent sums take it."""

import numpy as np
import yt
from scipy.special import erf

from outputs import DENSITY

UNITS = {"density": "g/cm**3", "pressure": "erg/cm**3", "velocity": "cm/s", "magnetic": "gauss"}
BOX = ((-0.4, 0.9), (2.1, 2.8), (0.3, 1.3))


def from_fields(fields, box=BOX, periodic=False, **keywords):
    """`fields` holds 3-D arrays by name; one whose units are not the usual comes with them."""
    data = {
        name: values if isinstance(values, tuple) else (values, UNITS[name.split("_")[0]])
        for name, values in fields.items()
    }
    shape = data["density"][0].shape
    return yt.load_uniform_grid(
        data, shape, bbox=np.array(box, float), periodicity=(periodic,) * 3, **keywords
    )


def with_particles(density, positions, masses, box=BOX, kind="io", **keywords):
    names = {"cylindrical": ("r", "z", "theta"), "polar": ("r", "theta", "z")}
    names = (names | {"spherical": ("r", "theta", "phi")}).get(keywords.get("geometry"), "xyz")
    fields = {"density": density, (kind, "particle_mass"): (np.array(masses, float), "g")}
    for name, column in zip(names, np.transpose(positions), strict=True):
        fields[kind, f"particle_position_{name}"] = column.copy(), "code_length"
        fields[kind, f"particle_velocity_{name}"] = 0 * column, "cm/s"
        fields[f"velocity_{name}"] = 0 * density
    return from_fields(fields, box, **keywords)


def midpoints(shape, box):
    lines = [
        low + (high - low) * (np.arange(n) + 0.5) / n
        for n, (low, high) in zip(shape, box, strict=True)
    ]
    return np.meshgrid(*lines, indexing="ij")


def cells_in(container):
    """The density, centres and widths of a Cartesian container's cells, in cgs."""
    centres, widths = (
        np.stack([container["index", prefix + axis].to_value("cm") for axis in "xyz"], axis=1)
        for prefix in ("", "d")
    )
    return container[DENSITY].to_value("g/cm**3"), centres, widths


def pull(potential, points, steps):
    """−∇ψ by a central difference of fourth order; a row for each point."""
    shifts = np.eye(3)[:, None] * steps
    values = {n: [potential(points + n * shift) for shift in shifts] for n in (-2, -1, 1, 2)}
    slopes = 8 * np.subtract(values[1], values[-1]) - np.subtract(values[2], values[-2])
    return -slopes.T / (12 * steps)


def pair_energy(density, centres, widths):
    """The self-energy with G = 1, from 1/r = 2/√π ∫ exp(−r²t²) dt over every pair of cells."""
    step = 0.25
    rates = np.exp(np.arange(-9, 9, step))[:, None, None] / widths.max()

    def twice_integrated(x):
        return (np.sqrt(np.pi) * rates * x * erf(rates * x) + np.expm1(-((rates * x) ** 2))) / 2

    pairs = 1
    for centre, half in zip(centres.T, widths.T / 2, strict=True):
        faces = [(1, centre + half), (-1, centre - half)]
        corners = (-a * b * twice_integrated(x[:, None] - y) for a, x in faces for b, y in faces)
        pairs = pairs * sum(corners) / rates**2
    terms = step * rates.ravel() * (pairs @ density @ density)
    # Below the first rate the Gaussians are flat, and their terms a geometric series.
    return -(terms.sum() + terms[0] / np.expm1(step)) / np.sqrt(np.pi)


def g_cgs(gravity):
    return gravity.G.to_value("cm**3/g/s**2")
