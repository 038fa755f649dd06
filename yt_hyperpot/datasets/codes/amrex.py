"""What an AMReX plotfile records if its code has no file here, and what Orion and WarpX record."""

from pathlib import Path

from yt.data_objects.static_output import Dataset

from .parameters import Parameters
from .plotfile import USUAL_NAMES, Faces, add_mesh_boundary, plotfile_gas
from .record import Code, Record


def _plotfile(ds: Dataset, parameters: Parameters) -> Record:
    faces = Faces(ds, parameters)
    record = Record(mirrors=faces.mirrors, gas=plotfile_gas(ds, USUAL_NAMES))
    add_mesh_boundary(ds, record, faces.periodic)
    # Nyx writes this file, and its job_info matches two of yt's classes.
    if Path(ds.output_dir, "comoving_a").is_file() and not ds.units_override:
        record.G_refusal = (
            f"{ds} is in comoving units, which yt takes for cm, g and s here. If it is Nyx's, load "
            "it with hint='NyxDataset'. Otherwise pass G as a number in code units."
        )
    # yt's own parameter "gamma" is a default wherever this one is missing.
    if "materials.gamma" in parameters:
        record.gas.gamma = parameters.number("materials.gamma")
    return record


def _warpx(ds: Dataset, parameters: Parameters) -> Record:
    # A plasma code, which yt reads in SI. Its particles have mass, but did not attract.
    record = Record(has_units=True, particles=())
    add_mesh_boundary(ds, record, Faces(ds, parameters).periodic)
    return record


CODES = [
    Code("AMReX", ("BoxlibDataset",), _plotfile),
    Code("Orion", ("OrionDataset",), _plotfile),
    Code("WarpX", ("WarpXDataset",), _warpx),
]
