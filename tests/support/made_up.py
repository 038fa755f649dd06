"""Small files in the layouts of FLASH, Cholla, Enzo-E and AMReX, for yt's own frontends to read."""

import tempfile
from pathlib import Path

import h5py
import numpy as np
import yt

import yt_hyperpot as hp

from logs import logged


def new_folder(parent):
    return Path(tempfile.mkdtemp(dir=parent))


def flash(parent, fields, parameters=(), particles=None, **keywords):
    """One block. `particles` maps FLASH's properties to columns; gravity is on by default."""
    shape = fields["dens"].shape
    rank = sum(count > 1 for count in shape)
    settings = {"geometry": "cartesian", "usegravity": True}
    settings |= {f"{axis}{end}": float(end == "max") for axis in "xyz" for end in ("min", "max")}
    settings |= dict(parameters)
    counts = dict(zip(("nxb", "nyb", "nzb"), shape, strict=True))
    tables = {
        "integer scalars": ("i4", counts | {"dimensionality": rank, "globalnumblocks": 1}),
        "real scalars": ("f8", {"time": 0.0}),
    }
    for title, dtype, kind in (
        ("real", "f8", float),
        ("logical", "i4", bool),
        ("string", "S80", str),
    ):
        rows = {name: value for name, value in settings.items() if isinstance(value, kind)}
        tables[f"{title} runtime parameters"] = dtype, rows
    path = new_folder(parent) / "star_hdf5_chk_0000"
    with h5py.File(path, "w") as file:
        for title, (dtype, rows) in tables.items():
            file[title] = np.array(list(rows.items()), [("name", "S80"), ("value", dtype)])
        file["file format version"], file["refine level"] = [9], [1]
        file["bounding box"] = [[[settings[f"{a}min"], settings[f"{a}max"]] for a in "xyz"]]
        file["gid"] = np.full((1, 2 * rank + 1 + 2**rank), -1)
        file["unknown names"] = np.array(list(fields), "S4")[:, None]
        for name, values in fields.items():
            file[name] = values.T[None]
        if particles:
            file["particle names"] = np.array([*particles, "blk"], "S24")[:, None]
            table = np.transpose([*particles.values(), np.ones(len(particles["posx"]))])
            file["tracer particles"], file["localnp"] = table, [len(table)]
    return yt.load(path, **keywords)


CHOLLA_UNITS = {"length_unit": 3.08567758e21, "mass_unit": 1.98847e33, "time_unit": 3.15569e10}


def cholla(parent, fields, header=CHOLLA_UNITS, **keywords):
    """A unit box."""
    path = new_folder(parent) / "3.h5"
    with h5py.File(path, "w") as file:
        file.attrs.update(bounds=np.zeros(3), domain=np.ones(3), dims=fields["density"].shape)
        file.attrs.update({name: [value] for name, value in ({"t": 0.0} | header).items()})
        for name, values in fields.items():
            file[name] = values
    return yt.load(path, **keywords)


def enzo_e(parent, fields, config, particles=()):
    """Eight blocks on a unit box. `particles` maps types to their attributes' columns."""
    folder, shape = new_folder(parent), fields["density"].shape
    (folder / "run.libconfig").write_text(config)
    with h5py.File(folder / "run.h5", "w") as file:
        file.attrs.update(lower=np.zeros(3), upper=np.ones(3))
        file.attrs["version"] = np.frombuffer(b"1.0.0", "i1")
        half = np.array(shape) // 2
        names = []
        for corner in np.ndindex(2, 2, 2):
            names.append("B{}_{}_{}".format(*corner))
            block = file.create_group(names[-1])
            block.attrs.update(time=[0.0], cycle=[0], enzo_GridDimension=half)
            block.attrs.update(enzo_GridStartIndex=[0, 0, 0], enzo_GridEndIndex=half - 1)
            part = tuple(slice(n * c, n * (c + 1)) for n, c in zip(half, corner, strict=True))
            for name, values in fields.items():
                block[f"field_{name}"] = values[part].T
            for kind, columns in dict(particles).items():
                inside = np.all(
                    [
                        np.floor(2 * np.array(columns[a])) == c
                        for a, c in zip("xyz", corner, strict=True)
                    ],
                    0,
                )
                for name, column in columns.items():
                    block[f"particle_{kind}_{name}"] = np.array(column, float)[inside]
    (folder / "run.block_list").write_text("".join(f"{name} run.h5\n" for name in names))
    return yt.load(folder / "run.block_list")


def plotfile(parent, fields, files=(), particles=(), geometry=0, **keywords):
    """One box from 0 to 1. `files` maps names to texts, and `particles` types to their columns."""
    folder = new_folder(parent) / "plt00000"
    (folder / "Level_0").mkdir(parents=True)
    shape = next(iter(fields.values())).shape
    rank, zeros = len(shape), ",".join("0" * len(shape))
    box = f"(({zeros}) ({','.join(str(count - 1) for count in shape)}) ({zeros}))"
    header = ["HyperCLaw-V1.1", len(fields), *fields, rank, 0.0, 0, "0 " * rank, "1 " * rank, ""]
    header += [box, 0, " ".join(str(1 / count) for count in shape), geometry, 0, "0 1 0.0", 0]
    _write_lines(folder / "Header", [*header, *["0 1"] * rank, "Level_0/Cell"])
    index = [1, 0, len(fields), 0, "(1 0", box, ")", 1, "FabOnDisk: Cell_D_00000 0"]
    _write_lines(folder / "Level_0/Cell_H", index)
    doubles = "((8, (64 11 52 0 1 12 0 1023)),(8, (8 7 6 5 4 3 2 1)))"
    cells = b"".join(values.astype("<f8").tobytes("F") for values in fields.values())
    (folder / "Level_0/Cell_D_00000").write_bytes(
        f"FAB {doubles}{box} {len(fields)}\n".encode() + cells
    )
    for kind, columns in dict(particles).items():
        table = np.transpose(list(columns.values())).astype("<f8")
        names, count = list(columns)[rank:], len(table)
        (folder / kind / "Level_0").mkdir(parents=True)
        lines = ["Version_Two_Dot_Zero_double", rank, len(names), *names, 0, 1, count, count + 1]
        _write_lines(folder / kind / "Header", [*lines, 0, 1, f"0 {count} 0"])
        identities = np.ones((count, 2), "<i4").tobytes()
        (folder / kind / "Level_0/DATA_00000").write_bytes(identities + table.tobytes())
    for name, text in dict(files).items():
        (folder / name).write_text(text)
    return yt.load(folder, **keywords)


def _write_lines(path, lines):
    path.write_text("".join(f"{line}\n" for line in lines))


def set_up(ds, **options):
    """The gravity of a dataset, and the warnings of its set-up."""
    made = []
    text = logged(lambda: made.append(hp.add_gravity_fields(ds, **options)))
    return made[0], text
