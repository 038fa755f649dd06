"""Add a dataset's gravity fields."""

import functools
from typing import Unpack, get_args

from unyt import unyt_array
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset
from yt.fields.derived_field import DerivedField

from ..analysis.clumps import register_with_clump_finder
from ..core.declaration import takes_options
from ..core.options import check_choice
from ..core.quantities import POTENTIAL
from ..datasets._types import FieldFunction
from ..datasets.fields import registration
from ..datasets.mpi.ranks import communicator_for
from ..datasets.options import FieldKeywords, FieldOptions, require_dataset
from ..datasets.selections import with_source_container
from ..datasets.snapshots import fields as snapshot_fields
from ..datasets.snapshots.settings import is_snapshot
from ..runtime.warnings import warns_at_caller
from .base import QuantityLibrary
from .dataset_gravity import Gravity


def get_gravity(ds: Dataset, name: str = "self_gravity") -> Gravity:
    """Return the object that `add_gravity_fields` made for a dataset.

    Use it where that call's result is out of reach, as after yt's ``setup_function``.

    Parameters
    ----------
    ds : Dataset
        A yt dataset that has the gravity fields.
    name : str, default 'self_gravity'
        The prefix of those fields.

    Returns
    -------
    Gravity
        The object of the latest call with this name.

    Examples
    --------
    >>> import yt_hyperpot as hp
    >>> ds = hp.load_sample("castro_rz_amr")
    >>> hp.add_gravity_fields(ds) is hp.get_gravity(ds)
    True
    """
    require_dataset(ds)
    ds.index  # noqa: B018  (building the index defines the fields)
    results = (snapshot_fields if is_snapshot(ds) else registration).registered_results(ds, name)
    results.gravity = results.gravity or Gravity(ds, results)
    return results.gravity


@takes_options(FieldOptions)
@warns_at_caller
def add_gravity_fields(
    ds: Dataset, *, quantities: QuantityLibrary = "unyt", **options: Unpack[FieldKeywords]
) -> Gravity:
    """Add a dataset's self-gravity as fields, each solved on first use.

    The fields are ``("gas", "{name}_…")`` with potential, acceleration_{axis},
    acceleration_magnitude, tidal_tensor_{axis}{axis}, tidal_eigenvalue_{1, 2 or 3}, well_depth,
    escape_speed, binding_energy_density, bound and, for an isolated body, hyperpotential. Every
    particle type gets the potential, the accelerations, the tides, escape_speed and bound too.

    In a snapshot without a mesh, every particle is a softened point mass. Each type, and "gas" if
    there is SPH gas, gets the potential, the accelerations, the tides, well_depth, escape_speed
    and bound.

    Parameters
    ----------
    ds : Dataset
        A yt dataset with a grid or an octree, or a snapshot of particles.
    quantities : {'unyt', 'astropy'}, default 'unyt'
        The library of the quantities that the returned object gives. astropy's are in cgs. A
        rotation curve is an astropy table either way, and fields are always yt's arrays.
    **options
        The keywords that `FieldOptions` declares, such as `particles`, `boundary` and `G`.

    Returns
    -------
    Gravity
        The object that gives energies, rotation curves and values at any point.

    Examples
    --------
    >>> import yt_hyperpot as hp
    >>> ds = hp.load_sample("castro_rz_amr")
    >>> gravity = hp.add_gravity_fields(ds, tolerance=1e-3)
    >>> print(f"{ds.r['gas', 'self_gravity_potential'].min():.2e}")
    -1.07e+16 erg/g
    """
    comm = communicator_for(options)
    with comm.together():
        require_dataset(ds)
        check_choice("quantities", quantities, get_args(QuantityLibrary))
        checked = FieldOptions.from_keywords(with_source_container(ds, options))
    # yt may have collective calls of its own here, which know nothing of a rank that has failed.
    ds.index  # noqa: B018
    with comm.together():
        results = (snapshot_fields if is_snapshot(ds) else registration).register_fields(
            ds, checked
        )
        results.precompute(checked.precompute, comm)
    register_with_clump_finder(checked.name)
    results.gravity = Gravity(ds, results, quantities)
    return results.gravity


@takes_options(FieldOptions)
def potential_field(**options: Unpack[FieldKeywords]) -> FieldFunction:
    """Return the potential as a field function, for ``ds.add_field`` or ``yt.add_field``.

    Register it with units such as "erg/g", and with ``sampling_type="cell"`` on a mesh or
    ``"particle"`` in a snapshot without one. Under MPI each rank solves alone, unless
    ``precompute="potential"`` has them share the solve in ``ds.add_field``.

    Parameters
    ----------
    **options
        The keywords that `FieldOptions` declares, such as `particles`, `boundary` and `G`.

    Returns
    -------
    callable
        A function of yt's ``(field, data)``, which serves any number of datasets.

    Examples
    --------
    >>> import yt_hyperpot as hp
    >>> ds = hp.load_sample("castro_rz_amr")
    >>> function = hp.potential_field(tolerance=1e-3)
    >>> ds.add_field(("gas", "psi"), function, sampling_type="cell", units="erg/g")
    >>> print(f"{ds.r['gas', 'psi'].min():.2e}")
    -1.07e+16 erg/g
    """
    checked = FieldOptions.from_keywords(options)
    definition = registration.FieldDefinition(checked, checked.precompute)
    on_cells = definition.as_field(POTENTIAL)
    on_particles = snapshot_fields.potential_function(definition, checked)

    @functools.wraps(on_cells)
    def self_gravity(field: DerivedField, data: YTDataContainer) -> unyt_array:
        return (on_particles if is_snapshot(data.ds) else on_cells)(field, data)

    return self_gravity
