"""Name the likely causes of a mismatch, by trying each."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy  # its optimize is large, and loads on first use

from .._typing import Floats
from ..datasets.particles import massive_types
from ..mesh import Mesh
from ..mesh.symmetry import equator_side
from ..units import G_CGS
from .agreement import Agreement
from .trials import Trial, Trials

# A change is a cause if it brings agreement, or leaves at most this much of the misfit.
_IMPROVEMENT = 0.5
_SAMPLE = 20_000


def diagnose(trials: Trials, trial: Trial) -> list[str]:
    """Sentences, one for each change that helps, in the order in which they were made."""
    is_cosmological = bool(trials.ds.cosmological_simulation)
    causes: list[str] = []
    tried: set[str] = set()
    while not trial.agreement.is_good(is_cosmological):
        others = [
            (trials.run(replace(trial.options, **{option: value})), option, cause)
            for option, value, cause in _alternatives(trials, trial)
            if option not in tried
        ]
        helpful = [
            other
            for other in others
            if other[0].agreement.is_good(is_cosmological)
            or other[0].agreement.misfit < _IMPROVEMENT * trial.agreement.misfit
        ]
        if not helpful:
            break
        trial, option, cause = min(helpful, key=lambda other: other[0].agreement.misfit)
        tried.add(option)
        causes.append(f"{cause} That gives {_figures(trial.agreement)}.")

    agreement = trial.agreement
    if not agreement.is_good(is_cosmological) and (found := _point_mass(trials, trial)):
        cause, agreement = found
        causes.append(cause)
    # A scale means little unless the shapes match.
    if not agreement.scale_is_one(is_cosmological) and agreement.misfit < 0.15:
        causes.append(_explain_scale(trials.ds, trial, agreement.scale))
    return causes


def _figures(agreement: Agreement) -> str:
    return f"rms {agreement.rms:.1e} and scale {agreement.scale:.3f}"


def _alternatives(trials: Trials, trial: Trial) -> Iterator[tuple[str, Any, str]]:
    settings, mesh = trial.settings, trials.mesh
    if (
        not mesh.geometry.is_curved
        and trial.options.method == "exact"
        and not settings.record.sheared
    ):
        for kind in ("isolated", "periodic"):
            if set(settings.boundary.value.values()) != {kind}:
                yield "boundary", kind, f"The {kind} boundary fits better: pass boundary={kind!r}."
    attracting = settings.record.particles or massive_types(trials.ds)
    if attracting and set(attracting) != set(settings.particles):
        names = list(attracting)
        yield "particles", attracting, f"Particles were left out: pass particles={names}."
    if settings.particles and settings.density is not None:
        yield "particles", None, "The particles seem not to attract: pass particles=None."
    if settings.density is None and ("gas", "density") in trials.ds.field_info:
        yield "density", ("gas", "density"), "The gas was left out: do not pass density=None."
    if settings.mirror.value:
        yield "mirror", False, "The mass on the mesh alone fits better: pass mirror=False."
    elif equator_side(mesh) is not None:
        yield "mirror", "equator", "The mirror image was left out: pass mirror='equator'."


def _explain_scale(ds: Any, trial: Trial, scale: float) -> str:
    size, start = (
        abs(scale),
        f"The shapes match, but the native potential is {scale:.4g} times ours",
    )
    sign = " It also has the other sign." if scale < 0 else ""
    slack = 0.08 if ds.cosmological_simulation else 0.04
    if abs(size - 1) < slack and scale < 0:
        return f"{start}: it has the other sign, and is positive in wells."
    suspects = {
        4 * math.pi: "near 4π: G was probably divided by 4π once too often",
        1 / (4 * math.pi): "near 1/(4π): the value taken for G is probably 4πG",
    }
    if ds.cosmological_simulation:
        a = 1 / (1 + ds.current_redshift)
        for power in (-3, -2, -1, 1, 2, 3):
            suspects[a**power] = (
                f"near a^{power}, for the expansion factor a = {a:.3g}: comoving and proper "
                "quantities are probably mixed"
            )
    nearest = min(suspects, key=lambda value: abs(math.log(size / value)))
    reason = "which points to G or to its units"
    if abs(size / nearest - 1) < slack:
        reason = suspects[nearest]
    fitted = size * float(trial.settings.G.value.to(G_CGS))
    return f"{start}, {reason}. G = {fitted:.4g} {G_CGS} would fit.{sign}"


def _point_mass(trials: Trials, trial: Trial) -> tuple[str, Agreement] | None:
    """Fit native = scale × ours + constant − GM/distance, over the mass's position too."""
    mesh, settings = trials.mesh, trial.settings
    native, ours = trials.native.ravel(), trial.ours.ravel()
    deepest = [(native - ours).argmin(), (native - trial.agreement.scale * ours).argmin()]
    chosen = np.append(deepest, np.random.default_rng(0).permutation(mesh.size)[:_SAMPLE])
    positions = _cartesian_centres(mesh)[chosen]
    extent = float(np.ptp(positions, axis=0).max())
    core = 1e-2 * min(a.widths.min() for a in mesh.axes if not mesh.geometry.is_angle(a.name))
    native, ours, size = native[chosen], ours[chosen], float(np.std(native))
    # Under axial symmetry the mass is on the axis, and a sheet's is in its plane.
    is_free = np.ptp(positions, axis=0) > 0
    if mesh.geometry.is_curved and mesh.geometry.azimuth not in mesh.names:
        is_free[:2] = False

    def fit(place: Floats) -> tuple[Floats, Floats]:
        distance = np.hypot(np.linalg.norm(positions - extent * place * is_free, axis=1), core)
        terms = np.stack([ours / np.std(ours), np.ones(len(ours)), -extent / distance], axis=1)
        return terms, np.linalg.lstsq(terms, native / size, rcond=None)[0]

    def residual(place: Floats) -> Floats:
        terms, weights = fit(place)
        return terms @ weights - native / size

    starts = [np.zeros(3), *((positions[:2] + 20 * core) / extent), positions.mean(axis=0) / extent]
    best = min(
        (scipy.optimize.least_squares(residual, start, max_nfev=40) for start in starts),
        key=lambda result: result.cost,
    )
    terms, weights = fit(best.x)
    if weights[2] <= 0 or np.std(best.fun) > _IMPROVEMENT**2 * trial.agreement.misfit:
        return None
    rest = Agreement.of(native - size * weights[2] * terms[:, 2], ours)
    grams = size * weights[2] * extent * settings.centimetres / float(settings.G.value.to(G_CGS))
    place = ", ".join(f"{extent * v:.4g}" for v in np.round(best.x * is_free, 4) + 0.0)
    cause = (
        f"The residual fits an external point mass of {grams:.3g} g at x, y, z = {place} (code "
        f"lengths). Without it, the native potential gives {_figures(rest)}."
    )
    return cause, rest


def _cartesian_centres(mesh: Mesh) -> Floats:
    rows = mesh.rows(lambda axis: axis.centres)
    if not mesh.geometry.is_curved:
        return rows
    radius, height, azimuth = rows.T
    if mesh.geometry.colatitude:
        radius, height = radius * np.sin(height), radius * np.cos(height)
    return np.stack([radius * np.cos(azimuth), radius * np.sin(azimuth), height], axis=1)
