"""Families of densities whose fields cancel, and of meshes on which they cancel most.

A family is a function of the cells and a random generator, so that a seed picks one member.
"""

from typing import NamedTuple

import numpy as np

import yt_hyperpot as hp
from yt_hyperpot.core.inputs import read_cells
from yt_hyperpot.core.options import Options
from yt_hyperpot.mesh.geometry import geometry_named

from meshes import around, at_random, by_name, growing, refined, spelled


class Cells(NamedTuple):
    """Leaves, with a column for each axis, and the edges of the root cells that hold them."""

    centres: np.ndarray
    widths: np.ndarray
    edges: list

    @property
    def shape(self):
        return np.array([len(along) - 1 for along in self.edges])

    @property
    def roots(self):
        """Each leaf's root cell, with a column for each axis."""
        pairs = zip(self.edges, self.centres.T, strict=True)
        return np.transpose([np.searchsorted(along, own) - 1 for along, own in pairs])

    def by_name(self, rows):
        return by_name(rows, "xyz"[: len(self.edges)])

    def points(self, random, place):
        """Rows of x, y and z in one of the `PLACES`."""
        low, high = np.transpose([(along[0], along[-1]) for along in self.edges])
        rows = random.uniform(low, high, (3 if place == "few" else 70, len(low)))
        if place == "centres":
            rows = random.choice(self.centres, len(rows))
        elif place == "outside":
            rows[:, random.integers(len(low))] += (high - low).max() * random.choice([0.1, 1.2])
        return np.pad(rows, [(0, 0), (0, 3 - len(low))])


PLACES = ["anywhere", "centres", "few", "outside"]

REFINEMENTS = {
    "none": lambda edges: (at_random(0), 0),
    "one cell": lambda edges: (lambda centres, *_: np.arange(len(centres)) == 0, 1),
    "nested": lambda edges: (around(_spot(edges), 3), 3),
    "ragged": lambda edges: (at_random(0.02, 0.1), 2),
}


def _spot(edges):
    return np.array([0.48 * along[0] + 0.52 * along[-1] for along in edges] + [0, 0])[:3]


def cells(shape, sides=(1, 1, 1), refinement="one cell", growth=1.0):
    """A box whose root cells have these sides. `growth` is the last cell's over the first's."""
    edges = [
        growing(0.3, 0.3 + count * side / 16, count, growth ** (1 / count))
        for count, side in zip(shape, sides, strict=False)
    ]
    centres, widths = refined(dict(enumerate(edges)), *REFINEMENTS[refinement](edges))
    return Cells(centres[:, : len(shape)], widths[:, : len(shape)], edges)


def _wave_numbers(cells, random, axes):
    """Whole waves across the box, from one to the most that its cells can hold."""
    counts = np.rint(np.maximum(cells.shape / 2, 1) ** random.random(len(cells.shape)))
    return counts * np.isin(np.arange(len(counts)), random.permutation(len(counts))[:axes])


def wave(cells, random, axes=1):
    turns = (cells.roots + 0.5) / cells.shape @ _wave_numbers(cells, random, axes)
    return np.cos(2 * np.pi * turns + random.uniform(0.1, 1.4))


def square_wave(cells, random):
    return np.sign(wave(cells, random))


def packet(cells, random):
    """A wave that fades before the faces, which would otherwise carry most of its field."""
    envelope = np.sin(np.pi * (cells.roots + 0.5) / cells.shape).prod(axis=1) ** 4
    return envelope * wave(cells, random, random.integers(1, 4))


def _offsets(cells, random):
    """Root cells from one that is on a face of the largest boxes, or else anywhere."""
    fractions = random.choice([0, 0.25, 0.5, 0.5, random.random()], len(cells.shape))
    return cells.roots - np.maximum(np.rint(fractions * cells.shape) - 1, 0)


def layers(cells, random, strengths, apart=1):
    """Parallel sheets of these surface densities."""
    axis = random.integers(len(cells.shape))
    offsets, thickness = _offsets(cells, random)[:, axis], np.diff(cells.edges[axis])
    sheets = sum(own * (offsets == n * apart) for n, own in enumerate(strengths))
    return sheets / thickness[cells.roots[:, axis]]


def rippled_sheet(cells, random):
    return layers(cells, random, [1]) * wave(cells, random, 3)


def shielded_cell(cells, random):
    """One cell, with the opposite mass shared among those beside it."""
    steps = np.abs(_offsets(cells, random)).sum(axis=1)
    return (steps == 0) - (steps == 1) / (2 * len(cells.shape))


def comb(cells, random):
    """Sheets of one sign, as far apart as the boxes of some depth."""
    axis = random.integers(len(cells.shape))
    apart = max(cells.shape[axis] // 2 ** random.integers(1, 5), 2)
    return 1.0 * (cells.roots[:, axis] % apart == 0)


def lattice(cells, random):
    """Heavy cells at the corners of the boxes of some depth."""
    apart = max(cells.shape.max() // 2 ** random.integers(1, 5), 2)
    return 1.0 * ((cells.roots + random.integers(2)) % apart == 0).all(axis=1)


def hidden_moments(cells, random):
    """In each box of some depth, a Legendre polynomial, of which fewer nodes see nothing."""
    axis = random.integers(len(cells.shape))
    width = max(cells.shape.max() // 2 ** random.integers(1, 5), 4)
    along = np.linspace(-1, 1, width)
    degree = random.integers(3, min(width, 14))
    polynomials = np.linalg.qr(np.polynomial.legendre.legvander(along, degree))[0]
    return polynomials[cells.roots[:, axis] % width, degree]


def cusp(cells, random):
    squares = (cells.centres - _spot(cells.edges)[: len(cells.shape)]) ** 2 + cells.widths**2
    return squares.sum(axis=1) ** -random.uniform(0.3, 1.2)


SIGNED = {
    "wave": wave,
    "diagonal wave": lambda cells, random: wave(cells, random, random.integers(2, 4)),
    "square wave": square_wave,
    "packet": packet,
    "opposite sheets": lambda cells, random: layers(cells, random, [1, -1], random.integers(2, 9)),
    "dipole layer": lambda cells, random: layers(cells, random, [1, -1]),
    "shielded sheet": lambda cells, random: layers(cells, random, [1, -2, 1]),
    "rippled sheet": rippled_sheet,
    "shielded cell": shielded_cell,
    "hidden moments": hidden_moments,
    "checkerboard": lambda cells, random: (-1.0) ** cells.roots.sum(axis=1),
    "noise": lambda cells, random: random.normal(size=len(cells.centres)),
}
POSITIVE = {
    "even": lambda cells, random: 1 + 1e-3 * random.random(len(cells.centres)),
    "ripple": lambda cells, random: 1 + random.choice([0.01, 1]) * wave(cells, random),
    "sheet": lambda cells, random: layers(cells, random, [1]),
    "comb": comb,
    "lattice": lattice,
    "heavy cell": lambda cells, random: 1.0 * ~_offsets(cells, random).any(axis=1),
    "lumps": lambda cells, random: random.lognormal(0, 1.5, len(cells.centres)),
    "cusp": cusp,
}
DENSITIES = SIGNED | POSITIVE


class Case(NamedTuple):
    """A mesh, and the space round it."""

    shape: tuple
    sides: tuple
    refinement: str
    growth: float
    boundary: str
    missing_axis: str | None

    def cells(self):
        return cells(self.shape, self.sides, self.refinement, self.growth)

    def options(self, tolerance):
        boundary = spelled(self.boundary)
        return {"boundary": boundary, "missing_axis": self.missing_axis, "tolerance": tolerance}

    def solver(self, cells, tolerance):
        centres, widths = cells.by_name(cells.centres), cells.by_name(cells.widths)
        return hp.Solver.from_cells(centres, widths, **self.options(tolerance))

    def problem(self, cells, tolerance):
        """What an engine is given."""
        centres, widths = cells.by_name(cells.centres), cells.by_name(cells.widths)
        mesh, _ = read_cells(centres, widths, geometry_named("cartesian"))
        return Options(**self.options(tolerance)).problem(mesh)


SHAPES = [
    *[(32, 32, 32), (24, 28, 20), (6, 6, 192), (48, 48, 4), (4, 12, 96), (1, 40, 60)],
    *[(128, 128), (96, 70), (8, 512), (1024,), (300,)],
]
SMALL_SHAPES = [
    *[(16, 16, 16), (12, 14, 10), (4, 4, 128), (24, 24, 2), (1, 20, 30)],
    *[(64, 64), (8, 256), (512,), (50,)],
]


def random_case(random, shape):
    count, refinement = len(shape), str(random.choice(list(REFINEMENTS)))
    mixed = "".join(random.choice(["i", "p"], count))
    return Case(
        shape,
        tuple(random.choice([1, 1.4, 3, 10] if random.random() < 0.4 else [1], count).tolist()),
        refinement,
        float(random.choice([5, 30] if refinement == "none" else [1])),
        str(random.choice(["i" * count, "p" * count, mixed])),
        None if count == 3 else str(random.choice(["sheet", "infinite"])),
    )
