"""Solve for a dataset's fields on several MPI ranks together."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from yt.data_objects.static_output import Dataset
from yt.utilities.logger import ytLogger

from ...runtime.communicator import Communicator
from .._types import Lookup
from ..attracting_mass import AttractingMass
from ..binding import BINDING_ENERGY_DENSITY, CellQuantity, share_of_point_masses
from ..settings import Settings
from .consistency import have_one_problem


class SharedResult(NamedTuple):
    """A quantity that the ranks have solved for, and that each of them can read everywhere."""

    quantity: CellQuantity
    lookups: dict[int, Lookup]
    energy: float | None
    """The energy of all the mass, if it comes with the quantity."""


def can_share(comm: Communicator, ds: Dataset, settings: Settings, names: Sequence[str]) -> bool:
    """Return whether the ranks can solve together, and warn if not. All of them must call this."""
    if not have_one_problem(comm, ds, settings, names):
        ytLogger.warning(
            "The ranks have different datasets or options, so each solves for the self-gravity of "
            "its own, alone. Hand outputs out with piter or yt.parallel_objects, or pass "
            "precompute=()."
        )
        return False
    if not (is_exact := settings.options.method == "exact"):
        ytLogger.warning("Only method='exact' is shared among ranks, so each solves alone.")
    return is_exact


def solve_together(
    comm: Communicator, ds: Dataset, settings: Settings, quantities: Sequence[CellQuantity]
) -> Iterator[SharedResult]:
    """Divide a dataset among the ranks, and yield each quantity. All of them must call this."""
    from .divided_dataset import divided_dataset  # it needs mpi4py

    dataset = divided_dataset(ds, settings, comm)
    mass = AttractingMass(dataset)
    if len(quantities) > 1 or settings.point_masses:
        mass.body()
    for quantity in quantities:
        values = mass.on_whole_mesh(quantity)
        energy = None
        if quantity == BINDING_ENERGY_DENSITY:
            rest = share_of_point_masses(mass.body()) if settings.point_masses else 0.0
            energy = None if rest is None else dataset.integral(values) + rest
        yield SharedResult(quantity, dataset.lookups(quantity, values), energy)
        del values


def warn_of_solving_alone() -> None:
    """Warn that a rank is about to do by itself what the ranks could have shared."""
    ytLogger.warning(
        "This rank reads the whole mesh and solves alone, for something that the ranks have not "
        "solved together. For accelerations, tides or energies, pass precompute=('potential', "
        "'acceleration', 'tidal_tensor', 'energy') to add_gravity_fields."
    )
