"""Whatever decides a solution is in its cache key."""

from dataclasses import dataclass, fields, replace

import numpy as np
import pytest

import yt_hyperpot as hp
from yt_hyperpot.cache import problem_key
from yt_hyperpot.core.boundaries import Boundary
from yt_hyperpot.core.parts import Part
from yt_hyperpot.core.thickness import Thickness
from yt_hyperpot.mesh.geometry import CYLINDRICAL

from meshes import even_edges

PROBLEM = hp.Solver(even_edges((3, 2))).problem
MESH = PROBLEM.mesh
# Another value for each field of the mesh and of the other parts. A new field needs one.
OTHER_VALUES = {
    "geometry": CYLINDRICAL,
    "axes": (MESH.axes[0].scaled(2), MESH.axes[1]),
    "cells": MESH.intervals(),
    "infinite": 1,
    "method": "hyperpotential",
    "derivative_axes": ("x", "y"),
    "thickness": Thickness(0.1),
    "periodic": frozenset("y"),
    "mirror": 0.0,
    "wedges": 2,
    "side_mirrors": (("x", 0.0),),
    "shear": 0.3,
    "tolerance": 1e-5,
    "order": 4,
}
FIELDS = [
    (part.name, field.name)
    for part in fields(PROBLEM)
    for field in fields(getattr(PROBLEM, part.name))
]


@pytest.mark.parametrize(("part", "name"), FIELDS)
def test_every_field_of_a_problem_changes_its_key(part, name):
    other = replace(getattr(PROBLEM, part), **{name: OTHER_VALUES[name]})
    assert problem_key(replace(PROBLEM, **{part: other})) != problem_key(PROBLEM)


def test_the_parts_describe_themselves_and_share_no_name():
    assert all(isinstance(part, Part) for part in PROBLEM.parts.values())
    assert len({name for _, name in FIELDS}) == len(FIELDS)


def test_a_new_option_enters_the_key_only_once_it_is_used():
    @dataclass(frozen=True)
    class Twisted(Boundary):
        twist: float = 0.0

    twists = 0.0, 0.5, np.nextafter(0.5, 1)
    keys = [problem_key(replace(PROBLEM, boundary=Twisted(twist=twist))) for twist in twists]
    assert keys[0] == problem_key(PROBLEM)
    assert len(set(keys)) == 3
