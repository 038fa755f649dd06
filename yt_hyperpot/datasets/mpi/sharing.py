"""Solve for a dataset's fields on several MPI ranks together."""

import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import fields
from typing import NamedTuple

from yt.data_objects.static_output import Dataset
from yt.utilities.logger import ytLogger

from ...runtime.communicator import Communicator
from ...runtime.memory import available_bytes
from .._types import FieldName, Lookup
from ..attracting_mass import AttractingMass
from ..binding import BINDING_ENERGY_DENSITY, CellQuantity, energy_from_density
from ..codes.native import Native
from ..settings import Settings
from ..whole_dataset import WholeDataset
from .consistency import have_one_problem

# Beyond so many calls for points, a field that each rank prepares for itself is quicker.
_CALLS_BEFORE_PREPARING = 16
# About what a rank needs for that.
_BYTES_PER_PREPARED_CELL = 400


class SharedResult(NamedTuple):
    """A quantity that the ranks have solved for, and that each of them can read everywhere."""

    quantity: CellQuantity
    lookups: dict[int, Lookup]
    energy: float | None
    """The energy of all the mass, if it comes with the quantity."""


def can_share(
    comm: Communicator,
    ds: Dataset,
    settings: Settings,
    asked: object,
    compared: FieldName | None = None,
) -> bool:
    """Return whether the ranks can solve together, and warn if not. All of them must call this."""
    if not comm.all(settings.source is None):
        return False
    if not have_one_problem(comm, ds, settings, asked, compared):
        ytLogger.warning(
            "The ranks have different datasets or options, so each solves for the self-gravity of "
            "its own, alone. Hand outputs out with piter or yt.parallel_objects, or pass "
            "precompute=()."
        )
        return False
    if not (is_exact := settings.options.method == "exact"):
        ytLogger.warning("Only method='exact' is shared among ranks, so each solves alone.")
    return is_exact


def can_compare(comm: Communicator, ds: Dataset, settings: Settings, native: Native) -> bool:
    """Return whether the ranks can compare together. All of them must call this."""
    # Which candidates are tried depends on which options were given.
    given = [getattr(settings.asked, own.name) is None for own in fields(settings.asked)]
    is_alike = can_share(comm, ds, settings, (given, native.field, native.factor), native.field)
    # A line of cells is small, and its figure shows every one.
    return is_alike and len(settings.domain.axes) > 1


def dataset_among(comm: Communicator, ds: Dataset, settings: Settings) -> WholeDataset:
    """Return this rank's part of a dataset, or without other ranks, all of it."""
    if comm.size == 1:
        return WholeDataset(ds, settings)
    from .divided_dataset import divided_dataset  # it needs mpi4py

    return divided_dataset(ds, settings, comm)


def solve_together(
    mass: AttractingMass, quantities: Sequence[CellQuantity]
) -> Iterator[SharedResult]:
    """Yield each quantity of a divided mass. All ranks must call this."""
    if len(quantities) > 1 or BINDING_ENERGY_DENSITY in quantities:
        mass.body()
    for quantity in quantities:
        values = mass.on_whole_mesh(quantity)
        is_energy = quantity == BINDING_ENERGY_DENSITY
        energy = energy_from_density(mass.body(), values) if is_energy else None
        yield SharedResult(quantity, mass.dataset.lookups(quantity, values), energy)
        del values


class SharedMass:
    """A dataset's mass, which stays divided among the ranks for the calls that they share."""

    def __init__(self, ds: Dataset, settings: Settings) -> None:
        self._ds, self._settings, self._calls = ds, settings, 0
        self._mass: AttractingMass | None = None
        self._label: tuple[Communicator, str] | None = None
        """The ranks that divided the mass, and a name by which all of them know that division."""
        self.is_worthwhile = True
        """False once the ranks have found that each is better off with the whole mesh."""

    @property
    def is_divided(self) -> bool:
        """Whether the ranks have divided the mass."""
        return self._mass is not None

    @contextmanager
    def among(self, comm: Communicator, task: object) -> Iterator[AttractingMass | None]:
        """Enclose some work of all the ranks. It gives None if they cannot share that task."""
        label, self._label = self._label, None  # after an error, the ranks may be out of step
        with comm.together():
            name = label[1] if label and label[0] is comm else None
            tasks, names = map(set, zip(*comm.gather((task, name)), strict=True))
            if name is None or len(names) > 1:
                self._mass, name = None, comm.gather(uuid.uuid4().hex)[0]
                if can_share(comm, self._ds, self._settings, None):
                    self._mass = AttractingMass(dataset_among(comm, self._ds, self._settings))
            self._calls += 1
            self.is_worthwhile = self._mass is not None and self._pays(comm, self._mass)
            yield self._mass if len(tasks) == 1 else None
        self._label = comm, name

    def _pays(self, comm: Communicator, mass: AttractingMass) -> bool:
        if comm.all(self._calls < _CALLS_BEFORE_PREPARING):
            return True
        cells = mass.dataset.execution.cell_owners.total(mass.dataset.problem.mesh.size)
        return not comm.all(_BYTES_PER_PREPARED_CELL * cells < available_bytes(comm.on_node))


def warn_of_solving_alone() -> None:
    """Warn that a rank is about to do by itself what the ranks could have shared."""
    ytLogger.warning(
        "This rank reads the whole mesh and solves alone, for something that the ranks have not "
        "solved together. For fields, pass those of precompute=('potential', 'acceleration', "
        "'tidal_tensor', 'energy', 'particles') that you need to add_gravity_fields. For values at "
        "points and the box's budget, make the call on all ranks with collective=True."
    )
