"""Solve one dataset under different assumptions, beside the code's own potential."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Generic, NamedTuple, TypeVar

from yt.data_objects.static_output import Dataset

from ..._typing import Floats, Ints
from ...datasets._types import FieldName
from ...datasets.domain import is_cosmological
from ...datasets.options import FieldOptions
from ...datasets.settings import Settings
from ...datasets.snapshots.settings import SnapshotSettings
from ...runtime.communicator import SERIAL, Communicator
from .agreement import Agreement

AnySettings = TypeVar("AnySettings", Settings, SnapshotSettings)


class Candidate(NamedTuple, Generic[AnySettings]):
    """Our potential under one set of options, and how well it fits."""

    options: FieldOptions
    settings: AnySettings
    native: Floats
    ours: Floats
    """Both are in erg/g, on this process's leaves or on the particles."""
    agreement: Agreement


class CandidateSolver(ABC, Generic[AnySettings]):
    """What `compare` needs of a mesh or of a snapshot."""

    native_field: FieldName
    """The name of the code's own potential."""
    has_choice_of_boundary = True
    """False if the geometry leaves only one boundary to try."""
    is_volume = True
    """Whether the mass has all three axes."""
    fits_g = False
    """Whether each candidate takes the G that fits best."""
    owners = SERIAL
    """The MPI ranks among which the two potentials are divided, or just this process."""

    def __init__(self, ds: Dataset, comm: Communicator) -> None:
        self.ds, self.is_cosmological = ds, is_cosmological(ds)
        self.comm = comm
        """The ranks that share the work. All of them must make every call."""

    @abstractmethod
    def settings_for(self, options: FieldOptions) -> AnySettings:
        """Return the provisional settings of some options."""

    @abstractmethod
    def potentials(self, settings: AnySettings) -> tuple[Floats, Floats]:
        """Return the code's potential and ours."""

    @abstractmethod
    def groups(self, settings: AnySettings) -> dict[int, Ints] | dict[str, Ints]:
        """Return the places in those arrays of each refinement level, or of each particle type."""

    def run(self, options: FieldOptions) -> Candidate[AnySettings]:
        """Solve with these options, and with the G that fits best if `fits_g`."""
        settings = self.settings_for(options)
        native, ours = self.potentials(settings)
        candidate = Candidate(options, settings, native, ours, self.agreement(native, ours))
        return self.with_fitted_g(candidate) if self.fits_g else candidate

    def attempt(self, options: FieldOptions) -> Candidate[AnySettings] | None:
        """Return the result of `run` for guessed options, or None if the dataset refuses them."""
        outcome = self.comm.attempt(lambda: self.run(options), ValueError)
        return None if isinstance(outcome, Exception) else outcome

    def with_fitted_g(self, candidate: Candidate[AnySettings]) -> Candidate[AnySettings]:
        """Return the same candidate with the G that fits best, without solving again."""
        # The sign stays out of G, so that a wrong one shows.
        slope, native = abs(candidate.agreement.scale), candidate.native
        settings = self.settings_for(
            replace(candidate.options, G=slope * candidate.settings.G.value)
        )
        ours = slope * candidate.ours
        return Candidate(candidate.options, settings, native, ours, self.agreement(native, ours))

    def agreement(self, native: Floats, ours: Floats) -> Agreement:
        """Return the differences between two potentials, of which this rank may have a part."""
        return Agreement.of(native, ours, self.owners)

    def agrees(self, agreement: Agreement) -> bool:
        """Return whether an agreement is as good as can be expected of this run."""
        return agreement.is_good(self.is_cosmological)
