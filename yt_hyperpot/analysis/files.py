"""What the command does with an output: describe it, draw it, or save its potential."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yt
from yt.config import ytcfg
from yt.utilities.exceptions import YTUnidentifiedDataType

from ..datasets.box import read_cells
from ..datasets.settings import FieldOptions, Settings
from ..datasets.solution import solve
from ..engines.choice import Plan
from ..memory import NotEnoughMemoryError, available_bytes
from ..units import G_CGS
from .figure import potential_figure
from .gravity import add_gravity_fields

# Beside the engine: the mesh, the density and the values served.
_OTHER_BYTES_PER_CELL = 40


def load_quietly(path: Path) -> Any:
    if not path.exists():
        raise ValueError(f"{path} does not exist.")
    yt.set_log_level("critical")
    key = ("yt", "suppress_stream_logging")
    before, ytcfg[key] = ytcfg.get(*key), True
    try:
        ds = yt.load(path)
        ds.index  # noqa: B018  (its progress bars are not wanted)
    except YTUnidentifiedDataType:
        raise ValueError(
            f"yt does not recognise {path}. Name what yt.load takes; Idefix needs yt_idefix."
        ) from None
    except Exception as error:
        raise ValueError(
            f"yt cannot open {path}, whose data or parameter file may be damaged or incomplete: "
            f"{type(error).__name__}: {error}"
        ) from error
    finally:
        ytcfg[key] = before
    return ds


def describe(ds: Any, options: Mapping[str, Any]) -> str:
    settings = Settings(ds, FieldOptions.from_keywords(options), is_provisional=True)
    cells = read_cells(ds, settings.domain)
    mesh, code = cells.mesh.checked(rounded=cells.mesh.names), settings.code
    g, boundary = settings.G, settings.boundary
    native = [name for name in code.native if name in ds.field_list]
    rows = {
        "output": f"{ds}, from {code.name if code.dataset_classes else 'an unknown code'}",
        "mesh": f"{mesh.geometry.name} ({', '.join(mesh.names)}), {mesh.size:,} leaf cells on "
        f"{len(mesh.layers)} level{'s' * (len(mesh.layers) > 1)}",
        "mass": settings.mass_text,
        "boundary": "not recorded: pass --boundary isolated or --boundary periodic"
        if boundary.is_missing
        else f"{settings.boundary_text} ({boundary.reason})",
        "G": "not recorded, and there are no physical units: pass --G"
        if g.is_missing
        else f"{float(g.value.to(G_CGS)):.6g} {G_CGS} ({g.reason})",
        "native": native[0] if native else f"none; to write one, {code.to_write_native}",
    }
    try:
        plan = Plan(settings.options.problem(mesh))
        needed = plan.bytes_needed + _OTHER_BYTES_PER_CELL * mesh.size
        rows["engine"] = plan.kind.__name__
        rows["memory"] = f"about {needed / 1e6:,.0f} MB, of {available_bytes() / 1e6:,.0f} MB free"
    except NotEnoughMemoryError as error:
        rows["memory"] = str(error)
    return "\n".join(f"{name + ':':10}{value}" for name, value in rows.items())


def potential_plot(ds: Any, options: Mapping[str, Any], path: Path) -> None:
    settings = Settings(ds, FieldOptions.from_keywords(options))
    print(settings)
    settings.announce(ds)
    cells = read_cells(ds, settings.domain)
    potential = solve(ds, settings, cells)
    potential_figure(ds, cells.mesh, potential).savefig(path, dpi=200, bbox_inches="tight")


def save_potential(ds: Any, options: Mapping[str, Any], path: Path) -> None:
    """A uniform Cartesian volume is saved as a grid, and any other mesh as a list of its leaves."""
    gravity = add_gravity_fields(ds, **options)
    settings = gravity._settings
    print(settings)
    fields = [gravity.potential_field, *filter(None, [settings.density])]
    grids = getattr(ds.index, "grids", None)
    is_uniform = (
        grids is not None and ds.index.max_level == 0 and not hasattr(grids[0], "cell_widths")
    )
    if is_uniform and ds.geometry == "cartesian" and ds.dimensionality == 3:
        data = ds.covering_grid(0, ds.domain_left_edge, ds.domain_dimensions)
    else:
        data = ds.all_data()
    data.save_as_dataset(str(path), fields)
