"""What the command does with an output: describe it, draw it, or save its potential."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import h5py
from matplotlib.backend_bases import FigureCanvasBase
from yt.data_objects.static_output import Dataset

from .._version import __version__
from ..analysis.plotting import figures, snapshots
from ..analysis.plotting.planes import read_view
from ..core.units import G_CGS
from ..datasets.options import FieldOptions
from ..datasets.readers.point_masses import PointMassTable
from ..datasets.results import ResultStore, potential_on_leaves
from ..datasets.settings import Settings
from ..datasets.snapshots.results import SnapshotResults
from ..datasets.snapshots.settings import SnapshotSettings, is_snapshot
from ..datasets.whole_dataset import read_cells
from ..engines.plans import Plan
from ..gravity import add_gravity_fields
from ..runtime.memory import NotEnoughMemoryError, available_bytes
from .mesh_indices import add_mesh
from .snapshots import describe_particles, saved_fields

# Beside the engine: the mesh, the density and the values served.
_OTHER_BYTES_PER_CELL = 40
# yt copies an output's parameters into the saved file, which its Cholla and openPMD frontends
# would then claim by these. See their `_is_valid`.
_FORMAT_MARKS = ("bounds", "openPMD")


def describe(ds: Dataset, options: Mapping[str, Any]) -> str:
    """Return a table of what a solve with these options would choose and need."""
    asked = FieldOptions.from_keywords(options)
    settings = (SnapshotSettings if is_snapshot(ds) else Settings)(ds, asked, is_provisional=True)
    settings.announce(ds)
    code, g, boundary = settings.code, settings.G, settings.boundary
    if isinstance(settings, SnapshotSettings):
        contents, needs = describe_particles(ds, settings), dict[str, str]()
        native = [name for name in code.native if any(name[1] == own for _, own in ds.field_list)]
    else:
        contents, needs = _describe_mesh(ds, settings)
        native = [name for name in code.native if name in ds.field_list]
    rows: dict[str, str] = {
        "output": f"{ds}, from {code.name if code.dataset_classes else 'an unknown code'}",
        **contents,
        "mass": settings.mass_text,
        "boundary": f"unknown: pass --boundary. {boundary.reason}"
        if boundary.is_missing
        else f"{settings.boundary_text} ({boundary.reason})",
        "G": f"unknown: pass --G. {g.reason}"
        if g.is_missing
        else f"{float(g.value.to(G_CGS)):.6g} {G_CGS} ({g.reason})",
        "native": str(native[0]) if native else f"none; to write one, {code.to_write_native}",
        **needs,
    }
    return "\n".join(f"{name + ':':10}{value}" for name, value in rows.items())


def _describe_mesh(ds: Dataset, settings: Settings) -> tuple[dict[str, str], dict[str, str]]:
    """Return the row of `info` on the mesh, and those on the engine and its memory."""
    if settings.point_masses:
        PointMassTable(ds, settings)  # which refuses a wrong softening
    cells = read_cells(ds, settings.domain)
    mesh, needs = cells.mesh.checked(rounded=cells.mesh.names), {}
    try:
        plan = Plan(settings.options.problem(mesh), settings.options.execution())
        cost = plan.cost(plan.quantity)
        needed = cost.peak + _OTHER_BYTES_PER_CELL * mesh.size
        needed += cost.spare if cost.spare <= available_bytes() / 2 else 0
        needs["engine"] = plan.engine_class.__name__
        needs["memory"] = f"about {needed / 1e6:,.0f} MB, of {available_bytes() / 1e6:,.0f} MB free"
        needs["memory"] += ", if it is isolated" * settings.boundary.is_missing
    except NotEnoughMemoryError as error:
        needs["memory"] = str(error)
    levels = f"{len(mesh.layers)} level{'s' * (len(mesh.layers) > 1)}"
    text = f"{mesh.geometry.name} ({', '.join(mesh.names)}), {mesh.size:,} leaf cells on {levels}"
    rows, shear = {"mesh": text}, settings.shear
    if shear.is_missing:
        rows["shear"] = f"unknown: pass --shear. {shear.reason}"
    elif settings.shearing.is_box:
        rows["shear"] = f"qΩt = {shear.value:.6g} ({shear.reason})"
    if offer := settings.thickness_offer:
        rows["sheet"] = (
            f"razor-thin. For a disc's thickness, pass --thickness, or in Python {offer}"
        )
    return rows, needs


def require_figure_format(path: Path) -> None:
    """Refuse, ahead of the solve, an ending that matplotlib cannot write. With none it is a PNG."""
    formats = FigureCanvasBase.get_supported_filetypes()
    if path.suffix and path.suffix[1:].lower() not in formats:
        raise ValueError(f"The ending of {path} is not supported. Use one of {', '.join(formats)}.")


def save_figure(
    ds: Dataset,
    options: Mapping[str, Any],
    path: Path,
    midplane: bool = False,
    normal: object = None,
) -> None:
    """Save a figure of the potential, through its deepest cell or particle or in a midplane."""
    asked = FieldOptions.from_keywords(options)
    settings = (SnapshotSettings if is_snapshot(ds) else Settings)(ds, asked)
    print(settings)
    settings.announce(ds)
    if isinstance(settings, SnapshotSettings):
        read_view(None, midplane, normal)
        figure = snapshots.potential_figure(SnapshotResults(ds, settings))
    else:
        cells = read_cells(ds, settings.domain)
        view = read_view(cells.mesh, midplane, normal)
        potential = potential_on_leaves(ds, settings, cells)
        figure = figures.potential_figure(ds, cells.mesh, potential, view)
    figure.savefig(path, dpi=200, bbox_inches="tight")


def save_potential(ds: Dataset, options: Mapping[str, Any], path: Path) -> None:
    """Save the potential and the density in a file that yt opens.

    A uniform Cartesian volume is saved as a grid, and any other mesh as a list of its leaves with
    their levels and indices. A snapshot is saved as its particles, with their masses.
    """
    gravity = add_gravity_fields(ds, **options)
    settings = gravity._settings
    print(settings)
    if isinstance(settings, SnapshotSettings):
        fields = saved_fields(ds, settings.asked.name)
    else:
        fields = [gravity.potential_field, *filter(None, [settings.density])]
    grids = getattr(ds.index, "grids", None)
    is_uniform = (
        grids is not None and ds.index.max_level == 0 and not hasattr(grids[0], "cell_widths")
    )
    if is_uniform and ds.geometry == "cartesian" and ds.dimensionality == 3:
        whole = ds.covering_grid(0, ds.domain_left_edge, ds.domain_dimensions)
        whole.save_as_dataset(str(path), fields)
    else:
        ds.all_data().save_as_dataset(str(path), fields)
        if isinstance(results := gravity._results, ResultStore):
            add_mesh(results.dataset, path)
    with h5py.File(path, "r+") as file:
        file.attrs.update({f"yt_hyperpot_{k}": v for k, v in _provenance(settings).items()})
        for name in _FORMAT_MARKS:
            if name in file.attrs:
                file.attrs[f"original_{name}"] = file.attrs.pop(name)


def _provenance(settings: Settings | SnapshotSettings) -> dict[str, str | float]:
    """Return what the potential was solved with, spelt as the command's flags are."""

    def spelt(words: Sequence[str] | Literal[False] | None) -> str:
        return (words if isinstance(words, str) else ",".join(words or ())) or "none"

    options = settings.asked
    common: dict[str, str | float] = {
        "version": __version__,
        "G": float(settings.G.value.to(G_CGS)),
        "boundary": spelt(settings.boundary_option),
        "tolerance": float(options.tolerance),
        "description": str(settings),
    }
    if isinstance(settings, SnapshotSettings):
        softening = "recorded" if options.softening is None else str(options.softening)
        return common | {"point_masses": spelt(settings.particles), "softening": softening}
    return common | {
        "mirror": spelt(settings.mirror.value),
        "particles": spelt(settings.particles),
        "point_masses": spelt(settings.point_mass_names),
        "density": spelt(settings.density),
        "missing_axis": spelt(options.missing_axis),
        "method": options.method,
        "axes": spelt(options.axes),
        "order": int(options.order),
        **settings.saved_symmetries(),
        **settings.saved_thickness(),
    }
