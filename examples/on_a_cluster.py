"""
One output on many MPI ranks
============================

Divide an output's cells among MPI ranks, so that none holds them all. Start this script with
``mpiexec -n 4 python on_a_cluster.py``, which needs ``mpi4py``. It gives the same answers in a
single process, as here.
"""

# %%
# Every rank must call ``add_gravity_fields``, and together they solve for all that ``precompute``
# names.

import matplotlib.pyplot as plt
import yt

import yt_hyperpot as hp

yt.enable_parallelism()
ds = hp.load_sample("enzo_isolated_hydroperiodic")
gravity = hp.add_gravity_fields(ds, precompute=("potential", "acceleration", "energy"))

# %%
# yt shares its reductions among the ranks, so all must take part in this one.

deepest, *centre = ds.all_data().quantities.min_location(("gas", "self_gravity_potential"))

# %%
# Any rank may read any container, with or without the others. Here the root alone reads the cells
# round the bottom of the well. The pull grows through the core, and falls off outside it.

if yt.is_root():
    core = ds.sphere(centre, (1, "pc"))
    radii = core["index", "radius"].to_value("pc")
    pulls = core["gas", "self_gravity_acceleration_magnitude"].to("cm/s**2")
    print(f"Deepest potential {deepest:.8e}")
    print(f"Strongest pull    {pulls.max():.8e}")
    print(f"Binding energy    {gravity.energy():.8e}")

    figure, panel = plt.subplots(figsize=(6, 4), layout="constrained")
    panel.plot(radii, 1e9 * pulls.d, ".", markersize=2)
    panel.set(xlabel="distance from the bottom of the well (pc)", ylabel="|g| (10⁻⁹ cm/s²)")
    figure.savefig("on_a_cluster.png")
