"""Error against time: our first call at each tolerance, beside the peers."""

from typing import Any

from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from . import catalogue, fft_peers, peers
from .cases import Leaves, MeshCase
from .measuring import Measurement, at_tolerance

_DIGITS = (2, 4, 6, 8, 10)
_TREE_ANGLES = (1.0, peers.DEFAULT_ANGLE, 0.5)
_FALCON_ANGLES = (peers.FALCON_ANGLE, 0.4)
# An error of zero has no place on a logarithmic axis.
_ROUNDING = 1e-16


def _plot(panel: Any, runs: list[Measurement], *style: str, **options: Any) -> None:
    errors = [max(run.error, _ROUNDING) for run in runs]
    panel.loglog([run.first for run in runs], errors, *style, **options)


def _draw_ours(panel: Any, case: MeshCase) -> None:
    """The shade gives the tolerance, since labels would overlap where the points crowd."""
    runs = [at_tolerance(case, 10**-digits) for digits in _DIGITS]
    _plot(panel, runs, "-C0")
    for digits, run in zip(_DIGITS, runs, strict=True):
        shade, label = colormaps["Blues"](digits / 8 - 0.25), f"yt_hyperpot, tolerance 1e-{digits}"
        _plot(panel, [run], "o", color=shade, markeredgecolor="C0", label=label)


def _draw_peers(panel: Any, name: str, case: MeshCase) -> None:
    if name == "uniform":
        _plot(panel, [peers.by_fft(fft_peers.padded_scipy, case)], "sC2", label="SciPy's rfftn")
        _plot(panel, [peers.by_fft(fft_peers.ducc_by_planes, case)], "PC5", label="ducc0")
        return
    runs = [peers.pytreegrav(case, angle) for angle in _TREE_ANGLES]
    _plot(panel, runs, "^-C1", label=f"pytreegrav, θ = {', '.join(map(str, _TREE_ANGLES))}")
    if isinstance(case, Leaves) and peers.has_falcon():
        runs = [peers.falcon(case, angle)[0] for angle in _FALCON_ANGLES]
        _plot(panel, runs, "v-C4", label=f"falcON, θ = {', '.join(map(str, _FALCON_ANGLES))}")
    if name == "nested":
        _plot(panel, [peers.fmm3d(case)], "DC3", label="FMM3D, eps 1e-6")


def error_against_time(quick: bool) -> Figure:
    figure, legend = Figure((10, 8), layout="constrained"), {}
    panels = figure.subplots(2, 2, sharey=True).flat
    for panel, name in zip(panels, ("uniform", "nested", "ragged", "disc"), strict=True):
        case = catalogue.mesh(name, quick)
        _draw_ours(panel, case)
        _draw_peers(panel, name, case)
        extent = catalogue.cubed(case) if name == "uniform" else f"{case.size:,} cells"
        panel.set(title=f"{name}, {extent}", xlabel="first call (s)")
        panel.margins(x=0.15, y=0.08)
        panel.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        panel.xaxis.set_major_formatter("{x:g}")
        panel.xaxis.set_minor_formatter(NullFormatter())
        panel.grid(alpha=0.3)
        lines, labels = panel.get_legend_handles_labels()
        legend |= dict(zip(labels, lines, strict=True))
    figure.supylabel("worst error over the largest |ψ|", fontsize="medium")
    figure.legend(legend.values(), legend, loc="outside upper center", ncols=4, frameon=False)
    return figure


FIGURES = {"error_against_time": error_against_time}
