"""
How good is a code's own gravity?
=================================

A code's Poisson solver has errors of its own. Measure those of an axisymmetric Castro run, and see
where on the mesh they lie.
"""

# %%
# ``hp.compare`` finds the potential that the code saved, and sets it against the exact potential of
# the same cells, level by level.

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import PolyCollection

import yt_hyperpot as hp

ds = hp.load_sample("castro_rz_amr")
print(hp.compare(ds))

# %%
# What moves the gas is the acceleration. Castro saves that too, with x standing for r and y for z.

hp.add_gravity_fields(ds)
cells = ds.all_data()
exact = np.array([cells["gas", f"self_gravity_acceleration_{axis}"].d for axis in "rz"])
native = np.array([cells["boxlib", f"grav_{axis}"].d for axis in "xy"])
magnitude = cells["gas", "self_gravity_acceleration_magnitude"].d
error = np.linalg.norm(native - exact, axis=0) / magnitude.max()
rms = np.linalg.norm(native - exact) / np.linalg.norm(exact)
print(f"Castro's acceleration has a relative RMS error of {rms:.1e}.")

# %%
# The exact field is smooth, but the error draws the outlines of the refined patches. It is of much
# the same size on every level.

centres, widths = (
    np.column_stack([cells["index", prefix + axis].to_value("km") / 1e3 for axis in "rz"])
    for prefix in ("", "d")
)
corners = centres[:, None] + widths[:, None] / 2 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])

figure, panels = plt.subplots(1, 3, figsize=(9, 4.2), layout="constrained")
maps = [("Exact |g| (cm/s²)", magnitude, "viridis"), ("Castro's error / max |g|", error, "magma")]
for panel, (title, values, colours) in zip(panels[:2], maps, strict=True):
    tiles = PolyCollection(corners, array=values, cmap=colours, norm="log", antialiased=False)
    tiles.set_clim(max(values.min(), values.max() / 300), values.max())
    figure.colorbar(panel.add_collection(tiles))
    panel.autoscale(tight=True)
    panel.set(title=title, xlabel="r (1000 km)", ylabel="z (1000 km)", aspect="equal")

levels, bins = cells["index", "grid_level"].d, np.geomspace(1e-6, error.max(), 40)
for level in np.unique(levels):
    panels[2].hist(error[levels == level], bins, histtype="step", label=f"level {level:.0f}")
panels[2].set(xscale="log", xlabel="error / max |g|", ylabel="cells", title="The error by level")
panels[2].legend(loc="upper left")
figure.savefig("check_solver.png")
