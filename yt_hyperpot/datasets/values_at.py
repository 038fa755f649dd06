"""Serve a user's points from a dataset's prepared field, or by a sum of their own."""

from contextlib import suppress

import numpy as np

from .._typing import Floats
from ..core.quantities import Quantity
from ..engines.plans import require_within
from ..mesh.geometry import Geometry
from ..runtime.communicator import SERIAL, Communicator
from ..runtime.memory import NotEnoughMemoryError
from .results import ResultStore
from .snapshots.results import SnapshotResults


def values_at(
    results: ResultStore | SnapshotResults,
    geometry: Geometry,
    points: Floats,
    quantity: Quantity,
    at_heights: bool = False,
    comm: Communicator = SERIAL,
) -> Floats:
    """Return a field in cgs as [component, point], at rows of the geometry's coordinates.

    On one process, the route depends on the number of points alone, and not on earlier calls.
    Unless they are `at_heights`, points in a thick sheet get the vertical mean, which no prepared
    field has.
    """
    if not isinstance(results, ResultStore):
        # A snapshot's tree makes this choice for itself.
        return results.at(points, quantity, comm)
    if comm.size > 1:
        values = results.at_together(comm, points, quantity, at_heights)
        if values is not None:
            return values
    is_mean = results.settings.one_cell_problem.kernel.thickness and not at_heights
    if not is_mean and results.is_worth_preparing(len(points), quantity):
        # The sum for the points alone needs less memory.
        with suppress(NotEnoughMemoryError):
            gravity = results.prepared().ready_for(len(points))
            require_within(gravity.farthest, points)
            positions = np.ascontiguousarray(geometry.to_cartesian(points))
            values = gravity.evaluate(positions, quantity).T
            return geometry.components_from_cartesian(values, points)
    return results.at(points, quantity, at_heights)
