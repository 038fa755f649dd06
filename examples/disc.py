"""What does a disc's own gravity do to it? A real Idefix output, drawn in disc.png.

Reading it needs yt_idefix.
"""

import astropy.units as u
import matplotlib.pyplot as plt
import numpy as np

import yt_hyperpot as hp

ds = hp.load_sample("idefix_polar2d")
gravity = hp.add_gravity_fields(ds)

# The run has G = 1 and a star of unit mass; yt reads its code units as cgs.
radii = np.geomspace(0.41, 2.95, 100)
curve = gravity.rotation_curve(radii)
keplerian = radii**-0.5
with_disc = np.sqrt(keplerian**2 - radii * curve["radial_acceleration"].to_value(u.cm / u.s**2))
torque = curve["enclosed_torque"].to_value(u.erg)
print(f"The disc speeds the rotation up by at most {np.max(with_disc / keplerian) - 1:.1%}.")
print(f"The most angular momentum crosses r = {radii[np.abs(torque).argmax()]:.2f}.")

cells, shape = ds.all_data(), ds.domain_dimensions[:2]
r, theta = (cells["index", name].d.reshape(shape) for name in ("r", "theta"))
density = cells["gas", "density"].d.reshape(shape)
spin_up = r * cells["gas", "self_gravity_acceleration_theta"].d.reshape(shape)

figure = plt.figure(figsize=(10, 7.5), layout="constrained")
limit = np.abs(spin_up).max()
maps = [
    ("Surface density", density, {"cmap": "magma"}),
    ("Torque per mass", spin_up, {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}),
]
for place, (title, values, style) in enumerate(maps, 1):
    panel = figure.add_subplot(2, 2, place, projection="polar")
    figure.colorbar(panel.pcolormesh(theta[0], r[:, 0], values, **style), shrink=0.8)
    panel.set(title=title, xticks=[], yticks=[], ylim=(0, 3))

panel = figure.add_subplot(223, xlabel="r", ylabel="% above Keplerian", title="Circular velocity")
panel.plot(radii, 100 * (with_disc / keplerian - 1), label="exact")
enclosed = curve["enclosed_mass"].to_value(u.g)
panel.plot(radii, 100 * (np.sqrt(1 + enclosed) - 1), "--", label="as if the mass were a sphere")
panel.legend()
panel = figure.add_subplot(224, xlabel="r", title="Gravitational torque")
panel.plot(radii, curve["torque_per_radius"].value, label="per radius")
panel.plot(radii, torque, label="on all within r")
panel.ticklabel_format(axis="y", scilimits=(0, 0))
panel.legend()
figure.savefig("disc.png", dpi=70)
