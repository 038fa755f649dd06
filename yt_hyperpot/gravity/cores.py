"""The method of `Gravity` that finds cores."""

from ..analysis.cores.result import Cores
from ..analysis.cores.search import search
from ..datasets._types import FieldName
from ..datasets.snapshots.results import SnapshotResults
from ..runtime.warnings import warns_at_caller
from .base import GravityBase


class CoreMethods(GravityBase):
    """The wells of the potential."""

    @warns_at_caller
    def find_cores(self, min_cells: int = 27, field: FieldName | str | None = None) -> Cores:
        """Find the wells of the potential, each out to its largest closed contour.

        The leaves are visited in order of rising ψ, and those that share a face are joined, across
        levels and across the faces that are periodic for gravity. Where groups meet, any with
        fewer than `min_cells` cells is absorbed. If two or more remain, each that is still a
        single well is closed as a core. So is a single well that is left at the end, but a flat
        field has none. These are the leaves of a dendrogram of −ψ.

        The call also adds, or renews, the field ``("gas", "{name}_core_id")``.

        Parameters
        ----------
        min_cells : int, default 27
            The fewest cells, of any level, that a core may have.
        field : tuple of str, optional
            A cell field whose peaks are found instead, such as ``("gas", "density")``.

        Returns
        -------
        Cores
            The cores' `table`, their `regions`, and their `bound_regions`.

        References
        ----------
        Gong & Ostriker (2011); Mao, Ostriker & Kim (2020).

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("castro_rz_amr")
        >>> hp.add_gravity_fields(ds).find_cores()
        <1 core of plt00006: wells of the potential, with min_cells=27>
        """
        if isinstance(results := self._results, SnapshotResults):
            raise ValueError(
                f"find_cores joins cells that share a face, but {self.ds} has particles and no "
                "mesh. Use gravity.unbind on a region, or deposit the density with "
                "ds.arbitrary_grid and load that with yt.load_uniform_grid."
            )
        return Cores(self._units, results, search(results, min_cells, field))
