"""Name the likely causes of a mismatch, by trying each."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from ...core.units import G_CGS
from ...datasets.options import FieldOptions
from ...datasets.particle_types import massive_types
from ...mesh.symmetry import equator_side
from .agreement import Agreement
from .candidates import Candidate, CandidateSolver
from .external_sources import external_source
from .meshes import STRATIFIED, MeshCandidates
from .shear_fit import cause_of_gap, fit_shear

# A change is a cause if it brings agreement, or leaves at most this much of the difference.
_IMPROVEMENT = 0.5


class _Repair(NamedTuple):
    """One change that brings the two potentials closer."""

    cause: str
    agreement: Agreement
    """The agreement once this cause, and all those before it, are removed."""


def diagnose(solver: MeshCandidates, candidate: Candidate) -> list[str]:
    """Return a sentence for each change that helps, in the order in which they were made."""
    before, repairs = candidate.agreement, list(_repairs(solver, candidate))
    # A change may match the shapes and leave the scale to the next. Together they must help.
    while repairs and not _is_better(solver, repairs[-1].agreement, before):
        repairs.pop()
    return [repair.cause for repair in repairs]


def _is_better(solver: MeshCandidates, after: Agreement, before: Agreement) -> bool:
    return solver.agrees(after) or (
        after.spread < _IMPROVEMENT * before.spread and after.rms < before.rms
    )


def _repairs(solver: MeshCandidates, candidate: Candidate) -> Iterator[_Repair]:
    """Yield the best change of an option for as long as one helps, and then fitted causes."""
    tried: set[str] = set()
    while not solver.agrees(candidate.agreement):
        limit = _IMPROVEMENT * candidate.agreement.misfit
        helpful = [
            (other, option, cause)
            for option, value, cause in _alternatives(solver, candidate)
            if option not in tried
            and (other := solver.attempt(_changed(candidate.options, option, value)))
            and (solver.agrees(other.agreement) or other.agreement.misfit < limit)
        ]
        if not helpful:
            break
        candidate, option, cause = min(helpful, key=lambda found: found[0].agreement.misfit)
        tried.add(option)
        yield _Repair(f"{cause} That gives {_figures(candidate.agreement)}.", candidate.agreement)

    native, ours, agreement = candidate.native, candidate.ours, candidate.agreement
    if not solver.agrees(agreement) and (found := external_source(solver, candidate)):
        cause, native, ours = found
        agreement = solver.agreement(native, ours)
        yield _Repair(
            f"{cause} Without it, the native potential gives {_figures(agreement)}.", agreement
        )
    if not agreement.scale_is_one(solver.is_cosmological) and agreement.shapes_match:
        scaled = solver.agreement(native, agreement.scale * ours)
        if scaled.spread < _IMPROVEMENT * agreement.spread:
            yield _Repair(explain_scale(solver, candidate, agreement.scale), scaled)


def _changed(options: FieldOptions, option: str, value: Any) -> FieldOptions:
    """Return the options with one changed. The softening goes with the point masses."""
    if option == "point_masses":
        options = replace(options, softening=None)
    return replace(options, **{option: value})


def _figures(agreement: Agreement) -> str:
    return f"rms {agreement.rms:.1e} and scale {agreement.scale:.3f}"


def _alternatives(solver: MeshCandidates, candidate: Candidate) -> Iterator[tuple[str, Any, str]]:
    """Yield each option worth changing, its new value, and the sentence to say if that helps."""
    settings, mesh = candidate.settings, solver.mesh
    if not mesh.geometry.is_curved:
        for kind in ("isolated", "periodic"):
            if set(settings.boundary.value.values()) != {kind}:
                yield "boundary", kind, f"The {kind} boundary fits better: pass boundary={kind!r}."
        if len(mesh.names) == 3 and settings.boundary_option != STRATIFIED:
            cause = f"The boundary of a stratified box fits better: pass boundary={STRATIFIED}."
            yield "boundary", STRATIFIED, cause
    elif "z" in mesh.names:
        kind = "isolated" if settings.boundary.value["z"] == "periodic" else "periodic"
        boundary = settings.boundary.value | {"z": kind}
        yield "boundary", boundary, f"A z that is {kind} fits better: pass boundary={boundary}."
    attracting = settings.record.particles or massive_types(solver.ds)
    if attracting and set(attracting) != set(settings.particles):
        names = list(attracting)
        yield "particles", attracting, f"Particles were left out: pass particles={names}."
    if settings.particles and settings.density is not None:
        yield "particles", None, "The particles seem not to attract: pass particles=None."
    if settings.point_masses and (settings.density is not None or settings.particles):
        cause = "The code's potential seems to lack the point masses: leave out point_masses=."
        yield "point_masses", None, cause
    if settings.density is None and ("gas", "density") in solver.ds.field_info:
        yield "density", ("gas", "density"), "The gas was left out: do not pass density=None."
    if settings.mirror.value:
        yield "mirror", False, "The mass on the mesh alone fits better: pass mirror=False."
    elif equator_side(mesh) is not None:
        yield "mirror", "equator", "The mirror image was left out: pass mirror='equator'."
    if not mesh.geometry.is_curved:
        yield from _other_mirrors(solver, candidate)
        yield from _other_shears(solver, candidate)


def _other_mirrors(solver: MeshCandidates, candidate: Candidate) -> Iterator[tuple[str, Any, str]]:
    """Yield each set of the lower faces that the code's potential allows to be mirrors."""
    problem = candidate.settings.one_cell_problem
    names = sorted(set(solver.mesh.names) - problem.boundary.periodic)
    names = list(filter(solver.faces.may_be_mirror, names))
    for count in range(len(names)):
        for axes in itertools.combinations(names, count + 1):
            is_equator = axes == ("z",) and not problem.mirrors and equator_side(solver.mesh) == 0
            if set(axes) != set(problem.mirrors) and not is_equator:
                cause = f"The potential is that of a mirrored body: pass mirror={axes}."
                yield "mirror", axes, cause


def _other_shears(solver: MeshCandidates, candidate: Candidate) -> Iterator[tuple[str, Any, str]]:
    """Yield no shear if the candidate has one, and the shear that fits best."""
    if not candidate.settings.one_cell_problem.boundary.periodic >= {"x", "y"}:
        return
    if candidate.settings.shear.value:
        cause = "The code's potential is plainly periodic, and ignores the shear: pass shear=0."
        yield "shear", 0.0, cause
        plain = solver.attempt(replace(candidate.options, shear=0.0))
        if plain and solver.agrees(plain.agreement):
            return
    if fitted := fit_shear(solver, candidate, [candidate.options.boundary]):
        cause, strain = cause_of_gap(candidate.settings, fitted.settings.shear.value)
        strain = float(f"{strain:.6g}")
        shear = {
            "sign": "a shear of the other sign, and a positive one has the flow v_y = −qΩx",
            "lag": "another shear, which may be that of the step before",
        }.get(cause, "another shear")
        yield "shear", strain, f"The code's potential has {shear}: pass shear={strain}."


def explain_scale(solver: CandidateSolver, candidate: Candidate, scale: float) -> str:
    """Return a sentence on why two potentials of one shape may differ by this factor."""
    size = abs(scale)
    start = f"The shapes match, but the native potential is {scale:.4g} times ours"
    sign = " It also has the other sign." if scale < 0 else ""
    slack = 0.08 if solver.is_cosmological else 0.04
    if abs(size - 1) < slack and scale < 0:
        return f"{start}: it has the other sign, and is positive in wells."
    suspects = {
        4 * math.pi: "near 4π: G was probably divided by 4π once too often",
        1 / (4 * math.pi): "near 1/(4π): the value taken for G is probably 4πG",
    }
    if solver.is_cosmological:
        a = 1 / (1 + solver.ds.current_redshift)
        for power in (-3, -2, -1, 1, 2, 3):
            suspects[a**power] = (
                f"near a^{power}, for the expansion factor a = {a:.3g}: comoving and proper "
                "quantities are probably mixed"
            )
    nearest = min(suspects, key=lambda value: abs(math.log(size / value)))
    reason = "which points to G or to its units"
    if abs(size / nearest - 1) < slack:
        reason = suspects[nearest]
    fitted = size * float(candidate.settings.G.value.to(G_CGS))
    return f"{start}, {reason}. G = {fitted:.4g} {G_CGS} would fit.{sign}"
