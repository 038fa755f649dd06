"""What a grid that yt saved with `save_as_dataset` says, as does `yt-hyperpot solve`'s file."""

from dataclasses import replace

import numpy as np
from yt.data_objects.static_output import Dataset

from ...core.units import G_CGS
from ..domain import code_values, is_cosmological
from .cholla import require_proper_cholla
from .gamer import require_proper_gamer
from .parameters import Parameters
from .record import Code, Record
from .saved_run import original_record


def _saved_grid(ds: Dataset, parameters: Parameters) -> Record:
    require_proper_cholla(parameters)
    require_proper_gamer(parameters)
    record = original_record(ds)
    if "yt_hyperpot_G" in parameters:
        record.G, record.G_doubt = ds.quan(parameters.number("yt_hyperpot_G"), G_CGS), ""
    if ds.data_type == "yt_frb":
        return replace(record, sheared=[], mirrors=[])
    _require_true_cells(ds)
    widths, whole = (
        (right - left).to_value("code_length")
        for left, right in (
            (ds.domain_left_edge, ds.domain_right_edge),
            (ds.base_domain_left_edge, ds.base_domain_right_edge),
        )
    )
    spans = np.abs(widths - whole) < widths / np.asarray(ds.domain_dimensions) / 2
    record.sheared = [axis for axis in record.sheared if spans[axis]]
    if not spans[record.shear.along]:
        record.shear.refusal = (
            f"{ds} is cut out of a shearing box, and lacks some of what its sheared faces meet. "
            "Pass boundary='isolated'."
        )
    # A cut-out is a body by itself, and `solve` records the mirror that it used.
    if not spans.all() or "yt_hyperpot_mirror" in parameters:
        record.mirrors = []
    # yt calls a saved grid periodic along each axis that it spans, whatever the original was.
    was_periodic = [word in ("true", "1") for word in parameters.words("periodicity")]
    record.walled = [axis for axis, is_periodic in enumerate(was_periodic) if not is_periodic]
    if spans.all():
        _read_solve(ds, parameters, record)
    elif not spans.any():
        record.periodic, record.boundary_reason = [False] * 3, "the grid is cut out of a larger box"
    elif is_cosmological(ds):
        record.periodic = spans.tolist()
        record.boundary_doubt = (
            "The grid spans a cosmological box along only some axes. Gravity's boundary is taken "
            "to be periodic along those, and isolated along the others."
        )
    return record


def _require_true_cells(ds: Dataset) -> None:
    """Refuse a grid whose cells, as yt reloads them, are not as wide as those that were saved."""
    import h5py

    reloaded = ds.domain_width.to_value("code_length") / np.asarray(ds.domain_dimensions)
    with h5py.File(ds.parameter_filename, "r") as file:
        for axis, name in enumerate("xyz"):
            if (saved := file.get(f"grid/d{name}")) is None or ds.base_domain_dimensions[axis] == 1:
                continue
            first = ds.arr([saved[(0,) * saved.ndim]], saved.attrs["units"])
            width = float(code_values(first, "code_length")[0])
            if abs(width / reloaded[axis] - 1) > 1e-4:
                raise ValueError(
                    f"The cells of {ds} were saved {width:.6g} wide along {name}, but yt reloads "
                    f"them {reloaded[axis]:.6g} wide, as if the run were refined by 2. Add the "
                    "gravity fields to the original dataset, or save an arbitrary_grid."
                )


def _read_solve(ds: Dataset, parameters: Parameters, record: Record) -> None:
    """Add to the record what `yt-hyperpot solve` used for the potential in its file."""
    kinds = parameters.words("yt_hyperpot_boundary")
    if len(kinds) in (1, 3) and set(kinds) <= {"isolated", "periodic"}:
        record.periodic = [kind == "periodic" for kind in kinds] * (3 // len(kinds))
    _read_shear(parameters, record)
    if faces := parameters.words("yt_hyperpot_mirror_faces"):
        record.mirrors = [("xyz".index(face[1]), "-+".index(face[0])) for face in faces]
    elif parameters.word("yt_hyperpot_mirror") == "equator":
        ends = np.abs(
            [
                edge.to_value("code_length")[2]
                for edge in (ds.domain_left_edge, ds.domain_right_edge)
            ]
        )
        if ends.min() <= 1e-6 * ends.max():
            record.mirrors = [(2, int(ends.argmin()))]
        else:
            record.left_out.append("the mirror image that the saved potential includes")
    if set(parameters.words("yt_hyperpot_particles")) - {"none"}:
        names = ds.parameters["yt_hyperpot_particles"]
        record.left_out.append(f"the particles ({names}) that the saved potential includes")
    if set(parameters.words("yt_hyperpot_point_masses")) - {"none"}:
        names = ds.parameters["yt_hyperpot_point_masses"]
        record.left_out.append(f"the point masses ({names}) that the saved potential includes")


def _read_shear(parameters: Parameters, record: Record) -> None:
    if "yt_hyperpot_shear" not in parameters:
        return
    shear = record.shear
    shear.strain, shear.refusal = parameters.number("yt_hyperpot_shear"), ""
    record.sheared, shear.along = [0], 1
    for name in ("q", "omega"):
        if f"yt_hyperpot_{name}" in parameters:
            setattr(shear, name, parameters.number(f"yt_hyperpot_{name}"))
    if "yt_hyperpot_orbital_advection" in parameters:
        shear.orbital_advection = bool(parameters.number("yt_hyperpot_orbital_advection"))


CODES = [
    Code(
        "the saved file",
        ("YTGridDataset",),
        _saved_grid,
        (("grid", "self_gravity_potential"), ("grid", "gravitational_potential")),
        to_write_native="save the potential beside the density, and name it with native=",
    ),
]
