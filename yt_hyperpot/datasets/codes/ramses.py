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
from .recorded_masses import BALL_TO_SUPPORT, Sinks
from .snapshot_record import PLUMMER_TO_SUPPORT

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
    _read_particles(record, ds, parameters, namelist)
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


def _read_particles(
    record: Record, ds: Dataset, parameters: Parameters, namelist: Parameters
) -> None:
    present = massive_types(ds)
    record.particles = ("io",) * ("io" in present)
    if ("io", "particle_family") in ds.field_list:
        # pm/rho_fine.f90:574 deposits all but the tracers, which have a mass too.
        record.counts_as_mass["io"] = _is_no_tracer
    for kind in set(_SINK_LISTS).intersection(present):
        record.body_labels[kind] = partial(_row_in_list, kind)
        is_direct, grams = _direct_sinks(ds, kind, namelist)
        count = int(is_direct.sum())
        direct = f"{count} direct-force sink{'s' * (count > 1)}"
        record.listed_again[kind] = f"{direct} ({grams:.4g} g)" if grams else ""
        # pm/sink_particle.f90:2234 adds their pull to the acceleration alone.
        record.remark(grams, "the direct-force sinks are not in it")
        record.sinks.append(_sinks(ds, kind, is_direct, parameters, namelist))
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


def _sinks(
    ds: Dataset, kind: str, is_direct: Bools, parameters: Parameters, namelist: Parameters
) -> Sinks:
    """Return the listed sinks, each with the spline that stands in for its own softening."""
    # pm/sink_particle.f90:196 and 2537, as a fraction of the box, which is yt's code length.
    level = namelist.number("nlevelmax_sink", 0) or parameters.number("levelmax")
    cell = 0.5**level / parameters.number("aexp", 1)
    # The defaults: pm/pm_parameters.f90:16-18. The radii: pm/sink_particle.f90:198-199 and 2270.
    ball = min(namelist.number("ir_cloud_massive", 4), namelist.number("ir_cloud", 4))
    plummer = namelist.number("sink_soft", 2)
    notes = []
    if not is_direct.all():
        notes.append(
            f"an ordinary sink is a uniform ball of {ball:g} finest cells in radius, and the "
            f"spline reaches {BALL_TO_SUPPORT:g} times as far"
        )
    if is_direct.any():
        notes.append(
            f"a direct-force sink is a Plummer sphere of {plummer:g} finest cells, and the spline "
            f"reaches {PLUMMER_TO_SUPPORT:g} times as far"
        )
    defaults = "" if "levelmin" in namelist else ", by its defaults as there is no namelist.txt"
    note = f"The sinks get a cubic spline in place of RAMSES's own softening{defaults}: "
    note += f"{'; '.join(notes)}."

    def support_radii(data: YTDataContainer, of_kind: str) -> Floats:
        is_plummer = np.append(False, is_direct)[_row_in_list(kind, data, of_kind)]
        return cell * np.where(is_plummer, PLUMMER_TO_SUPPORT * plummer, BALL_TO_SUPPORT * ball)

    others = ("DM", "star", "debris", "other", "undefined")  # pm/pm_commons.f90:87
    has_only_clouds = _count_in_header(ds, "cloud") and not any(
        _count_in_header(ds, family) for family in others
    )
    return Sinks(kind, None, support_radii, note, copies=("io",) * bool(has_only_clouds))


def _direct_sinks(ds: Dataset, kind: str, namelist: Parameters) -> tuple[Bools, float]:
    """Return whether each listed sink has a massless cloud, and the mass in grams of all such.

    Those are the sinks from mass_sink_direct_force up (pm/sink_particle.f90:229).
    That option is -1, for off, by default (pm/pm_parameters.f90:19).
    """
    known: dict[str, tuple[Bools, float]] = yt_compat.kept_on(ds, "direct_sinks", dict)
    if kind not in known:
        _, masses = _listed_sinks(ds, kind)
        is_direct = np.ones(len(masses), bool)
        is_off = "levelmin" in namelist and namelist.number("mass_sink_direct_force", -1) < 0
        if is_off and _count_in_header(ds, "cloud"):
            is_direct[:] = False
        elif "io" in massive_types(ds):
            data = ds.all_data()
            with_clouds = _sink_of_cloud(data, "io")[particle_masses(data, "io") > 0]
            is_direct = ~np.isin(1 + np.arange(len(masses)), with_clouds)
        known[kind] = is_direct, masses[is_direct].sum() * float(ds.mass_unit.to("g"))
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
