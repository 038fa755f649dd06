"""
Tides that compress, and tides that stretch
===========================================

Tides can help a cloud to fragment, or tear its fragments apart. Find which they do in each cell of
a RAMSES cloud.
"""

# %%
# The tidal tensor is the gradient of the acceleration. Where even its largest eigenvalue is
# negative, gravity squeezes the gas along every direction.

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import SymLogNorm

import yt_hyperpot as hp

DENSITY, LARGEST = ("gas", "density"), ("gas", "self_gravity_tidal_eigenvalue_1")

ds = hp.load_sample("ramses_periodic_mpi")
gravity = hp.add_gravity_fields(ds)

cells = ds.all_data()
masses, is_squeezed = cells["gas", "mass"].d, cells[LARGEST].d < 0
squeezed = masses[is_squeezed].sum() / masses.sum()
print(f"The tides compress {squeezed:.0%} of the mass in every direction.")

# %%
# The direction of most stretching is an eigenvector of the whole tensor, which can be had at any
# point. We take it on a lattice in the plane of the densest cell.

peak, width = ds.find_max(DENSITY)[1], ds.quan(2.5, "pc")
x, y = np.meshgrid(*[float(width) * (np.arange(16) - 7.47) / 16] * 2)
tensors = gravity.tidal_tensor_at(peak.to("pc") + ds.arr(np.stack([x, y, 0 * x], axis=-1), "pc"))
along = np.linalg.eigh(tensors.d)[1][..., -1]

# %%
# Outside the clump, the tides stretch the gas towards it, as those of a point mass would. Only
# dense gas is wholly compressed, and not all of it: the densest knot stretches its surroundings.

plane = ds.slice("z", peak[2]).to_frb(width, 400, center=peak, periodic=True)
placed = {"origin": "lower", "extent": float(width) / 2 * np.array([-1, 1, -1, 1])}
figure = plt.figure(figsize=(9, 5.6), layout="constrained")
upper, lower = figure.subfigures(2, height_ratios=(5, 3))
(gas, tides), shares = upper.subplots(1, 2), lower.subplots()

image = gas.imshow(plane[DENSITY].d, cmap="Greys", norm="log", **placed)
upper.colorbar(image, label="density (g/cm³)")
dashes = {"pivot": "mid", "headwidth": 1, "headlength": 0, "headaxislength": 0, "scale": 22}
gas.quiver(x, y, along[..., 0], along[..., 1], color="C1", **dashes)
gas.set(xlabel="x (pc)", ylabel="y (pc)", title="The direction of most stretching")

largest = plane[LARGEST].to_value("1/Myr**2")
limit = np.abs(largest).max()
norm = SymLogNorm(limit / 30, vmin=-limit, vmax=limit)
image = tides.imshow(largest, cmap="RdBu_r", norm=norm, **placed)
upper.colorbar(image, label="largest eigenvalue (1/Myr²)")
tides.set(xlabel="x (pc)", title="Blue is wholly compressed")

density, groups = cells[DENSITY].d, [is_squeezed, ~is_squeezed]
shares.hist(
    [density[own] for own in groups],
    np.geomspace(density.min(), density.max(), 25),
    weights=[masses[own] / masses.sum() for own in groups],
    log=True,
    color=["C0", "C3"],
    label=["wholly compressed", "stretched"],
)
shares.set(xscale="log", xlabel="density (g/cm³)", ylabel="share of the mass", ylim=(1e-6, 10))
shares.legend(loc="upper center", ncols=2)
figure.savefig("tides.png")
