"""What `precompute` and the checks of a divided mesh do without MPI."""

import pytest
import yt

import yt_hyperpot as hp

from meshes import lumpy
from outputs import POTENTIAL
from streams import from_fields


def test_an_overlap_beside_a_gap_of_its_size_is_refused():
    grids = [
        {"level": 0, "left_edge": [low, 0, 0], "right_edge": [low + 0.5, 1, 1]}
        | {"dimensions": (4, 8, 8), "density": (lumpy((4, 8, 8)), "g/cm**3")}
        for low in (0, 0.25)
    ]
    with pytest.raises(ValueError, match="Cells overlap"):
        hp.add_gravity_fields(yt.load_amr_grids(grids, (8, 8, 8)), boundary="isolated").energy()


def test_precompute_solves_at_once_on_one_process(solves):
    ds = from_fields({"density": lumpy((6, 5, 4))})
    gravity = hp.add_gravity_fields(ds, precompute=["energy", "potential"])
    assert len(solves) == 2
    assert ds.r[POTENTIAL].max() < 0
    assert gravity.energy() < 0
    hp.add_gravity_fields(ds, precompute="acceleration")
    assert len(solves) == 3
    assert ds.r["gas", "self_gravity_acceleration_y"].any()
    assert len(solves) == 3
    with pytest.raises(ValueError, match=r"precompute must be 'potential' or .*, not 'force'"):
        hp.add_gravity_fields(ds, precompute="force")
