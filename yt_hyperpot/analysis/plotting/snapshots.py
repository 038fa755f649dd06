"""The figures of a snapshot's potential, and of its comparison with the code's own."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from yt.data_objects.static_output import Dataset

from ..._typing import Floats
from ...core.quantities import POTENTIAL
from ...datasets.snapshots.results import SnapshotResults
from ...datasets.snapshots.settings import SnapshotSettings
from ..comparison.candidates import Candidate
from ..comparison.snapshots import SnapshotCandidates
from .figures import RESIDUAL_LABEL, draw_quartiles, label_comparison
from .planes import length_scale, potential_scale

_PIXELS = 200
_MOST_DOTS = 50_000
# A picture of an open snapshot leaves out this percentage of the particles on each side.
_OUTLIERS = 0.5


def potential_figure(results: SnapshotResults) -> Figure:
    """Return a figure of the potential, in the plane of constant z through the deepest particle."""
    ds, positions = results.ds, results.field.body.masses.positions
    if not len(positions):
        raise ValueError(f"No particle of {ds} attracts, so there is no potential to draw.")
    height = positions[results.field.at_sources(POTENTIAL).argmin(), 2]
    bounds = _bounds(results.settings, positions)
    x, y = np.meshgrid(*(np.linspace(low, high, 2 * _PIXELS + 1)[1::2] for low, high in bounds))
    points = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, height)])
    potential = results.at(points, POTENTIAL).reshape(x.shape)

    figure = Figure(figsize=(6.3, 5.3), layout="constrained")
    panel = figure.subplots()
    (factor, label), (length, unit) = potential_scale(ds, potential), _label_axes(ds, panel, bounds)
    image = panel.imshow(factor * potential, origin="lower", extent=length * bounds.ravel())
    figure.colorbar(image, ax=panel, label=label)
    panel.set_title(f"{ds}, plane z = {length * height:.3g} {unit}")
    return figure


def comparison_figure(solver: SnapshotCandidates, candidate: Candidate[SnapshotSettings]) -> Figure:
    """Return a figure of both potentials and their residual along z, and the residual by type."""
    ds, ours, agreement = solver.ds, candidate.ours, candidate.agreement
    native = candidate.native - agreement.offset
    residual = 100 * (native - ours) / np.sqrt(np.mean(ours**2))
    figure = Figure(figsize=(10.8, 8.6), layout="compressed")
    *maps, last = figure.subplots(2, 2).flat

    # The deepest particles are drawn last, and so on top.
    shown = np.argsort(-ours)[:: -(-len(ours) // _MOST_DOTS)]
    positions = solver.mass.everything.positions[solver.rows]
    bounds, (factor, label) = _bounds(candidate.settings, positions), potential_scale(ds, ours)
    both = factor * np.array([ours, native])
    # One colour scale for both, unless it would leave one of them blank.
    limits = {"vmin": both.min(), "vmax": both.max()} if 0.5 < agreement.scale < 2 else {}
    limit = np.abs(residual).max() or 1
    signed = {"cmap": "coolwarm", "vmin": -limit, "vmax": limit}
    layers = (both[0], label, limits), (both[1], label, limits), (residual, RESIDUAL_LABEL, signed)
    for panel, (values, text, style) in zip(maps, layers, strict=True):
        length, _ = _label_axes(ds, panel, bounds)
        x, y = length * positions[shown, :2].T
        dots = panel.scatter(x, y, 3, values[shown], linewidths=0, rasterized=True, **style)
        figure.colorbar(dots, ax=panel, label=text)
    draw_quartiles(last, residual, solver.groups(candidate.settings), "particle type")
    last.set_box_aspect(1)
    label_comparison(figure, [*maps, last], candidate, f"{ds}, seen along z")
    return figure


def _bounds(settings: SnapshotSettings, positions: Floats) -> Floats:
    """Return the ranges of x and y: the box if it is periodic, or else a square round the mass."""
    if settings.periods[:2].all():
        low = settings.domain.left[:2]
        return np.column_stack([low, low + settings.periods[:2]])
    low, high = np.percentile(positions[:, :2], [_OUTLIERS, 100 - _OUTLIERS], axis=0)
    half = 0.55 * (high - low).max() or settings.box.max() / 2
    return (low + high)[:, None] / 2 + [-half, half]


def _label_axes(ds: Dataset, panel: Axes, bounds: Floats) -> tuple[float, str]:
    """Set a panel's ranges and labels. Return its unit's name, after the code lengths' factor."""
    factor, unit = length_scale(ds, float(np.ptp(bounds, axis=1).max()))
    panel.set(xlabel=f"$x$ ({unit})", ylabel=f"$y$ ({unit})", aspect="equal")
    panel.set(xlim=factor * bounds[0], ylim=factor * bounds[1])
    panel.locator_params(nbins=5)
    return factor, unit
