"""What a dataset that was loaded from arrays in memory says."""

from yt.data_objects.static_output import Dataset

from ...core.units import conversion
from .parameters import Parameters
from .record import Code, Record
from .stored_gas import yts_gamma


def _stream(ds: Dataset, parameters: Parameters) -> Record:
    record = Record(has_units=_has_units(ds))
    if not record.has_units:
        record.G_doubt = (
            "The arrays were loaded with no units for the density, and not with both length_unit "
            "and mass_unit, so yt falls back on cm or g. G is taken to be the physical constant."
        )
    record.gas.default_gamma = yts_gamma(ds)
    return record


def _has_units(ds: Dataset) -> bool:
    """Return whether the caller gave units to code length and mass, or to a density or a mass."""
    length, mass, *_ = map(str, ds.stream_handler.code_units)
    if length != "code_length" and mass != "code_mass":
        return True
    given = {str(units) for units in ds.stream_handler.field_units.values()}
    physical = [ds.quan(1.0, units).units for units in given if "code_" not in units]
    return any(conversion(units, f"g/cm**{power}") for units in physical for power in (0, 2, 3))


CODES = [Code("the code", ("StreamDataset",), _stream)]
