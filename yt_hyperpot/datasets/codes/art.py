"""What ART records, as yt's frontends/art has it. The code's own source could not be read."""

from yt.data_objects.static_output import Dataset

from ..particle_types import massive_types
from .parameters import Parameters
from .record import Code, Record
from .stored_gas import YTS_GAMMA


def _art(ds: Dataset, parameters: Parameters) -> Record:
    # The run is always cosmological, and yt gives it physical units.
    record = Record(particles=massive_types(ds))
    record.remarks.append("yt gives it no unit, and code velocity squared is a guess")
    # yt's gamma is a constant in definitions.py, and its "pressure" is an unused, unitless field.
    record.gas.default_gamma = YTS_GAMMA
    record.gas.readings["pressure"] = None
    return record


CODES = [Code("ART", ("ARTDataset",), _art, (("art", "PotentialNew"),))]
