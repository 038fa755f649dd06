"""Order 4 across a sheared face, against the averages of a shearing wave."""

from dataclasses import replace

import numpy as np
import pytest

from yt_hyperpot.core.execution import Execution
from yt_hyperpot.core.options import Options
from yt_hyperpot.engines.plans import cell_densities
from yt_hyperpot.mesh import Mesh
from yt_hyperpot.mesh.axis import axis_from_edges
from yt_hyperpot.mesh.geometry import CARTESIAN

from meshes import cells_of, even_edges

SHEAR = 0.37
WAVE = 2 * np.pi * np.array([1 / 1.3 + SHEAR / 0.7, 1 / 0.7, 1])


def correction_error(count, is_list):
    """The worst error of the corrected density, which should be ρ − Σ h²/12 ∂²ρ."""
    edges = even_edges((count, count, 8))
    centres, widths = cells_of(edges)
    density = np.cos(centres @ WAVE + 0.4)
    mesh = Mesh(CARTESIAN, tuple(axis_from_edges(*item) for item in edges.items()))
    mesh = replace(mesh, cells=mesh.intervals()) if is_list else mesh
    problem = Options("periodic", shear=SHEAR, order=4).problem(mesh)
    found = cell_densities(problem, Execution(), density.reshape(problem.mesh.shape)).ravel()
    assert found.sum() == pytest.approx(density.sum(), abs=1e-10)
    # This is what second differences give in the wave's own unbounded space.
    expected = density * (1 + (1 - np.cos(widths * WAVE)).sum(axis=1) / 6)
    return np.abs(found - expected).max()


@pytest.mark.parametrize("is_list", [False, True])
def test_the_correction_does_not_see_the_sheared_face(is_list):
    # Both shifts end about a third of the way into a cell.
    coarse, fine = correction_error(18, is_list), correction_error(63, is_list)
    assert fine < 2e-4
    assert fine < coarse / 30
