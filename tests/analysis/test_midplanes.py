"""Figures of a disc's midplane show the cells that lie there."""

import math

import numpy as np
import pytest

import yt_hyperpot as hp
from yt_hyperpot.analysis.plotting.planes import PlotPlane, read_view
from yt_hyperpot.cli import main

import outputs
from disc_meshes import dataset, positions

line, TURN = np.linspace, math.tau
R, CIRCLE, SIDE = line(0.5, 2, 31), line(-1, TURN - 1, 121), line(-2, 2, 41)
MESHES = {
    "polar": ("polar", {"r": R, "theta": CIRCLE}),
    "cylindrical": ("cylindrical", {"r": R, "z": line(-1, 0, 11), "theta": CIRCLE}),
    "spherical": ("spherical", {"r": R, "theta": line(1, np.pi / 2, 11), "phi": CIRCLE}),
    "rings": ("spherical", {"r": R, "theta": line(1, 2, 21)}),
    "cartesian": ("cartesian", {"x": SIDE, "y": SIDE, "z": line(-1.05, 1.05, 22)}),
}
DS = dataset("cartesian", [line(0, 1, 3)] * 3, lambda where: {"density": 1 + where[..., 0]})


def seen(name, normal=None):
    """The position of the cell at each pixel, and that of the pixel in the figure."""
    geometry, edges = MESHES[name]
    mesh = hp.Solver(edges, geometry=geometry, boundary="isolated", mirror=False).problem.mesh
    centres = mesh.tabulate(lambda axis: axis.centres)
    where = positions(geometry, dict(zip(mesh.geometry.axes, centres.T, strict=True)))
    cell = np.linalg.norm(where, axis=1).argmin() if geometry == "cartesian" else 0
    plane = PlotPlane(DS, mesh, int(cell), read_view(mesh, True, normal))
    shown = np.stack([plane.pick(column) for column in where.T], axis=-1)
    return shown - where[cell] * (normal is not None), np.meshgrid(*[line(-2, 2, 1401)[1::2]] * 2)


@pytest.mark.parametrize("name", MESHES)
def test_each_pixel_shows_the_midplanes_cell(name):
    shown, (x, y) = seen(name)
    radius = np.hypot(x, y)
    is_on = (radius > 0.51) & (radius < 1.99)
    if name == "rings":
        x, y = radius, 0 * y
    assert np.abs(shown - np.stack([x, y, 0 * x], axis=-1))[is_on].max() < 0.08


def test_a_boxs_midplane_is_at_zero_if_it_holds_that_and_a_normal_is_through_the_cell():
    for start, normal, height in ((-1.5, None, 0), (-1.5, "z", -1), (0, None, 0.5)):
        mesh = hp.Solver({"x": [0, 1], "y": [0, 1], "z": start + np.arange(4)}).problem.mesh
        plane = PlotPlane(DS, mesh, 0, read_view(mesh, True, normal))
        assert (plane.pick(mesh.axis("z").centres) == height).all()


def test_a_tilted_midplane():
    shown, _ = seen("cartesian", [1, -2, 6])
    assert np.isfinite(shown).mean() > 0.5
    assert np.nanmax(np.abs(shown @ [1, -2, 6])) <= 0.45 + 1e-9


def test_only_a_cartesian_volume_takes_a_normal():
    with pytest.raises(ValueError, match="Only a 3-D Cartesian mesh"):
        seen("spherical", "x")


@pytest.mark.slow
def test_the_command_and_the_comparison(tmp_path):
    path, figure = outputs.unpack("idefix_sph2d_selfgravity", tmp_path), tmp_path / "disc.png"
    assert not main(["plot", str(path), "--midplane", "--tolerance", "0.01", "-o", str(figure)])
    assert figure.stat().st_size > 20_000
    ds = outputs.load("idefix_sph2d_selfgravity", tmp_path)
    panel = hp.compare(ds, tolerance=1e-3).plot(midplane=True).axes[0]
    assert (panel.get_xlabel()[:3], panel.get_ylabel()[:3]) == ("$x$", "$y$")
