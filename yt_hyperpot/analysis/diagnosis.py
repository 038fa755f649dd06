"""Name the likely causes of a mismatch, by trying each."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy  # its optimize is large, and loads on first use

from .._typing import Floats
from ..datasets.particles import massive_types
from ..mesh import Mesh
from ..mesh.symmetry import equator_side
from ..units import G_CGS
from .agreement import Agreement
from .trials import STRATIFIED, Trial, Trials

# A change is a cause if it brings agreement, or leaves at most this much of the difference.
_IMPROVEMENT = 0.5
# A scale means little unless the shapes match this well.
_SAME_SHAPE = 0.15
# From this many widths of the mesh away, a mass cannot be told from a uniform pull.
_FARTHEST = 10
_SAMPLE = 20_000


class _Repair(NamedTuple):
    cause: str
    agreement: Agreement
    """With this cause removed, and all those before it."""


def diagnose(trials: Trials, trial: Trial) -> list[str]:
    """Sentences, one for each change that helps, in the order in which they were made."""
    before, repairs = trial.agreement, list(_repairs(trials, trial))
    # A change may match the shapes and leave the scale to the next. Together they must help.
    while repairs and not _is_better(trials, repairs[-1].agreement, before):
        repairs.pop()
    return [repair.cause for repair in repairs]


def _is_better(trials: Trials, after: Agreement, before: Agreement) -> bool:
    return trials.agrees(after) or (
        after.spread < _IMPROVEMENT * before.spread and after.rms < before.rms
    )


def _repairs(trials: Trials, trial: Trial) -> Iterator[_Repair]:
    tried: set[str] = set()
    while not trials.agrees(trial.agreement):
        limit = _IMPROVEMENT * trial.agreement.misfit
        helpful = [
            (other, option, cause)
            for option, value, cause in _alternatives(trials, trial)
            if option not in tried
            and (other := trials.attempt(replace(trial.options, **{option: value})))
            and (trials.agrees(other.agreement) or other.agreement.misfit < limit)
        ]
        if not helpful:
            break
        trial, option, cause = min(helpful, key=lambda found: found[0].agreement.misfit)
        tried.add(option)
        yield _Repair(f"{cause} That gives {_figures(trial.agreement)}.", trial.agreement)

    native, ours, agreement = trials.native, trial.ours, trial.agreement
    if not trials.agrees(agreement) and (found := _external_mass(trials, trial)):
        cause, native, ours = found
        agreement = Agreement.of(native, ours)
        yield _Repair(
            f"{cause} Without it, the native potential gives {_figures(agreement)}.", agreement
        )
    if not agreement.scale_is_one(trials.is_cosmological) and agreement.misfit < _SAME_SHAPE:
        scaled = Agreement.of(native, agreement.scale * ours)
        if scaled.spread < _IMPROVEMENT * agreement.spread:
            yield _Repair(_explain_scale(trials, trial, agreement.scale), scaled)


def _figures(agreement: Agreement) -> str:
    return f"rms {agreement.rms:.1e} and scale {agreement.scale:.3f}"


def _alternatives(trials: Trials, trial: Trial) -> Iterator[tuple[str, Any, str]]:
    settings, mesh = trial.settings, trials.mesh
    if not mesh.geometry.is_curved and not settings.record.sheared:
        for kind in ("isolated", "periodic"):
            if set(settings.boundary.value.values()) != {kind}:
                yield "boundary", kind, f"The {kind} boundary fits better: pass boundary={kind!r}."
        if len(mesh.names) == 3 and settings.boundary_option != STRATIFIED:
            cause = f"The boundary of a stratified box fits better: pass boundary={STRATIFIED}."
            yield "boundary", STRATIFIED, cause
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


def _explain_scale(trials: Trials, trial: Trial, scale: float) -> str:
    size, start = (
        abs(scale),
        f"The shapes match, but the native potential is {scale:.4g} times ours",
    )
    sign = " It also has the other sign." if scale < 0 else ""
    slack = 0.08 if trials.is_cosmological else 0.04
    if abs(size - 1) < slack and scale < 0:
        return f"{start}: it has the other sign, and is positive in wells."
    suspects = {
        4 * math.pi: "near 4π: G was probably divided by 4π once too often",
        1 / (4 * math.pi): "near 1/(4π): the value taken for G is probably 4πG",
    }
    if trials.is_cosmological:
        a = 1 / (1 + trials.ds.current_redshift)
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


def _external_mass(trials: Trials, trial: Trial) -> tuple[str, Floats, Floats] | None:
    """Fit native = scale × ours + constant − GM/distance, over the mass's position too.

    Returns a sentence, the native potential without that mass, and ours to compare it with.
    """
    mesh, settings = trials.mesh, trial.settings
    native, ours = trials.native.ravel(), trial.ours.ravel()
    deepest = [(native - ours).argmin(), (native - trial.agreement.scale * ours).argmin()]
    chosen = np.append(deepest, np.random.default_rng(0).permutation(mesh.size)[:_SAMPLE])
    centres = _cartesian_centres(mesh)
    positions = centres[chosen]
    extent = float(np.ptp(positions, axis=0).max())
    core = 1e-2 * min(a.widths.min() for a in mesh.axes if not mesh.geometry.is_angle(a.name))
    native, ours, size = native[chosen], ours[chosen], float(np.std(native))
    # Under axial symmetry the mass is on the axis, and a sheet's is in its plane.
    is_free = np.ptp(positions, axis=0) > 0
    if mesh.geometry.is_curved and mesh.geometry.azimuth not in mesh.names:
        is_free[:2] = False

    def well(place: Floats, points: Floats) -> Floats:
        return -extent / np.hypot(np.linalg.norm(points - extent * place * is_free, axis=1), core)

    def fit(place: Floats) -> tuple[Floats, Floats]:
        terms = np.stack([ours / np.std(ours), np.ones(len(ours)), well(place, positions)], axis=1)
        return terms, np.linalg.lstsq(terms, native / size, rcond=None)[0]

    def residual(place: Floats) -> Floats:
        terms, weights = fit(place)
        return terms @ weights - native / size

    starts = [np.zeros(3), *((positions[:2] + 20 * core) / extent), positions.mean(axis=0) / extent]
    best = min(
        (scipy.optimize.least_squares(residual, start, max_nfev=40) for start in starts),
        key=lambda result: result.cost,
    )
    _, (slope, _, depth) = fit(best.x)
    if depth <= 0 or np.std(best.fun) > _IMPROVEMENT**2 * trial.agreement.misfit:
        return None
    # Beside a mass, a fitted G was wrong too.
    factor = abs(slope) * size / np.std(ours) if trials.fits_g else 1
    rest = trials.native - (size * depth * well(best.x, centres)).reshape(trials.native.shape)
    # In a smooth potential, a distant mass can stand in for nearly all of the gas.
    if not Agreement.of(rest, trial.ours).misfit < _SAME_SHAPE:
        return None

    gm, place = size * depth * extent * settings.centimetres, best.x * is_free
    offset = place - centres.mean(axis=0) / extent * is_free
    if (distance := float(np.linalg.norm(offset))) > _FARTHEST:
        pull = gm / (distance * extent * settings.centimetres) ** 2
        cause = (
            f"The residual fits a uniform external acceleration of {pull:.3g} cm/s², along "
            f"x, y, z = {_listed(np.round(offset / distance, 2))}."
        )
    else:
        grams = gm / (factor * float(settings.G.value.to(G_CGS)))
        cause = (
            f"The residual fits an external point mass of {grams:.3g} g at x, y, z = "
            f"{_listed(extent * np.round(place, 4))} (code lengths)."
        )
    return cause, rest, factor * trial.ours


def _listed(values: Floats) -> str:
    # Adding zero drops the sign of −0.
    return ", ".join(f"{value:.4g}" for value in values + 0.0)


def _cartesian_centres(mesh: Mesh) -> Floats:
    rows = mesh.rows(lambda axis: axis.centres)
    if not mesh.geometry.is_curved:
        return rows
    radius, height, azimuth = rows.T
    if mesh.geometry.colatitude:
        radius, height = radius * np.sin(height), radius * np.cos(height)
    return np.stack([radius * np.cos(azimuth), radius * np.sin(azimuth), height], axis=1)
