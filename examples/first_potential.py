"""
A first potential
=================

Add the gravitational potential to an Athena++ output, check it against the code's own, and plot it
as you would any other yt field.
"""

# %%
# Athena++ records neither G nor gravity's boundary, so we pass both. This run had 4πG = 2.5. For
# most codes, ``hp.add_gravity_fields(ds)`` is enough.

import numpy as np
import yt

import yt_hyperpot as hp

ds = hp.load_sample("athena_periodic_fft")
gravity = hp.add_gravity_fields(ds, G=2.5 / (4 * np.pi), boundary="periodic")

# %%
# The potential is solved for when it is first read. It is exact for the output's cells, whereas
# Athena++ solves a finite-difference form of Poisson's equation, so the two differ a little.

DENSITY, POTENTIAL = ("gas", "density"), ("gas", "self_gravity_potential")
exact, native = ds.r[POTENTIAL].d, ds.r["athena_pp", "phi"].d
difference = np.std(native - exact) / np.std(exact)
print(f"RMS difference from Athena++'s own potential: {difference:.2%}")

# %%
# The contours are those of the potential, in a slice through the densest cell. The potential is far
# smoother than the density, and also feels the lumps that lie outside this plane.

plot = yt.SlicePlot(ds, "z", [DENSITY, POTENTIAL], center="max", fontsize=14)
plot.set_log(DENSITY, False)
plot.set_cmap(DENSITY, "magma")
plot.set_cmap(POTENTIAL, "viridis")
plot.annotate_contour(POTENTIAL, levels=8, plot_args={"colors": "white", "linewidths": 0.8})
figure = plot.export_to_mpl_figure((2, 1), axes_pad=0.3)
figure.set_size_inches(8, 8)
figure.savefig("potential.png", bbox_inches="tight")
print("Wrote potential.png")
