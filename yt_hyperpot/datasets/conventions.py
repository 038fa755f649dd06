"""What each simulation code records about its own gravity. A new code is one entry in `CODES`."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

CODE_G = "1/(code_density*code_time**2)"


@dataclass
class Record:
    """What one output says. None and empty mean that it does not say."""

    G: Any = None
    """A quantity of the dataset's."""
    periodic: Sequence[bool] | None = None
    """Gravity's boundary, along each of yt's three axes."""
    sheared: list[int] = field(default_factory=list)
    """The axes whose faces are shear-periodic."""
    mirrors: list[tuple[int, int]] = field(default_factory=list)
    """The faces that are planes of symmetry: axis, and 0 for the lower face or 1 for the upper."""


@dataclass(frozen=True)
class Code:
    name: str
    dataset_classes: tuple[str, ...]
    """The names of yt's classes, or of their bases, for this code's outputs."""
    record: Callable[[Any], Record] = lambda ds: Record()
    is_scale_free: bool = False
    """Whether yt, lacking the run's units, takes them to be 1 cm, 1 g and 1 s."""


def _enzo(ds: Any) -> Record:
    record, parameters = Record(), ds.parameters
    shearing_face = 5
    faces = np.atleast_1d(parameters.get("LeftFaceBoundaryCondition", []))
    record.sheared = np.flatnonzero(faces == shearing_face).tolist()
    # With self-gravity off, the other two parameters are unused defaults.
    if parameters.get("SelfGravity"):
        g = parameters["GravitationalConstant"] / (4 * math.pi)
        if ds.cosmological_simulation:
            g *= ((1 + ds.current_redshift) / (1 + parameters["CosmologyInitialRedshift"])) ** 3
        record.G = ds.quan(g, CODE_G)
        record.periodic = [parameters["TopGridGravityBoundary"] == 0] * 3
    return record


def _ramses(ds: Any) -> Record:
    record, parameters = Record(), ds.parameters
    has_gravity = any(kind == "gravity" for kind, _ in ds.field_list)
    if ds.cosmological_simulation:
        g = 1.5 * parameters["omega_m"] * parameters["aexp"] / (4 * math.pi)
        record.G = ds.quan(g, CODE_G)
    elif has_gravity or parameters["unit_d"] == parameters["unit_t"] == 1:
        record.G = ds.quan(1.0, CODE_G)
    header = ds.index.domains[0].amr_header
    if has_gravity or header["nboundary"]:
        # A boundary that is not periodic adds coarse cells along its axis.
        record.periodic = [count == 1 for count in header["nx"]]
    return record


def _gamer(ds: Any) -> Record:
    parameters = ds.parameters
    if parameters.get("Comoving"):
        raise ValueError(
            "yt gives a comoving GAMER run's lengths and densities as if they were proper, so its "
            "potential would be off by a power of the expansion factor. Call hp.Solver.from_cells "
            "on proper values."
        )
    if not parameters.get("Gravity"):
        return Record()
    return Record(
        ds.quan(float(parameters["NewtonG"]), CODE_G), [parameters["Opt__BC_Pot"] == 1] * 3
    )


def _castro(ds: Any) -> Record:
    faces = {
        (axis, side): str(ds.parameters.get(sign + name, "")).strip().lower()
        for axis, name in enumerate("xyz")
        for side, sign in enumerate("-+")
    }
    record = Record(ds.quan(6.67428e-8, "cm**3/(g*s**2)"))
    record.mirrors = [face for face, kind in faces.items() if kind == "symmetry"]
    if ds.parameters.get("castro.do_grav") and "Poisson" in ds.parameters["gravity.gravity_type"]:
        record.periodic = [bool(periodic) for periodic in ds._periodicity]
    return record


def _idefix(ds: Any) -> Record:
    record, parameters = Record(), ds.parameters
    if parameters.get("Boundary", {}).get("X1-beg") == "shearingbox":
        record.sheared = [0]
    if "Gravity" in parameters and (g := parameters["Gravity"].get("gravCst", 1)) != "units":
        record.G = ds.quan(float(g), CODE_G)
    if faces := parameters.get("SelfGravity"):
        record.periodic = [faces.get(f"boundary-X{n}-beg") == "periodic" for n in (1, 2, 3)]
        record.mirrors = [
            (axis, side)
            for axis in range(3)
            for side, end in enumerate(("beg", "end"))
            if faces.get(f"boundary-X{axis + 1}-{end}") == "nullgrad"
        ]
    return record


def _flash(ds: Any) -> Record:
    kind = str(ds.parameters.get("grav_boundary_type", "")).strip().lower()
    return Record(periodic=[kind == "periodic"] * 3 if kind in ("isolated", "periodic") else None)


CODES = [
    Code("Enzo", ("EnzoDataset",), _enzo, is_scale_free=True),
    Code("RAMSES", ("RAMSESDataset",), _ramses),
    Code("GAMER", ("GAMERDataset",), _gamer, is_scale_free=True),
    Code("Castro", ("CastroDataset",), _castro),
    Code("Idefix", ("IdefixDataset",), _idefix, is_scale_free=True),
    Code("FLASH", ("FLASHDataset",), _flash),
    Code("Athena++", ("AthenaPPDataset",), is_scale_free=True),
    Code("Athena", ("AthenaDataset",), is_scale_free=True),
    Code("AMRVAC", ("AMRVACDataset",), is_scale_free=True),
    Code("Parthenon", ("ParthenonDataset",), is_scale_free=True),
    Code("PLUTO", ("StaticPlutoDataset",), is_scale_free=True),
]


def code_of(ds: Any) -> Code:
    # __class__ sees through the weak proxies that yt hands to fields.
    for kind in ds.__class__.__mro__:
        for code in CODES:
            if kind.__name__ in code.dataset_classes:
                return code
    return Code("the run", ())
