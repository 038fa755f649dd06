"""Does a shearing box's own potential shear? A real Athena output, drawn in shearing_box.png."""

import matplotlib.pyplot as plt
import numpy as np

import yt_hyperpot as hp

ds = hp.load_sample("athenac_shearing_stratified")

# The dump records neither G, the boundary nor the shear, and compare finds all three.
print(hp.compare(ds))

# These are the run's own values. With q and omega, the strain is qΩt.
run = {"G": 0.9 / (4 * np.pi), "boundary": ("periodic", "periodic", "isolated")}
sheared = hp.add_gravity_fields(ds, q=1.5, omega=0.8, **run)
plain = hp.add_gravity_fields(ds, name="plain", shear=0, **run)
print(sheared)

grid = ds.covering_grid(0, ds.domain_left_edge, ds.domain_dimensions)
native, exact, unsheared = (
    grid[field].to_value("cm**2/s**2")[:, :, ds.domain_dimensions[2] // 2]
    for field in (
        ("gas", "gravitational_potential"),
        sheared.potential_field,
        plain.potential_field,
    )
)
native, exact, unsheared = (values - values.mean() for values in (native, exact, unsheared))
errors = {
    "with the shear": (native - exact) / np.ptp(exact),
    "without it": (native - unsheared) / np.ptp(exact),
}

(left, bottom, _), (right, top, _) = ds.domain_left_edge.d, ds.domain_right_edge.d
width, height = right - left, top - bottom
slide = -1.5 * 0.8 * float(ds.current_time) * width % height
figure, panels = plt.subplots(1, 3, figsize=(12, 3.3), width_ratios=(2, 1, 1), layout="constrained")
for n, m in ((0, 0), (1, 0), (1, -1)):
    x, y = left + n * width, bottom + n * slide + m * height
    image = panels[0].imshow(native.T, origin="lower", extent=(x, x + width, y, y + height))
panels[0].axvline(right, color="white", linestyle=":")
panels[0].set(xlim=(left, right + width), ylim=(bottom, top), xlabel="x", ylabel="y")
panels[0].set_title("Athena's midplane potential, and its sheared image")
figure.colorbar(image)
for panel, (title, error) in zip(panels[1:], errors.items(), strict=True):
    limit = 100 * np.abs(error).max()
    style = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "origin": "lower"}
    image = panel.imshow(100 * error.T, extent=(left, right, bottom, top), **style)
    panel.set(title=f"Athena − exact,\n{title}", xlabel="x")
    figure.colorbar(image, label="% of the range")
figure.savefig("shearing_box.png", dpi=80)
