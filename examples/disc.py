"""
The rotation and the torques of a disc
======================================

An Idefix disc with a spiral and a clump orbits a star. Find how much its own gravity changes its
rotation, and where it moves angular momentum. yt needs ``yt_idefix`` to read it.
"""

# %%
# The mesh is polar and has no height, so the disc is taken as razor-thin. The star is left out of
# the fields, as a warning in yt's log says, and we add its Keplerian rotation by hand. All numbers
# are in code units, in which G and the star's mass are 1. yt reads those as cgs.

import matplotlib.pyplot as plt
import numpy as np

import yt_hyperpot as hp

ds = hp.load_sample("idefix_polar2d")
gravity = hp.add_gravity_fields(ds)

radii = np.geomspace(0.41, 2.95, 100)
curve = gravity.rotation_curve(radii)
keplerian = radii**-0.5
with_disc = np.sqrt(keplerian**2 - radii * curve["radial_acceleration"].value)
print(f"The disc speeds the rotation up by at most {np.max(with_disc / keplerian) - 1:.1%}.")

# %%
# The same table has the torque on all the gas within each radius. A body cannot turn itself, so
# this must fall to zero at the outer edge.

torque = curve["enclosed_torque"].value
print(f"The most angular momentum crosses r = {radii[np.abs(torque).argmax()]:.2f}.")

# %%
# Near the inner edge the disc pulls outwards and slows the rotation, which no spherical mass can
# do. The enclosed torque is positive, so this spiral carries angular momentum inwards.

cells, shape = ds.all_data(), ds.domain_dimensions[:2]
r, theta = (cells["index", name].d.reshape(shape) for name in ("r", "theta"))
density = cells["gas", "density"].d.reshape(shape)
spin_up = r * cells["gas", "self_gravity_acceleration_theta"].d.reshape(shape)

figure = plt.figure(figsize=(9, 7), layout="constrained")
limit = np.abs(spin_up).max()
maps = [
    ("Surface density", density, {"cmap": "magma"}),
    ("Torque per mass", spin_up, {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}),
]
for place, (title, values, style) in enumerate(maps, 1):
    panel = figure.add_subplot(2, 2, place, projection="polar")
    image = panel.pcolormesh(theta[0], r[:, 0], values, **style)
    figure.colorbar(image, shrink=0.8, label="code units")
    panel.set(title=f"{title}, out to r = 3", xticks=[], yticks=[], ylim=(0, 3))

panel = figure.add_subplot(223, title="Circular velocity")
panel.plot(radii, 100 * (with_disc / keplerian - 1), label="exact")
enclosed = curve["enclosed_mass"].value
panel.plot(radii, 100 * (np.sqrt(1 + enclosed) - 1), "--", label="as a sphere")
panel.set(xlabel="r (code units)", ylabel="% above Keplerian")
panel.legend(loc="lower right")

panel = figure.add_subplot(224, title="Gravitational torque")
panel.axhline(0, color="0.8")
panel.plot(radii, 1e5 * curve["torque_per_radius"].value, label="per unit radius")
panel.plot(radii, 1e5 * torque, label="on all within r")
panel.set(xlabel="r (code units)", ylabel="10⁻⁵ code units")
panel.legend()
figure.savefig("disc.png")
