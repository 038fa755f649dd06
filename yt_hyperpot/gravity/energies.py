"""The methods of `Gravity` that give a region's energies."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from astropy.table import QTable

from ..analysis.budget import EnergyBudget, VirialTerm, budget_of, virial_term_of
from ..analysis.catalogue import HasRegions, catalogue_of
from ..analysis.energetics import Energetics
from ..analysis.snapshot_energetics import SnapshotEnergetics
from ..core.units import AnyQuantity
from ..datasets.expansion import hubble_rate
from ..datasets.mpi.ranks import ranks_in_call
from ..datasets.options import AnyRegion
from ..datasets.snapshots.results import SnapshotResults
from ..runtime.warnings import warns_at_caller
from .base import GravityBase


class EnergyMethods(GravityBase):
    """The terms of the virial theorem."""

    @warns_at_caller
    def energy(
        self, container: "AnyRegion | None" = None, *, collective: bool | None = None
    ) -> AnyQuantity:
        """Return the self-energy ½∫ρψ dV of a region's mass, with ψ from that mass alone.

        A part of the domain is taken as an isolated body, joined across periodic faces. The whole
        domain keeps its boundary.

        Parameters
        ----------
        container : 3-D data container, clump, boolean mask or covering grid, optional
            The region. By default it is `source` if that was given, or else the whole domain.
        collective : bool, optional
            Under MPI, whether all ranks make this call, and divide the whole box among them. By
            default they do so if all arrive within five seconds.

        Returns
        -------
        quantity
            The energy, per unit length of any infinite axis.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("castro_rz_amr")
        >>> gravity = hp.add_gravity_fields(ds, tolerance=1e-3)
        >>> print(f"{gravity.energy():.1e}")
        -1.4e+47 erg
        """
        with self._energetics(container, "energy", collective) as terms:
            return self._units.energy(terms.self_energy)

    @warns_at_caller
    def energy_in_box(self, container: "AnyRegion | None" = None) -> AnyQuantity:
        """Return a region's share ½∫ρψ dV of the domain's energy, with ψ from all of the mass.

        Parameters
        ----------
        container : 3-D data container, clump, boolean mask or covering grid, optional
            The region. By default it is `source` if that was given, or else the whole domain.

        Returns
        -------
        quantity
            The energy, per unit length of any infinite axis.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("castro_rz_amr")
        >>> gravity = hp.add_gravity_fields(ds, tolerance=1e-3)
        >>> dense = ds.all_data().include_above(("gas", "density"), 1e4)
        >>> print(f"{float(gravity.energy_in_box(dense) / gravity.energy()):.2f}")
        0.96
        """
        with self._energetics(container, "energy", False) as terms:
            return self._units.energy(terms.energy_in_box())

    @warns_at_caller
    def virial_term(
        self, container: "AnyRegion | None" = None, *, collective: bool | None = None
    ) -> VirialTerm:
        """Return the virial theorem's gravitational term ∫ρ x·g dV for a region.

        Parameters
        ----------
        container : 3-D data container, clump, boolean mask or covering grid, optional
            The region. By default it is `source` if that was given, or else the whole domain.
        collective : bool, optional
            Under MPI, whether all ranks make this call, and divide the whole box among them. By
            default they do so if all arrive within five seconds.

        Returns
        -------
        VirialTerm
            The term about the region's centre of mass, in its parts `own` and `tidal`.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("athena_periodic_fft")
        >>> gravity = hp.add_gravity_fields(ds, G=0.2, boundary="periodic", tolerance=1e-3)
        >>> sphere = ds.sphere("max", 0.25)
        >>> print(f"{float(gravity.virial_term(sphere).own / gravity.energy(sphere)):.2f}")
        1.00
        """
        with self._energetics(container, "virial term", collective) as terms:
            return virial_term_of(self._units, terms)

    @warns_at_caller
    def energy_budget(
        self,
        container: "AnyRegion | None" = None,
        *,
        hubble_flow: bool = False,
        collective: bool | None = None,
    ) -> EnergyBudget:
        """Return a region's mass, and its gravitational, kinetic, thermal and magnetic energies.

        Parameters
        ----------
        container : 3-D data container, clump, boolean mask or covering grid, optional
            The region. By default it is `source` if that was given, or else the whole domain.
        hubble_flow : bool, default False
            Whether a cosmological run's flow H(z) x, about the centre of mass, is added to its
            peculiar velocities.
        collective : bool, optional
            Under MPI, whether all ranks make this call, and divide the whole box among them. By
            default they do so if all arrive within five seconds.

        Returns
        -------
        EnergyBudget
            The terms, their `total`, and the virial theorem's surface terms.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("castro_rz_amr")
        >>> gravity = hp.add_gravity_fields(ds, tolerance=1e-3)
        >>> print(f"{gravity.energy_budget().mass.to('Msun'):.2f}")
        0.02 Msun
        """
        with self._energetics(container, "budget", collective, hubble_flow) as terms:
            return budget_of(self._units, terms)

    @warns_at_caller
    def virial_parameter(
        self,
        container: "AnyRegion | None" = None,
        *,
        thermal: bool = True,
        magnetic: bool = True,
        surface: bool = False,
        hubble_flow: bool = False,
        collective: bool | None = None,
    ) -> float:
        """Return a region's virial parameter, (2K + 3∫P dV + E_B) / |W|.

        K is the kinetic energy about the bulk velocity, E_B the magnetic energy, and W the
        self-energy.

        Parameters
        ----------
        container : 3-D data container, clump, boolean mask or covering grid, optional
            The region. By default it is `source` if that was given, or else the whole domain.
        thermal, magnetic : bool, default True
            Whether the pressure and the magnetic energy count, if the output has them.
        surface : bool, default False
            Whether the surface terms of the pressure, the motion and the magnetic field are taken
            off the numerator. They need a mesh.
        hubble_flow : bool, default False
            Whether a cosmological run's flow H(z) x, about the centre of mass, is added to its
            peculiar velocities.
        collective : bool, optional
            Under MPI, whether all ranks make this call, and divide the whole box among them. By
            default they do so if all arrive within five seconds.

        Returns
        -------
        float
            1 for an isolated body in equilibrium, and NaN if there is no mass.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("castro_rz_amr")
        >>> gravity = hp.add_gravity_fields(ds, tolerance=1e-3)
        >>> print(f"{gravity.virial_parameter():.2g}")
        0.85
        """
        budget = self.energy_budget(container, hubble_flow=hubble_flow, collective=collective)
        return budget.virial_parameter(thermal, magnetic, surface)

    @warns_at_caller
    def catalogue(
        self, regions: "Iterable[AnyRegion] | AnyRegion | HasRegions", *, hubble_flow: bool = False
    ) -> QTable:
        """Return the energy budgets of many regions, as one table with a row for each.

        Each field is read once, and a region then costs only its own size.

        Parameters
        ----------
        regions : iterable, or the result of `find_cores`
            3-D data containers, clumps, covering grids or boolean masks. A mask has a value for
            each cell of ``ds.all_data()``, or the shape of a mesh that has a single level.
        hubble_flow : bool, default False
            Whether a cosmological run's flow H(z) x, about the centre of mass, is added to its
            peculiar velocities.

        Returns
        -------
        astropy.table.QTable
            The columns cells, particles, center (of mass, Cartesian), virial_parameter,
            surface_virial_parameter and every term of `EnergyBudget`, in cgs. A term that the
            output lacks is NaN.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("castro_rz_amr")
        >>> gravity = hp.add_gravity_fields(ds, tolerance=1e-3)
        >>> density = ds.all_data()["gas", "density"]
        >>> table = gravity.catalogue([density > 0, density > density.max()])
        >>> print(table["virial_parameter"].value.round(2))
        [0.85  nan]
        """
        return catalogue_of(self._units, self._results, regions, hubble_flow=hubble_flow)

    @contextmanager
    def _energetics(
        self,
        container: "AnyRegion | None",
        wanted: str,
        collective: bool | None,
        hubble_flow: bool = False,
    ) -> Iterator[Energetics | SnapshotEnergetics]:
        """Give a region's terms. MPI ranks share those of the whole box, if all ask for them."""
        rate = hubble_rate(self.ds, self._settings) if hubble_flow else 0.0
        results, purpose = self._results, f"find the {wanted} of the box"
        if isinstance(results, SnapshotResults):
            if (comm := ranks_in_call(collective, purpose, is_likely=False)).size > 1:
                with comm.together():
                    results.precompute(["energy"], comm)
            yield SnapshotEnergetics(results, container, rate)
            return
        is_box = container is None or results.dataset.is_all(container)
        is_known = wanted == "energy" and results.knows_energy
        comm = ranks_in_call(collective, purpose, is_box and not is_known and results.expects_ranks)
        if comm.size > 1 and comm.all(is_box):
            with results.with_energy_together(comm, (wanted, rate)) as mass:
                if mass is not None and mass.dataset.execution.is_divided:
                    from ..analysis.box_energetics import BoxEnergetics  # it needs mpi4py

                    yield BoxEnergetics(results, mass, rate)
                    return
        yield Energetics(results, container, hubble_rate=rate)
