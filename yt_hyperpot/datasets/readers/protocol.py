"""What the rest of the package asks of a mesh's reader, whether of grids or of an octree."""

from collections.abc import Iterable
from typing import Protocol

from unyt import Unit
from yt.data_objects.selection_objects.data_selection_objects import YTSelectionContainer
from yt.data_objects.static_output import Dataset

from ..._typing import Floats, Ints
from ...mesh import Mesh
from .._types import FieldName, Lookup


class CellReader(Protocol):
    """The link between yt's containers and arrays on one process's leaf cells.

    If the cells are divided among MPI ranks, all of them must call each method together.
    """

    mesh: Mesh
    """The leaves that this process holds."""

    def read(self, ds: Dataset, field: FieldName, units: Unit) -> Floats:
        """Return a field's values in some units, in the shape of `mesh`."""
        ...

    def levels(self) -> Ints:
        """Return each leaf's level of refinement."""
        ...

    def particle_holders(self, ds: Dataset) -> Iterable[YTSelectionContainer]:
        """Return containers that hold this process's share of the particles."""
        ...

    def lookup(self, values: Floats) -> Lookup:
        """Return a function that finds `values`, given on `mesh`, for any of yt's blocks of cells.

        A covered cell gets the mean of its leaves. Any rank may call the function alone, for any
        rank's cells, but must not write to its result.
        """
        ...


class WholeMeshReader(CellReader, Protocol):
    """A `CellReader` that holds every leaf of the dataset."""

    def gather(self, ds: Dataset, lookup: Lookup) -> Floats:
        """Return the values that any reader's `lookup` was made from, in the shape of `mesh`."""
        ...
