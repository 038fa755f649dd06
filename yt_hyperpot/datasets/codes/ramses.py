"""What RAMSES records."""

import math
from pathlib import Path
from typing import Any

from ..parameters import Parameters
from ..particles import massive_types
from .record import CODE_G, Code, Record


def _ramses(ds: Any, parameters: Parameters) -> Record:
    # RAMSES stores the potential over boxlen.
    record = Record(native_factor=parameters.number("boxlen"))
    has_gravity = any(kind == "gravity" for kind, _ in ds.field_list)
    if ds.cosmological_simulation:
        g = 1.5 * parameters.number("omega_m") * parameters.number("aexp") / (4 * math.pi)
        record.G = ds.quan(g, CODE_G)
    elif has_gravity or parameters.number("unit_d") == parameters.number("unit_t") == 1:
        record.G = ds.quan(1.0, CODE_G)
    header = ds.index.domains[0].amr_header
    if has_gravity or header["nboundary"]:
        # A boundary that is not periodic adds coarse cells along its axis.
        record.periodic = [count == 1 for count in header["nx"]]
        record.walled = [axis for axis, count in enumerate(header["nx"]) if count > 1]
    if "io" in massive_types(ds):
        # Tracers have a mass but do not attract. Sinks attract through their clouds.
        families = tuple(kind for kind in ("DM", "star", "cloud") if kind in ds.known_filters)
        record.particles = families if _has_tracers(ds) else ("io",)
    namelist = Parameters.from_namelist(Path(ds.directory, "namelist.txt"))
    record.remark(namelist.number("gravity_type", 0), "gravity_type adds analytic gravity")
    record.remark(namelist.number("cic_levelmax", 0), "cic_levelmax smooths the particles")
    return record


def _has_tracers(ds: Any) -> bool:
    header = Path(ds.directory, ds.basename.replace("info", "header"))
    rows = [line.split() for line in header.read_text().splitlines()] if header.is_file() else []
    return any(len(row) == 2 and "tracer" in row[0] and row[1] != "0" for row in rows)


CODES = [
    Code(
        "RAMSES",
        ("RAMSESDataset",),
        _ramses,
        (("gravity", "Potential"),),
        to_write_native="set poisson=.true. in RUN_PARAMS, and keep the output's grav_* files",
    ),
]
