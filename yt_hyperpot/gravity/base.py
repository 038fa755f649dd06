"""What every question to a `Gravity` needs: its results, its settings and its units."""

from typing import Literal

from yt.data_objects.static_output import Dataset
from yt.utilities.logger import ytLogger

from ..analysis.result_units import ResultUnits
from ..core.units import G_CGS
from ..datasets.fields import registration
from ..datasets.log_names import named
from ..datasets.results import ResultStore
from ..datasets.settings import Settings
from ..datasets.snapshots import fields as snapshot_fields
from ..datasets.snapshots.results import SnapshotResults
from ..datasets.snapshots.settings import SnapshotSettings

QuantityLibrary = Literal["unyt", "astropy"]


class GravityBase:
    """The state of a `Gravity`. Each group of its methods is a subclass, in a module of its own."""

    def __init__(
        self,
        ds: Dataset,
        results: ResultStore | SnapshotResults,
        quantities: QuantityLibrary = "unyt",
    ) -> None:
        self.ds, self._own_results, self._is_astropy = ds, results, quantities == "astropy"
        g = self._settings.G.value
        self.G = self._units.quantity(float(g.to(G_CGS)), G_CGS) if self._is_astropy else g
        self.boundary = self._settings.boundary_option
        self.particles = self._settings.particles
        self.point_masses = self._settings.point_mass_names

    def _is_registered(self) -> bool:
        if isinstance(self._own_results, SnapshotResults):
            return snapshot_fields.is_registered(self._own_results)
        return registration.is_registered(self._own_results)

    @property
    def _results(self) -> ResultStore | SnapshotResults:
        """The solved values, with a warning if a later call has replaced this object's fields."""
        if not self._is_registered():
            ytLogger.warning(
                "This Gravity was replaced: it answers with its own options, but the fields "
                "'%s_*' of %s have those of a later call. Its potential_field names its own "
                "potential, and hp.get_gravity(ds) gives the present object.",
                self._settings.asked.name,
                named(self.ds),
            )
        return self._own_results

    @property
    def _settings(self) -> Settings | SnapshotSettings:
        return self._own_results.settings

    @property
    def _units(self) -> ResultUnits:
        return ResultUnits(self.ds, self._settings, self._is_astropy)
