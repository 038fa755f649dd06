"""Binding energies, torques and gravity at points, with no particle acting on itself.

A deposited cloud's gravity on itself is solved for with the rest, and then taken out. Where it
dwarfs the rest, as a sink's does in small cells, the solve is repeated with a tighter tolerance.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from yt.utilities.logger import ytLogger

from .._typing import Floats, Ints
from ..core.execution import Execution
from ..core.quantities import ACCELERATION, MEAN_POTENTIAL, POTENTIAL, Quantity
from ..engines.own_gravity import own_at
from ..engines.plans import cell_densities
from ..engines.torques import Term, read_terms
from ..mesh import Mesh
from .body import Body
from .deposit import Deposit
from .held_masses import felt_by_particles, pair_energy, shared_grams
from .points import as_points
from .progress import Progress
from .readers.particles import Particles
from .settings import Settings

_TIGHTEST = 1e-10
# A solve is repeated if its error, relative to what is left, is so many times the tolerance.
_SLACK = 4
# The relative error from which the tightest solve is reported as falling short.
_WORTH_A_WARNING = 1e-3

_Attempt = tuple[Floats, float, float]
"""Values with the clouds' own part taken out, their size, and the size of that part."""


@dataclass(frozen=True)
class EnergyDensity:
    """A scalar on cells that is served like a `Quantity`, but is not linear in the mass."""

    name: str
    derivatives: int = 0
    components: int = 1


BINDING_ENERGY_DENSITY = EnergyDensity("binding_energy_density")
CellQuantity = Quantity | EnergyDensity
"""Anything that a dataset solves for on its cells."""


def binding_energy_density(body: Body, on_progress: Progress = None) -> Floats:
    """Return ½ρψ in each cell in erg/cm³, with ψ averaged over the cell.

    Point masses are in ψ, but not in ρ.
    """
    values = _of_cells_alone(body.without_point_masses(), on_progress)
    if body.point_source is not None:
        values += _in_point_masses_potential(body)
    return values


def _in_point_masses_potential(body: Body) -> Floats:
    """Return ½ρψ in each cell in erg/cm³, with the ψ of the point masses."""
    assert body.point_source is not None
    density = _homogeneous(body).averages * (body.settings.per_volume / 2)
    return density * body.point_source.on_cells(MEAN_POTENTIAL)


def energy_from_density(body: Body, binding: Floats) -> float:
    """Return the body's `energy`, given its `binding_energy_density`, with no solve on cells."""
    if body.point_source is not None:
        binding = binding.reshape(body.mesh.shape) - _in_point_masses_potential(body)
    return integral(body.settings, body.mesh, body.execution, binding) + _of_point_masses(body)


def _of_cells_alone(body: Body, on_progress: Progress) -> Floats:
    deposit, per_volume = body.deposit, body.settings.per_volume
    if deposit is None:
        values = body.on_cells(MEAN_POTENTIAL, on_progress)
        values *= body.density * (per_volume / 2)
        return values
    body = _homogeneous(body)
    volumes, total = body.mesh.volumes(), body.execution.cell_owners.total

    def attempt(body: Body) -> _Attempt:
        values = body.on_cells(MEAN_POTENTIAL, on_progress) * body.averages
        own = deposit.own_binding(body.problem) * body.scale(MEAN_POTENTIAL)
        values -= own
        left, taken = (float(total(np.sum(np.abs(part) * volumes))) for part in (values, own))
        return values, left, taken

    return _to_tolerance(body, attempt, "binding energy") * (per_volume / 2)


def torques(body: Body, terms: Sequence[Term], on_progress: Progress = None) -> Floats:
    """Return the torque on each cell in C order, in erg (per cm of any infinite axis)."""
    deposit, volumes = body.deposit, np.broadcast_to(body.mesh.volumes(), body.mesh.shape).ravel()

    def attempt(body: Body) -> _Attempt:
        execution = body.execution.reporting_to(on_progress)
        values, own = np.zeros((2, body.mesh.size))
        for term, read in zip(
            terms, read_terms(body.problem, execution, body.averages, terms), strict=True
        ):
            values += term.factor * (read * body.averages).ravel()
            if deposit is not None:
                own += term.factor * deposit.own_torque_term(body.problem, term.readings).ravel()
        values -= own
        return values * volumes, float(np.abs(values) @ volumes), float(np.abs(own) @ volumes)

    values = _to_tolerance(_homogeneous(body), attempt, "torque")
    return values * (body.scale(POTENTIAL) * body.settings.grams)


def _homogeneous(body: Body) -> Body:
    """Return the same mass as a body of order 2. Particles' clouds are homogeneous already."""
    if body.problem.accuracy.order == 2:
        return body
    clouds = 0.0 if body.deposit is None else body.deposit.density()
    return body.variant(
        cell_densities(body.problem, body.execution, body.averages - clouds) + clouds, order=2
    )


def energy(body: Body, on_progress: Progress = None) -> float:
    """Return the body's energy in its own potential, in erg (per cm of any infinite axis)."""
    cells = _of_cells_alone(body.without_point_masses(), on_progress)
    return integral(body.settings, body.mesh, body.execution, cells) + _of_point_masses(body)


def _of_point_masses(body: Body) -> float:
    """Return the energy of a body's point masses with its cells, and with each other."""
    if (source := body.point_source) is None:
        return 0.0
    with_cells = float(shared_grams(source) @ _of_cells_at_masses(body, POTENTIAL)[0])
    return with_cells + pair_energy(source)


def at_point_masses(body: Body, quantity: Quantity) -> Floats:
    """Return what each of a body's point masses feels, as [Cartesian component, mass]."""
    assert body.point_source is not None
    return _of_cells_at_masses(body, quantity) + body.point_source.at_masses(quantity)


def _of_cells_at_masses(body: Body, quantity: Quantity) -> Floats:
    assert body.held is not None
    points, cells = body.held.points, body.without_point_masses().variant(method="exact")
    values = cells.at_heights().at(points, quantity).reshape(quantity.components, len(points))
    return body.mesh.geometry.components_to_cartesian(values, points)


def integral(settings: Settings, mesh: Mesh, execution: Execution, per_volume: Floats) -> float:
    """Return the integral of an amount per cm³ over a mesh's cells, on all ranks."""
    own = np.sum(per_volume.reshape(mesh.shape) * mesh.volumes())
    return float(execution.cell_owners.total(own)) * settings.grams / settings.per_volume


def at_particles(
    body: Body, particles: Particles, quantity: Quantity, on_progress: Progress = None
) -> Floats:
    """Return a quantity in cgs, as [component, particle]. No particle feels itself."""
    if body.held is None or body.point_source is None:
        return _of_cells_at_particles(body, particles, quantity, on_progress)
    cells, source, table = body.without_point_masses(), body.point_source, body.held.table
    if (table.rows_of(particles) >= 0).any():
        cells = cells.variant(method="exact")
    if (np.maximum(table.rows_of(particles), table.bodies_of(particles)) >= 0).any():
        # On a thick sheet, only a cloud is spread in height.
        cells, source = cells.at_heights(), body.at_heights().point_source or source
    points = body.placed(particles.points(body.settings.domain))
    of_masses = felt_by_particles(body.held, source, particles, points, quantity)
    return of_masses + _of_cells_at_particles(cells, particles, quantity, on_progress)


def _of_cells_at_particles(
    body: Body, particles: Particles, quantity: Quantity, on_progress: Progress
) -> Floats:
    """Return the field of the cells at particles, leaving out each one's own cloud."""
    points = body.placed(as_points(body.settings.domain, particles.positions))
    deposit, shape = body.deposit, (quantity.components, len(points))
    ranks = body.execution.cell_owners
    if deposit is None or ranks.all(((owners := deposit.owners_of(particles)) < 0).all()):
        return body.at(points, quantity, on_progress).reshape(shape)
    body = body.variant(method="exact")
    what = f"{quantity.name} at the particles {particles.kind!r}"

    def felt(numbers: Ints, places: Floats, quantity: Quantity) -> Floats:
        return _without_own(body, deposit, owners[numbers], places, quantity, what, on_progress)

    return body.cell_source(quantity).averaged_at(points, quantity, felt).reshape(shape)


def _without_own(
    body: Body,
    deposit: Deposit,
    owners: Ints,
    points: Floats,
    quantity: Quantity,
    what: str,
    on_progress: Progress,
) -> Floats:
    """Return a quantity at each point, less the part from the cloud that `owners` gives it.

    On a divided mesh all ranks have the points, and each has the clouds that it read.
    """
    ranks = body.execution.cell_owners
    # Two ranks may each have read one of two particles that are quite alike.
    holders = np.maximum(ranks.sum((owners >= 0).astype(np.intc)), 1)

    def of_cells(body: Body) -> Floats:
        return body.cell_source(quantity, on_progress).unaveraged_at(points, quantity)

    smooth: Floats | float = 0.0
    if body.problem.accuracy.order == 4:
        # A cloud is homogeneous, and no average of a smooth density.
        clouds = deposit.density()
        smooth = of_cells(body.variant(body.averages - clouds))
        body = body.variant(clouds, order=2)

    def attempt(body: Body) -> _Attempt:
        own = own_at(body.problem, body.execution.pool, deposit.clouds, owners, points, quantity)
        own = ranks.sum(own) * (body.scale(quantity) / holders)
        values = smooth + of_cells(body) - own
        # A cloud's pull vanishes at its centre, but the error of that pull does not.
        size = _pull(body, deposit, owners) if quantity == ACCELERATION else np.abs(own).max()
        return values, np.abs(values).max(), max(ranks.gather(size))

    return _to_tolerance(body, attempt, what)


def _pull(body: Body, deposit: Deposit, owners: Ints) -> float:
    """Return roughly the largest |g| that any of these clouds has on its own surface."""
    _, cells, densities = deposit.clouds.parts_of(np.unique(owners[owners >= 0]))
    geometry, names = body.mesh.geometry, body.mesh.names
    at = dict(zip(names, deposit.clouds.centres(cells), strict=True))
    widths = zip(names, deposit.clouds.widths(cells), strict=True)
    thickness = np.min([width * geometry.scale(name, at) for name, width in widths], axis=0)
    columns = np.abs(densities) * (1 if body.problem.thin else thickness)
    return math.pi * columns.max(initial=0) * body.scale(ACCELERATION)


def _to_tolerance(body: Body, attempt: Callable[[Body], _Attempt], what: str) -> Floats:
    """Repeat an attempt until what is left, and not only the whole, meets the tolerance."""
    wanted = tolerance = body.problem.tolerance
    values, left, own = attempt(body)
    while not body.execution.comm.all(tolerance * own <= _SLACK * wanted * left):
        if tolerance <= _TIGHTEST:
            break
        # A power of ten, so that ranks and cache keys agree whatever the last digits.
        needed = max(wanted * left / own, _TIGHTEST)
        tolerance = min(body.execution.comm.gather(10.0 ** math.floor(math.log10(needed))))
        values, left, own = attempt(body.variant(tolerance=tolerance))
    if tolerance * own > max(_WORTH_A_WARNING, _SLACK * wanted) * left:
        is_noise = left <= 10 * tolerance * own
        ytLogger.warning(
            "The %s is %s, as the particles' gravity on themselves, which is taken out, is over "
            "%.0e times the rest.",
            what,
            "given as zero" if is_noise else f"good to only {tolerance * own / left:.0e}",
            own / max(left, 10 * tolerance * own),
        )
        if is_noise:
            values[...] = 0
    return values
