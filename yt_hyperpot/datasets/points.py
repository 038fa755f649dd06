"""Check the points that a caller gives for a dataset, and look points up."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from .._typing import Floats, Ints
from ..core.inputs import read_coordinates, require_finite
from ..core.units import Measured, measure
from ..mesh.tuple_index import TupleIndex
from .domain import Domain
from .space import Space


def read_points(
    ds: Dataset,
    settings: Space,
    points: ArrayLike | Mapping[str, ArrayLike],
    what: str = "points",
) -> tuple[Floats, tuple[int, ...]]:
    """Return rows of the geometry's three coordinates in code units, and the points' shape."""
    geometry = settings.domain.geometry
    if isinstance(points, str):
        raise TypeError(
            f"{what} must hold real numbers, not the name {points!r}. Pass a position, such as "
            "ds.domain_center or ds.find_max(('gas', 'density'))[1]."
        )
    if isinstance(points, Mapping):
        named = {name: as_quantity(ds, values) for name, values in points.items()}
        columns = _named_columns(settings, named, what)
    else:
        columns = _array_columns(ds, settings, as_quantity(ds, points), what)
    shapes = {name: values.shape for name, values in columns.items()}
    try:
        shape = np.broadcast_shapes(*shapes.values())
    except ValueError:
        raise ValueError(
            f"The coordinates in {what} must broadcast together, but their shapes are {shapes}."
        ) from None
    rows = np.zeros((*shape, 3))
    for name, values in columns.items():
        rows[..., geometry.axes.index(name)] = geometry.admitted(name, values, f"{name} in {what}")
    return rows.reshape(-1, 3), shape


def names_height(settings: Space, points: ArrayLike | Mapping[str, ArrayLike]) -> bool:
    """Return whether points that `read_points` has taken give a coordinate across a sheet."""
    problem = settings.one_cell_problem
    if not problem.thin:
        return False
    if isinstance(points, Mapping):
        return problem.mesh.geometry.axes[problem.thin_axis] in points
    has_unit_name = isinstance(points, tuple) and isinstance(points[-1], str)
    values = points[0] if isinstance(points, tuple) and has_unit_name else points
    return measure(values, "points").values.shape[-1] == 3


def as_quantity(ds: Dataset, given: ArrayLike) -> ArrayLike:
    """Return yt's form (values, "unit") as an array with that unit, and anything else as it is."""
    if isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], str):
        values = measure(given[0], "The first item of (values, unit)")
        if values.unit is None and values.mask is None:
            return ds.arr(values.values, given[1])
    return given


def is_plain(ds: Dataset, points: ArrayLike | Mapping[str, ArrayLike]) -> bool:
    """Return whether points that `read_points` has taken have no units at all."""
    parts = points.values() if isinstance(points, Mapping) else [points]
    return all(measure(as_quantity(ds, part), "points").unit is None for part in parts)


def _named_columns(
    settings: Space, points: Mapping[str, ArrayLike], what: str
) -> dict[str, Floats]:
    domain = settings.domain
    given = read_coordinates(points, domain.geometry, what)
    if missing := [name for name in domain.axes if name not in given]:
        raise ValueError(f"{what} lacks {missing[0]!r}; it needs all of {', '.join(domain.axes)}.")
    columns = {}
    for name, along in given.items():
        is_angle = domain.geometry.is_angle(name) and along.unit is not None
        factor = along.factor_to("rad", "an angle") if is_angle else to_code_length(settings, along)
        columns[name] = along.values.astype(float) * factor
    return columns


def _array_columns(ds: Dataset, settings: Space, points: object, what: str) -> dict[str, Floats]:
    domain, order = settings.domain, tuple(ds.coordinates.axis_order)
    given = measure(points, what)
    if given.values.shape == (0,):
        given = given._replace(values=np.empty((0, 3)))
    count = given.values.shape[-1] if given.values.ndim else 0
    if count not in (3, len(domain.axes)):
        shorter = f", or (..., {len(domain.axes)}) without the missing axes" * (
            len(domain.axes) < 3
        )
        raise ValueError(
            f"{what} must have the shape (..., 3), a column for each of {', '.join(order)}"
            f"{shorter}, but its shape is {given.values.shape}."
        )
    require_finite(given)
    names = order if count == 3 else tuple(domain.axes)
    factor = to_code_length(settings, given)
    if factor != 1 and any(map(domain.geometry.is_angle, names)):
        raise ValueError(
            f"{what} has the units {str(given.unit)!r}, but some of its columns are angles. Pass a "
            f"dict with a quantity for each of {', '.join(names)}, or plain code units and radians."
        )
    columns = {name: given.values[..., n].astype(float) * factor for n, name in enumerate(names)}
    if settings.one_cell_problem.thin and count == 3:
        thin = [name for name in domain.geometry.axes if name not in domain.axes][-1]
        columns[thin] = _heights(domain.ends(order.index(thin)), columns[thin], thin, what)
    return columns


def _heights(dummy: tuple[float, float], values: Floats, name: str, what: str) -> Floats:
    """Return heights above a sheet, which lies at 0 though yt centres it in a dummy axis."""
    middle, slack = sum(dummy) / 2, 1e-6 * (dummy[1] - dummy[0])
    if abs(middle) <= slack:
        return values
    if ((values != 0) & (np.abs(values - middle) > slack)).any():
        raise ValueError(
            f"This dataset is a sheet, and its dummy axis {name} runs from {dummy[0]:g} to "
            f"{dummy[1]:g}, so {name} in {what} is ambiguous. Give it as 0 or {middle:g} for the "
            f"sheet's plane, or pass a dict by axis name, whose {name} is the height above it."
        )
    return np.zeros_like(values)


def to_code_length(settings: Space, given: Measured) -> float:
    """Return the factor from some lengths' unit to code units. Plain numbers are in them."""
    if given.unit is None:
        return 1.0
    factor = given.factor_to("cm", "a length") / settings.centimetres
    return 1.0 if math.isclose(factor, 1, rel_tol=1e-14) else factor


def as_points(domain: Domain, coordinates: Floats) -> Floats:
    """Return rows of the geometry's three coordinates, from a row for each of the mesh's axes."""
    geometry, points = domain.geometry, np.zeros((coordinates.shape[1], 3))
    for name, values in zip(domain.axes, coordinates, strict=True):
        points[:, geometry.axes.index(name)] = geometry.clipped(name, values)
    return points


def cell_keys(data: YTDataContainer) -> Floats:
    """Return a row for each of a selection's cells that tells it from any other cell."""
    return np.column_stack([data.fcoords.d.reshape(-1, 3), data.ires])


class PointTable:
    """An index of the distinct rows of an array of doubles, which must match to the last bit."""

    def __init__(self, points: Floats) -> None:
        self._table = TupleIndex(_bits(points))

    @property
    def points(self) -> Floats:
        """The distinct rows."""
        return np.ascontiguousarray(self._table.columns.T).view(float)

    def find(self, points: Floats) -> Ints:
        """Return each row's number in the table, or -1."""
        return self._table.find(_bits(points))


def _bits(points: Floats) -> Ints:
    return np.ascontiguousarray(points, float).view(np.int64).T
