"""The cores of a dataset, as `Gravity.find_cores` returns them."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import astropy.units
import numpy as np
from astropy.table import QTable

from ..._typing import Floats
from ...datasets.caveats import warn_once
from ...datasets.leaf_containers import LeafContainer, LeafContainers, part_of
from ...datasets.leaf_gas import LeafGas
from ...datasets.results import ResultStore
from ...runtime.warnings import warns_at_caller
from ..catalogue import Catalogue, catalogue_of
from ..result_units import ResultUnits
from .bound_parts import BoundParts, bound_parts
from .contacts import Contacts
from .id_field import register_ids
from .search import Search


class Cores:
    """The cores that `Gravity.find_cores` found, from the lowest well or highest peak on.

    It has a length, and indexing or iterating it gives the `regions`.

    Attributes
    ----------
    regions : sequence of 3-D data containers
        The cells of each core and the particles in them, as a cut region about its `center`.
    id_field : tuple of str
        The field ``("gas", "{name}_core_id")``, which is a cell's row in the table, or −1. It
        follows the latest search. It is None if the dataset has its own field of that name.

    Examples
    --------
    >>> import yt_hyperpot as hp
    >>> ds = hp.load_sample("castro_rz_amr")
    >>> cores = hp.add_gravity_fields(ds).find_cores()
    >>> len(cores), cores.id_field
    (1, ('gas', 'self_gravity_core_id'))
    """

    def __init__(self, units: ResultUnits, results: ResultStore, found: Search) -> None:
        self._units, self._results, self._found = units, results, found
        dataset, wells, domain = found.dataset, found.wells, found.dataset.settings.domain
        bottoms = part_of(dataset.problem.mesh, wells.bottoms)
        self._centres = np.tile((domain.left + domain.right) / 2, (bottoms.size, 1))
        """The bottom of each well, in yt's axis order and code units."""
        for axis, row in zip(bottoms.axes, bottoms.intervals(), strict=True):
            self._centres[:, domain.axes[axis.name]] = axis.centres[row]
        self.regions = LeafContainers(dataset, wells.cells, wells.starts, self._centres)
        self.id_field = register_ids(dataset, wells)
        self._bound_parts: BoundParts | None = None

    @property
    @warns_at_caller
    def bound_regions(self) -> LeafContainers:
        """The bound part of each core.

        It is the largest contour for which the sum of the kinetic, thermal and magnetic energies
        and of ρ(ψ − ψ_edge) dV is negative, with ψ_edge the highest ψ in the whole core.

        Returns
        -------
        sequence of 3-D data containers
            One for each core. It is empty if nothing is bound.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("castro_rz_amr")
        >>> cores = hp.add_gravity_fields(ds).find_cores()
        >>> print(f"{cores.bound_regions[0].sum(('gas', 'mass')).to('Msun'):.2f}")
        0.02 Msun
        """
        return self._bound_regions

    @property
    @warns_at_caller
    def table(self) -> QTable:
        """A row for each core, in cgs. It is computed on first use.

        Returns
        -------
        astropy.table.QTable
            The columns of `Gravity.catalogue`, with its `center` as `center_of_mass`. In addition,
            `id` is the core's number, which survives a sort; `center` is the Cartesian position of
            the lowest cell, or of the field's peak; `depth` is the range of ψ, or of the field;
            `bound_mass` is that of the bound part; and `touches_edge` says whether the domain's
            boundary cuts the core.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("castro_rz_amr")
        >>> table = hp.add_gravity_fields(ds).find_cores().table
        >>> print(table["cells"][0], table["touches_edge"][0], table["mass"].to("Msun").round(2))
        9120 True [0.02] solMass
        """
        return self._table

    def __len__(self) -> int:
        return len(self.regions)

    def __iter__(self) -> Iterator[LeafContainer]:
        return iter(self.regions)

    def __getitem__(self, which: Any) -> Any:
        """Return one region, or a list of those that a slice, some ids or a mask picks."""
        if np.ndim(which):
            return [self.regions[number] for number in np.arange(len(self))[np.asarray(which)]]
        return self.regions[which]

    def __repr__(self) -> str:
        found = self._found
        kind = "wells of the potential" if found.field is None else f"peaks of {found.field}"
        return (
            f"<{len(self):,} core{'s' * (len(self) != 1)} of {found.dataset.ds}: {kind}, "
            f"with min_cells={found.min_cells}>"
        )

    @cached_property
    def _contacts(self) -> Contacts:
        return Contacts(self.regions)

    def _bound(self, gas: LeafGas) -> BoundParts:
        dataset = self._found.dataset
        if self._results.dataset is not dataset or dataset.definitions.have_changed(dataset.ds):
            raise ValueError(
                f"The mass of {dataset.ds} was redefined after these cores were found, so their "
                "table and bound parts would mix the two. Call find_cores again."
            )
        if self._bound_parts is None:
            self._bound_parts = bound_parts(self._results, self._found, self._contacts, gas)
        return self._bound_parts

    @cached_property
    def _bound_regions(self) -> LeafContainers:
        parts = self._bound(LeafGas(self._found.dataset))
        return LeafContainers(self._found.dataset, parts.cells, parts.starts, self._centres)

    @cached_property
    def _table(self) -> QTable:
        dataset, settings = self._found.dataset, self._found.dataset.settings
        gas, infinite = LeafGas(dataset), dataset.problem.kernel.infinite
        parts, grams = self._bound(gas), astropy.units.g / astropy.units.cm**infinite
        if infinite:
            warn_once(
                dataset.ds,
                "A core that is infinite along an axis has no zero of energy, so the table has no "
                "budget or virial parameter. Use gravity.virial_term, which needs none.",
            )
            table = Catalogue(
                {"cells": np.diff(self.regions.starts), "mass": parts.whole_masses * grams}
            )
        else:
            table = catalogue_of(self._units, self._results, self.regions, gas=gas)
            table.rename_column("center", "center_of_mass")
        coordinates = self._centres.T[list(settings.domain.axes.values())]
        centres: Floats = settings.domain.cartesian_positions(coordinates).T
        depths = dataset.ds.arr(self._found.wells.depths, self._found.units)
        columns = {
            "bound_mass": parts.masses * grams,
            "center": centres * settings.centimetres * astropy.units.cm,
            "depth": depths.in_cgs().to_astropy(),
            "touches_edge": self._contacts.touches_edge,
        }
        place = table.colnames.index("mass") + 1
        table.add_columns(list(columns.values()), [place] * len(columns), list(columns))
        table.add_column(np.arange(len(self)), 0, "id")
        return table
