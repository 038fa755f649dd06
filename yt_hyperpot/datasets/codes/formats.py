"""What the file formats that belong to no one code record, as yt's frontends have them."""

import math
from collections.abc import Callable

from yt.data_objects.static_output import Dataset

from ...core.units import conversion
from .guesses import caution
from .parameters import Parameters
from .record import Code, Record

_NO_BOUNDARY = "The file does not record a boundary, so its mass is taken as isolated."


def _gdf(ds: Dataset, parameters: Parameters) -> Record:
    record = Record()
    # 1 is a mirrored face: yt's utilities/grid_data_format/docs/gdf_specification.txt:190.
    if "1" in parameters.words("boundary_conditions")[: 2 * ds.dimensionality]:
        record.boundary_doubt = (
            "A mirrored boundary is taken as a wall with nothing behind it (mirror='equator' adds "
            "the image in a midplane)."
        )
    return record


def _fits(ds: Dataset, parameters: Parameters) -> Record:
    """Return a FITS file's record, and check its pixels: yt makes each a cube of width CDELT1."""
    steps = [float(step) for step in ds.wcs.wcs.cdelt[: ds.dimensionality]]
    is_cubic = all(math.isclose(abs(step), steps[0], rel_tol=1e-6) for step in steps)
    units = {str(unit) for unit in list(ds.wcs.wcs.cunit)[: ds.dimensionality]}
    if not (ds.no_cgs_equiv_length or ds.units_override.get("length_unit") or is_cubic):
        raise ValueError(
            f"The pixels of {ds} measure {' by '.join(f'{step:g}' for step in steps)} "
            f"{units.pop()}, but yt takes them as cubes of the first width, which must be "
            "positive. Pass the array and its edges to hp.potential."
        )
    if not all(math.isclose(abs(step), abs(steps[0]), rel_tol=1e-6) for step in steps):
        sizes = " by ".join(f"{abs(step):g}" for step in steps)
        caution(ds, f"Its pixels measure {sizes}, but yt takes them as cubes.")
    # A density may be a plain number, in the unit of mass that yt makes up.
    has_units = not ds.no_cgs_equiv_length and all(ds.field_info[f].units for f in ds.field_list)
    return Record(boundary_doubt=_NO_BOUNDARY, has_units=has_units)


class _OpenPMD(Code):
    """The entry for openPMD files, which are all refused."""

    def read(self, ds: Dataset) -> Record:
        """Refuse the dataset, ahead of its `parameters`, which yt sets to 0."""
        raise ValueError(
            f"{ds} is an openPMD file. yt lays its meshes and particle species on grids that "
            "overlap, and leaves the particles' weighting out of their mass, and a plasma's rho is "
            "a charge density. Pass an array of mass density to hp.potential."
        )


def _without_mass(contents: str) -> Callable[[Dataset, Parameters], Record]:
    """Return the entry of a format in SI units that has no mass until a density is added."""

    def record(ds: Dataset, parameters: Parameters) -> Record:
        ds.index  # noqa: B018  (building the index defines the fields)
        units = {info.units for info in ds.field_info.values() if info.sampling_type != "particle"}
        kinds = [ds.quan(1.0, unit).units for unit in units if unit]
        if not any(conversion(kind, cgs) for kind in kinds for cgs in ("g/cm**3", "g/cm**2")):
            raise ValueError(
                f"{ds} holds {contents}, and no mass density. Add a field that is one, and name "
                "it with density=."
            )
        return Record(particles=(), has_units=True, boundary_doubt=_NO_BOUNDARY)

    return record


CODES = [
    Code("GDF", ("GDFDataset",), _gdf),
    Code("FITS", ("FITSDataset",), _fits),
    Code("FITS", ("YTFITSDataset",), lambda ds, parameters: Record(boundary_doubt=_NO_BOUNDARY)),
    _OpenPMD("openPMD", ("OpenPMDDataset",)),
    Code("CF-Radial", ("CFRadialDataset",), _without_mass("a weather radar's echoes")),
    Code("CM1", ("CM1Dataset",), _without_mass("a cloud model's winds and perturbations")),
]
