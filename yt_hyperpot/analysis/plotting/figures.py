"""The figures of a potential, and of a comparison."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from yt.data_objects.static_output import Dataset

from ..._typing import Floats, Ints
from ...engines.tightening import largest_size
from ...mesh import Mesh
from ...runtime.communicator import SERIAL, Communicator
from ..comparison.candidates import Candidate
from ..comparison.meshes import MeshCandidates
from .planes import PlotPlane, View, potential_scale

RESIDUAL_LABEL = r"residual (% of the RMS of $\psi$)"
_HALVINGS = 40


def potential_figure(
    ds: Dataset, mesh: Mesh, potential: Floats, view: View | None = None
) -> Figure:
    """Return a figure of the potential, in a plane through its deepest cell or in a midplane."""
    plane = PlotPlane(ds, mesh, int(potential.argmin()), view)
    width, height = _panel_size(plane)
    figure = Figure(figsize=(1.3 * width + 2, 1.3 * height + 1), layout="constrained")
    panel = figure.subplots()
    factor, label = potential_scale(ds, potential)
    plane.draw(panel, factor * potential, label)
    panel.set_title(", ".join(filter(None, [str(ds), plane.title])))
    return figure


def comparison_figure(
    solver: MeshCandidates, candidate: Candidate, view: View | None = None
) -> Figure:
    """Return a figure of both potentials and their residual, and of the residual by level."""
    ours, agreement = candidate.ours, candidate.agreement
    native, ranks = candidate.native - agreement.offset, solver.owners
    residual = (
        100 * (native - ours) / np.sqrt(ranks.total(np.sum(ours**2)) / ranks.total(ours.size))
    )
    leaves = solver.leaves(candidate.settings)
    locator = leaves.dataset.execution.locator(leaves.mesh)
    plane = PlotPlane(solver.ds, solver.mesh, locator.lowest(ours), view, locator)
    width, height = _panel_size(plane)
    figure = Figure(figsize=(2 * width + 4.2, 2 * height + 2), layout="compressed")
    first, second, third, last = figure.subplots(2, 2).flat

    factor, label = potential_scale(solver.ds, np.array(ranks.gather(largest_size(ours))))
    shown = factor * np.array([plane.pick(ours), plane.pick(native)])
    # One colour scale for both, unless it would leave one of them blank.
    limits = (
        {"vmin": np.nanmin(shown), "vmax": np.nanmax(shown)} if 0.5 < agreement.scale < 2 else {}
    )
    plane.draw(first, factor * ours, label, **limits)
    plane.draw(second, factor * native, label, **limits)
    limit = np.nanmax(np.abs(plane.pick(residual))) or 1
    plane.draw(third, residual, RESIDUAL_LABEL, cmap="RdBu_r", vmin=-limit, vmax=limit)
    draw_quartiles(last, residual, solver.groups(candidate.settings), "refinement level", ranks)
    last.set_box_aspect(height / width)
    subject = ", ".join(filter(None, [str(solver.ds), plane.title]))
    label_comparison(figure, (first, second, third, last), candidate, subject)
    return figure


def draw_quartiles(
    panel: Axes,
    residual: Floats,
    groups: dict[int, Ints] | dict[str, Ints],
    label: str,
    ranks: Communicator = SERIAL,
) -> None:
    """Draw the quartiles and the range of a residual, for each group of its flat indices."""
    panel.axhline(0, color="0.7", linewidth=0.8)
    values = [_quartiles(residual.ravel()[own], ranks) for own in groups.values()]
    panel.boxplot(values, whis=(0, 100), widths=0.5, medianprops={"color": "C3"})
    panel.set(xlabel=label, ylabel=RESIDUAL_LABEL, xticklabels=list(map(str, groups)))


def _quartiles(values: Floats, ranks: Communicator) -> Floats:
    """Return the least, the quartiles and the greatest of all the ranks' values."""
    fractions = np.linspace(0, 1, 5)
    if ranks.size == 1:
        return np.quantile(values, fractions)
    # Bisection finds the two values on either side of each, without moving any.
    values, places = np.sort(values), fractions * (ranks.total(len(values)) - 1)
    wanted, high = np.array([np.floor(places), np.ceil(places)]), np.empty((2, 5))
    high[:] = max(ranks.gather(largest_size(values)))
    low = -high
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_above = ranks.sum(np.searchsorted(values, middle, "right")) > wanted
        low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
    return high[0] + (high[1] - high[0]) * (places % 1)


def label_comparison(
    figure: Figure, panels: Sequence[Axes], candidate: Candidate, subject: str
) -> None:
    """Give a comparison's figure and its four panels their titles."""
    code, agreement = candidate.settings.code.name, candidate.agreement
    titles = "exact", f"{code}, less the offset", f"{code} − exact − offset", "quartiles and range"
    for letter, panel, title in zip("abcd", panels, titles, strict=True):
        panel.set_title(f"({letter}) {title}", loc="left")
    figure.suptitle(f"{subject}: rms {agreement.rms:.2%}, scale {agreement.scale:.3f}")


def _panel_size(plane: PlotPlane) -> tuple[float, float]:
    """Return a panel's width and height, in inches."""
    aspect = float(np.clip(plane.aspect, 0.55, 1.6))
    return 3.3 / aspect**0.5, 3.3 * aspect**0.5
