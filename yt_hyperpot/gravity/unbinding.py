"""The method of `Gravity` that finds the self-bound part of a region."""

from collections.abc import Sequence

from ..analysis.halo import Halo, unbound
from ..core.options import check_choice
from ..datasets.options import AnyRegion
from ..runtime.warnings import warns_at_caller
from .base import GravityBase


class UnbindingMethods(GravityBase):
    """The removal of what is not bound."""

    @warns_at_caller
    def unbind(
        self,
        container: "AnyRegion | None" = None,
        *,
        members: str | Sequence[str] | None = None,
        thermal: bool = True,
        magnetic: bool = True,
        hubble_flow: bool = False,
    ) -> Halo:
        """Remove the cells and particles that are not bound, until all that are left are.

        A member's energy per mass is the potential of the remainder, as an isolated body, plus its
        kinetic energy about the remainder's bulk velocity, plus its heat and magnetic energy. No
        particle feels itself, and none that is removed returns. The first bulk velocity is that of
        the members which are bound in its frame, so that a few fast ones cannot drag it away.

        Parameters
        ----------
        container : 3-D data container, clump, boolean mask or covering grid, optional
            The region. By default it is `source` if that was given, or else the whole domain.
        members : str or sequence of str, optional
            What takes part: "gas", "particles", or particle types and filters. The rest neither
            attracts nor is kept. By default it is all that attracts.
        thermal, magnetic : bool, default True
            Whether the gas's thermal and magnetic energies count, if the output has them.
        hubble_flow : bool, default False
            Whether a cosmological run's flow H(z) x, about the centre of mass, is added to its
            peculiar velocities.

        Returns
        -------
        Halo
            The bound `mass`, its `center` and `bulk_velocity`, and the container `region`.

        Examples
        --------
        >>> import yt_hyperpot as hp
        >>> ds = hp.load_sample("castro_rz_amr")
        >>> halo = hp.add_gravity_fields(ds, tolerance=1e-3).unbind(ds.all_data())
        >>> print(f"{halo.mass.to('Msun'):.2f}")
        0.02 Msun
        """
        switches = {"thermal": thermal, "magnetic": magnetic, "hubble_flow": hubble_flow}
        for name, value in switches.items():
            check_choice(name, value, (True, False))
        names = [members] if isinstance(members, str) else members
        is_list = isinstance(names, list | tuple) and all(isinstance(n, str) for n in names)
        if names is not None and not (is_list and names):
            raise TypeError(
                "members must be 'gas', 'particles', a particle type, or a list of those, not "
                f"{members!r}."
            )
        terms = ["heat"] * bool(thermal) + ["magnetic"] * bool(magnetic)
        return unbound(self._units, self._results, container, names, terms, hubble_flow)
