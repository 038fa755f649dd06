"""
Bound clumps with yt's clump finder
===================================

Search an Enzo cloud for clumps that their own gravity holds together, and weigh the terms of the
virial theorem for each.
"""

# %%
# Once the fields are added, yt's clump finder has a validator that uses the exact binding energy.
# The search raises its threshold of density a hundredfold at each step.

import matplotlib.pyplot as plt
import numpy as np
from yt.data_objects.level_sets.api import Clump, find_clumps

import yt_hyperpot as hp

DENSITY = ("gas", "density")

ds = hp.load_sample("enzo_isolated_hydroperiodic")
gravity = hp.add_gravity_fields(ds)

cloud = Clump(ds.all_data(), DENSITY)
cloud.add_validator("self_gravity_bound")
cloud.add_info_item("self_gravity_bound")  # yt does not validate every leaf
find_clumps(cloud, 100 * cloud.min_val, cloud.max_val, 100)
bound = [leaf for leaf in cloud.leaves if leaf.info["self_gravity_bound"][1]]
clumps = sorted(bound, key=gravity.energy)

# %%
# A clump's energy budget holds its self-energy W, its kinetic energy K and its pressure. The rest
# of the cloud adds a tidal term, which is positive where it pulls the clump apart.

budgets = [gravity.energy_budget(clump) for clump in clumps]
tides = [gravity.virial_term(clump).tidal for clump in clumps]
for number, budget in enumerate(budgets):
    print(
        f"Clump {number}: {budget.mass.to('Msun'):.0f}, W = {budget.gravitational:.2e}, "
        f"virial parameter {budget.virial_parameter():.2f}"
    )

# %%
# In equilibrium, motion and pressure would make up for W. Here they come nowhere near it, and the
# tides hardly matter, so both clumps will collapse.


def column_density(region):
    image = ds.proj(DENSITY, "z", data_source=region).to_frb(ds.domain_width[0], 512)
    return image[DENSITY].to_value("Msun/pc**2")


figure, (picture, bars) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
figure.get_layout_engine().set(wspace=0.08)
column, extent = column_density(ds.all_data()), [0, ds.domain_width[0].to_value("pc")] * 2
image = picture.imshow(column, origin="lower", extent=extent, cmap="Greys", norm="log")
figure.colorbar(image, label="column density (M☉/pc²)")
picture.set(xlabel="x (pc)", ylabel="y (pc)", title="The outlines of the clumps")

for number, (clump, budget, tidal) in enumerate(zip(clumps, budgets, tides, strict=True)):
    picture.contour(column_density(clump.data) > 0, [0.5], extent=extent, colors=f"C{number}")
    terms = ds.arr([budget.gravitational, tidal, 2 * budget.kinetic, 3 * budget.pressure])
    places = np.arange(4) + 0.8 * (number + 0.5) / len(clumps) - 0.4
    shares = (terms / abs(budget.gravitational)).d
    bars.bar(places, shares, 0.8 / len(clumps), label=f"clump {number}")
bars.axhline(0, color="black", linewidth=0.8)
bars.set_xticks(range(4), ["W", "tides", "2K", "3∫P dV"])
bars.set(ylabel="term / |W|", title="The terms of the virial theorem")
bars.legend()
figure.savefig("bound_cores.png")
