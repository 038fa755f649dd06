"""What RAMSES records. Files and lines are those of ramses-organisation/ramses at 87c803b5."""

import math
from functools import partial
from pathlib import Path

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from ..._typing import Bools, Floats, Ints
from ...core.units import G_CGS, physical_g
from ...mesh.tuple_index import TupleIndex
from .. import yt_compat
from ..particle_types import massive_types, particle_masses
from .parameters import Parameters
from .record import CODE_G, Code, Record

# pm/pm_commons.f90:73. Families up to 0 are tracers (line 124).
_CLOUD_FAMILY = 3
# yt's names for the lists of sinks: a text file, or an older binary one.
_SINK_LISTS = ("sink_csv", "sink")
_POTENTIAL = ("gravity", "Potential")


def _ramses(ds: Dataset, parameters: Parameters) -> Record:
    if (dimensions := parameters.number("ndim", 3)) != 3:
        raise ValueError(
            f"{ds} is a {dimensions:g}-D RAMSES output (ndim), which yt loads as 3-D and then "
            "cannot read. Read its cells another way, and pass them to hp.Solver.from_cells."
        )
    # RAMSES stores the potential over boxlen.
    record = Record(native_factor=parameters.number("boxlen"))
    namelist = Parameters.from_namelist(Path(ds.directory, "namelist.txt"))
    gravity_type = namelist.number("gravity_type", 0)
    has_files = any(kind == "gravity" for kind, _ in ds.field_list)
    _read_g(record, ds, parameters, has_files, gravity_type)
    _read_boundary(record, ds, has_files, gravity_type)
    _read_particles(record, ds, namelist)
    # poisson/multigrid_fine_commons.f90:48, and pm/rho_fine.f90:769.
    record.remark(
        gravity_type > 0, "gravity_type > 0 replaces self-gravity, so it is not solved for"
    )
    record.remark(gravity_type < 0, "gravity_type < 0 adds an analytic density to its source")
    if gravity_type < 0:
        record.left_out.append("the analytic density of gravity_type < 0")
    record.remark(namelist.number("cic_levelmax", 0), "cic_levelmax smooths the particles")
    return record


def _read_g(
    record: Record, ds: Dataset, parameters: Parameters, has_files: bool, gravity_type: float
) -> None:
    """Record G, which is 1 in code units (poisson/multigrid_fine_commons.f90:1087)."""
    if ds.cosmological_simulation:
        g = 1.5 * parameters.number("omega_m") * parameters.number("aexp") / (4 * math.pi)
        record.G = ds.quan(g, CODE_G)
    elif has_files:
        record.G = ds.quan(1.0, CODE_G)
        ratio = float(record.G.to(G_CGS)) / physical_g()
        if gravity_type > 0 and not math.isclose(ratio, 1, rel_tol=1e-2):
            record.G_doubt = (
                "G is taken as 1 in code units, as RAMSES asks of runs with gravity, but this one "
                f"had analytic gravity only, and that G is {ratio:.3g} times the physical one."
            )
    elif parameters.number("unit_d") == parameters.number("unit_t") == 1:
        record.G = ds.quan(1.0, CODE_G)
        record.G_doubt = (
            "G is taken as 1, as the units are all 1 and the run seems scale-free, but it had no "
            "gravity, and one in cgs would look the same."
        )


def _read_boundary(record: Record, ds: Dataset, has_files: bool, gravity_type: float) -> None:
    header = ds.index.domains[0].amr_header
    if has_files or header["nboundary"]:
        # A boundary that is not periodic adds coarse cells along its axis.
        record.periodic = [count == 1 for count in header["nx"]]
        record.walled = [axis for axis, count in enumerate(header["nx"]) if count > 1]
        record.remark(
            0 < len(record.walled) < 3,
            "with only some axes periodic, it keeps the mean density, and has the potential of a "
            "point mass on the other faces",
        )
    if gravity_type > 0 and any(record.periodic or ()):
        record.boundary_doubt = "The run had analytic gravity only, so the boundary is the fluid's."


def _read_particles(record: Record, ds: Dataset, namelist: Parameters) -> None:
    present = massive_types(ds)
    record.particles = ("io",) * ("io" in present)
    if ("io", "particle_family") in ds.field_list:
        # pm/rho_fine.f90:574 deposits all but the tracers, which have a mass too.
        record.counts_as_mass["io"] = _is_no_tracer
    for kind in set(_SINK_LISTS).intersection(present):
        record.body_labels[kind] = partial(_row_in_list, kind)
        record.listed_again[kind] = _sinks_without_clouds(ds, kind, namelist)
    has_clouds = record.listed_again or _count_in_header(ds, "cloud")
    if has_clouds and "io" in present:
        record.body_labels["io"] = _sink_of_cloud


def _is_no_tracer(data: YTDataContainer, kind: str) -> Bools:
    return data[kind, "particle_family"].d > 0


def _row_in_list(sink_list: str, data: YTDataContainer, kind: str) -> Ints:
    """Return each sink's row in the list, from 1. After a merger it is not its identifier."""
    identifiers, _ = _listed_sinks(data.ds, sink_list)
    return (
        TupleIndex([identifiers]).find([data[kind, "particle_identifier"].d.astype(np.int64)]) + 1
    )


def _sink_of_cloud(data: YTDataContainer, kind: str) -> Ints:
    """Return each cloud particle's sink's row: minus its identity (pm/sink_particle.f90:223)."""
    numbers = -data[kind, "particle_index"].d.astype(np.int64)
    if (kind, "particle_family") in data.ds.field_info:
        return np.where(data[kind, "particle_family"].d == _CLOUD_FAMILY, numbers, 0)
    return np.maximum(numbers, 0)


def _sinks_without_clouds(ds: Dataset, kind: str, namelist: Parameters) -> str:
    """Return a description of the sinks whose clouds are massless, if there are any.

    Those are the sinks from mass_sink_direct_force up (pm/sink_particle.f90:229).
    That option is -1, for off, by default (pm/pm_parameters.f90:19).
    """
    is_off = "levelmin" in namelist and namelist.number("mass_sink_direct_force", -1) < 0
    if is_off and _count_in_header(ds, "cloud"):
        return ""
    known: dict[str, str] = yt_compat.kept_on(ds, "direct_sinks", dict)
    if kind not in known:
        _, masses = _listed_sinks(ds, kind)
        if "io" in massive_types(ds):
            data = ds.all_data()
            with_clouds = _sink_of_cloud(data, "io")[particle_masses(data, "io") > 0]
            masses = masses[~np.isin(1 + np.arange(len(masses)), with_clouds)]
        grams = masses.sum() * float(ds.mass_unit.to("g"))
        sinks = f"{len(masses)} direct-force sink{'s' * (len(masses) > 1)}"
        known[kind] = f"{sinks} ({grams:.4g} g, which particles='all' adds)" if grams else ""
    return known[kind]


def _listed_sinks(ds: Dataset, kind: str) -> tuple[Ints, Floats]:
    """Return the sinks' identifiers, and their masses in code units, in the order of the list."""
    if kind == "sink_csv":
        # yt's own reader of this file fails with pandas 3. The columns: pm/output_sink.f90:16.
        lines = (
            Path(ds.directory, str(ds).replace("info", "sink") + ".csv").read_text().splitlines()
        )
        rows = [line.split(",")[:2] for line in lines if line.strip()[:1] not in ("", "#")]
        numbers, masses = np.array(rows, float).reshape(-1, 2).T
    else:
        data = ds.all_data()
        numbers, masses = (data[kind, f"particle_{name}"] for name in ("identifier", "mass"))
        numbers, masses = numbers.d, masses.to_value("code_mass")
    # Each processor's binary file repeats the list.
    first = np.sort(np.unique(numbers, return_index=True)[1])
    return numbers[first].astype(np.int64), masses[first]


def _count_in_header(ds: Dataset, family: str) -> int:
    header = Path(ds.directory, ds.basename.replace("info", "header"))
    rows = [line.split() for line in header.read_text().splitlines()] if header.is_file() else []
    return sum(int(row[1]) for row in rows if len(row) == 2 and row[0] == family)


CODES = [
    Code(
        "RAMSES",
        ("RAMSESDataset",),
        _ramses,
        (_POTENTIAL,),
        to_write_native=(
            "set poisson=.true. in RUN_PARAMS, and keep the output's grav_* files. If it was "
            "built with OUTPUT_PARTICLE_DENSITY, yt misnames the fields in those: in yt's "
            "configuration, set fields under [ramses-grav] to ['Particle_density', 'Potential', "
            "'x-acceleration', 'y-acceleration', 'z-acceleration']"
        ),
    ),
]
