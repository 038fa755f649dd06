"""
What pulls a sink particle?
===========================

Three sinks move through a RAMSES cloud. Split the pull on each into that of the gas and that of the
other sinks. yt needs ``pandas<3`` to read them.
"""

# %%
# With ``point_masses=True``, the sinks that the run recorded attract from their own positions, and
# none pulls on itself. A second set of fields, under another name, has only the gas.

import matplotlib.pyplot as plt
import numpy as np

import yt_hyperpot as hp

ds = hp.load_sample("ramses_sinks")
everything = hp.add_gravity_fields(ds, point_masses=True)
gas_only = hp.add_gravity_fields(ds, name="gas_gravity")
print(everything)

# %%
# Gravity is linear, so the pull of the other sinks is the difference between the two.

sinks = ds.all_data()
positions = sinks["sink_csv", "particle_position"].to("pc")
total = ds.arr([sinks["sink_csv", f"self_gravity_acceleration_{axis}"] for axis in "xyz"]).T
from_gas = gas_only.acceleration_at(positions).to_value("km/s/Myr")
from_sinks = total.to_value("km/s/Myr") - from_gas
masses = sinks["sink_csv", "particle_mass"].to_value("Msun")
for mass, *pulls in zip(masses, from_gas, from_sinks, strict=True):
    by_gas, by_sinks = np.linalg.norm(pulls, axis=1)
    print(f"Sink of {mass:4.1f} M☉: gas {by_gas:.2f}, other sinks {by_sinks:.2f} km/s/Myr")

# %%
# The gas pulls each sink about twice as hard as the other sinks do. The arrows show both pulls,
# projected along z. The heaviest sink digs a well of its own into the broad one of the gas.

DENSITY, width = ("gas", "density"), ds.quan(2.5, "pc")
middle = ds.domain_center.to("pc")
extent = [float(centre + side * width / 2) for centre in middle[:2] for side in (-1, 1)]
column = ds.proj(DENSITY, "z").to_frb(width, 400, center=ds.domain_center)[DENSITY]

figure, (picture, cut) = plt.subplots(1, 2, figsize=(9, 3.9), layout="constrained")
figure.get_layout_engine().set(wspace=0.08)
style = {"origin": "lower", "extent": extent, "cmap": "Greys"}
image = picture.imshow(column.to_value("Msun/pc**2"), vmin=0, **style)
figure.colorbar(image, label="column density (M☉/pc²)")
x, y, _ = positions.d.T
lengths = {"scale": 0.25, "scale_units": "x", "width": 0.012}
for pull, label, colour in ((from_gas, "gas", "C9"), (from_sinks, "other sinks", "C1")):
    arrows = picture.quiver(x, y, *pull.T[:2], color=colour, label=label, **lengths)
picture.quiverkey(arrows, 0.22, 0.05, 0.1, "0.1 km/s/Myr", labelpos="E", color="black")
picture.plot(x, y, "*", color="yellow", markeredgecolor="black", markersize=10)
picture.set(xlabel="x (pc)", ylabel="y (pc)", title="The pulls on the sinks")
picture.legend(loc="upper right")

line = np.tile(positions[masses.argmax()].d, (400, 1))
line[:, 0] = np.linspace(*extent[:2], 400)
for label, gravity in (("gas", gas_only), ("gas and sinks", everything)):
    potential = gravity.potential_at(ds.arr(line, "pc")).to_value("km**2/s**2")
    cut.plot(line[:, 0], potential, label=label)
cut.set(xlabel="x (pc)", ylabel="potential (km²/s²)", title="Through the heaviest sink")
cut.legend()
figure.savefig("sinks.png")
