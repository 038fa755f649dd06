"""Which cores of a cloud are bound? A real Athena++ output, drawn in bound_cores.png."""

import tarfile
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import yt
from yt.data_objects.level_sets.api import Clump

import yt_hyperpot as hp

DENSITY = ("gas", "density")

folder = tempfile.TemporaryDirectory()
with tarfile.open(Path(__file__).parents[1] / "tests/data/athena_amr_isolated.tar.xz") as archive:
    archive.extractall(folder.name, filter="data")
ds = yt.load(next(Path(folder.name).glob("*/*.athdf")))
gravity = hp.add_gravity_fields(ds, G=1, boundary="isolated")

# One contour is enough here. To search through many and keep only the bound clumps, call
# cloud.add_validator("self_gravity_bound") and then yt's find_clumps.
cloud = Clump(ds.all_data(), DENSITY)
cloud.find_children(0.85)
cores = sorted(cloud.children, key=gravity.energy)
budgets = [gravity.energy_budget(core) for core in cores]

figure, (picture, bars) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
column = ds.proj(DENSITY, "z").to_frb(ds.quan(2.4, "code_length"), 400)[DENSITY].d
image = picture.imshow(column, origin="lower", extent=[-1.2, 1.2] * 2, cmap="Greys", norm="log")
image.set_clim(column.max() / 300, column.max())
figure.colorbar(image, label="column density")
picture.set(xlabel="x", ylabel="y", title="The cloud, and the outlines of its cores")

for number, (core, budget) in enumerate(zip(cores, budgets, strict=True)):
    is_bound, colour = budget.total < 0, f"C{number}"
    label = f"core {number + 1}: {'bound' if is_bound else 'unbound'}"
    tidal = gravity.virial_term(core).tidal
    print(
        f"{label}, mass {float(budget.mass):.3g}, self-energy {float(budget.gravitational):.3g}, "
        f"tidal term {float(tidal):.3g}, virial parameter {budget.virial_parameter():.2f}"
    )
    shadow = ds.proj(DENSITY, "z", data_source=core.data).to_frb(ds.quan(2.4, "code_length"), 400)
    picture.contour(shadow[DENSITY].d > 0, [0.5], extent=[-1.2, 1.2] * 2, colors=colour)
    terms = ds.arr([budget.gravitational, tidal, 2 * budget.kinetic, 3 * budget.pressure])
    places = np.arange(4) + 0.8 * (number + 0.5) / len(cores) - 0.4
    bars.bar(places, (terms / abs(budget.gravitational)).d, 0.8 / len(cores), label=label)

bars.axhline(0, color="black", linewidth=0.8)
bars.set_xticks(range(4), ["own gravity, W", "tides", "2K", "3∫P dV"])
bars.set(ylabel="term / |W|", title="The terms of the virial theorem")
bars.legend()
figure.savefig("bound_cores.png", dpi=80)
folder.cleanup()
