"""Tell whether all ranks were given one problem. If not, their cells must not mix."""

import hashlib
import itertools
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from yt.data_objects.static_output import Dataset

from ...runtime.communicator import Communicator
from .. import yt_compat
from .._types import FieldName
from ..domain import code_time_of
from ..readers.gas_fields import is_users
from ..settings import Settings

_PROBES = 8


def have_one_problem(
    comm: Communicator,
    ds: Dataset,
    settings: Settings,
    asked: object,
    compared: FieldName | None = None,
) -> bool:
    """Return whether all ranks have the same mass and options. All of them must call this.

    A field that is `compared` must be the same too. The caller may then never have meant the ranks
    to share anything, so the check is closer: it heeds whole numbers and names, and reads cells.
    """
    fields = list(filter(None, [settings.density, compared]))

    def is_common(item: object) -> bool:
        return all(other == item for other in comm.gather(item))

    options, domain, index = settings.options, settings.domain, ds.index
    layout = ("grid_dimensions", "grid_left_edge", "grid_right_edge", "grid_levels")
    description = (
        f"{ds} {settings}",
        (options.method, options.order, options.tolerance, options.cache is None, asked),
        repr(settings.one_cell_problem.boundary.shear),
        (code_time_of(ds), float(settings.G.value), settings.centimetres, settings.grams),
        _digest(domain.left, domain.right, *(getattr(index, name, 0) for name in layout)),
        _digest(*(w for g in getattr(index, "grids", ()) for w in getattr(g, "cell_widths", ()))),
        _digest(*_parameters_of_functions(ds, settings, fields, "fiuU" if compared else "f")),
        _digest(repr(settings.asked.point_mass_values).encode()),
    )
    if not is_common(description):
        return False
    is_in_memory = hasattr(ds, "stream_handler")
    if is_in_memory and not is_common(_digest(*_sums_of_arrays(ds, settings, fields))):
        return False
    # Different paths may be copies of one output, or the outputs of two runs.
    is_one_output = is_in_memory or is_common(ds.filename)
    is_computed = is_in_memory or any(is_users(ds, field) for field in fields)
    if is_one_output and comm.all(not (compared and is_computed)):
        return True
    return is_common(_probe(ds, settings, fields))


def _digest(*arrays: object) -> bytes:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.asarray(array).tobytes())
    return digest.digest()


def _parameters_of_functions(
    ds: Dataset, settings: Settings, fields: list[FieldName], dtypes: str
) -> Iterator[object]:
    """Yield the code of fields and of particle filters, and its values of some kinds of dtype."""
    functions = [yt_compat.function_of(ds.field_info[field]) for field in fields]
    kinds = [*settings.particles, *settings.point_masses.kinds]
    functions += [ds.known_filters[kind].function for kind in kinds if kind in ds.known_filters]
    for function in filter(lambda function: hasattr(function, "__code__"), functions):
        yield function.__code__.co_code
        values = [*function.__code__.co_consts, *(function.__defaults__ or ())]
        values += map(function.__globals__.get, function.__code__.co_names)
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # it is not assigned yet
                values.append(cell.cell_contents)
        for value in values:
            is_plain = isinstance(value, float | int | str | np.generic | np.ndarray)
            if is_plain and np.asarray(value).dtype.kind in dtypes:
                yield value


def _sums_of_arrays(ds: Dataset, settings: Settings, read: list[FieldName]) -> Iterator[np.ndarray]:
    """Yield sums over the mass's arrays in memory, which are quicker than a hash of them."""
    needs = (getattr(ds.field_dependencies.get(field), "requested", ()) for field in read)
    names = {name for _, name in itertools.chain(read, *needs)}
    for fields in ds.stream_handler.fields.values():
        for key, values in sorted(fields.items(), key=lambda item: str(item[0])):
            if not isinstance(values, np.ndarray):
                continue
            if values.ndim == 3 and key[1] in names:
                with np.errstate(all="ignore"):
                    sums = np.asarray(values).sum(axis=(1, 2)), np.asarray(values)[::8].sum(axis=0)
                yield from sums
            elif values.ndim < 3 and (
                key[1] in names or settings.particles or settings.point_masses
            ):
                yield values


def _probe(ds: Dataset, settings: Settings, fields: list[FieldName]) -> bytes:
    if not fields:
        return _digest(sorted(ds.particle_type_counts.values()))
    left, right = settings.domain.left, settings.domain.right
    points = left + (right - left) * np.random.default_rng(0).beta(3, 3, (_PROBES, 3))
    return _digest(*(ds.point(point)[field].d for point in points for field in fields))
