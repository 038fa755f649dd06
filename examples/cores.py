"""
The cores of a cloud
====================

Find the cores of a periodic RAMSES cloud as the wells of its potential, and tabulate their masses
and energies.
"""

# %%
# A core is all the gas round one minimum of the potential, out to the saddle at which it meets the
# next. The search works on any mesh, and follows a core across a periodic face.

import matplotlib.pyplot as plt
import numpy as np

import yt_hyperpot as hp

DENSITY = ("gas", "density")

ds = hp.load_sample("ramses_periodic_mpi")
gravity = hp.add_gravity_fields(ds)

cores = gravity.find_cores()
table = cores.table
for number, row in enumerate(table):
    print(
        f"Core {number}: {row['cells']} cells, {row['mass'].to_value('Msun'):.0f} M☉, "
        f"of which {row['bound_mass'] / row['mass']:.0%} is bound; "
        f"virial parameter {row['virial_parameter']:.2f}"
    )

# %%
# The same search on the density also finds small peaks that have no well of their own.

peaks = gravity.find_cores(field=DENSITY)
print(f"The density has {len(peaks)} peaks, and the potential {len(cores)} wells.")

# %%
# Each well reaches far beyond the dense gas. The pressure on its surface all but cancels the
# pressure within, so a virial parameter that leaves the surface out overrates the core's support.


def column_density(region):
    image = ds.proj(DENSITY, "z", data_source=region).to_frb(1, 400, center=[0.5] * 3)
    return image[DENSITY].to_value("Msun/pc**2")


figure = plt.figure(figsize=(9, 5.4), layout="constrained")
left, right = figure.subfigures(1, 2)
picture, (steps, bars) = left.subplots(), right.subplots(2)

column, extent = column_density(ds.all_data()), [0, ds.domain_width[0].to_value("pc")] * 2
image = picture.imshow(column, origin="lower", extent=extent, cmap="Greys", norm="log")
scale = left.colorbar(image, location="bottom", label="column density (M☉/pc²)")
scale.set_ticks([30, 100, 300], labels=["30", "100", "300"])
scale.minorticks_off()
for number, core in enumerate(cores):
    picture.contour(column_density(core) > 0, [0.5], extent=extent, colors=f"C{number}")
    picture.plot(*table["center"][number, :2].to_value("pc"), "+", color=f"C{number}")
picture.set(xlabel="x (pc)", ylabel="y (pc)", title="The outlines of the cores")

for label, masses, style in (
    ("wells of the potential", table["mass"], "ko-"),
    ("their bound parts", table["bound_mass"], "C3x:"),
    ("peaks of density", peaks.table["mass"], "C2.-"),
):
    falling = np.sort(masses[masses > 0].to_value("Msun"))[::-1]
    steps.semilogx(falling, np.arange(len(falling)) + 1, style, drawstyle="steps-post", label=label)
steps.set(xlabel="mass M (M☉)", ylabel="number of M or more", title="The mass function")
steps.locator_params("y", integer=True)
steps.legend(fontsize="small")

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
bars.legend(fontsize="small")
figure.savefig("cores.png")
