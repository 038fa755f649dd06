"""The README's table: each job beside the strongest peer for it, with the set-up included."""

from . import catalogue, peers
from .cases import Leaves
from .measuring import Measurement, by_threads
from .pages import Table, ratio
from .uniform import beside_ducc


def _strongest_tree(case: Leaves) -> tuple[str, Measurement, Measurement]:
    """A peer's name, its run and ours, on as many threads."""
    one, two = by_threads(case)
    if peers.has_falcon():
        return "falcON, one thread", peers.falcon(case, peers.FALCON_ANGLE)[0], one
    return "pytreegrav", peers.usual(case), two


def speed(quick: bool) -> Table:
    table = Table(("mesh", "compared with", "speed-up", "peer's error", "yt_hyperpot's error"))

    def add(label: str, name: str, peer: Measurement, ours: Measurement) -> None:
        errors = f"{peer.error:.0e}", f"{ours.error:.0e}"
        table.add(label, name, ratio(peer.first / ours.first), *errors)

    cube = catalogue.mesh("uniform", quick)
    ours, theirs = beside_ducc(cube)
    quickest = min(theirs.values(), key=lambda run: run.first)
    add(f"uniform, {catalogue.cubed(cube)}", "ducc0, one thread", quickest, ours)
    for name, label in (("nested", "nested grids"), ("ragged", "ragged octree")):
        case = catalogue.mesh(name, quick)
        add(f"{label}, {ratio(case.size / 1e6)} million cells", *_strongest_tree(case))
    disc = catalogue.mesh("disc", quick)
    label = f"spherical disc, {ratio(disc.size / 1e6)} million cells"
    add(label, "pytreegrav", peers.usual(disc), by_threads(disc)[1])
    return table


TABLES = {"speed": speed}
