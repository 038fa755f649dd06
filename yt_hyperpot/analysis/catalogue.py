"""One table of the energy budgets of many regions."""

from collections.abc import Iterable, Sequence
from typing import Any, Protocol

import astropy.units as u
import numpy as np
from astropy.table import QTable
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.level_sets.clump_handling import Clump
from yt.data_objects.static_output import Dataset

from .._typing import Bools, Floats, Ints
from ..core.units import G_CGS
from ..datasets.caveats import warn_once
from ..datasets.domain import seconds_of
from ..datasets.expansion import hubble_rate
from ..datasets.leaf_gas import LeafGas
from ..datasets.leaf_regions import Contents, LeafRegion, Members
from ..datasets.periodic_cuts import wraps_round
from ..datasets.readers.gas import Gas
from ..datasets.results import ResultStore
from ..datasets.selections import Masks
from ..datasets.settings import Settings
from ..datasets.snapshots.results import SnapshotResults
from ..datasets.snapshots.settings import SnapshotSettings
from ..runtime.processors import quiet_blas
from ..runtime.threads import by_cost
from .budget import GAS_TERMS, SURFACE_TERMS, require_finite_body
from .energetics import Energetics
from .result_units import ResultUnits
from .small_regions import SmallRegions, is_small
from .snapshot_energetics import SnapshotEnergetics
from .surface_terms import NO_GAS, NO_MESH, SurfaceTerms

# So many cells and particles share each pass, whose arrays then stay in the processor's cache.
_ITEMS_AT_ONCE = 2**16
_ENERGIES = ("gravitational", "kinetic", *GAS_TERMS)

_Columns = dict[str, np.ndarray]


class Catalogue(QTable):
    """A `QTable` that can be read back from ECSV, FITS and HDF5 files with no further options."""

    def write(self, path: Any, *arguments: Any, **options: Any) -> Any:
        """Write the table as `QTable.write` does, but to HDF5 with its units."""
        table = QTable(self, copy=False)
        kind = options.get("format") or str(getattr(path, "filename", path)).rpartition(".")[2]
        if kind in ("hdf5", "h5"):
            options = {"path": "catalogue", "serialize_meta": True} | options
        elif kind.endswith("ecsv") and not len(table):
            # astropy cannot read an empty column of vectors from ECSV.
            for name in table.colnames:
                table[name] = table[name].reshape(0)
        return table.write(path, *arguments, **options)


class HasRegions(Protocol):
    """The result of a search for structures, such as that of `find_cores`."""

    @property
    def regions(self) -> Sequence[Any]:
        """A container for each."""
        ...


def catalogue_of(
    units: ResultUnits,
    results: ResultStore | SnapshotResults,
    regions: Any,
    *,
    hubble_flow: bool = False,
    gas: LeafGas | None = None,
) -> QTable:
    """Return the table of `Gravity.catalogue`. `gas` may have fields that are read already."""
    ds, settings = units.ds, results.settings
    require_finite_body(settings)
    rate, regions = hubble_rate(ds, settings) if hubble_flow else 0.0, _listed(results, regions)
    columns = _empty_columns(len(regions))
    if isinstance(results, SnapshotResults):
        warn_once(ds, NO_MESH)
        for row, region in enumerate(regions):
            terms = SnapshotEnergetics(results, region, rate, f"regions[{row}]")
            terms.announce(list(GAS_TERMS.values()))
            if not terms.has_velocity:
                warn_once(ds, "Some particles have no velocities, so kinetic terms are NaN.")
            _fill_row(columns, row, terms, terms.has_velocity)
    elif len(regions):
        with quiet_blas():
            _fill_from_mesh(columns, results, regions, rate, gas)
    return _as_table(ds, settings, columns, rate)


def _listed(results: ResultStore | SnapshotResults, regions: Any) -> Sequence[Any]:
    """Return the regions as a sequence. One region alone makes a list of one."""
    regions = getattr(regions, "regions", regions)
    is_mask = isinstance(regions, np.ndarray) and regions.dtype != object and regions.size > 0
    if is_mask and isinstance(results, ResultStore):
        # Several masks may be stacked along a first axis.
        shapes = Masks(results.dataset).shapes
        is_mask = regions.shape in shapes or regions.shape[1:] not in shapes
    if is_mask or isinstance(regions, YTDataContainer | Clump):
        return [regions]
    if isinstance(regions, str | dict | Dataset) or not isinstance(regions, Iterable):
        raise TypeError(
            "regions must be a list of containers, clumps or masks, or the result of find_cores, "
            f"not a {type(regions).__name__}."
        )
    return regions if isinstance(regions, Sequence) else list(regions)


def _empty_columns(count: int) -> _Columns:
    """Return plain arrays with a last axis of regions. `center` is in code units."""
    columns: _Columns = {name: np.zeros(count, np.int64) for name in ("cells", "particles")}
    columns |= {name: np.zeros((3, count)) for name in ("center", "bulk_velocity")}
    columns |= {name: np.full(count, np.nan) for name in ("mass", *_ENERGIES)}
    return columns | {"surface": np.full((3, count), np.nan), "share_of_body": np.ones(count)}


def _fill_from_mesh(
    columns: _Columns,
    results: ResultStore,
    regions: Sequence[Any],
    rate: float,
    gas: LeafGas | None,
) -> None:
    dataset, settings = results.dataset, results.settings
    contents = Contents(dataset)
    everyone = contents.members_of(regions)
    members = {row: own for row, own in enumerate(everyone) if isinstance(own, Members)}
    if gas is None:
        leaves = [own.leaves for own in members.values()]
        is_few = len(members) == len(everyone) and sum(map(len, leaves)) < dataset.problem.mesh.size
        gas = LeafGas(dataset, np.concatenate(leaves) if is_few else None)
    has_gas = settings.density is not None
    has_velocity, surfaces = gas.has_velocity or not has_gas, SurfaceTerms(gas) if has_gas else None
    Energetics(results, contents.everything).announce(list(GAS_TERMS.values()))
    if not has_gas:
        warn_once(dataset.ds, NO_GAS)
    if not has_velocity:
        warn_once(
            dataset.ds,
            Gas(dataset.ds, settings).velocity_advice("The kinetic terms are NaN, as it"),
        )

    is_done = _fill_small(columns, contents, gas, surfaces, members, rate)
    for row in np.flatnonzero(~is_done).tolist():
        region = LeafRegion(contents, gas, members[row]) if row in members else everyone[row]
        terms = Energetics(results, region, hubble_rate=rate)
        is_moving = has_velocity and (row in members or contents.has_velocity)
        _fill_row(columns, row, terms, is_moving)
        if surfaces is not None:
            columns["surface"][:, row] = surfaces.of(*terms.outline(is_moving))[:, 0]


def _fill_small(
    columns: _Columns,
    contents: Contents,
    gas: LeafGas,
    surfaces: SurfaceTerms | None,
    members: dict[int, Members],
    rate: float,
) -> Bools:
    """Fill the rows of the regions that `SmallRegions` serves, and return which those are."""
    is_done = np.zeros(len(columns["mass"]), bool)
    small = np.array([row for row, own in members.items() if is_small(contents, own)], int)
    if not small.size:
        return is_done

    def fill(part: slice) -> None:
        rows = small[part]
        own = [members[row] for row in rows]
        batch = SmallRegions(contents, gas, own, rate)
        _fill_rows(columns, rows, own, batch)
        if surfaces is not None:
            columns["surface"][:, rows] = surfaces.of(batch.cells, batch.frames)
        is_done[rows] = batch.is_served

    sizes = [len(members[row].leaves) + 4 * len(members[row].particles) for row in small]
    first, *rest = by_cost(np.array(sizes), _ITEMS_AT_ONCE)
    # This thread reads the fields for the first batch, and the others find them ready.
    fill(first)
    contents.dataset.execution.pool.run(fill, rest)
    return is_done


def _fill_rows(
    columns: _Columns, rows: Ints, members: Sequence[Members], batch: SmallRegions
) -> None:
    values = {
        "cells": [len(own.leaves) for own in members],
        "particles": [len(own.particles) + len(own.point_rows) for own in members],
        "mass": batch.mass,
        "center": batch.frames.centres,
        "bulk_velocity": batch.frames.velocities,
        "gravitational": batch.gravitational,
        "kinetic": batch.kinetic,
    }
    for name, column in (values | {n: batch.integral(t) for n, t in GAS_TERMS.items()}).items():
        columns[name][..., rows] = column


def _fill_row(
    columns: _Columns, row: int, terms: Energetics | SnapshotEnergetics, has_velocity: bool
) -> None:
    values: dict[str, Any] = dict(zip(("cells", "particles"), terms.counts, strict=True))
    values["kinetic"], values["bulk_velocity"] = terms.motion if has_velocity else (None, None)
    values |= {"mass": terms.total_mass, "center": terms.centre, "share_of_body": 1 / terms.copies}
    values["gravitational"] = terms.self_energy
    for name, value in (values | {n: terms.integral(t) for n, t in GAS_TERMS.items()}).items():
        columns[name][..., row] = np.nan if value is None else value


def _as_table(
    ds: Dataset, settings: Settings | SnapshotSettings, columns: _Columns, rate: float
) -> QTable:
    energies = {name: columns[name] for name in _ENERGIES}
    known = {name: np.nan_to_num(energies[name]) for name in GAS_TERMS}
    binding, kinetic = energies["gravitational"], energies["kinetic"]
    energies["total"] = binding + kinetic + known["thermal"] + known["magnetic"]
    energies |= dict(zip(SURFACE_TERMS, columns["surface"], strict=True))
    dimensions = 3 - settings.one_cell_problem.thin
    support = 2 * kinetic + dimensions * known["pressure"] + known["magnetic"]
    # A surface term is left out only with its own volume term.
    is_left_out = np.isnan([energies["pressure"], np.zeros_like(binding), energies["magnetic"]])
    surface = np.where(is_left_out, 0, columns["surface"]).sum(axis=0)
    depth = np.where(binding == 0, np.nan, np.abs(binding))

    table = Catalogue({name: columns[name] for name in ("cells", "particles")})
    table["mass"] = columns["mass"] * u.g
    table["center"] = in_domain(ds, settings, columns["center"]).T * settings.centimetres * u.cm
    table["bulk_velocity"] = columns["bulk_velocity"].T * (u.cm / u.s)
    table["virial_parameter"] = support / depth
    table["surface_virial_parameter"] = (support - surface) / depth
    for name, values in energies.items():
        table[name] = values * u.erg
    table["share_of_body"] = columns["share_of_body"]
    # A region without mass has no centre, and so no surface terms, whatever the output holds.
    telling = {name: columns["mass"] != 0 if name in SURFACE_TERMS else ... for name in energies}
    told = {name: values[telling[name]] for name, values in energies.items()}
    missing = [name for name, values in told.items() if values.size and np.isnan(values).all()]
    # FITS keeps only short keys in capitals, and ASCII.
    table.meta = {
        "DATASET": str(ds).encode("ascii", "backslashreplace").decode(),
        "TIME_S": seconds_of(ds),
        "G_CGS": float(settings.G.value.to(G_CGS)),
        "BOUNDARY": " ".join(np.ravel(settings.boundary_option)),
        "HUBBLE_S": rate,
        "MISSING": " ".join(missing) or "none",
    }
    return table


def in_domain(ds: Dataset, settings: Settings | SnapshotSettings, centres: Floats) -> Floats:
    """Return the periodic images of Cartesian points that lie in the domain."""
    domain, centres = settings.domain, centres.copy()
    for name in sorted(set(domain.axes) & set("xyz")):
        row, (start, stop) = "xyz".index(name), domain.ends(domain.axes[name])
        if isinstance(settings, SnapshotSettings):
            if settings.periods[row]:
                centres[row] = start + (centres[row] - start) % settings.periods[row]
        elif wraps_round(ds, settings, name):
            turns = np.nan_to_num(np.floor((centres[row] - start) / (stop - start)))
            centres[row] -= turns * (stop - start)
            if name == settings.shearing.faces and turns.any():
                centres[1] -= turns * settings.shearing.offset("A centre across the sheared face")
    return centres
