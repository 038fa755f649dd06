"""
Toomre's Q, and the thickness of a disc
=======================================

Is a 2-D disc stable, and how much does it matter that a real one has a thickness? Solve one Idefix
output both as razor-thin and as thick. yt needs ``yt_idefix`` to read it.
"""

# %%
# The run has G = 1, a star of unit mass and a sound speed c of 0.05, so the disc's scale height is
# H = c/Ω = 0.05 r\ :sup:`3/2`. Each set of fields gets a name of its own.

import matplotlib.pyplot as plt
import numpy as np

import yt_hyperpot as hp

ds = hp.load_sample("idefix_polar2d")
thin = hp.add_gravity_fields(ds, name="thin", tolerance=1e-4)
thick = hp.add_gravity_fields(ds, name="thick", tolerance=1e-4, thickness=lambda r: 0.05 * r**1.5)

# %%
# ``disc_profile`` gives Toomre's Q, the gravitational stress and its α, as means round each circle.
# A thin disc is unstable to rings where Q is below 1.

radii = np.geomspace(0.41, 2.95, 120)
profiles = {"thin": thin.disc_profile(radii), "thick": thick.disc_profile(radii)}
toomre_q = profiles["thin"]["toomre_q"].value
least = np.nanargmin(toomre_q)
print(f"Q is least at r = {radii[least]:.2f}, where it is {toomre_q[least]:.2f}.")
for name, profile in profiles.items():
    print(f"The {name} disc's largest |α| is {np.nanmax(np.abs(profile['alpha'])):.3g}.")

# %%
# The disc is only just stable. Its thickness weakens the pull of the clump, which is about as small
# as H, far more than the stress of the broad spiral.

cells, shape = ds.all_data(), ds.domain_dimensions[:2]
r, theta = (cells["index", name].d.reshape(shape) for name in ("r", "theta"))
pulls = {name: cells["gas", f"{name}_acceleration_theta"].d.reshape(shape) for name in profiles}

figure = plt.figure(figsize=(9, 7), layout="constrained")
limit = np.abs(pulls["thin"]).max()
for place, (name, pull) in enumerate(pulls.items(), 1):
    panel = figure.add_subplot(2, 2, place, projection="polar")
    image = panel.pcolormesh(theta[0], r[:, 0], pull, cmap="RdBu_r", vmin=-limit, vmax=limit)
    figure.colorbar(image, shrink=0.8, label="azimuthal g (code units)")
    panel.set(title=f"The {name} disc, out to r = 3", xticks=[], yticks=[], ylim=(0, 3))

panel = figure.add_subplot(223, xlabel="r (code units)", ylabel="Q", title="Toomre's Q")
panel.plot(radii, toomre_q)
panel.axhspan(0, 1, color="0.9", label="unstable")
panel.set_ylim(0, 6)
panel.legend()

panel = figure.add_subplot(224, title="Gravitational stress")
for name, profile in profiles.items():
    panel.plot(radii, 1e6 * profile["gravitational_stress"].value, label=name)
panel.set(xlabel="r (code units)", ylabel="10⁻⁶ code units")
panel.legend()
figure.savefig("disc_stability.png")
