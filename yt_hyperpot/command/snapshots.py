"""What the command does differently with a snapshot that has no mesh."""

import numpy as np
from yt.data_objects.static_output import Dataset

from ..datasets._types import FieldName
from ..datasets.snapshots.particles import ParticleTable
from ..datasets.snapshots.settings import SnapshotSettings
from ..datasets.snapshots.softenings import read_softenings


def describe_particles(ds: Dataset, settings: SnapshotSettings) -> dict[str, str]:
    """Return the rows of `info` that give the number and the softening of each type."""
    table = ParticleTable(ds, settings.record)
    spans = {kind: span for kind, span in table.spans.items() if span.stop > span.start}
    rows = {"types": ", ".join(f"{s.stop - s.start:,} {kind}" for kind, s in spans.items())}
    # With nothing that must have a softening, only one that is wrong is refused.
    read_softenings(table, settings, table.is_among(()))
    try:
        radii = read_softenings(table, settings, table.is_among(settings.particles))
    except ValueError as error:
        return rows | {"spline": f"unknown: pass --softening. {error}"}
    ranges = []
    for kind, span in spans.items():
        ends = np.unique([radii[span].min(), radii[span].max()])
        ranges.append(" to ".join(f"{end:.4g}" for end in ends) + f" ({kind})")
    return rows | {"spline": f"support radii {', '.join(ranges)}, in code_length"}


def saved_fields(ds: Dataset, name: str) -> list[FieldName]:
    """Return the potential and the mass of every type on disk. yt adds the positions."""
    fields = (f"{name}_potential", "particle_mass")
    wanted = [(kind, field) for kind in sorted(ds.particle_types_raw) for field in fields]
    return [field for field in wanted if field in ds.field_info]
