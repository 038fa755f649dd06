"""The hyperkernels as functions of named coordinates."""

from collections.abc import Callable, Sequence

import numpy as np

from .._compiled.hyperkernels import kernels
from .._typing import Floats
from ..core.inputs import Coordinates, GeometryName, read_coordinates
from ..mesh.geometry import geometry_named
from ..runtime.threads import slices
from .table import Hyperkernel


def get(
    geometry: GeometryName, axes: Sequence[str]
) -> Callable[[Coordinates, Coordinates], Floats]:
    """Return the hyperkernel κ(field, source), whose derivative along `axes` is f / distance.

    f is the factor of Huré (2013), which depends on the field point alone.

    Parameters
    ----------
    geometry : {'cartesian', 'cylindrical', 'polar', 'spherical'}
        The coordinate system. Its axes have yt's names.
    axes : tuple of str
        Any two of the geometry's axes. One axis, not the azimuth, gives an axially symmetric
        kernel, for a source of unit mass per radian. No axis gives the spherical shell's.

    Returns
    -------
    callable
        κ, which takes two dicts of plain coordinates, by axis name, that broadcast together.

    Examples
    --------
    >>> import yt_hyperpot as hp
    >>> disc = hp.hyperkernels.get("cylindrical", ("r",))
    >>> print(disc({"r": 1.0, "z": 0.0}, {"r": 1.0, "z": 0.0}).round(12))
    4.0
    """
    chosen = Hyperkernel.named(geometry_named(geometry), axes)

    def kernel(field: Coordinates, source: Coordinates) -> Floats:
        columns = np.broadcast_arrays(
            *_read(chosen, field, "field"), *_read(chosen, source, "source")
        )
        values = np.empty(columns[0].size)
        for part in slices(len(values), 2**15):
            first, second = (
                np.stack([column.flat[part] for column in point], axis=1, dtype=float)
                for point in (columns[:3], columns[3:])
            )
            kernels.evaluate(chosen.kind, first, second, values[part])
        return values.reshape(columns[0].shape)[()]

    return kernel


def _read(kernel: Hyperkernel, point: Coordinates, what: str) -> list[np.ndarray]:
    """Return the three checked coordinates of the points `what`, with 0 for any left out."""
    geometry = kernel.geometry
    given = read_coordinates(point, geometry, what)
    if missing := [name for name in kernel.coordinates if name not in given]:
        raise ValueError(f"{what} lacks {missing[0]!r}; it needs {', '.join(kernel.coordinates)}.")
    for along in given.values():
        if along.unit is not None:
            raise TypeError(f"{along.what} has units; pass plain numbers in one unit, and radians.")
    return [
        geometry.admitted(name, given[name].values, given[name].what)
        if name in given
        else np.zeros(())
        for name in geometry.axes
    ]
