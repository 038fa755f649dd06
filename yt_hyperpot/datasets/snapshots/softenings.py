"""Give each of a snapshot's particles its softening: the one asked for, or the one recorded."""

from collections.abc import Mapping

import numpy as np
from yt.data_objects.static_output import Dataset

from ..._typing import Bools, Floats
from ..caveats import warn_once
from ..codes.gas_record import Reading
from ..softening import code_lengths, is_field_name, read_softening
from .particles import ParticleTable, finite
from .settings import SnapshotSettings, types_on_disk


def read_softenings(table: ParticleTable, settings: SnapshotSettings, attracts: Bools) -> Floats:
    """Return each particle's support radius in code units.

    A particle that `attracts` must have one. Any other has 0 if it is given none.
    """
    ds, record = table.ds, settings.record
    radii = np.full(len(table), np.nan)
    for kind, value in _given_by_type(table, settings).items():
        if value is not None:
            radii[table.every_row(kind)] = read_softening(table.everywhere(), kind, value)
    lacking = []
    for kind, span in table.spans.items():
        if not (is_open := np.isnan(radii[span])).any():
            continue
        is_needed = bool(attracts[span][is_open].any())
        if kind in record.support_radii:
            radii[span][is_open] = _recorded(table, kind, record.support_radii[kind])[is_open]
            warn_once(ds, record.softening_doubts.get(kind, "") * is_needed)
        elif is_needed:
            lacking.append(kind)
    if lacking:
        raise ValueError(_request(table, settings, lacking))
    radii = np.nan_to_num(radii)
    if record.pair_rule and settings.asked.softening is None and len(radii) and np.ptp(radii):
        warn_once(
            ds,
            f"The run softened each pair with {record.pair_rule}. Here a pair takes the larger, "
            "so close neighbours with unequal softenings pull a little less.",
        )
    return radii


def common_length(ds: Dataset, option: object) -> Floats | None:
    """Return the option `softening` in code units if it is one length, and otherwise None."""
    if option is None or isinstance(option, Mapping) or is_field_name(option):
        return None
    lengths = code_lengths(ds, option, "softening")
    return None if lengths.ndim else lengths


def _given_by_type(table: ParticleTable, settings: SnapshotSettings) -> dict[str, object]:
    """Return the option's values by type, union or filter, with the narrowest last."""
    ds, option = table.ds, settings.asked.softening
    if option is None:
        return {}
    if is_field_name(option) and isinstance(option, tuple):
        option = {option[0]: option[1]}
    if isinstance(option, Mapping):
        for kind in option:
            if not set(types_on_disk(ds, kind)) <= set(table.spans):
                raise ValueError(
                    f"softening names the particle type {kind!r}, which {ds} lacks. Its types are "
                    f"{', '.join(map(repr, sorted(ds.particle_types)))}."
                )
        order = sorted(option, key=lambda k: (k in ds.known_filters, -len(types_on_disk(ds, k))))
        return {types_on_disk(ds, k)[0] if k == "gas" else k: option[k] for k in order}
    if isinstance(option, str):
        kinds = [kind for kind in table.spans if (kind, option) in ds.field_info]
        if not kinds:
            raise ValueError(f"softening names the field {option!r}, which no particle type has.")
        return dict.fromkeys(kinds, option)
    if common_length(ds, option) is not None:
        return dict.fromkeys(table.spans, option)
    if len(settings.particles) > 1:
        raise ValueError(
            "softening is an array, but several particle types attract, so it is not clear which "
            "value is whose. Pass a dict with an array for each of "
            f"{', '.join(map(repr, settings.particles))}."
        )
    return dict.fromkeys(settings.particles, option)


def _recorded(table: ParticleTable, kind: str, recorded: float | Reading) -> Floats:
    if isinstance(recorded, Reading):
        radii = finite(recorded.values(table.everywhere()), recorded.fields[0])
    else:
        radii = np.full(len(table.every_row(kind)), recorded)
    if (radii < 0).any():
        raise ValueError(
            f"{table.ds} records a negative softening for the particles {kind!r}. Pass softening= "
            "with lengths of 0 or more."
        )
    return radii


def _request(table: ParticleTable, settings: SnapshotSettings, kinds: list[str]) -> str:
    gaps = settings.record.softening_gaps
    named = ", ".join(repr(kind) + (f" ({gaps[kind]})" if kind in gaps else "") for kind in kinds)
    return (
        f"{table.ds} does not record the softening of the particles {named}. Pass softening= with "
        "the support radius of the cubic spline, which is 2.8 times a Plummer-equivalent length: "
        f"for example (0.5, 'kpc'), a dict such as {{{kinds[0]!r}: 0.5}} in code units, or 0 for "
        "none."
    )
