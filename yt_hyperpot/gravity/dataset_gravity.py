"""The object that answers the questions about a dataset's gravity that are not fields."""

from typing import NoReturn

from ..analysis.tables import TextTable
from ..datasets.codes.table import FieldName
from ..datasets.fields import registration
from ..datasets.snapshots import fields as snapshot_fields
from ..datasets.snapshots.results import SnapshotResults
from .cores import CoreMethods
from .discs import DiscMethods
from .energies import EnergyMethods
from .points import PointMethods
from .unbinding import UnbindingMethods


class Gravity(PointMethods, EnergyMethods, DiscMethods, CoreMethods, UnbindingMethods):
    """A dataset's self-gravity: its energies, its rotation curve, and its values at any point.

    `add_gravity_fields` makes this object. It answers with unyt's quantities in the dataset's unit
    system, or with astropy's in cgs if that call had ``quantities="astropy"``.

    Attributes
    ----------
    ds : Dataset
        The dataset.
    G : quantity
        The gravitational constant.
    boundary : str or tuple of str
        "isolated", "periodic", or one of them for each axis.
    particles : tuple of str
        The particle types whose mass is deposited or, without a mesh, that attract.
    point_masses : tuple of str
        The types that are point masses, with "central" for the run's central mass and
        "hp.PointMasses" for the caller's own.

    Examples
    --------
    >>> import yt_hyperpot as hp
    >>> ds = hp.load_sample("castro_rz_amr")
    >>> gravity = hp.add_gravity_fields(ds, tolerance=1e-3)
    >>> gravity.boundary, gravity.particles
    ('isolated', ())
    """

    @property
    def potential_field(self) -> FieldName:
        """The name of the field that holds this object's potential.

        Returns
        -------
        tuple of str
            ``("gas", "{name}_potential")``, or the type "all" in a snapshot without gas. If a later
            call has replaced the fields, it is another field, which is kept for this object.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("castro_rz_amr")
        >>> gravity = hp.add_gravity_fields(ds, tolerance=1e-3)
        >>> gravity.potential_field
        ('gas', 'self_gravity_potential')
        """
        if isinstance(results := self._results, SnapshotResults):
            return snapshot_fields.potential_of(results)
        return registration.potential_of(results)

    def __repr__(self) -> str:
        return str(self._table())

    def _repr_html_(self) -> str:
        return self._table().html()

    def _table(self) -> TextTable:
        state = "" if self._is_registered() else " (since replaced)"
        rows = list(self._settings.statements().items())
        return TextTable(f"Self-gravity of {self.ds}{state}:", rows)

    def __copy__(self) -> "Gravity":
        return Gravity(self.ds, self._own_results, "astropy" if self._is_astropy else "unyt")

    def __reduce__(self) -> NoReturn:
        raise TypeError(
            "A Gravity belongs to its open dataset, and cannot be pickled or deep-copied. Send "
            "the output's path and the options instead, and call hp.add_gravity_fields(yt.load("
            "path), ...) in the other process. With cache=, that does not solve again."
        )
