"""The cores of a real RAMSES cloud, their masses and their virial terms, drawn in cores.png."""

import matplotlib.pyplot as plt
import numpy as np

import yt_hyperpot as hp

DENSITY = ("gas", "density")

ds = hp.load_sample("ramses_periodic_mpi")
gravity = hp.add_gravity_fields(ds)

peaks = gravity.find_cores(field=DENSITY)
cores = gravity.find_cores()
table = cores.table
print(table["cells", "mass", "bound_mass", "virial_parameter"])

figure, (picture, steps, bars) = plt.subplots(1, 3, figsize=(14, 4.3), layout="constrained")
extent = [0, ds.domain_width[0].to_value("pc")] * 2


def column_density(region):
    return ds.proj(DENSITY, "z", data_source=region).to_frb(1, 400, center=[0.5] * 3)[DENSITY]


column = column_density(ds.all_data()).to_value("Msun/pc**2")
image = picture.imshow(column, origin="lower", extent=extent, cmap="Greys", norm="log")
figure.colorbar(image, label="column density (M☉/pc²)")
for number, core in enumerate(cores):
    picture.contour(column_density(core).d > 0, [0.5], extent=extent, colors=f"C{number}")
    picture.plot(*table["center"][number, :2].to_value("pc"), "+", color=f"C{number}")
picture.set(xlabel="x (pc)", ylabel="y (pc)", title="The outlines of the cores")

for label, masses, style in (
    ("wells of the potential", table["mass"], "ko-"),
    ("their bound parts", table["bound_mass"], "C3x:"),
    ("peaks of density", peaks.table["mass"], "C2.-"),
):
    falling = np.sort(masses[masses > 0].to_value("Msun"))[::-1]
    steps.semilogx(falling, np.arange(len(falling)) + 1, style, drawstyle="steps-post", label=label)
steps.set(xlabel="mass M (M☉)", ylabel="number of mass M or more", title="The mass function")
steps.locator_params("y", integer=True)
steps.legend()

# In equilibrium, and with no tides, a core's terms would add up to zero.
terms = {
    "W": table["gravitational"],
    "2K": 2 * table["kinetic"],
    "3∫P dV": 3 * table["pressure"],
    "surface\npressure": -table["surface_pressure"],
    "surface\nkinetic": -table["surface_kinetic"],
}
shares = np.array([(term / abs(table["gravitational"])).value for term in terms.values()])
for number, own in enumerate(shares.T):
    places = np.arange(len(terms)) + 0.8 * (number + 0.5) / len(cores) - 0.4
    bars.bar(places, own, 0.8 / len(cores), label=f"core {number}")
bars.axhline(0, color="black", linewidth=0.8)
bars.set_xticks(range(len(terms)), list(terms))
bars.set(ylabel="term / |W|", title="The terms of the virial theorem")
bars.legend()
figure.savefig("cores.png", dpi=80)
