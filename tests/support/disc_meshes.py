"""Datasets on any geometry whose fields are given as functions of Cartesian position, in cgs."""

import numpy as np
import yt

from streams import UNITS

AXES = {
    "cartesian": ("x", "y", "z"),
    "polar": ("r", "theta", "z"),
    "cylindrical": ("r", "z", "theta"),
    "spherical": ("r", "theta", "phi"),
}


def positions(geometry, at):
    """x, y and z on the last axis, from a dict of a geometry's three coordinates."""
    if geometry == "cartesian":
        return np.stack([at["x"], at["y"], at["z"]], axis=-1)
    if geometry == "spherical":
        radius, z, phi = at["r"] * np.sin(at["theta"]), at["r"] * np.cos(at["theta"]), at["phi"]
    else:
        radius, z, phi = at["r"], at["z"], at["theta"]
    return np.stack([radius * np.cos(phi), radius * np.sin(phi), z], axis=-1)


def _fields(geometry, edges, state):
    middles = np.meshgrid(*((own[1:] + own[:-1]) / 2 for own in edges), indexing="ij")
    where = positions(geometry, dict(zip(AXES[geometry], middles, strict=True)))
    fields = dict(state(where))
    if (velocity := fields.pop("velocity", None)) is not None:
        for name, along in zip(AXES[geometry], np.moveaxis(velocity, -1, 0), strict=True):
            fields[f"velocity_{name}"] = along if geometry == "cartesian" else 0 * along
        if geometry != "cartesian":
            spin = np.cross(where, velocity)[..., 2] / np.hypot(where[..., 0], where[..., 1])
            fields["velocity_phi" if geometry == "spherical" else "velocity_theta"] = spin
    return {name: (values, UNITS[name.split("_")[0]]) for name, values in fields.items()}


def dataset(geometry, edges, state, refined=None, periodic=(False,) * 3, extra=None):
    """`edges` are in yt's axis order. `refined` has, for each axis, a range of cells to halve.

    `state` maps positions to a dict of "density", "pressure" and the Cartesian "velocity".
    """
    edges = [np.asarray(own, float) for own in edges]
    shape = tuple(len(own) - 1 for own in edges)
    shared = {"bbox": np.array([own[[0, -1]] for own in edges]), "geometry": geometry}
    shared["periodicity"] = periodic
    if refined is None:
        if any(np.ptp(np.diff(own)) > 1e-12 for own in edges):
            shared["cell_widths"] = [np.diff(own) for own in edges]
        return yt.load_uniform_grid(
            _fields(geometry, edges, state) | (extra or {}), shape, **shared
        )
    fine = [
        np.linspace(own[a], own[b], (b - a) * (1 + (len(own) > 2)) + 1)
        for own, (a, b) in zip(edges, refined, strict=True)
    ]
    grids = [
        _fields(geometry, own, state)
        | {"left_edge": [e[0] for e in own], "right_edge": [e[-1] for e in own], "level": level}
        | {"dimensions": [len(e) - 1 for e in own]}
        for level, own in enumerate([edges, fine])
    ]
    return yt.load_amr_grids(grids, shape, **shared)
