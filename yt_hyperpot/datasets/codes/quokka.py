"""What Quokka records. Its source is quokka-astro/quokka at 781f834d, under src."""

import re
from pathlib import Path

from yt.data_objects.static_output import Dataset

from ..particle_types import massive_types
from .parameters import Parameters
from .plotfile import Faces, add_mesh_boundary, name_particle_fields, plotfile_gas
from .readings import on_disk
from .record import CODE_G, Code, Record
from .stored_gas import GasNames

# QuokkaSimulation.hpp:290, 319. Later versions have MHD, with B²/2 (hydro/hydro_system.hpp).
_VARIABLES = GasNames(
    "gasDensity",
    momentum="{}-GasMomentum",
    magnetic="{}-BField",
    pressure="pressure",
    energy="gasEnergy",
    labels="xyz",
)
_ATTRACTING = "CIC_particles"  # simulation.hpp:1046, 2331


def _quokka(ds: Dataset, parameters: Parameters) -> Record:
    record = Record(gas=plotfile_gas(ds, _VARIABLES, heat="gasInternalEnergy"))
    # This version's gravity is open (simulation.hpp:1022), but no version records its faces.
    add_mesh_boundary(ds, record, Faces(ds, parameters).periodic)
    _add_g(ds, record)
    _add_particles(ds, record)
    if on_disk(ds, "boxlib", "radEnergy-Group0"):
        record.gas.doubts["heat"] = "The energy of the radiation is left out."
    return record


def _add_g(ds: Dataset, record: Record) -> None:
    # Later versions write G and the units (AMRSimulation::initializeSimulationMetadata). yt 4.4
    # does not read the file, and its development branch drops G.
    text = Path(ds.cparam_filename).read_text(errors="replace")
    entries = re.findall(r"\b(G|unit_(?:length|mass|time))\s*:\s*([-+]?\.?\d[\d.eE+-]*)", text)
    metadata = Parameters(dict(entries), " in metadata.yaml")
    if metadata.number("G", 0) > 0:
        record.G = ds.quan(metadata.number("G"), CODE_G)
        units = {metadata.number(f"unit_{kind}", 1) for kind in ("length", "mass", "time")}
        if units != {1} and not ds.units_override:
            record.G_doubt = (
                "The run has units of its own, but yt labels its numbers as cgs, and so G is given "
                "its value in code units. Load it with units_override as in metadata.yaml."
            )
    elif not ds.units_override:
        record.G_doubt = (  # simulation.hpp:392, 634
            "The plotfile does not record G. It is taken to be the physical constant in cgs, which "
            "Quokka uses unless the input gravity.Gconst or the problem replaces it."
        )


def _add_particles(ds: Dataset, record: Record) -> None:
    # The components are unnamed, in the order of particles/CICParticles.hpp:22.
    names = {"particle_mass": ("particle_real_comp0", "code_mass")} | {
        f"particle_velocity_{axis}": (f"particle_real_comp{number}", "code_length/code_time")
        for number, axis in enumerate("xyz", 1)
    }
    name_particle_fields(ds, _ATTRACTING, names)
    massive = massive_types(ds)
    if set(massive) <= {_ATTRACTING}:
        record.particles = massive
    record.left_out += [
        f"any mass of the particles {kind!r}, for which yt has no mass field"
        for kind in ds.particle_types_raw
        if kind not in massive and ds.particle_type_counts.get(kind, 0)
    ]


CODES = [
    Code(
        "Quokka",
        ("QuokkaDataset",),
        _quokka,
        (("boxlib", "gpot"),),
        "code_length**2/code_time**2",
        "have the problem derive gpot, and add it to derived_vars",
        bare_density=("boxlib", _VARIABLES.density),
    ),
]
