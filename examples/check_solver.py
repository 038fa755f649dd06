"""How good is a code's own gravity? A real Castro output, drawn in check_solver.png."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import PolyCollection

import yt_hyperpot as hp

ds = hp.load_sample("castro_rz_amr")
print(hp.compare(ds))

# Castro also saves its acceleration, in which x stands for r and y for z.
hp.add_gravity_fields(ds)
cells = ds.all_data()
exact = np.array([cells["gas", f"self_gravity_acceleration_{axis}"].d for axis in "rz"])
native = np.array([cells["boxlib", f"grav_{axis}"].d for axis in "xy"])
magnitude = cells["gas", "self_gravity_acceleration_magnitude"].d
error = np.linalg.norm(native - exact, axis=0) / magnitude.max()
print(
    f"Castro's acceleration: rms error {np.linalg.norm(native - exact) / np.linalg.norm(exact):.1e}"
)

centres, widths = (
    np.column_stack([cells["index", prefix + axis].to_value("km") / 1e3 for axis in "rz"])
    for prefix in ("", "d")
)
corners = centres[:, None] + widths[:, None] / 2 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
figure, panels = plt.subplots(1, 3, figsize=(10, 4.2), layout="constrained")
maps = [("Exact |g|, cm/s²", magnitude, "viridis"), ("Castro's error / max |g|", error, "magma")]
for panel, (title, values, colours) in zip(panels, maps, strict=False):
    tiles = PolyCollection(corners, array=values, cmap=colours, norm="log", antialiased=False)
    tiles.set_clim(values.max() / 300, values.max())
    figure.colorbar(panel.add_collection(tiles))
    panel.autoscale(tight=True)
    panel.set(title=title, xlabel="r, 1000 km", ylabel="z, 1000 km", aspect="equal")

levels = cells["index", "grid_level"].d
for level in np.unique(levels):
    bins = np.geomspace(1e-6, error.max(), 40)
    panels[2].hist(error[levels == level], bins, histtype="step", label=f"level {level:.0f}")
panels[2].set(xscale="log", xlabel="error / max |g|", ylabel="cells", title="The error by level")
panels[2].legend(loc="upper left")
figure.savefig("check_solver.png", dpi=80)
