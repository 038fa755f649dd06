"""A validator and info items for yt's clump finder."""

from collections.abc import Callable
from functools import partial
from typing import Any

from unyt import unyt_quantity
from yt.data_objects.level_sets.clump_handling import Clump
from yt.data_objects.level_sets.clump_info_items import add_clump_info, clump_info_registry
from yt.data_objects.level_sets.clump_validators import add_validator, clump_validator_registry
from yt.utilities.logger import ytLogger
from yt.utilities.operator_registry import OperatorRegistry

from ..datasets.caveats import warn_once
from ..datasets.fields.registration import registered_results
from ..datasets.options import GAS_DENSITY
from ..datasets.particle_types import massive_types
from ..datasets.readers.gas import Gas
from ..datasets.results import ResultStore
from .budget import budget_of, require_finite_body
from .energetics import Energetics
from .result_units import ResultUnits


def register_with_clump_finder(name: str) -> None:
    """Add the validator and the info items whose names start with `name`.

    yt's registries are global, so each entry finds its gravity on the clump's own dataset.
    """
    entries: list[tuple[OperatorRegistry, Callable[..., None], str, Callable[..., object]]] = [
        (clump_validator_registry, add_validator, "bound", _is_bound),
        (clump_info_registry, add_clump_info, "bound", _verdict),
        (clump_info_registry, add_clump_info, "energy", _energy),
        (clump_info_registry, add_clump_info, "virial_parameter", _virial_parameter),
    ]
    for registry, add, suffix, function in entries:
        if (key := f"{name}_{suffix}") not in registry:
            add(key, partial(function, name))
        elif getattr(registry[key].function, "func", None) is not function:
            ytLogger.warning("The clump finder keeps its own %r. Pass name= to have ours.", key)


def _is_bound(
    name: str,
    clump: Clump,
    use_thermal_energy: bool = True,
    use_particles: bool = True,
    truncate: bool = True,
    num_threads: int = 0,
    use_magnetic_energy: bool = False,
) -> bool:
    """Return whether a clump's own gravity outweighs its motion and the other energies chosen."""
    ds = clump.data.ds
    results = registered_results(ds, name)
    require_finite_body(results.settings)
    fields = Gas(ds, results.settings).fields(use_thermal_energy, use_magnetic_energy)
    kinds = _particle_types(results, use_particles)
    terms = Energetics(results, clump, kinds, fields, num_threads or None, use_particles)
    support = terms.motion[0]
    for term, option, is_used in (
        ("heat", "thermal", use_thermal_energy),
        ("magnetic", "magnetic", use_magnetic_energy),
    ):
        if is_used and results.settings.density is not None:
            if (energy := terms.integral(term)) is None:
                raise ValueError(f"{ds} has no {option} energy. Pass use_{option}_energy=False.")
            terms.announce([term])
            support += energy
    if terms.is_empty:
        return False
    return terms.binds(support) if truncate else -terms.self_energy >= support


def _verdict(name: str, clump: Clump, *options: Any, **keywords: Any) -> tuple[str, bool]:
    """Return the format and the value of the validator's answer, as an info item.

    yt's find_clumps never validates an only child, so a leaf of its tree may not be bound.
    """
    return "Bound: %s.", bool(_is_bound(name, clump, *options, **keywords))


def _energy(name: str, clump: Clump, use_particles: bool = True) -> tuple[str, unyt_quantity]:
    """Return the format and the value of a clump's self-energy, as yt's info items do."""
    ds = clump.data.ds
    results = registered_results(ds, name)
    terms = Energetics(
        results, clump, _particle_types(results, use_particles), has_point_masses=use_particles
    )
    energy = ResultUnits(ds, results.settings).energy(terms.self_energy)
    part = f", for the mesh's 1/{terms.copies} of the whole body" * (terms.copies > 1)
    return f"Gravitational self-energy: %.6e {energy.units}{part}.", energy


def _virial_parameter(
    name: str,
    clump: Clump,
    use_thermal_energy: bool = True,
    use_particles: bool = True,
    use_magnetic_energy: bool = True,
) -> tuple[str, float]:
    """Return the format and the value of a clump's virial parameter."""
    ds = clump.data.ds
    results = registered_results(ds, name)
    terms = Energetics(
        results, clump, _particle_types(results, use_particles), has_point_masses=use_particles
    )
    budget = budget_of(ResultUnits(ds, results.settings), terms)
    return "Virial parameter: %.6g.", budget.virial_parameter(
        use_thermal_energy, use_magnetic_energy
    )


def _particle_types(results: ResultStore, use_particles: bool) -> tuple[str, ...]:
    """Return the particle types that count in a clump.

    As in yt's validator, particles count even if the potential was made without them. The
    exception is a density other than the gas's, which may hold them already.
    """
    ds, settings = results.dataset.ds, results.settings
    if not use_particles:
        return ()
    if settings.particles or GAS_DENSITY not in (settings.asked.density, settings.density):
        return settings.particles
    recorded = settings.record.particles
    kinds = massive_types(ds) if recorded is None else recorded
    kinds = tuple(kind for kind in kinds if kind not in settings.point_masses.covered)
    if kinds:
        warn_once(
            ds,
            f"Its clumps count the particles {', '.join(map(repr, kinds))}, which its potential, "
            "gravity.energy and gravity.virial_parameter leave out. For them to agree, pass "
            "use_particles=False to the clumps, or particles=True to add_gravity_fields.",
        )
    return kinds
