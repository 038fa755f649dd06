"""Share one output's gravity among MPI ranks: mpiexec -n 4 python on_a_cluster.py"""

import yt

import yt_hyperpot as hp

yt.enable_parallelism()
ds = hp.load_sample("enzo_isolated_hydroperiodic")

# Every rank makes this call. After it, any rank may read any container, with or without the others.
gravity = hp.add_gravity_fields(ds, precompute=("potential", "acceleration", "energy"))

# yt shares its reductions among the ranks, so all must take part in this one.
deepest = ds.all_data().min(("gas", "self_gravity_potential"))
if yt.is_root():
    core = ds.sphere("c", (0.3, "pc"))
    strongest = core["gas", "self_gravity_acceleration_magnitude"].max()
    print(f"{deepest:.8e}, {strongest:.8e}, {gravity.energy():.8e}")
