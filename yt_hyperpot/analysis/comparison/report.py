"""Compare a dataset's exact potential with the one that its simulation code computed."""

import math
import textwrap
from dataclasses import replace
from os import PathLike
from typing import Any, Unpack

import numpy as np
from astropy.table import QTable
from astropy.units import Quantity
from matplotlib.figure import Figure
from yt.data_objects.static_output import Dataset

from ..._typing import Ints
from ...core.declaration import takes_options
from ...core.options import BoundaryOption
from ...core.units import G_CGS
from ...datasets.codes.native import Native
from ...datasets.codes.table import CODE_G, FieldName, code_of
from ...datasets.mpi.ranks import is_for_one_rank, ranks_in_call
from ...datasets.mpi.sharing import can_compare
from ...datasets.options import FieldKeywords, FieldOptions, require_dataset
from ...datasets.settings import Settings
from ...datasets.snapshots.settings import SnapshotSettings, is_snapshot
from ...runtime.communicator import SERIAL, Communicator
from ...runtime.warnings import warns_at_caller
from ..discs import Normal
from ..plotting import figures, snapshots
from ..plotting.planes import read_view
from ..tables import TextTable
from . import shear_fit
from .candidates import Candidate, CandidateSolver
from .diagnosis import diagnose
from .meshes import STRATIFIED, MeshCandidates
from .snapshots import SnapshotCandidates

_UNEXPLAINED_ON_CELLS = (
    "coarse cells and a code's own boundary values can leave a few per cent, and an "
    "external potential that the output does not record can leave more."
)
_UNEXPLAINED_ON_PARTICLES = (
    "a wide opening angle or a coarse long-range mesh can leave a per cent, and another softening "
    "or an external potential that the snapshot does not record can leave more."
)


@takes_options(FieldOptions, particles=True)
@warns_at_caller
def compare(
    ds: Dataset,
    native: FieldName | str | None = None,
    *,
    collective: bool | None = None,
    **options: Unpack[FieldKeywords],
) -> "Comparison":
    """Compare the simulation code's own potential with the exact one of the same mass.

    G, the boundary and the mass that attracts are the run's own, unless options override them: if
    its gas did not attract, that is left out unless `density` is given. Where the run records no
    G it is fitted, and where it records no boundary the usual ones are tried. The strain of a
    shearing box is fitted if the run records none, or if its potential lags a time step, unless
    `shear` is given. No field is added to the dataset. On a snapshot without a mesh, the two are
    compared at the particles.

    Parameters
    ----------
    ds : Dataset
        A yt dataset that holds the code's potential.
    native : field name, optional
        The code's potential, if it is not the usual field. One without units is taken to be in
        code velocity squared.
    collective : bool, optional
        Under MPI, whether all ranks make this call, and so divide the mesh among them. By default
        they do so if all arrive within five seconds.
    **options
        The keywords that `FieldOptions` declares, such as `particles`, `boundary` and `G`.

    Returns
    -------
    Comparison
        The errors, the verdict and the likely causes of a mismatch. Print it for a report.

    Examples
    --------
    >>> import yt_hyperpot as hp
    >>> result = hp.compare(hp.load_sample("athena_periodic_fft"), tolerance=1e-3)
    >>> result.agrees, result.boundary, result.G_is_fitted
    (True, 'periodic', True)
    """
    require_dataset(ds)
    asked = FieldOptions.from_keywords(
        options if is_snapshot(ds) else {"particles": True, **options}
    )
    ds.index  # noqa: B018  (building the index defines the fields)
    comm = ranks_in_call(collective, f"compare {ds}", is_likely=not is_for_one_rank(options))
    with comm.together():
        return _compare(ds, native, asked, "density" in options, comm)


def _compare(
    ds: Dataset,
    native: FieldName | str | None,
    asked: FieldOptions,
    names_density: bool,
    comm: Communicator,
) -> "Comparison":
    if len(set(comm.gather(is_snapshot(ds)))) > 1:
        comm = SERIAL
    solver: MeshCandidates | SnapshotCandidates
    settings: Settings | SnapshotSettings
    if is_snapshot(ds):
        settings = SnapshotSettings(ds, asked, is_provisional=True)
        settings.announce(ds)
        solver = SnapshotCandidates(ds, settings, native, comm)
    else:
        if not names_density and not code_of(ds).read(ds).gas_attracts:
            asked = replace(asked, density=None)
        settings = Settings(ds, asked, is_provisional=True)
        if shear_fit.is_open(settings):
            settings.shear = settings.shear._replace(warning="")
        settings.announce(ds)
        field = Native.of(ds, settings.code, settings.record, native)
        is_shared = comm.size > 1 and can_compare(comm, ds, settings, field)
        solver = MeshCandidates(ds, settings, field, comm if is_shared else SERIAL)
    # A G that is only a guess gets its chance first.
    is_guess = bool(settings.G.warning)
    is_open = not settings.G.is_stated and (settings.code.is_scale_free or settings.G.is_missing)
    solver.fits_g = is_open and not is_guess
    tried = _try_boundaries(solver, asked, settings)
    if isinstance(solver, MeshCandidates) and isinstance(settings, Settings):
        tried = _try_shear(solver, settings, tried)
    if is_guess and not solver.agrees(tried[0].agreement):
        solver.fits_g, tried = True, list(map(solver.with_fitted_g, tried))
    return Comparison(solver, tried[0], settings, solver.fits_g, tried[1:])


def _try_boundaries(
    solver: CandidateSolver, asked: FieldOptions, settings: Settings | SnapshotSettings
) -> list[Candidate]:
    """Return a candidate for each boundary that the run may have had, the best first."""
    tried, boundary = [solver.run(asked)], settings.boundary
    is_implied = not solver.has_choice_of_boundary or (
        solver.is_cosmological and not boundary.warning
    )
    if boundary.is_stated or is_implied:
        return tried

    def attempt(kind: BoundaryOption) -> Candidate | None:
        is_new = kind != settings.boundary_option
        return solver.attempt(replace(asked, boundary=kind)) if is_new else None

    tried += filter(None, map(attempt, ("isolated", "periodic")))
    tried.sort(key=lambda candidate: candidate.agreement.misfit)
    # One more boundary is one more chance of a lucky fit, so it must be clearly better.
    if solver.is_volume and not solver.agrees(tried[0].agreement):
        other = attempt(STRATIFIED)
        if other and other.agreement.misfit < tried[0].agreement.misfit / 2:
            tried.insert(0, other)
    return tried


def _try_shear(
    solver: MeshCandidates, settings: Settings, tried: list[Candidate]
) -> list[Candidate]:
    """Put the best fit of a shear first, if the run leaves that open and it helps."""
    may_repeat = settings.asked.boundary is None or {"x", "y"} <= set(
        settings.one_cell_problem.boundary.periodic
    )
    if not (may_repeat and shear_fit.is_open(settings)):
        return tried
    boundaries: list[BoundaryOption | None] = [settings.asked.boundary]
    if len(tried) > 1:
        boundaries = ["periodic", *[STRATIFIED] * solver.is_volume]
    fitted = shear_fit.fit_shear(solver, tried[0], boundaries)
    # Where nothing points to a shear, it must be clearly better.
    most = 1 if settings.shearing.is_box else 0.9 if shear_fit.is_suspected(settings) else 0.5
    if fitted is None or fitted.agreement.misfit >= most * tried[0].agreement.misfit:
        return tried
    if len(tried) == 1:
        return [fitted]
    chosen = fitted.settings.boundary_option
    return [fitted, *(other for other in tried if other.settings.boundary_option != chosen)]


class Comparison:
    """The result of `compare`, which prints as a report.

    "Native" is the code's own potential, and "exact" is this package's. Every leaf cell counts
    once, whatever its size. Without a mesh, every particle does.

    Attributes
    ----------
    agrees : bool
        Whether `rms` and `scale` are within what a code's own solver leaves.
    causes : list of str
        The likely causes of a mismatch, as sentences.
    offset : unyt_quantity
        The mean of native − exact.
    rms : float
        The RMS of native − exact − offset, over the RMS of exact.
    max : float
        The largest size of that difference, over the RMS of exact.
    scale : float
        The slope of native against exact, fitted with an intercept.
    by_level : astropy.table.QTable
        The same four numbers for each refinement level, from its own cells alone. It has no rows
        without a mesh.
    by_type : astropy.table.QTable
        The same for each particle type of a snapshot. It has no rows with a mesh.
    code : str
        The name of the simulation code.
    native : tuple of str
        The name of the code's own field.
    G : unyt_quantity
        The gravitational constant that was used.
    G_is_fitted : bool
        Whether G was fitted, since the run records none.
    boundary : str or tuple of str
        The boundary that was used.
    boundary_is_chosen : bool
        Whether the boundary is the best fit of those tried, since the run records none.
    shear : float
        The strain qΩt that was used, or 0.
    shear_is_fitted : bool
        Whether it was fitted. It is then known only to within a multiple of Ly/Lx.
    particles : tuple of str
        The particle types whose mass is deposited or, without a mesh, that attract.
    point_masses : list of str
        The point masses that are included, as `Gravity.point_masses` names them.

    Examples
    --------
    This run had 4πG = 2.5, which its output does not record:

    >>> import math
    >>> import yt_hyperpot as hp
    >>> result = hp.compare(hp.load_sample("athena_periodic_fft"), tolerance=1e-3)
    >>> print(f"{4 * math.pi * float(result.G):.1f}")
    2.5
    """

    def __init__(
        self,
        solver: MeshCandidates | SnapshotCandidates,
        candidate: Candidate,
        asked: Settings | SnapshotSettings,
        fitted: bool,
        rejected: list[Candidate],
    ) -> None:
        ds, agreement = solver.ds, candidate.agreement
        self._solver, self._candidate = solver, candidate
        self._asked, self._rejected = asked, rejected
        self.code = asked.code.name
        self.native = solver.native_field
        self.offset = ds.quan(agreement.offset, "erg/g").to(ds.unit_system["specific_energy"])
        self.rms, self.max = agreement.rms, agreement.max
        self.scale = agreement.scale
        self.G = candidate.settings.G.value.to(asked.G.value.units)
        self.G_is_fitted = fitted
        self.boundary = candidate.settings.boundary_option
        self.boundary_is_chosen = bool(rejected)
        used = candidate.settings
        self.shear = float(used.shear.value) if isinstance(used, Settings) else 0.0
        self.shear_is_fitted = candidate.options.shear != asked.asked.shear
        self.particles = candidate.settings.particles
        self.point_masses = list(candidate.settings.point_mass_names)
        self.agrees = solver.agrees(agreement)
        if isinstance(solver, SnapshotCandidates):
            self.causes = [] if self.agrees else solver.diagnose(candidate)
            levels, types = {}, solver.groups(candidate.settings)
        else:
            self.causes = [] if self.agrees else diagnose(solver, candidate)
            levels, types = solver.groups(candidate.settings), {}
        self._count = solver.owners.total(candidate.ours.size)
        self.by_level = self._table(levels, ("level", "cells"))
        self.by_type = self._table(types, ("type", "particles"))

    def _table(self, groups: dict[int, Ints] | dict[str, Ints], names: tuple[str, str]) -> QTable:
        native, ours = np.ravel(self._candidate.native), np.ravel(self._candidate.ours)
        solver = self._solver
        rows = [
            (group, solver.owners.total(len(own)), *solver.agreement(native[own], ours[own])[:4])
            for group, own in groups.items()
        ]
        table = QTable(rows=rows or None, names=(*names, "offset", "rms", "max", "scale"))
        table["offset"].unit = "erg/g"
        return table

    def plot(
        self,
        path: str | PathLike[str] | None = None,
        *,
        midplane: bool = False,
        normal: Normal | None = None,
        collective: bool | None = None,
    ) -> Figure:
        """Draw slices of both potentials and of their residual, and the residual by level.

        A snapshot's particles are drawn as dots, and its residual is grouped by type.

        Parameters
        ----------
        path : str or path, optional
            A file to save the figure in.
        midplane : bool, default False
            Whether to show a disc face on: a curved mesh's equator, or z = 0 of a Cartesian one.
            A mesh that does not hold that plane is cut through its deepest cell.
        normal : {'x', 'y', 'z'} or 3-vector, optional
            The normal of a plane through the deepest cell of a 3-D Cartesian mesh, in its place.
        collective : bool, optional
            Under MPI, whether all ranks make this call. Each then gets the figure, and the first
            saves it. A rank that makes it alone must first solve alone for the whole mesh.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, with four panels.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> result = hp.compare(hp.load_sample("athena_periodic_fft"), tolerance=1e-3)
        >>> result.plot().axes[-1].get_ylabel()  # doctest: +ELLIPSIS
        'residual (% of the RMS of ...)'
        """
        solver, candidate = self._solver, self._candidate
        comm = ranks_in_call(collective, f"plot {solver.ds}", is_likely=solver.owners.size > 1)
        with comm.together():
            asked = repr((candidate.agreement, midplane, normal, solver.owners is comm))
            is_shared = len(set(comm.gather(asked))) == 1 and solver.owners is comm
            if isinstance(solver, SnapshotCandidates):
                read_view(None, midplane, normal)
                figure = snapshots.comparison_figure(solver, candidate)
            else:
                view = read_view(solver.mesh, midplane, normal)
                if solver.owners.size > 1 and not is_shared:
                    solver, candidate = solver.alone(candidate)
                figure = figures.comparison_figure(solver, candidate, view)
            is_saved_elsewhere = path in comm.gather(path)[: comm.rank]
            if path is not None and not is_saved_elsewhere:
                figure.savefig(path, dpi=200, bbox_inches="tight")
        return figure

    def as_dict(self) -> dict[str, Any]:
        """Return the comparison as plain values that JSON can hold.

        Returns
        -------
        dict
            The attributes in cgs, with `by_level` (or a snapshot's `by_type`) as a list of dicts,
            and any ``remarks`` on the code's potential.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> result = hp.compare(hp.load_sample("athena_periodic_fft"), tolerance=1e-3)
        >>> list(result.as_dict()["by_level"][0])
        ['level', 'cells', 'offset', 'rms', 'max', 'scale']
        """

        def plain(value: "np.generic | Quantity") -> float | str | None:
            item = getattr(value, "value", value).item()
            return item if isinstance(item, str) or math.isfinite(item) else None

        key = "by_type" if len(self.by_type) else "by_level"
        names = "code native rms max scale G_is_fitted boundary boundary_is_chosen particles"
        return {
            name: getattr(self, name)
            for name in (
                *names.split(),
                "shear",
                "shear_is_fitted",
                "point_masses",
                "agrees",
                "causes",
            )
        } | {
            "offset": self._candidate.agreement.offset,
            "G": float(self.G.to(G_CGS)),
            "remarks": self._asked.record.remarks,
            key: [{name: plain(row[name]) for name in row.colnames} for row in getattr(self, key)],
        }

    def _shear_text(self) -> list[str]:
        """Return a paragraph on the shear, if there is any to speak of."""
        if not isinstance(asked := self._asked, Settings):
            return []
        if not self.shear_is_fitted:
            if self.shear:
                return [f"Shear: qΩt = {self.shear:.6g}, {asked.shear.reason}."]
            is_sought = shear_fit.is_open(asked) and shear_fit.is_suspected(asked)
            text = "The run may be a shearing box, but no shear fits better, and none is applied."
            return [text] * is_sought
        if expected := asked.shearing.strain.value:
            shear = {
                "lag": "the shear of the time step before",
                "sign": "a shear of the other sign (check those of q and omega)",
            }.get(shear_fit.cause_of_gap(asked, self.shear)[0], "another shear")
            return [
                f"{self.code}'s potential has {shear}, so that was fitted: qΩt = "
                f"{self.shear:.5g}, where the output's time gives {expected:.5g}."
            ]
        mesh = asked.one_cell_problem.mesh
        return [
            f"The run does not record its shear, so it was fitted: qΩt = {self.shear:.5g}, plus "
            f"any multiple of Ly/Lx = {mesh.axis('y').extent / mesh.axis('x').extent:.5g}."
        ]

    def __repr__(self) -> str:
        table = self._report()
        title, *notes = (
            textwrap.fill(text, 100, subsequent_indent="  ") for text in (table.title, *table.notes)
        )
        return str(table._replace(title=title, notes=notes))

    def _repr_html_(self) -> str:
        return self._report().html()

    def _report(self) -> TextTable:
        table = self.by_type if len(self.by_type) else self.by_level
        group, count = table.colnames[:2]
        parts = [[row[name] for name in (group, count, "rms", "max", "scale")] for row in table]
        whole = ["all", self._count, self.rms, self.max, self.scale]
        rows = [
            (str(name), f"{size:,}", f"{rms:.1e}", f"{most:.1e}", f"{scale:.3f}")
            for name, size, rms, most, scale in [*parts * (len(parts) > 1), whole]
        ]
        verdict, *notes = self._paragraphs()
        return TextTable(verdict, rows, "<>>>>", (group, count, "rms", "max", "scale"), notes)

    def _paragraphs(self) -> list[str]:
        asked, used = self._asked, self._candidate.settings
        is_mesh = isinstance(asked, Settings)
        code_g = CODE_G if is_mesh else asked.record.G_units
        in_code_units = float(self.G.to(code_g))
        g = f"G = {float(self.G.to(G_CGS)):.5g} {G_CGS}, {asked.G.reason}."
        if self.G_is_fitted:
            guess = f" The guess, {float(asked.G.value.to(code_g)):.4g}, did not agree."
            g = (
                f"The run does not record G, so it was fitted: G = {in_code_units:.4g} in code "
                f"units (4πG = {4 * math.pi * in_code_units:.4g}). The scale is thus no check."
            ) + guess * bool(asked.G.warning)
        boundary = f"Boundary: {used.boundary_text}, {asked.boundary.reason}."
        if self._rejected:
            kinds = {own.settings.boundary_option for own in (self._candidate, *self._rejected)}
            is_pair = kinds == {"isolated", "periodic"}
            count, other = ("both", "other") if is_pair else ("several", "next")
            boundary = (
                f"The run does not record gravity's boundary, so {count} were tried: "
                f"{used.boundary_text} was chosen. The {other} gives rms "
                f"{self._rejected[0].agreement.rms:.1e}."
            )
        unit = "code units" if "code" in str(self.offset.units) else self.offset.units
        verdict = "agrees with" if self.agrees else "DIFFERS from"
        paragraphs = [
            f"{self._solver.ds}: {self.code}'s potential {self.native} {verdict} the exact one.",
            f"Over {self._count:,} {'leaf cells' if is_mesh else 'particles'}: "
            f"rms {self.rms:.1e}, max {self.max:.1e}, scale "
            f"{self.scale:.3f}, offset {float(self.offset):.3g} {unit}.",
            f"Mass: {used.mass_text}.",
            g,
            boundary,
            *self._shear_text(),
        ]
        if self._solver.is_cosmological and "isolated" not in used.boundary_text:
            paragraphs.append("Both are peculiar potentials, in proper units.")
        if getattr(asked.record, "own_term", None):
            paragraphs.append(f"What {self.code} adds for each particle's own mass was taken off.")
        paragraphs += [f"Of {self.code}'s potential: {text}." for text in asked.record.remarks]
        paragraphs += [f"Likely cause: {cause}" for cause in self.causes]
        if not self.agrees and not self.causes:
            paragraphs.append(
                "No usual cause explains it. Look at plot() for where the two differ: "
                + (_UNEXPLAINED_ON_CELLS if is_mesh else _UNEXPLAINED_ON_PARTICLES)
            )
        paragraphs.append(
            "A stored potential may lag the density by up to a time step, which shows where the "
            "mass moves fast."
        )
        return paragraphs
