"""Where do the tides in a cloud compress it, and where stretch it? A RAMSES run, in tides.png."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import SymLogNorm

import yt_hyperpot as hp

DENSITY, LARGEST = ("gas", "density"), ("gas", "self_gravity_tidal_eigenvalue_1")

ds = hp.load_sample("ramses_periodic_mpi")
gravity = hp.add_gravity_fields(ds)

# Where even the largest eigenvalue is negative, gravity squeezes the gas along every direction.
cells = ds.all_data()
masses, is_squeezed = cells["gas", "mass"].d, cells[LARGEST].d < 0
squeezed = masses[is_squeezed].sum() / masses.sum()
print(f"The tides compress {squeezed:.0%} of the mass in every direction.")

peak = ds.find_max(DENSITY)[1]
width = ds.domain_width[0].to("pc")
plane = ds.slice("z", peak[2]).to_frb(width, 400, center=peak, periodic=True)
extent = float(width) / 2 * np.array([-1, 1, -1, 1])
figure, (gas, tides, shares) = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")

image = gas.imshow(plane[DENSITY].d, origin="lower", extent=extent, cmap="Greys", norm="log")
figure.colorbar(image, label="density (g/cm³)")
gas.set(xlabel="x (pc)", ylabel="y (pc)", title="The axis of most stretching")
# The eigenvectors come from the whole tensor, here on a coarse lattice of points.
x, y = np.meshgrid(*[float(width) * (np.arange(16) - 7.47) / 16] * 2)
tensors = gravity.tidal_tensor_at(peak.to("pc") + ds.arr(np.stack([x, y, 0 * x], axis=-1), "pc"))
along = np.linalg.eigh(tensors.d)[1][..., -1]
style = {"pivot": "mid", "headwidth": 1, "headlength": 0, "headaxislength": 0, "scale": 22}
gas.quiver(x, y, along[..., 0], along[..., 1], color="C1", **style)

largest = plane[LARGEST].to_value("1/Myr**2")
limit = np.abs(largest).max()
norm = SymLogNorm(limit / 30, vmin=-limit, vmax=limit)
image = tides.imshow(largest, origin="lower", extent=extent, cmap="RdBu_r", norm=norm)
figure.colorbar(image, label="largest eigenvalue (1/Myr²)")
tides.set(xlabel="x (pc)", title="Blue is wholly compressed")

density = cells[DENSITY].d
bins = np.geomspace(density.min(), density.max(), 25)
groups = [is_squeezed, ~is_squeezed]
shares.hist(
    [density[own] for own in groups],
    bins,
    weights=[masses[own] / masses.sum() for own in groups],
    stacked=True,
    color=["C0", "C3"],
    label=["wholly compressed", "stretched"],
)
shares.set(xscale="log", xlabel="density (g/cm³)", ylabel="share of the mass")
shares.legend()
figure.savefig("tides.png", dpi=80)
