"""How much of a halo is bound, and what can escape it? A Gadget-4 snapshot, in halo.png."""

import matplotlib.pyplot as plt
import numpy as np

import yt_hyperpot as hp

ds = hp.load_sample("gadget_cosmo")
gravity = hp.add_gravity_fields(ds)

deepest = ds.r["all", "particle_position"][ds.r["all", "self_gravity_potential"].argmin()]
ball = gravity.ball(deepest, 0.49 * ds.domain_width[0])
halo = gravity.unbind(ball, hubble_flow=True)
print(halo)
# The periodic box's potential has no zero at infinity, but that of the halo alone has.
hp.add_gravity_fields(ds, name="halo", source=halo.region, boundary="isolated")

figure, (sky, masses, speeds) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
box = ds.domain_width.to_value("Mpc")
centre = ((halo.center - deepest).to_value("Mpc") + box / 2) % box - box / 2
hubble = ds.cosmology.hubble_parameter(ds.current_redshift).to_value("km/s/Mpc")
for region, label, colour in ((ball, "all in the ball", "0.7"), (halo.region, "bound", "C0")):
    offsets = (region["all", "particle_position"] - deepest).to_value("Mpc")
    offsets -= box * np.rint(offsets / box)
    peculiar = (region["all", "particle_velocity"] - halo.bulk_velocity).to_value("km/s")
    velocities = peculiar + hubble * (offsets - centre)
    radii, order = np.linalg.norm(offsets, axis=1), np.linalg.norm(offsets, axis=1).argsort()
    within = region["all", "particle_mass"].to_value("Msun")[order].cumsum()
    sky.plot(*offsets.T[:2], ".", color=colour, ms=3)
    masses.plot(radii[order], within, color=colour, label=label)
    speeds.plot(radii, np.linalg.norm(velocities, axis=1), ".", color=colour, ms=3)
escape = halo.region["all", "halo_escape_speed"].to_value("km/s")
speeds.plot(radii, escape, ".", color="C3", ms=3, label="escape speed")

sky.set(xlabel="x (Mpc)", ylabel="y (Mpc)", aspect=1, title=f"{halo.bound_fraction:.0%} is bound")
masses.set(xlabel="radius (Mpc)", ylabel="enclosed mass (M☉)")
speeds.set(xlabel="radius (Mpc)", ylabel="speed, with the Hubble flow (km/s)")
masses.legend()
speeds.legend()
figure.savefig("halo.png", dpi=80)
