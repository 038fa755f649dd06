"""Default plots of a negative field show its values, with a label."""

import numpy as np
import pytest
import yt

import yt_hyperpot as hp

from outputs import DENSITY, OPTIONS, POTENTIAL


@pytest.fixture(scope="module", params=["add_gravity_fields", "potential_field"])
def ds(request):
    ds = hp.load_sample("athena_periodic_fft")
    options = OPTIONS["athena_periodic_fft"] | {"boundary": "isolated"}
    if request.param == "add_gravity_fields":
        hp.add_gravity_fields(ds, **options)
    else:
        ds.add_field(POTENTIAL, hp.potential_field(**options), sampling_type="cell", units="erg/g")
    return ds


@pytest.mark.slow
@pytest.mark.parametrize("normal", ["z", [1, 2, 3]])
def test_slice_has_a_linear_labelled_colour_bar_and_contours(ds, normal):
    plot = yt.SlicePlot(ds, normal, POTENTIAL).annotate_contour(POTENTIAL)
    plot.render()
    panel = plot[POTENTIAL]
    assert type(panel.image.norm).__name__ == "Normalize"
    assert ds.r[POTENTIAL].d.min() <= panel.image.norm.vmin < panel.image.norm.vmax <= 0
    assert r"Self\ Gravity\ Potential" in panel.cax.get_ylabel()
    paths = [path for lines in panel.axes.collections for path in lines.get_paths()]
    assert sum(len(path.vertices) > 10 for path in paths) >= 3


@pytest.mark.slow
def test_profile_plot_is_linear_for_the_potential_alone(ds):
    plot = yt.ProfilePlot(ds, DENSITY, [POTENTIAL, ("gas", "pressure")])
    assert plot[POTENTIAL].axes.get_yscale() == "linear"
    assert plot[POTENTIAL].axes.get_xscale() == plot["gas", "pressure"].axes.get_yscale() == "log"
    assert r"Self\ Gravity\ Potential" in plot[POTENTIAL].axes.get_ylabel()
    assert plot[POTENTIAL].axes.lines[0].get_ydata().min() < 0


def binned_mass(ds):
    """yt's bins leave out the cells on their two limits."""
    return ds.r["gas", "mass"].d[np.argsort(ds.r[POTENTIAL].d)[1:-1]].sum()


def test_profile_binned_in_the_potential_holds_all_the_mass(ds):
    plot = yt.ProfilePlot(ds.all_data(), POTENTIAL, ("gas", "mass"), weight_field=None)
    assert plot.profiles[0]["gas", "mass"].d.sum() == pytest.approx(binned_mass(ds))


@pytest.mark.slow
def test_phase_plot_holds_all_the_mass(ds):
    plot = yt.PhasePlot(ds.all_data(), DENSITY, POTENTIAL, ("gas", "mass"), weight_field=None)
    plot.render()
    assert plot["gas", "mass"].axes.get_yscale() == "linear"
    assert plot.profile["gas", "mass"].d.sum() == pytest.approx(binned_mass(ds))


def test_volume_rendering(ds):
    scene = yt.create_scene(ds, POTENTIAL)
    bounds = tuple(ds.all_data().quantities.extrema(POTENTIAL).d)
    transfer = yt.ColorTransferFunction(bounds)
    transfer.add_layers(4, colormap="viridis")
    scene[0].set_transfer_function(transfer)
    scene.camera.resolution = 32
    assert np.ptp(scene.render()[..., :3]) > 0
