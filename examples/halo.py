"""
How much of a halo is bound?
============================

Take a ball round the deepest well of a cosmological Gadget-4 snapshot, remove what is not bound,
and find the speed that it takes to escape from the rest.
"""

# %%
# ``unbind`` removes the particles of positive energy, and repeats until what is left is bound to
# itself. With ``hubble_flow=True``, the expansion of the universe counts in their speeds.

import matplotlib.pyplot as plt
import numpy as np

import yt_hyperpot as hp

ds = hp.load_sample("gadget_cosmo")
gravity = hp.add_gravity_fields(ds)

deepest = ds.r["all", "particle_position"][ds.r["all", "self_gravity_potential"].argmin()]
ball = gravity.ball(deepest, 0.49 * ds.domain_width[0])
halo = gravity.unbind(ball, hubble_flow=True)
print(halo)

# %%
# A periodic box has no infinity to escape to. So the escape speed comes from a second set of
# fields, whose source is the halo alone, in open space.

hp.add_gravity_fields(ds, name="halo", source=halo.region, boundary="isolated")
escape = halo.region["all", "halo_escape_speed"].to_value("km/s")
print(f"The escape speed runs from {escape.min():.0f} to {escape.max():.0f} km/s.")

# %%
# The unbound particles lie at the ball's edge, where the Hubble flow outruns gravity. The second
# peak in the escape speed is a smaller halo near that edge. Lengths are proper ones.

layout = [["sky", "masses"], ["sky", "speeds"]]
figure, panels = plt.subplot_mosaic(layout, figsize=(9, 4.8), layout="constrained")
sky, masses, speeds = panels.values()

box = ds.domain_width.to_value("Mpc")
centre = ((halo.center - deepest).to_value("Mpc") + box / 2) % box - box / 2
hubble = ds.cosmology.hubble_parameter(ds.current_redshift).to_value("km/s/Mpc")
for region, label, colour in ((ball, "all in the ball", "0.65"), (halo.region, "bound", "C0")):
    offsets = (region["all", "particle_position"] - deepest).to_value("Mpc")
    offsets -= box * np.rint(offsets / box)
    peculiar = (region["all", "particle_velocity"] - halo.bulk_velocity).to_value("km/s")
    velocities = peculiar + hubble * (offsets - centre)
    radii = np.linalg.norm(offsets, axis=1)
    within = region["all", "particle_mass"].to_value("Msun")[radii.argsort()].cumsum()
    sky.plot(*offsets.T[:2], ".", color=colour, markersize=3)
    masses.plot(np.sort(radii), within / 1e13, color=colour, label=label)
    speeds.plot(radii, np.linalg.norm(velocities, axis=1), ".", color=colour, markersize=2)
speeds.plot(radii, escape, ".", color="C1", markersize=2, label="escape speed")

title = f"{halo.bound_fraction:.0%} of the mass is bound"
sky.set(xlabel="x (Mpc)", ylabel="y (Mpc)", aspect=1, title=title)
masses.set(ylabel="enclosed mass (10¹³ M☉)")
speeds.set(xlabel="radius (Mpc)", ylabel="speed (km/s)")
masses.legend()
speeds.legend(loc="upper center", markerscale=4)
figure.savefig("halo.png")
