"""
Orbits in a simulated galaxy
============================

Hand the gravity of a Gadget-4 snapshot to gala, add an analytic halo, and follow three stars
through both. This needs ``gala``.
"""

# %%
# An evaluator prepares the snapshot's field once, so that each force along an orbit is cheap.
# gala's haloes sit at its origin, so we put the bottom of the snapshot's well there too.

import astropy.units as u
import gala.dynamics as gd
import gala.potential as gp
import matplotlib.pyplot as plt
import numpy as np
from gala.units import galactic

import yt_hyperpot as hp

ds = hp.load_sample("gadget_isolated", bounding_box=[[-50, 50]] * 3)
gravity = hp.add_gravity_fields(ds)

particles = ds.all_data()
positions = particles["all", "particle_position"].to("kpc")
centre = positions[particles["all", "self_gravity_potential"].argmin()]
snapshot = gravity.evaluator().to_gala(center=centre)
halo = gp.NFWPotential(m=5e11 * u.Msun, r_s=15 * u.kpc, units=galactic)
both = snapshot + halo

# %%
# The stars start on the x axis, with 70% of the circular velocity. The snapshot is frozen, so each
# should keep its energy, which checks both the forces and the time step.

starts = np.outer([1, 0, 0], [4, 9, 16]) * u.kpc
velocities = 0.7 * np.outer([0, 0.96, 0.28], both.circular_velocity(starts))
stars = gd.PhaseSpacePosition(starts, velocities)
orbits = both.integrate_orbit(stars, dt=0.25, n_steps=2400)
drift = np.abs(orbits.energy() / orbits.energy()[0] - 1).value
print(f"The energy of each star is kept to {drift.max():.0e}.")

# %%
# The snapshot gives most of the pull in the inner galaxy, and the halo takes over further out.

figure, (picture, curve) = plt.subplots(1, 2, figsize=(9, 4.3), layout="constrained")
picture.plot(*(positions - centre).d.T[:2], ",", color="0.6")
picture.plot(*orbits.xyz.to_value("kpc")[:2], linewidth=1.2)
picture.set(xlim=(-25, 25), ylim=(-25, 25), xlabel="x (kpc)", ylabel="y (kpc)", aspect=1)
picture.set_title("Three stars, over 600 Myr")

radii = np.linspace(0.3, 30, 100)
for label, potential, style in (
    ("both", both, "k"),
    ("snapshot", snapshot, "C4--"),
    ("NFW halo", halo, "C5:"),
):
    speeds = potential.circular_velocity(np.outer([1, 0, 0], radii) * u.kpc)
    curve.plot(radii, speeds.to_value("km/s"), style, label=label)
curve.set(xlabel="x (kpc)", ylabel="circular velocity (km/s)", title="The pull along the x axis")
curve.legend()
figure.savefig("orbits.png")
