"""What all AMReX plotfiles have in common: their faces, and the names of their variables."""

import re
from collections.abc import Mapping
from pathlib import Path

from yt.data_objects.static_output import Dataset

from .._types import FieldFunction, FieldName
from .gas_record import GasRecord
from .parameters import Parameters
from .readings import heat_from_specific, on_disk, total
from .record import Record
from .stored_gas import GasNames, StoredGas, stored

USUAL_NAMES = GasNames(
    "density",
    velocity="{}_velocity {}vel",
    momentum="{}mom",
    pressure="pressure",
    energy="rho_E eden",
    labels="xyz",
)
"""x, y and z stand for yt's three axes, so that zmom is along the azimuth of an (r, z) mesh."""
# The face "interior" is a periodic one. BoxLib's bc_integer_to_string has the other word.
_PERIODIC_FACES = ("interior", "periodic")


class Faces:
    """The kind of each face of the domain, by `ds.parameters` or else by the run's `job_info`."""

    def __init__(self, ds: Dataset, parameters: Parameters) -> None:
        path = getattr(ds, "cparam_filename", None)
        text = Path(path).read_text(errors="replace") if path and Path(path).is_file() else ""
        # yt reads the lines that have a colon only for Castro.
        lines = re.findall(r"^\s*([-+][xyz]|geometry\.is_periodic)\s*:(.*)$", text, re.M)
        sources = parameters, Parameters(dict(lines))

        def words(name: str) -> list[str]:
            return next(filter(None, (source.words(name) for source in sources)), [])

        axes = "xyz"[: ds.dimensionality]
        kinds = {
            (axis, side): "".join(words(sign + name))
            for axis, name in enumerate(axes)
            for side, sign in enumerate("-+")
        }
        flags = [word in ("1", "true") for word in words("geometry.is_periodic")]
        if not flags and all(kinds.values()):
            flags = [kinds[axis, 0] in _PERIODIC_FACES for axis in range(len(axes))]
        self.periodic = [*flags[: len(axes)], False, False][:3] if flags else None
        """Whether the mesh is periodic along each of yt's axes; None if nothing says."""
        self.mirrors = [face for face, kind in kinds.items() if kind == "symmetry"]
        """The planes of symmetry, as `Record` has them."""


def add_mesh_boundary(ds: Dataset, record: Record, periodic: list[bool] | None) -> None:
    """Give gravity the mesh's boundary, for a run that records none of its own."""
    is_flat = ds.geometry == "cartesian"
    if periodic is None and is_flat:
        record.periodic = list(map(bool, ds.periodicity))
        record.boundary_doubt = (
            "The plotfile does not say whether its mesh is periodic, and gravity's boundary is "
            f"taken to be {'what yt assumes' if any(ds.periodicity) else 'isolated'}."
        )
    elif periodic and any(periodic):
        record.periodic = periodic if is_flat else [False] * 3
        record.boundary_doubt = (
            "The mesh has periodic faces, but the plotfile does not record gravity's boundary. "
            f"That is taken to be {'the same' if is_flat else 'isolated'}."
        )
    elif is_flat:
        record.periodic, record.boundary_reason = [False] * 3, "the mesh is not periodic"


def plotfile_gas(
    ds: Dataset, names: GasNames, heat: str = "rho_e", units: tuple[float, float] | None = None
) -> GasRecord:
    """Return how to read the gas. `heat` names the thermal energy per volume.

    `units` are those of a speed and of an energy per volume in cgs, if not yt's code units.
    """
    variables = StoredGas(ds, names)
    if units:
        variables.speed_unit, variables.energy_unit = units
    # Letter case tells rho_E from rho_e, and a plotfile may hold only some of the momenta.
    energies = on_disk(ds, "boxlib", *names.energy.split())
    has_motion = len(variables.momentum or variables.velocity) >= ds.dimensionality
    variables.energy = energies[0] if energies and has_motion else None
    gas, unit = variables.record(), variables.energy_unit
    if own := on_disk(ds, "boxlib", heat):
        gas.readings["heat"] = total(own, unit)
    elif variables.density and (specific := on_disk(ds, "boxlib", "eint_e", "eint_E")):
        gas.readings["heat"] = heat_from_specific(specific[0], variables.density, (), unit)
    return gas


def name_particle_fields(ds: Dataset, kind: str, sources: Mapping[str, tuple[str, str]]) -> None:
    """Give yt's usual names to particle fields on disk: each usual name's source, and its units."""
    for name, (source, units) in sources.items():
        if (kind, name) not in ds.field_info and (kind, source) in ds.field_list:
            function = _with_units((kind, source), units)
            ds.add_field((kind, name), function, sampling_type="particle", units=units)


def _with_units(source: FieldName, units: str) -> FieldFunction:
    return lambda field, data: data.ds.arr(stored(data, source), units)
