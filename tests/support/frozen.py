"""Results and cache keys of every engine and geometry, recorded so that none moves unseen.

After a change that is meant to alter the numbers, record them again, on a processor with AVX-512,
with `python3 scripts/in_env.py tests/support/frozen.py`. The keys must never change.
"""

import json
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import yt

import yt_hyperpot as hp
from yt_hyperpot.datasets.results import ResultStore

import outputs
from meshes import SPOT, around, by_name, even_edges, refined

RECORD = outputs.DATA / "frozen_results.json"
RECORD_WITHOUT_AVX512 = outputs.DATA / "frozen_without_avx512.json"
_SAMPLES = 6


def _uneven(shape, signed=False):
    """Lumpy values from whole numbers, so that every machine has the same bits, and keys."""
    numbers = np.arange(np.prod(shape)).reshape(shape)
    values = (1 + numbers * 7919 % 101) * (1 + 20 * (numbers * 31 % 53 == 3)) / 64
    return values - 1.125 if signed else values


def _growing(start, count, ratio):
    return start * np.cumprod(np.append(1, np.full(count, ratio)))


def _summary(values):
    """The largest size, a sum that every value enters, and a few of the values."""
    flat = np.nan_to_num(np.asarray(values, float).ravel())
    weights = (np.arange(flat.size) * 37 % 17 - 7) / 9
    chosen = flat[np.linspace(0, flat.size - 1, min(_SAMPLES, flat.size)).astype(int)]
    return [np.abs(flat).max(), flat @ weights / np.sqrt(flat.size), *chosen]


def _points(low, high, count):
    steps = np.arange(1, count + 1)[:, None] * [0.7548776662, 0.5698402910, 0.3819660113]
    return low + (high - low) * (steps % 1)[:, : len(low)]


def _of_solver(solver, density, names, low, high, counts=(5, 150)):
    found = {"potential": solver.potential(density)}
    found["acceleration"] = list(solver.acceleration(density).values())
    for count in counts:
        at = by_name(_points(low, high, count), names)
        found[f"potential at {count}"] = solver.potential(density, at)
        found[f"acceleration at {count}"] = list(solver.acceleration(density, at).values())
    return found


def _tensor(edges, geometry="cartesian", signed=False, **options):
    def results(folder):
        density = _uneven([len(faces) - 1 for faces in edges.values()], signed)
        low, high = np.array([(faces[0], faces[-1]) for faces in edges.values()]).T
        solver = hp.Solver(edges, geometry, cache=folder, **options)
        found = _of_solver(solver, density, edges, low, high)
        if options.get("method") == "hyperpotential":
            at = by_name(_points(low, high, 5), edges)
            hyperpotential = partial(hp.hyperpotential, density, edges, geometry, **options)
            found |= {"H": hyperpotential(cache=folder), "H at 5": hyperpotential(at=at)}
        return found

    return results


def _refined(edges, spot, levels, geometry="cartesian", signed=False, **options):
    def results(folder):
        rows = np.hstack(refined(edges, around(spot, 1.5), levels))
        centres, widths = np.hsplit(rows[np.lexsort(rows.T)], 2)
        cells = by_name(centres, edges), by_name(widths, edges)
        solver = hp.Solver.from_cells(*cells, geometry, cache=folder, **options)
        low, high = np.array([(faces[0], faces[-1]) for faces in edges.values()]).T
        return _of_solver(solver, _uneven(len(rows), signed), edges, low, high, (5,))

    return results


def _output(name, particles=None, radii=None, **options):
    def results(folder):
        ds = outputs.load(name, folder.parent)
        settings = outputs.OPTIONS.get(name, {}) | options
        gravity = hp.add_gravity_fields(ds, particles=particles, cache=folder, **settings)
        data, axis = ds.all_data(), ds.coordinates.axis_order[0]
        suffixes = "potential", f"acceleration_{axis}", "binding_energy_density"
        found = {suffix: data["gas", f"self_gravity_{suffix}"].d for suffix in suffixes}
        points = _points(ds.domain_left_edge.d, ds.domain_right_edge.d, 4)[:, : ds.dimensionality]
        # As for a long list of points, which is summed with no preparation.
        with mock.patch.object(ResultStore, "is_worth_preparing", return_value=False):
            found["potential_at"] = gravity.potential_at(points).d
            found["acceleration_at"] = gravity.acceleration_at(points).d
        found["energy"] = gravity.energy().d
        if radii is not None:
            table = gravity.rotation_curve(radii)
            found |= {key: table[key].value for key in ("radial_acceleration", "torque_per_radius")}
        for kind in gravity.particles:
            for suffix in suffixes[:2]:
                found[f"{kind} {suffix}"] = data[kind, f"self_gravity_{suffix}"].d
        if ds.geometry == "cartesian":
            ball = ds.sphere(ds.domain_center * 1.1, ds.domain_width.min() / 7)
            found["a region's virial terms"] = [term.d for term in gravity.virial_term(ball)[:2]]
        return found

    return results


def _uniform_dataset(**options):
    def results(folder):
        density = _uneven((9, 7, 6))
        box = np.array([[0, 2.25], [1, 2.75], [-1, 0.5]])
        ds = yt.load_uniform_grid({"density": (density, "g/cm**3")}, density.shape, bbox=box)
        gravity = hp.add_gravity_fields(ds, boundary="isolated", G=1, cache=folder, **options)
        suffixes = "potential", "hyperpotential", "acceleration_y", "binding_energy_density"
        found = {suffix: ds.r["gas", f"self_gravity_{suffix}"].d for suffix in suffixes}
        table = gravity.rotation_curve([0.3, 0.6])
        return found | {"torque": table["torque_per_radius"].value}

    return results


_BOX, _SHEET = even_edges((11, 8, 9)), even_edges((13, 10))
_SLAB = ("periodic", "periodic", "isolated")
_LOG, _EVEN = _growing(0.5, 9, 1.25), np.linspace(0, 2, 9)
_TURN, _POLE_TO_POLE = np.linspace(0, 2 * np.pi, 11), np.linspace(0, np.pi, 7)
_UNEVEN_TURN = 2 * np.pi * np.array([0, 1, 3, 4, 7, 9, 12, 16]) / 16
_BALL = {"r": _LOG, "theta": _POLE_TO_POLE, "phi": _TURN}
_WEDGE = {"r": _EVEN, "theta": _POLE_TO_POLE / 2, "phi": _TURN[:6] / 2}
CASES = {
    "uniform": _tensor(_BOX),
    "uniform, periodic": _tensor(_BOX, boundary="periodic"),
    "uniform, stratified, order 4": _tensor(_BOX, boundary=_SLAB, order=4),
    "uniform, mirrored": _tensor(_BOX | {"z": _EVEN}, mirror="equator"),
    "uniform, both signs": _tensor(_BOX, signed=True, tolerance=1e-9),
    "uniform sheet, order 4": _tensor(_SHEET, order=4),
    "uniform prisms": _tensor(_SHEET, missing_axis="infinite"),
    "slabs": _tensor({"z": _LOG}, missing_axis="infinite"),
    "stretched": _tensor(_BOX | {"y": _LOG}),
    "refined": _refined(_BOX, SPOT, 3),
    "refined, periodic": _refined(_BOX, SPOT, 2, boundary="periodic", tolerance=1e-4),
    "refined, both signs": _refined(_BOX, SPOT, 2, signed=True, tolerance=1e-3),
    "refined sheet, order 4": _refined(_SHEET, SPOT, 3, order=4),
    "shells": _tensor({"r": _LOG}, "spherical"),
    "annuli": _tensor({"r": _LOG}, "polar"),
    "rings in r and z": _tensor({"r": _EVEN, "z": _LOG}, "cylindrical"),
    "rings, both signs": _tensor({"r": _EVEN, "theta": _POLE_TO_POLE}, "spherical", signed=True),
    "rings over six decades": _tensor({"r": _growing(1, 20, 2), "theta": _EVEN}, "spherical"),
    "logarithmic sheet": _tensor({"r": _LOG, "theta": _TURN}, "polar"),
    "cylinder": _tensor({"r": _LOG[:6], "theta": _TURN, "z": _EVEN[1:6]}, "cylindrical"),
    "logarithmic ball, order 4": _tensor(_BALL, "spherical", order=4, tolerance=1e-4),
    "sheet from the axis": _tensor({"r": _EVEN, "theta": _TURN}, "polar"),
    "mirrored wedge": _tensor(
        _WEDGE, "spherical", boundary={"phi": "periodic"}, mirror="equator", tolerance=1e-4
    ),
    "stretched azimuth": _tensor({"r": _LOG, "theta": _UNEVEN_TURN}, "polar"),
    "refined ball": _refined(_BALL, [1.1, 1.5, 0.5], 1, "spherical", tolerance=1e-3),
    "hyperpotential": _tensor(_BOX, method="hyperpotential", axes=("x", "z")),
    "hyperpotential of a disc": _tensor(
        {"r": _LOG, "theta": _TURN}, "polar", method="hyperpotential"
    ),
    "hyperpotential of shells": _tensor({"r": _LOG}, "spherical", method="hyperpotential"),
    "dataset": _uniform_dataset(),
    "dataset, order 4": _uniform_dataset(order=4),
    "dataset, hyperpotential": _uniform_dataset(method="hyperpotential", axes=("y", "z")),
    "patches and particles": _output(
        "enzo_isolated_r4_gas_dm", particles=True, radii=[0.1, 0.2], tolerance=1e-3
    ),
    "octree": _output("ramses_periodic_mpi", tolerance=1e-3),
    "mirrored r z output": _output("castro_rz_half", tolerance=1e-3),
    "polar output": _output("idefix_polar2d", radii=[0.8, 1.5], G=1, tolerance=1e-3),
}


# The last bits of these outputs' edges and densities, and so their keys, are yt's own.
OF_REAL_OUTPUTS = list(CASES)[-4:]


def observed(name, folder):
    """The cache keys that a case writes under `folder`, and a summary of each of its results."""
    cache = Path(folder, "cache")
    results = {what: _summary(values) for what, values in CASES[name](cache).items()}
    return {"keys": sorted(entry.stem for entry in cache.iterdir()), "results": results}


if __name__ == "__main__":
    yt.set_log_level("error")
    lines = [f'"yt": "{yt.__version__}"']
    for case in CASES:
        with tempfile.TemporaryDirectory() as scratch:
            lines.append(f"{json.dumps(case)}: {json.dumps(observed(case, scratch))}")
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
