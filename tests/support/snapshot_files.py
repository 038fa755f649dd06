"""Made-up snapshots in the layouts of several codes, and direct sums over their particles."""

import struct
from typing import NamedTuple

import h5py
import numpy as np
import yt

from point_sums import direct_sum, ewald_sum

KPC, GADGET_MASS, KM = 3.085678e21, 1.989e43, 1e5
GADGET_UNITS = {
    "UnitLength_in_cm": KPC,
    "UnitMass_in_g": GADGET_MASS,
    "UnitVelocity_in_cm_per_s": KM,
}
PSI = "self_gravity_potential"


class Cloud(NamedTuple):
    """Some particles of one type."""

    positions: np.ndarray
    velocities: np.ndarray
    masses: np.ndarray


def cloud(count, seed, box=1.0):
    """Return a lumpy cloud inside a cube, in numbers that single precision holds exactly."""
    rng = np.random.default_rng(seed)
    positions = box * (0.05 + 0.9 * rng.beta(3, 4, (count, 3)))
    columns = positions, rng.normal(size=(count, 3)), rng.uniform(0.5, 1.5, count) / count
    return Cloud(*(column.astype("f4").astype(float) for column in columns))


def own_field(clouds, softenings, periods=(0, 0, 0)):
    """Return ψ and g with G = 1 at the particles of some clouds, end to end."""
    positions, _, masses = map(np.concatenate, zip(*clouds, strict=True))
    radii = np.concatenate(
        [np.broadcast_to(h, len(own.masses)) for own, h in zip(clouds, softenings, strict=True)]
    )
    own = np.arange(len(masses))
    if any(periods):
        return ewald_sum(positions, masses, radii, periods, positions, radii, own)
    return direct_sum(positions, masses, radii, positions, radii, own)


def by_cloud(values, clouds):
    """Split values at the particles of several clouds."""
    return np.split(values, np.cumsum([len(own.masses) for own in clouds])[:-1])


def field_of(data, kinds, name=PSI, units="erg/g"):
    """Return a field of several types, end to end."""
    return np.concatenate([data[kind, name].to_value(units) for kind in kinds])


def in_memory(clouds, extra=None, periodic=False, **keywords):
    """Load clouds by type, in the unit cube. `extra` holds other fields."""
    data = dict(extra or {})
    for kind, own in clouds.items():
        data[kind, "particle_mass"] = own.masses.copy()
        for number, axis in enumerate("xyz"):
            data[kind, f"particle_position_{axis}"] = own.positions[:, number].copy()
            data[kind, f"particle_velocity_{axis}"] = own.velocities[:, number].copy()
    units = {"length_unit": "cm", "mass_unit": "g", "time_unit": "s"}
    return yt.load_particles(data, periodicity=(periodic,) * 3, **units | keywords)


def write_hdf5(path, clouds, groups, arrays=None, files=1):
    """Write the layout that Gadget, Arepo, GIZMO and SWIFT share, and return the first file's path.

    `groups` holds the attributes of each group. `clouds` and `arrays` are by type number, and an
    array that is None is left out.
    """
    totals = [len(clouds[number].masses) if number in clouds else 0 for number in range(6)]
    paths = [path.with_suffix(f".{n}.hdf5" if files > 1 else ".hdf5") for n in range(files)]
    for part, name in enumerate(paths):
        with h5py.File(name, "w") as file:
            header = {
                "NumPart_ThisFile": [len(range(total)[part::files]) for total in totals],
                "NumPart_Total": totals,
                "MassTable": np.zeros(6),
                "NumFilesPerSnapshot": files,
                "Time": 0.0,
                "Redshift": 0.0,
            }
            for group, values in (groups | {"Header": header | groups["Header"]}).items():
                for key, value in values.items():
                    value = np.bytes_(value) if isinstance(value, str) else value
                    file.require_group(group).attrs[key] = value
                file.require_group(group)
            for number, own in clouds.items():
                count = len(own.masses)
                columns = dict(zip(("Coordinates", "Velocities", "Masses"), own, strict=True))
                columns["ParticleIDs"] = 1000 * number + np.arange(count)
                for key, values in (columns | (arrays or {}).get(number, {})).items():
                    if values is not None:
                        values = np.full(count, values) if np.ndim(values) == 0 else values
                        file[f"PartType{number}/{key}"] = values[part::files]
    return paths[0]


def write_gadget_binary(path, halo, box, a=None, total=None):
    """Write one type in Gadget-2's first format (Gadget-2.0.7, allvars.h, `io_header`)."""
    counts = [0, len(halo.masses), 0, 0, 0, 0]
    time, redshift, cosmos = (0, 0, (0, 0, 1)) if a is None else (a, 1 / a - 1, (0.3, 0.7, 0.7))
    totals = [0, total or counts[1], 0, 0, 0, 0]
    values = *counts, *[0] * 6, time, redshift, 0, 0, *totals, 0, 1, box, *cosmos
    header = struct.pack("<6i6d2d2i6i2i4d", *values).ljust(256, b"\0")
    arrays = halo.positions, halo.velocities, np.arange(counts[1], dtype="<u4"), halo.masses
    blocks = [own.astype("<f4" if own.dtype == float else "<u4").tobytes() for own in arrays]
    marks = [struct.pack("<i", len(block)) for block in (header, *blocks)]
    path.write_bytes(b"".join(m + b + m for m, b in zip(marks, (header, *blocks), strict=True)))
    return path


def write_tipsy(path, gas, dark, softenings, potentials=(0, 0), time=0.0, **parameters):
    """Write gas at 1e4 K and dark matter (Gasoline, pkd.c:1755-1775), and any parameters."""
    counts = len(gas.masses), len(dark.masses)
    content = struct.pack(">d6i", time, sum(counts), 3, *counts, 0, 0)
    rests = (1, 1e4, softenings[0], 0, potentials[0]), (softenings[1], potentials[1])
    for own, rest in zip((gas, dark), rests, strict=True):
        columns = [np.broadcast_to(value, len(own.masses)) for value in rest]
        table = np.column_stack([own.masses, own.positions, own.velocities, *columns])
        content += table.astype(">f4").tobytes()
    path.write_bytes(content)
    if parameters:
        lines = (f"{name} = {value}\n" for name, value in parameters.items())
        path.with_suffix(".param").write_text("".join(lines))
    return path
