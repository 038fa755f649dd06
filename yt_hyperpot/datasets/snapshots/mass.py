"""The masses of a snapshot that attract, and those of them that a container holds."""

import re
from functools import partial

import numpy as np
from yt.data_objects.data_containers import YTDataContainer
from yt.data_objects.static_output import Dataset

from ..._typing import Bools, Floats
from ...engines.masses_on_meshes.images import Masses
from ...engines.particles import count_coincident
from ...point_masses import PointMasses
from ...runtime.warnings import warn
from .. import yt_compat
from ..balls import Ball
from ..caveats import warn_once
from ..compounds import hides_cut, holds_points
from ..containers import is_box, is_cut_region, uncut
from ..given_masses import read_given, require_same_gravity
from ..member_containers import MemberContainer
from ..softening import one_for_each
from .body import as_periods
from .particles import ParticleTable
from .settings import SnapshotSettings, gas_type, types_on_disk
from .softenings import common_length, read_softenings

# Gas whose centres lie outside a container is mentioned above this share of the container's mass.
_NOTABLE_SHARE = 0.01


class SnapshotMass:
    """A snapshot's particles, followed by the user's own masses. It is read when it is made.

    Attributes
    ----------
    table : ParticleTable
        The particles on disk, which have the first rows.
    everything : Masses
        All the rows, whether they attract or not.
    is_chosen : array of bool
        The rows that attract, or that would without a `source`.
    """

    def __init__(self, ds: Dataset, settings: SnapshotSettings) -> None:
        self.ds, self.settings = ds, settings
        self.table = table = ParticleTable(ds, settings.record)
        is_chosen, is_clipped = table.is_among(settings.particles), self._clipped()
        is_chosen &= ~is_clipped
        own = Masses(table.centres, table.masses, read_softenings(table, settings, is_chosen))
        parts = [own, *(_in_code_units(ds, settings, masses) for masses in settings.added)]
        self.everything = (
            Masses(*map(np.concatenate, zip(*parts, strict=True))) if parts[1:] else own
        )
        added = len(self.everything.masses) - len(table)
        self.is_chosen = np.append(is_chosen, np.ones(added, bool))
        self._note_missing_particles(int(is_clipped.sum()))
        self._warn_of_coincident_masses()

    def chosen_in(self, container: YTDataContainer) -> Bools:
        """Return which rows attract and are in a container. yt's own list of them decides that."""
        table, is_in = self.table, np.zeros(len(self.is_chosen), bool)
        if isinstance(container, MemberContainer):
            is_in[container.membership.rows_in(table, self.everything.positions)] = True
            return is_in & self.is_chosen
        # yt may be part of the way through the container's chunks.
        data = yt_compat.unread_copy(container)
        if hides_cut(data) and not is_cut_region(data):
            return self._in_compound(data)
        is_all = is_box(data) and getattr(data.selector, "is_all_data", False)
        is_cut = is_cut_region(data) and not isinstance(data, Ball)
        for kind in [_type_of_cut(data)] if is_cut else self.settings.drawn_on:
            is_in[table.every_row(kind) if is_all else table.rows(data, kind)] = True
        if len(is_in) > len(table) and not is_cut:
            is_in[len(table) :] = _holds(data, self.everything.positions[len(table) :])
        is_in &= self.is_chosen
        self._warn_of_kernels(data, is_in)
        return is_in

    def _in_compound(self, data: YTDataContainer) -> Bools:
        """Return the same of a container that is made from balls, by the particles' centres."""
        positions = self.everything.positions
        in_shape = partial(_holds, positions=positions)
        return holds_points(data, positions.T, in_shape, self.chosen_in) & self.is_chosen

    def _warn_of_kernels(self, data: YTDataContainer, is_in: Bools) -> None:
        """Warn if much of a container's gas is in it only because its kernels reach in."""
        if (gas := gas_type(self.ds)) is None or is_in[self.is_chosen].all():
            return
        rows = np.flatnonzero(is_in[self.table.spans[gas]]) + self.table.spans[gas].start
        outside = self.table.masses[rows[~_holds(data, self.table.positions[rows])]].sum()
        total = self.everything.masses[is_in].sum()
        if total > 0 and outside > _NOTABLE_SHARE * total:
            warn_once(
                self.ds,
                "yt counts a gas particle in a container if its smoothing kernel reaches in, and "
                f"so does its gravity. Here, {outside / total:.0%} of the mass has its centre "
                "outside. To select by centres, use gravity.ball, or pass a particle filter as "
                "point_masses=.",
            )

    def _note_missing_particles(self, clipped: int) -> None:
        totals, kinds = (
            self.ds.particle_type_counts | self.settings.record.counts,
            self.settings.drawn_on,
        )
        total = sum(int(totals.get(kind, 0)) for kind in kinds)
        missing = clipped + total - sum(len(self.table.every_row(kind)) for kind in kinds)
        self.settings.notes = []
        if missing > 0:
            self.settings.notes.append(f"without {missing:,} particles that yt did not load")
            warn_once(
                self.ds,
                f"Its self-gravity leaves out {missing:,} of its {total:,} particles, which yt did "
                "not load. They are in a file that is missing, or outside the bounding_box. Load "
                "it with all of its files, and with a box that holds them all.",
            )
        if (outside := self.table.outside) and not clipped and self.settings.source is None:
            self.settings.notes.append(f"with {outside:,} particles outside yt's domain")
            where, cure = "outside its bounding_box", "Pass source=ds.all_data() to leave them out."
            if hasattr(self.ds, "stream_handler"):
                where, cure = (
                    "on the upper faces of its bbox",
                    "A wider bbox gives them fields too.",
                )
            warn_once(
                self.ds,
                f"{outside:,} particles lie {where}, so ds.all_data() lacks them. They attract all "
                f"the same. {cure}",
            )

    def _clipped(self) -> Bools:
        """Return which particles yt has moved onto a bounding_box, so that their place is unknown.

        It clips Tipsy's positions to its domain (frontends/tipsy/io.py, `_fill_fields`).
        """
        domain, slack, positions = self.settings.domain, np.finfo(float).eps, self.table.positions
        if self.settings.record.is_clipped:
            is_on_face = np.zeros(len(positions), bool)
            for along, low, high in zip(positions.T, domain.left, domain.right, strict=True):
                is_on_face |= (along <= low + slack) | (along >= high - slack)
            if not any(self.ds.periodicity):
                return is_on_face
            # Those of a lattice may really lie on the faces of a periodic box.
            if count := np.count_nonzero(is_on_face):
                warn_once(
                    self.ds,
                    f"{count:,} particles lie on the faces of yt's domain. yt moves there any that "
                    "lie outside it, and their gravity would then be wrong. Load the snapshot with "
                    "a bounding_box that holds them all.",
                )
        return np.zeros(len(positions), bool)

    def _warn_of_coincident_masses(self) -> None:
        is_sharp = (
            self.is_chosen & (self.everything.softenings == 0) & (self.everything.masses != 0)
        )
        if count := count_coincident(
            self.everything.positions[is_sharp], as_periods(self.settings.periods)
        ):
            warn(
                f"{count:,} unsoftened particles of {self.ds} are coincident with another. They "
                "leave each other out, since their gravity would be infinite. Pass softening= to "
                "include such pairs."
            )


def _type_of_cut(region: YTDataContainer) -> str:
    """Return the one type that a cut region holds: that of the fields in its conditions.

    yt applies the cut's mask to any other type that happens to have as many particles.
    """
    kinds = set(re.findall(r"""obj\[[\s(]*["'](\w+)["']\s*,""", " ".join(region.conditionals)))
    if len({types_on_disk(region.ds, kind) for kind in kinds}) != 1:
        raise ValueError(
            "Without a mesh, a cut region's conditions must name fields of one particle type, as "
            "in obj['gas', 'density']. To select from several, use particle filters."
        )
    return min(kinds)


def _holds(data: YTDataContainer, positions: Floats) -> Bools:
    """Return whether a container's shape holds each of some points."""
    if isinstance(data, Ball):
        return data.outline.holds(list(positions.T))
    is_in = uncut(data).selector.select_points(*np.array(positions.T, order="C"), 0.0)
    return np.zeros(len(positions), bool) if is_in is None else is_in


def _in_code_units(ds: Dataset, settings: SnapshotSettings, given: PointMasses) -> Masses:
    """Return the user's own masses. As on a mesh, one length softens them if they are not."""
    g = None if settings.G.is_missing else settings.G.value
    require_same_gravity(ds, given, as_periods(settings.periods), g, settings.record)
    masses = read_given(ds, given, settings.grams)
    if masses.softenings.any() or (common := common_length(ds, settings.asked.softening)) is None:
        return masses
    return masses._replace(softenings=one_for_each(common, len(masses.masses), "softening"))
