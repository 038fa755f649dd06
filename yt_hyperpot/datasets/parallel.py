"""Which of yt's MPI ranks work on a dataset together."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from yt.utilities.logger import ytLogger
from yt.utilities.parallel_tools.parallel_analysis_interface import communication_system

from ..team import ALONE, Team
from .settings import Settings

_SAMPLES = 16


def team_for(options: Mapping[str, Any]) -> Team:
    """All ranks after `yt.enable_parallelism`; within `piter`, those that have this output.

    A rank is alone with a source, which is often its own clump, or with nothing to precompute.
    """
    current, names = communication_system.communicators[-1], options.get("precompute")
    is_lazy = isinstance(names, list | tuple | set) and not names
    if current.size == 1 or is_lazy or options.get("source") is not None:
        return ALONE
    from ..mpi import MpiTeam

    return MpiTeam.of(current.comm)


def have_one_problem(team: Team, ds: Any, settings: Settings, asked: object) -> bool:
    """Whether all ranks have the same output and options. If not, their cells must not mix."""
    options = settings.options
    description = (
        f"{ds} {float(ds.current_time)!r} {settings.domain} {settings} {float(settings.G.value)!r}",
        (options.method, options.order, options.tolerance, options.cache is None, asked),
        _digest(getattr(ds.index, "grid_dimensions", [])),
    )

    def is_common(item: object) -> bool:
        return all(other == item for other in team.gather(item))

    is_same = is_common(description)
    if is_same and hasattr(ds, "stream_handler"):
        is_same = is_common(_sample_of_arrays(ds))
    elif is_same and not is_common(ds.filename):
        # These may be copies of one output, or the outputs of two runs.
        is_same = is_common(_probe(ds, settings))
    if not is_same:
        ytLogger.warning(
            "The ranks have different datasets or options, so each solves for the self-gravity of "
            "its own, alone. Hand outputs out with piter or yt.parallel_objects, or pass "
            "precompute=()."
        )
    return is_same


def _digest(*arrays: Any) -> bytes:
    return hashlib.sha256(b"".join(np.asarray(array).tobytes() for array in arrays)).digest()


def _sample_of_arrays(ds: Any) -> bytes:
    grids = list(ds.stream_handler.fields.values())
    return _digest(
        *(
            values.flat[np.linspace(0, values.size - 1, 16 * _SAMPLES, dtype=int)]
            for fields in grids[:: -(-len(grids) // _SAMPLES)]
            for _, values in sorted(fields.items(), key=lambda item: str(item[0]))
            if isinstance(values, np.ndarray) and values.size
        )
    )


def _probe(ds: Any, settings: Settings) -> bytes:
    if settings.density is None:
        return _digest(sorted(ds.particle_type_counts.values()))
    left, right = settings.domain.left, settings.domain.right
    points = left + (right - left) * np.random.default_rng(0).beta(3, 3, (_SAMPLES // 2, 3))
    return _digest(*(ds.point(point)[settings.density].d for point in points))
