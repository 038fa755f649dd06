"""Is a disc unstable, and how fast does its spiral carry angular momentum? See disc_stability.png.

The same Idefix output is taken as razor-thin, and with the thickness that its sound speed implies.
Reading it needs yt_idefix.
"""

import matplotlib.pyplot as plt
import numpy as np

import yt_hyperpot as hp

ds = hp.load_sample("idefix_polar2d")

# The run has G = 1, a star of unit mass and a sound speed of 0.05, so H = c/Ω = 0.05 r^(3/2).
gravities = {
    "thin": hp.add_gravity_fields(ds, name="thin", tolerance=1e-4),
    "thick": hp.add_gravity_fields(
        ds, name="thick", tolerance=1e-4, thickness=lambda r: 0.05 * r**1.5
    ),
}
radii = np.geomspace(0.41, 2.95, 120)
profiles = {name: gravity.disc_profile(radii) for name, gravity in gravities.items()}
toomre_q = profiles["thin"]["toomre_q"].value
print(
    f"Q is least at r = {radii[np.nanargmin(toomre_q)]:.2f}, where it is {np.nanmin(toomre_q):.2f}."
)
for name, profile in profiles.items():
    print(f"The {name} disc's largest |alpha| is {np.nanmax(np.abs(profile['alpha'])):.3g}.")

figure = plt.figure(figsize=(10, 7.5), layout="constrained")
cells, shape = ds.all_data(), ds.domain_dimensions[:2]
r, theta = (cells["index", name].d.reshape(shape) for name in ("r", "theta"))
pulls = {n: cells["gas", f"{n}_acceleration_theta"].d.reshape(shape) for n in gravities}
limit = np.abs(pulls["thin"]).max()
for place, (name, pull) in enumerate(pulls.items(), 1):
    panel = figure.add_subplot(2, 2, place, projection="polar")
    image = panel.pcolormesh(theta[0], r[:, 0], pull, cmap="RdBu_r", vmin=-limit, vmax=limit)
    figure.colorbar(image, shrink=0.8)
    panel.set(title=f"Azimuthal acceleration, {name}", xticks=[], yticks=[], ylim=(0, 3))

panel = figure.add_subplot(223, xlabel="r", title="Toomre's Q, which takes no thickness")
panel.semilogy(radii, toomre_q)
panel.axhline(1, color="0.6")
panel = figure.add_subplot(224, xlabel="r", title="Gravitational stress")
for name, profile in profiles.items():
    panel.plot(radii, profile["gravitational_stress"].value, label=name)
panel.ticklabel_format(axis="y", scilimits=(0, 0))
panel.legend()
figure.savefig("disc_stability.png", dpi=70)
