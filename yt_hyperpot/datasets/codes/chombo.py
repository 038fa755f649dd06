"""What the codes that write Chombo's files record: PLUTO, Orion2, Chombo's PIC code and others.

yt gives them all the units 1 cm, 1 g and 1 s. Only PLUTO's source could be read; for the others
these are the names in yt's frontends/chombo.
"""

import math
from collections.abc import Mapping
from typing import Any

from yt.data_objects.static_output import Dataset

from .. import yt_compat
from .guesses import caution, follow_the_mesh
from .input_files import beside, read_sections
from .parameters import Parameters
from .pluto import CONSERVED, read_pluto
from .record import Code, Record
from .stored_gas import StoredGas

# PLUTO's Src/pluto.h:34-37
_CURVED = {2: "cylindrical", 3: "polar", 4: "spherical"}


def _root_level(ds: Dataset) -> Mapping[str, Any]:
    return yt_compat.hdf5_attributes(ds, "/level_0")


def _chombo(ds: Dataset, parameters: Parameters) -> Record:
    # yt knows PLUTO's outputs only by a pluto.ini beside them.
    if "domBeg1" in _root_level(ds):
        return _pluto(ds, parameters)
    return Record(gas=StoredGas(ds, CONSERVED).record())


def _pluto(ds: Dataset, parameters: Parameters) -> Record:
    # PLUTO's Src/Chombo/AMRLevelPluto.cpp:1085-1091 writes these, and yt reads none of them.
    level = _root_level(ds)
    shape = _CURVED.get(int(level.get("geometry", 1)))
    if not all(math.isclose(level.get(f"g_x{n}stretch", 1), 1, rel_tol=1e-6) for n in "23"):
        shape = shape or "made of cells that are not cubes"
    if shape:
        caution(
            ds,
            f"The run's mesh is {shape}, but yt reads it as Cartesian cubes, so the gravity found "
            "here is NOT that of the run. Pass the true cells to hp.Solver.from_cells.",
        )
    return read_pluto(ds, read_sections(beside(ds, "pluto.ini")), "1 cm, 1 g and 1 s")


def _particle_in_cell(ds: Dataset, parameters: Parameters) -> Record:
    record, level = _chombo(ds, parameters), _root_level(ds)
    # Where these are missing, yt makes up a periodic box.
    if all(f"is_periodic_{axis}" in level for axis in range(ds.dimensionality)):
        follow_the_mesh(ds, record, [level.get(f"is_periodic_{axis}", 0) for axis in range(3)])
    if {("io", "particle_mass"), ("chombo", "density")} <= set(ds.field_list):
        caution(
            ds,
            "The output does not say whether its density is the deposit of its particles. If it "
            "is, pass density=None with particles=, or their mass counts twice.",
        )
    return record


CODES = [
    Code("Chombo", ("ChomboDataset",), _chombo, bare_density=("chombo", "rho")),
    Code("PLUTO", ("PlutoDataset",), _pluto, bare_density=("chombo", "Density")),
    Code("Orion2", ("Orion2Dataset",), _chombo),
    Code("Chombo PIC", ("ChomboPICDataset",), _particle_in_cell, (("chombo", "potential"),)),
]
