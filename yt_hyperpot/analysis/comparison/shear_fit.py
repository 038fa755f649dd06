"""Find the strain of a shearing box from its code's potential."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import scipy  # its optimize is large, and loads on first use

from ...core.options import BoundaryOption
from ...datasets.settings import Settings
from .candidates import Candidate
from .meshes import MeshCandidates

# In root cells along y: how far the faces' estimate may be out, and how closely it is refined.
_REACH, _PRECISION = 1.5, 0.01
_MOST_SOLVES = 9
# With no sign of shear, a fit is tried only if it leaves at most this of the faces' mismatch.
_WORTH_SOLVING = 0.5


def is_open(settings: Settings) -> bool:
    """Return whether neither the caller nor the run gives the shear that the potential has."""
    record = settings.record
    if settings.asked.shear is not None:
        return False
    if settings.shearing.is_box:
        return settings.shear.is_missing or record.shear.potential_lags
    return record.periodic is None


def fit_shear(
    solver: MeshCandidates, candidate: Candidate, boundaries: Sequence[BoundaryOption | None]
) -> Candidate | None:
    """Return the candidate with the strain and the boundary that fit best, or None if none may.

    A scan of the potential's two x faces covers all strains, and a few solves refine its result.
    """
    settings, mesh = candidate.settings, solver.mesh
    if mesh.geometry.is_curved or not {"x", "y"} <= set(mesh.names):
        return None
    if (found := solver.faces.likely_shear()) is None:
        return None
    strain, mismatch = found
    whole_turn, cell = _strains_of_box_and_cell(settings)
    is_slight = abs(math.remainder(strain, whole_turn)) < cell / 2
    is_plain = mismatch > _WORTH_SOLVING or (is_slight and solver.agrees(candidate.agreement))
    if is_plain and not is_suspected(settings):
        return None
    # Of the strains that put the images in the same places, take the one nearest to the run's.
    if expected := settings.shearing.strain.value:
        strain += whole_turn * round((expected - strain) / whole_turn)
        strain = cause_of_gap(settings, strain)[1]
    options = (replace(candidate.options, boundary=kind, shear=strain) for kind in boundaries)
    tried = list(filter(None, map(solver.attempt, options)))
    if not tried:
        return None
    best = min(tried, key=lambda other: other.agreement.misfit)
    del tried

    def misfit(shear: float) -> float:
        nonlocal best
        other = solver.run(replace(best.options, shear=float(shear)))
        best = min(best, other, key=lambda each: each.agreement.misfit)
        return other.agreement.misfit**2

    scipy.optimize.minimize_scalar(
        misfit,
        bounds=(strain - _REACH * cell, strain + _REACH * cell),
        method="bounded",
        options={"xatol": _PRECISION * cell, "maxiter": _MOST_SOLVES},
    )
    return best


def _strains_of_box_and_cell(settings: Settings) -> tuple[float, float]:
    """Return the strains that shift an image by Ly, and by one root cell."""
    mesh, domain = settings.one_cell_problem.mesh, settings.domain
    whole_turn = mesh.axis("y").extent / mesh.axis("x").extent
    return whole_turn, whole_turn / domain.root_cells[domain.axes["y"]]


def cause_of_gap(settings: Settings, fitted: float) -> tuple[Literal["lag", "sign", ""], float]:
    """Return why a fitted strain may differ from that of the settings, and its likeliest value."""
    (whole_turn, cell), expected = (
        _strains_of_box_and_cell(settings),
        settings.shearing.strain.value,
    )
    lags, size = settings.record.shear.potential_lags, abs(expected)
    # How far the fit falls short of the strain, and of its reverse.
    short, short_of_reverse = (
        math.remainder(size - sign * math.copysign(1, expected) * fitted, whole_turn)
        for sign in (1, -1)
    )

    def is_explained(gap: float) -> bool:
        return bool(expected) and -cell / 2 <= gap <= lags * size + cell / 2

    is_nearer = abs(short_of_reverse) < abs(short) / 2 or not is_explained(short)
    if is_nearer and is_explained(short_of_reverse):
        return "sign", -math.copysign(1, expected) * (size - short_of_reverse)
    return "lag" if lags and is_explained(short) else "", fitted


def is_suspected(settings: Settings) -> bool:
    """Return whether the options, the run or its input file point to a shearing box."""
    return settings.shearing.is_box or bool(settings.record.shear.suspicion)
