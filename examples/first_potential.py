"""The potential of a real Athena++ output, drawn beside its density in potential.png."""

import numpy as np
import yt

import yt_hyperpot as hp

ds = hp.load_sample("athena_periodic_fft")
# Athena++ records neither G nor gravity's boundary; this run had 4πG = 2.5.
gravity = hp.add_gravity_fields(ds, G=2.5 / (4 * np.pi), boundary="periodic")

ours, native = ds.r[gravity.potential_field].d, ds.r["athena_pp", "phi"].d
print(f"RMS difference from Athena++'s own potential: {np.std(native - ours) / np.std(ours):.2%}")

plot = yt.SlicePlot(ds, "z", [("gas", "density"), gravity.potential_field], center="max")
plot.annotate_contour(gravity.potential_field, levels=8, plot_args={"colors": "white"})
figure = plot.export_to_mpl_figure((2, 1))
figure.set_size_inches(11, 10)
figure.savefig("potential.png", bbox_inches="tight")
print("Wrote potential.png")
