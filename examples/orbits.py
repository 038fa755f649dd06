"""Where do stars go in a galaxy and an analytic halo? A Gadget-4 snapshot, drawn in orbits.png.

It needs gala.
"""

import astropy.units as u
import gala.dynamics as gd
import gala.potential as gp
import matplotlib.pyplot as plt
import numpy as np
from gala.units import galactic

import yt_hyperpot as hp

ds = hp.load_sample("gadget_isolated", bounding_box=[[-50, 50]] * 3)
gravity = hp.add_gravity_fields(ds)

# gala's haloes sit at its origin, so the bottom of the snapshot's well is put there.
particles = ds.all_data()
positions = particles["all", "particle_position"].to("kpc")
centre = positions[particles["all", "self_gravity_potential"].argmin()]
snapshot = gravity.evaluator().to_gala(center=centre)
halo = gp.NFWPotential(m=5e11 * u.Msun, r_s=15 * u.kpc, units=galactic)
both = snapshot + halo

# Three stars start on the x axis, with 70% of the circular velocity.
starts = np.outer([1, 0, 0], [4, 9, 16]) * u.kpc
velocities = 0.7 * np.outer([0, 0.96, 0.28], both.circular_velocity(starts))
stars = gd.PhaseSpacePosition(starts, velocities)
orbits, smooth = (own.integrate_orbit(stars, dt=0.25, n_steps=2400) for own in (both, halo))
drift = np.abs(orbits.energy() / orbits.energy()[0] - 1).value
print(f"The energy of each star is kept to {drift.max():.0e}.")

figure, (picture, curve) = plt.subplots(1, 2, figsize=(10, 4.6), layout="constrained")
picture.plot(*(positions - centre).d.T[:2], ",", color="0.55")
for number in range(3):
    picture.plot(*orbits.xyz.value[:2, :, number], f"C{number}", linewidth=1.2)
    picture.plot(*smooth.xyz.value[:2, :, number], f"C{number}:", linewidth=0.7)
picture.set(xlim=(-25, 25), ylim=(-25, 25), xlabel="x (kpc)", ylabel="y (kpc)", aspect=1)
picture.set_title("600 Myr with the snapshot, and without (dotted)")

radii = np.linspace(0.3, 30, 100)
for label, potential in (("snapshot", snapshot), ("NFW halo", halo), ("both", both)):
    curve.plot(radii, potential.circular_velocity(np.outer([1, 0, 0], radii) * u.kpc), label=label)
curve.set(xlabel="x (kpc)", ylabel="circular velocity (km/s)", title="The pull along the x axis")
curve.legend()
figure.savefig("orbits.png", dpi=80)
