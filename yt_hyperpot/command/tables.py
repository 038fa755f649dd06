"""The command's tables: one output's cores, and the energies along a series."""

import gc
import math
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import astropy.units as u
from astropy.table import QTable

from ..analysis.catalogue import Catalogue
from ..analysis.tables import TextTable
from ..datasets.domain import seconds_of
from ..gravity import add_gravity_fields
from .messages import described, say
from .opening import opened
from .parallel import OnFault

_FORMATS = {"": "ascii.ecsv", ".ecsv": "ascii.ecsv", ".fits": "fits", ".fit": "fits"}
_FORMATS |= {".h5": "hdf5", ".hdf5": "hdf5"}
_TERMS = ("gravitational", "kinetic", "thermal", "pressure", "magnetic", "total")
_UNITS = {"time": u.s, "mass": u.g, **dict.fromkeys(_TERMS, u.erg)}
_BAR_LENGTH = 20

Row = dict[str, str | float]


def require_table_format(path: Path) -> None:
    """Refuse, ahead of the solve, an ending that stands for no format of table."""
    if path.suffix.lower() not in _FORMATS:
        endings = ", ".join(filter(None, _FORMATS))
        raise ValueError(f"The ending of {path} is not supported. Use one of {endings}.")


def write_table(table: QTable, path: Path) -> None:
    """Write a table in the format of its file's ending."""
    table.write(path, format=_FORMATS[path.suffix.lower()])


def add_energies(
    rows: list[Row],
    outputs: Sequence[str],
    keywords: Mapping[str, object],
    options: Mapping[str, Any],
    hubble_flow: bool,
    on_fault: OnFault,
) -> None:
    """Append a row for each output as it is done, and report each that gives none."""
    for number, output in enumerate(outputs):
        _show_progress(number, len(outputs), output)
        try:
            rows.append(_energies_of(output, keywords, options, hubble_flow))
        except Exception as error:
            fault = f"{output} has no row: {described(error)}"
            on_fault(fault)
            say("error", fault)
        # A dataset is full of cycles, so its arrays would outlast many more outputs.
        gc.collect()
    _show_progress(len(outputs), len(outputs), "")


def as_table(rows: Sequence[Row]) -> QTable:
    """Return some rows of energies with their units."""
    table = Catalogue(rows=rows, units=_UNITS)
    # FITS holds only ASCII.
    table["output"] = [
        name.encode("ascii", "backslashreplace").decode() for name in table["output"]
    ]
    return table


def as_text(rows: Sequence[Row]) -> str:
    """Return them as aligned text."""
    entries = [[v if isinstance(v, str) else f"{v:.7g}" for v in row.values()] for row in rows]
    header = [f"{name}[{_UNITS[name]}]" if name in _UNITS else name for name in rows[0]]
    return str(TextTable("", entries, "<" + ">" * len(header), header))


def _energies_of(
    output: str, keywords: Mapping[str, object], options: Mapping[str, Any], hubble_flow: bool
) -> Row:
    """Return one output's row, as plain numbers that keep nothing else in memory."""
    with opened(Path(output), keywords) as ds:
        gravity = add_gravity_fields(ds, quantities="astropy", precompute=(), **options)
        budget = gravity.energy_budget(hubble_flow=hubble_flow, collective=True)
        row: Row = {
            "output": output,
            "time": seconds_of(ds),
        }
    for name in ("mass", *_TERMS):
        term = getattr(budget, name)
        row[name] = math.nan if term is None else float(term.to_value(_UNITS[name]))
    row["virial_parameter"], row["share_of_body"] = budget.virial_parameter(), budget.share_of_body
    return row


def _show_progress(done: int, count: int, name: str) -> None:
    """Draw the bar. On a terminal the next line, whatever it is, takes its place."""
    bar = "#" * (_BAR_LENGTH * done // count)
    text = f"[{bar:-<{_BAR_LENGTH}}] {done}/{count} {name}".rstrip()
    if sys.stderr.isatty():
        print(f"{text[:79]}\x1b[K", end="\r" if done < count else "\n", file=sys.stderr, flush=True)
    else:
        print(text, file=sys.stderr, flush=True)
