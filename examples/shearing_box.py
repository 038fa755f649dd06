"""
Gravity in a shearing box
=========================

The images of a shearing box slide past it along y. See how much that matters to the potential, in a
stratified Athena run.
"""

# %%
# The dump records neither G, the boundary nor the shear. ``hp.compare`` recovers all three from the
# potential that Athena saved.

import matplotlib.pyplot as plt
import numpy as np

import yt_hyperpot as hp

ds = hp.load_sample("athenac_shearing_stratified")
print(hp.compare(ds))

# %%
# Now we pass the run's own values. From ``q`` and ``omega`` follows the strain qΩt. A second set of
# fields takes the box as plainly periodic.

Q, OMEGA = 1.5, 0.8
run = {"G": 0.9 / (4 * np.pi), "boundary": ("periodic", "periodic", "isolated")}
sheared = hp.add_gravity_fields(ds, q=Q, omega=OMEGA, **run)
plain = hp.add_gravity_fields(ds, name="plain", shear=0, **run)

grid = ds.covering_grid(0, ds.domain_left_edge, ds.domain_dimensions)


def midplane(field):
    values = grid[field].to_value("code_velocity**2")[:, :, ds.domain_dimensions[2] // 2]
    return values - values.mean()


native = midplane(("gas", "gravitational_potential"))
errors = {
    label: (native - midplane(gravity.potential_field)) / np.ptp(native)
    for label, gravity in (("with the shear", sheared), ("without it", plain))
}
for label, error in errors.items():
    print(f"The largest difference {label} is {np.abs(error).max():.1%} of the range.")

# %%
# Athena's potential runs on smoothly into the shifted image, to the right of the dotted line.
# Without the shear, the solution is wrong along both x faces. Note the two colour scales.

(left, bottom, _), (right, top, _) = ds.domain_left_edge.d, ds.domain_right_edge.d
width, height = right - left, top - bottom
slide = -Q * OMEGA * float(ds.current_time) * width % height

layout = [["box", "box"], list(errors)]
figure, panels = plt.subplot_mosaic(layout, figsize=(7.5, 7.5), layout="constrained")
box = panels["box"]
for across, along in ((0, 0), (1, 0), (1, -1)):
    x, y = left + across * width, bottom + across * slide + along * height
    image = box.imshow(native.T, origin="lower", extent=(x, x + width, y, y + height))
box.axvline(right, color="white", linestyle=":")
box.set(xlim=(left, right + width), ylim=(bottom, top), title="Athena's midplane, and its image")
figure.colorbar(image, label="potential (code units)")

for label, error in errors.items():
    limit = 100 * np.abs(error).max()
    style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "origin": "lower"}
    image = panels[label].imshow(100 * error.T, extent=(left, right, bottom, top), **style)
    panels[label].set_title(f"Athena − exact,\n{label}")
    figure.colorbar(image, shrink=0.8, label="% of the range")
for panel in panels.values():
    panel.set(xlabel="x (code units)", ylabel="y (code units)")
figure.savefig("shearing_box.png")
