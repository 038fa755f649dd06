"""Error against time: our first call at each tolerance, beside the peers at theirs."""

from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from . import catalogue, peers
from .cases import MeshCase
from .measuring import Measurement, at_tolerance

_TOLERANCES = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10)
_ANGLES = (1.0, peers.DEFAULT_ANGLE, 0.5)
_STYLES = {
    "yt_hyperpot, by tolerance": "o-C0",
    "padded FFT": "sC2",
    "pytreegrav, by opening angle": "^-C1",
    "FMM3D, eps 1e-6": "DC3",
}
# An error of zero has no place on a logarithmic axis.
_ROUNDING = 1e-16


def _curves(name: str, case: MeshCase) -> dict[str, dict[str, Measurement]]:
    """Each method's runs, by the note beside their points."""
    ours, fft, tree, fmm = _STYLES
    curves = {ours: {f"{value:.0e}": at_tolerance(case, value) for value in _TOLERANCES}}
    if name == "uniform":
        curves[fft] = {"": peers.padded_fft(case)}
    else:
        curves[tree] = {f"{angle}": peers.pytreegrav(case, angle) for angle in _ANGLES}
    if name == "nested":
        curves[fmm] = dict(zip(("", "with own terms"), peers.fmm3d(case), strict=True))
    return curves


def _draw(panel: Any, curves: dict[str, dict[str, Measurement]]) -> None:
    for method, runs in curves.items():
        points = [(run.first, max(run.error, _ROUNDING)) for run in runs.values()]
        panel.loglog(*zip(*points, strict=True), _STYLES[method], label=method, markersize=5)
        for place, (note, point) in enumerate(zip(runs, points, strict=True)):
            # Our points run down a panel. A peer's run across, so their notes go above and below.
            is_ours = method.startswith("yt_hyperpot")
            offset, align = ((6, -2), "left") if is_ours else ((0, (6, -12)[place % 2]), "center")
            panel.annotate(note, point, offset, textcoords="offset points", ha=align, fontsize=8)
    panel.margins(x=0.25, y=0.08)
    panel.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    panel.xaxis.set_major_formatter("{x:g}")
    panel.xaxis.set_minor_formatter(NullFormatter())
    panel.grid(alpha=0.3)


def error_against_time(quick: bool) -> Figure:
    figure, legend = Figure((10, 7.5), layout="constrained"), {}
    panels = figure.subplots(2, 2, sharey=True).flat
    for panel, name in zip(panels, ("uniform", "nested", "ragged", "disc"), strict=True):
        case = catalogue.mesh(name, quick)
        _draw(panel, _curves(name, case))
        extent = catalogue.cubed(case) if name == "uniform" else f"{case.size:,} cells"
        panel.set(title=f"{name}, {extent}", xlabel="first call (s)")
        legend |= {line.get_label(): line for line in panel.lines}
    figure.supylabel("worst error over the largest |ψ|", fontsize="medium")
    figure.legend(legend.values(), legend, loc="outside upper center", ncols=4, frameon=False)
    return figure


FIGURES = {"error_against_time": error_against_time}
