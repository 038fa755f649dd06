"""Small made-up files in the layouts of the grid codes, for yt's own frontends to read.

Each writer takes a folder and 3-D arrays by name, on a box of cubes that is 1 long in x.
"""

import struct

import h5py
import numpy as np
import yt
from yt.fields.field_plugin_registry import field_plugins

_UNUSED_PLUGINS = ("angular_momentum", "astro", "cosmology", "fluid_vector")


def drop_unused_fields(monkeypatch):
    """Spare yt the hundreds of derived fields that take most of the time to open a small file."""
    kept = {name: field_plugins[name] for name in field_plugins if name not in _UNUSED_PLUGINS}
    monkeypatch.setattr("yt.fields.field_info_container.field_plugins", kept)


def faces(fields):
    shape = next(iter(fields.values())).shape
    return [np.arange(n + 1) / shape[0] for n in shape]


def write_texts(folder, texts):
    for name, text in texts.items():
        (folder / name).write_text(text)


def _vtk_scalars(fields):
    return b"".join(
        f"\nSCALARS {name} float\nLOOKUP_TABLE default\n".encode()
        + values.T.astype(">f4").tobytes()
        for name, values in fields.items()
    )


def rectilinear_vtk(folder, fields, title="PLUTO 4.4 VTK Data"):
    """PLUTO's VTK file, or with another title Idefix's. yt needs to be told the geometry."""
    edges, path = faces(fields), folder / "data.0000.vtk"
    data = f"# vtk DataFile Version 2.0\n{title}\nBINARY\nDATASET RECTILINEAR_GRID\n".encode()
    data += f"DIMENSIONS {' '.join(str(len(line)) for line in edges)}\n".encode()
    for name, line in zip("XYZ", edges, strict=True):
        data += f"{name}_COORDINATES {len(line)} float\n".encode()
        data += line.astype(">f4").tobytes() + b"\n"
    data += f"CELL_DATA {next(iter(fields.values())).size}\n".encode()
    path.write_bytes(data + _vtk_scalars(fields))
    write_texts(folder, {"vtk.out": "0 0.5 1e-3 100 single_file little rho\n"})
    return path


def idefix_vtk(folder, fields):
    return rectilinear_vtk(folder, fields, "Idefix v2.1.0 VTK Data")


def idefix_dump(folder, fields, scalars=()):
    def entry(name, values, kind="<f8"):
        values = np.atleast_1d(values)
        head = struct.pack(
            f"<16s{2 + values.ndim}i",
            name.encode(),
            2 * (kind == "<i4"),
            values.ndim,
            *values.shape,
        )
        return head + values.T.astype(kind).tobytes()

    data, path = (
        b"Idefix v2.1.0 Dump Data little endian".ljust(128, b"\0"),
        folder / "dump.0001.dmp",
    )
    for axis, line in enumerate(faces(fields), 1):
        for name, values in (
            ("x", (line[1:] + line[:-1]) / 2),
            ("xl", line[:-1]),
            ("xr", line[1:]),
        ):
            data += entry(f"{name}{axis}", values)
    data += b"".join(entry(*item) for item in (fields | {"time": 0.0} | dict(scalars)).items())
    data += entry("geometry", 1, "<i4") + entry("periodicity", [0, 0, 0], "<i4")
    path.write_bytes(data + entry("eof", 0.0))
    return path


def pluto_xdmf(folder, fields):
    """yt needs a definitions.h with the geometry."""
    path, nodes = folder / "data.0000.dbl.h5", np.meshgrid(*faces(fields), indexing="ij")
    with h5py.File(path, "w") as file:
        for name, values in fields.items():
            file[f"Timestep_0/vars/{name}"] = values.T
        for name, values in zip("XYZ", nodes, strict=True):
            file[f"node_coords/{name}"] = values.T
        file.create_group("cell_coords")
    texts = {"dbl.h5.out": "0 0.5 1e-3 100 single_file little rho\n", "grid.out": "# PLUTO 4.4\n"}
    write_texts(folder, texts | {"data.0000.dbl.xmf": ""})
    return path


def athena_vtk(folder, fields):
    shape, path = next(iter(fields.values())).shape, folder / "run.0001.vtk"
    step = 1 / shape[0]
    head = (
        "# vtk DataFile Version 3.0\nCONSERVED vars at time= 1.0e-01, level= 0, domain= 0\nBINARY\n"
        f"DATASET STRUCTURED_POINTS\nDIMENSIONS {' '.join(str(n + 1) for n in shape)}\n"
        f"ORIGIN {' '.join(str(-n * step / 2) for n in shape)}\nSPACING {step} {step} {step}\n"
        f"CELL_DATA {np.prod(shape)} "
    )
    path.write_bytes(head.encode() + _vtk_scalars(fields))
    return path


def athena_pp(folder, fields, coordinates="cartesian"):
    edges, path = faces(fields), folder / "run.out1.00001.athdf"
    shape = [len(line) - 1 for line in edges]
    with h5py.File(path, "w") as file:
        for axis, line in enumerate(edges, 1):
            file.attrs[f"RootGridX{axis}"], file[f"x{axis}f"] = [0, line[-1], 1], line[None]
        file.attrs.update(RootGridSize=shape, MeshBlockSize=shape, NumMeshBlocks=1, MaxLevel=0)
        file.attrs.update(Time=0.0, Coordinates=np.bytes_(coordinates), NumVariables=[len(fields)])
        file.attrs.update(DatasetNames=np.bytes_(["all"]), VariableNames=np.bytes_(list(fields)))
        file["Levels"], file["LogicalLocations"] = [0], [[0, 0, 0]]
        file["all"] = np.array([values.T[None] for values in fields.values()])
    return path


def parthenon(folder, fields, parameters=(), boundary="outflow"):
    edges, path = faces(fields), folder / "run.prim.00001.phdf"
    shape = [len(line) - 1 for line in edges]
    with h5py.File(path, "w") as file:
        info = file.create_group("Info").attrs
        info.update(RootGridSize=shape, MeshBlockSize=shape, NumMeshBlocks=1, MaxLevel=0, Time=0.0)
        info["RootGridDomain"] = np.ravel([(0, line[-1], 1) for line in edges])
        info.update(Coordinates="UniformCartesian", BoundaryConditions=[boundary] * 6)
        info.update(OutputFormatVersion=3, OutputDatasetNames=["all"], NumComponents=[len(fields)])
        info["ComponentNames"] = list(fields)
        file.create_group("Params").attrs.update(parameters)
        for name, line in zip("xyz", edges, strict=True):
            file[f"Locations/{name}"] = line[None]
        file["Levels"], file["all"] = [0], np.array([[values.T for values in fields.values()]])
    return path


def chombo(folder, fields, level=(), groups=()):
    """`level` has more attributes of the root level."""
    shape, path = next(iter(fields.values())).shape, folder / "data.0000.hdf5"
    corners = [(f"{end}_{axis}", "i4") for end in ("lo", "hi") for axis in "ijk"]
    box = np.array([(0, 0, 0, *(n - 1 for n in shape))], corners)
    with h5py.File(path, "w") as file:
        file.attrs.update({f"component_{n}": np.bytes_(name) for n, name in enumerate(fields)})
        file.attrs.update(num_components=len(fields), num_levels=1, time=0.0)
        file.create_group("Chombo_global").attrs["SpaceDim"] = 3
        for name in groups:
            file.create_group(name)
        root = file.create_group("level_0")
        root.attrs.update(dict(level), dx=1 / shape[0], ref_ratio=2, prob_domain=box[0])
        data = np.ravel([values.T for values in fields.values()])
        root["boxes"], root["data:datatype=0"], root["data:offsets=0"] = box, data, [0, data.size]
    return path


def amrvac(folder, fields, gamma, periodic=False):
    def words(*names):
        return "".join(name.ljust(16) for name in names).encode()

    edges, path = faces(fields), folder / "run0001.dat"
    shape = [len(line) - 1 for line in edges]
    rest = struct.pack("=7id", len(fields), 3, 3, 1, 1, 0, 0, 0.0)
    rest += struct.pack("=6d9i", 0, 0, 0, *(e[-1] for e in edges), *shape, *shape, *[periodic] * 3)
    rest += words("Cartesian_3D") + struct.pack("=i", 0)
    rest += words(*fields, "mhd" if "b1" in fields else "hd")
    rest += struct.pack("=id", 1, gamma) + words("gamma")
    tree_start = 12 + len(rest)
    tree = struct.pack("=5iq", 1, 1, 1, 1, 1, tree_start + 28)
    block = bytes(24) + np.array([values.T for values in fields.values()]).tobytes()
    path.write_bytes(struct.pack("=3i", 5, tree_start, tree_start + 28) + rest + tree + block)
    return path


def open_pmd(folder, charge):
    path, words = folder / "data_1.h5", {"openPMD": "1.1.0", "basePath": "/data/%T/"}
    words |= {"iterationEncoding": "fileBased", "iterationFormat": "data_%T.h5"}
    with h5py.File(path, "w") as file:
        file.attrs.update({name: np.bytes_(word) for name, word in words.items()})
        file.attrs["meshesPath"] = np.bytes_("meshes/")
        file.create_group("data/1").attrs.update(time=0.0, timeUnitSI=1.0)
        mesh = file.create_dataset("data/1/meshes/rho", data=charge).attrs
        mesh.update(gridSpacing=[1.0] * 3, gridGlobalOffset=[0.0] * 3, gridUnitSI=1.0, unitSI=1.0)
        mesh.update(geometry=np.bytes_("cartesian"), unitDimension=[-3.0, 0, 1, 1, 0, 0, 0])
    return path


def art(folder, density, heat, positions):
    """A cube of gas at rest at a = 1/2, with two root cells refined, and particles of one mass."""

    def record(layout, *values):
        body = struct.pack(f">{layout}", *values)
        return struct.pack(">i", len(body)) + body + struct.pack(">i", len(body))

    def array(values, kind="f"):
        return record(f"{np.size(values)}{kind}", *np.ravel(values))

    n, path = len(density), folder / "10MpcBox_csf_a0.500.d"
    cells = np.zeros((n**3, 10))
    cells[:, 0], cells[:, 7] = density.T.ravel(), heat.T.ravel()
    data = record("256s", b"run") + record("iddff", 1, -1.0, 0.1, 0.5, 0.02)
    data += array([10, 0.3, 0.7, 0.05, 0.7]) + record("i", 2) + array([0, 0])
    data += record("512s", b"") + array([0, 1], "i") + 5 * array([0]) + record("i", n**3)
    data += array([0] * n**3, "i") + array(cells) + array(np.zeros((n**3, 2))) + array([0, 2], "i")
    data += array([1, 2, 1], "i")
    # Cell (i, 0, 0) has its centre at 2i + 3, in half cells.
    for i in range(2):
        data += array([2 * i + 3, 3, 3, *[0] * 8, 2 - 2 * i, 0], "i")
    for i in range(16):
        data += record("2i12f", i, 0, *cells[i // 8], 0, 0)
    path.write_bytes(data)

    species = struct.pack(">10f10i", 1, *[0] * 9, len(positions), *[0] * 9)
    values = (b"run", 0.5, 0.02, 0, 0, 1, *[0] * 7, 4, n, 1, 0, 0.3, 0.7, 0.7, 0, 0, 0.05)
    (folder / "PMcrda0.500.DAT").write_bytes(record("45s4fi7f4i6f396sf", *values, species, 0))
    page = np.zeros((6, 16), "<f4")
    page[:3, : len(positions)] = 1 + n * np.transpose(positions)
    (folder / "PMcrs0a0.500.DAT").write_bytes(page.tobytes())
    return path


def amrvac_loader(folder, monkeypatch):
    """Loads AMRVAC's fields with a dict for its parfile, which yt would need f90nml to read."""

    def load(fields, namelist=None, gamma=1.4, **keywords):
        reader = "yt.frontends.amrvac.data_structures.read_amrvac_namelist"
        monkeypatch.setattr(reader, lambda files: namelist or {})
        parfiles = None if namelist is None else str(folder / "amrvac.par")
        return yt.load(amrvac(folder, fields, gamma), parfiles=parfiles, **keywords)

    return load
