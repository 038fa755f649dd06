"""The form in which a code without a mesh says what its snapshots record."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

import h5py
import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from ..._typing import Floats
from ...core.units import G_CGS
from .gas_record import FieldName, Reading
from .record import Record

PLUMMER_TO_SUPPORT = 2.8
"""The support radius of the cubic spline that is as deep as a Plummer sphere of unit length."""


class OwnTerm(Protocol):
    """What a code adds to each particle's stored potential on account of its own mass."""

    def __call__(self, masses: Floats, softenings: Floats, mean_density: float) -> Floats:
        """Return the term in code units with G = 1. `mean_density` is 0 unless all is periodic."""


@dataclass
class SnapshotRecord(Record):
    """What one snapshot says. Lengths are in yt's code length, and None means it does not say."""

    code_name: str = ""
    """The code that wrote it, where one of yt's classes reads those of several."""
    periods: Sequence[float] | None = None
    """The sides of the run's box, which need not be yt's domain."""
    counts: dict[str, int] = field(default_factory=dict)
    """How many particles each type has in all of the snapshot's files."""
    support_radii: dict[str, float | Reading] = field(default_factory=dict)
    """For each type, the support radius of its softening: one length, or one for each particle."""
    softening_gaps: dict[str, str] = field(default_factory=dict)
    """For a type that has none, why it cannot be known."""
    softening_doubts: dict[str, str] = field(default_factory=dict)
    """For a type, how its recorded softening may differ from the one that the run used."""
    pair_rule: str = ""
    """How the code softens a pair, if not with the larger of its two softenings."""
    centres: dict[str, FieldName] = field(default_factory=dict)
    """For a type whose mass is not at its position, the vector field of where it is."""
    mass_fields: dict[str, FieldName] = field(default_factory=dict)
    """For a type that yt gives no `particle_mass`, the field of its mass in code units."""
    specific_heat: Reading | None = None
    """The gas's thermal energy per mass, where yt lacks it or has the wrong unit for it."""
    native_unit: float | None = None
    """The proper potential in erg/g for which the code stores 1."""
    own_term: OwnTerm | None = None
    is_clipped: bool = False
    """Whether yt moves a particle that lies outside its domain onto the nearest face."""

    def set_g(self, ds: Dataset, number: float | None, unit: float) -> None:
        """Note G in the run's own units, one of which is `unit` in cgs."""
        self.G_units, self.has_units = f"{unit!r}*{G_CGS}", True
        if number is not None:
            self.G = ds.quan(number * unit, G_CGS)


def spline_centre(masses: Floats, softenings: Floats, mean_density: float) -> Floats:
    """Return the `OwnTerm` −m/ε of a code that lets each softened particle act on itself."""
    return -PLUMMER_TO_SUPPORT * masses / np.where(softenings > 0, softenings, np.inf)


def attributes(ds: Dataset, group: str) -> dict[str, object] | None:
    """Return the attributes of a group in a snapshot's HDF5 file, or None if it has none."""
    path = Path(ds.parameter_filename)
    if not (path.is_file() and h5py.is_hdf5(path)):
        return None
    with h5py.File(path, "r") as file:
        return dict(file[group].attrs) if group in file else None


def numbered_types(ds: Dataset) -> dict[str, int]:
    """Return the dataset's types that are named PartType0, PartType1 and so on, with numbers."""
    names = (kind for kind in sorted(ds.particle_types_raw) if kind.startswith("PartType"))
    return {kind: int(kind.removeprefix("PartType")) for kind in names}


def from_stored(fields: Sequence[FieldName], formula: Callable[..., Floats]) -> Reading:
    """Return a function of some fields' numbers, as they are on disk."""
    return Reading(tuple(fields), lambda data: formula(*(as_stored(data, f) for f in fields)))


def as_stored(data: YTDataContainer, name: FieldName) -> Floats:
    """Return the numbers of a field on disk, whatever units yt gives them."""
    units = data.ds.field_info[name].units or "dimensionless"
    return np.asarray(data[name].to_value(units), float)


def scale_factor(ds: Dataset) -> float:
    """Return the expansion factor that yt uses in its units: 1 unless it sees a cosmology."""
    return 1 / (1 + float(ds.current_redshift)) if ds.cosmological_simulation else 1.0
