"""The table of simulation codes, and the way to add one to it."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from unyt import unyt_quantity
from yt.data_objects.static_output import Dataset

from ...core.options import BoundaryOption, periodic_axes
from ...core.units import G_CGS, AnyQuantity, read_g
from ..particle_types import chosen_types
from . import known_codes
from .gas_record import FieldName
from .parameters import Parameters
from .record import CODE_G, Code, Record

__all__ = ["CODES", "CODE_G", "Code", "FieldName", "Record", "code_of", "register_code"]

CODES = known_codes()
_Value = TypeVar("_Value")


def code_of(ds: Dataset) -> Code:
    """Return the entry for the dataset's class or its nearest base, or else an empty one."""
    # __class__ sees through the weak proxies that yt hands to fields.
    for kind in ds.__class__.__mro__:
        for code in CODES:
            if kind.__name__ in code.dataset_classes:
                return code
    return Code("the code", (), _unknown_code)


def _unknown_code(ds: Dataset, parameters: Parameters) -> Record:
    # Several of yt's frontends call a mesh not periodic without reading whether it is.
    doubt = (
        f"There is no entry for {ds.__class__.__name__} (hp.register_code adds one), so gravity's "
        "boundary is taken from what yt says of the mesh."
    )
    return Record(boundary_doubt=doubt if ds.geometry == "cartesian" else "")


def register_code(
    name: str,
    dataset_class: type | str,
    *,
    native: FieldName | None = None,
    native_units: str = "code_velocity**2",
    native_factor: float | Callable[[Dataset], float] = 1,
    G: "float | AnyQuantity | Callable[[Dataset], float | AnyQuantity | None] | None" = None,
    boundary: BoundaryOption | Callable[[Dataset], BoundaryOption | None] | None = None,
    particles: Sequence[str] | Callable[[Dataset], Sequence[str] | None] | None = (),
) -> None:
    """Teach `add_gravity_fields` and `compare` a simulation code, or replace what they know of one.

    `native_factor`, `G`, `boundary` and `particles` may also be functions of the dataset. For `G`
    and `boundary`, None means that the output does not say.

    Parameters
    ----------
    name : str
        The code's name in reports.
    dataset_class : class or str
        yt's class for the code's outputs, or its name.
    native : field name, optional
        The code's own potential.
    native_units : str, default 'code_velocity**2'
        The units of that field, if yt gives it none.
    native_factor : float or callable, default 1
        The number that the field is multiplied by: -1 if it is positive in wells.
    G : float, quantity or callable, optional
        The gravitational constant that the code used. A plain number is in code units.
    boundary : str, sequence, dict or callable, optional
        Gravity's boundary in the run, as for `add_gravity_fields`.
    particles : str, sequence of str or callable, default ()
        The particle types that attracted in the run.

    Examples
    --------
    >>> import numpy as np, yt
    >>> import yt_hyperpot as hp
    >>> ds = yt.load_uniform_grid({"density": (np.ones((4, 4, 4)), "g/cm**3")}, (4, 4, 4))
    >>> hp.register_code("MyCode", type(ds), G=1, boundary="periodic")
    >>> hp.add_gravity_fields(ds).boundary
    'periodic'
    """
    if not isinstance(dataset_class, type | str):
        raise TypeError(
            f"dataset_class must be a class of yt's or its name, not {dataset_class!r}."
        )

    def record(ds: Dataset, parameters: Parameters) -> Record:
        factor, g = _value_for(ds, native_factor), _value_for(ds, G)
        kinds, types = _value_for(ds, boundary), _value_for(ds, particles)
        made = Record(particles=chosen_types(ds, types or ()), native_factor=float(factor))
        if g is not None:
            made.G = g_quantity(ds, g)
        if kinds is not None:
            count = 3 if isinstance(kinds, str) else len(kinds)
            made.periodic = periodic_axes(kinds, ds.coordinates.axis_order[:count])
        return made

    kind = dataset_class if isinstance(dataset_class, str) else dataset_class.__name__
    CODES.insert(0, Code(name, (kind,), record, (native,) if native else (), native_units))


def _value_for(ds: Dataset, given: _Value | Callable[[Dataset], _Value]) -> _Value:
    """Return an argument of `register_code`, which may be a function of the dataset."""
    return given(ds) if callable(given) else given


def g_quantity(ds: Dataset, value: object, code_units: str = CODE_G) -> unyt_quantity:
    """Return the option G as a quantity of the dataset's. A plain number is in `code_units`."""
    number, is_cgs = read_g(value)
    return ds.quan(number, G_CGS if is_cgs else code_units)
