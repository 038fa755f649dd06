"""The README's table: a first call on four meshes, beside what people would otherwise run."""

from . import catalogue, peers
from .measuring import by_threads
from .pages import Table, ratio


def speed(quick: bool) -> Table:
    table = Table(("mesh", "beside", "faster by", "its error", "ours"))
    for name, label in (
        ("uniform", "uniform, {shape}"),
        ("nested", "nested, {millions} million leaves"),
        ("ragged", "ragged, {millions} million leaves"),
        ("disc", "logarithmic spherical disc, {millions} million cells"),
    ):
        case = catalogue.mesh(name, quick)
        peer, ours = peers.usual(case), by_threads(case)[1]
        beside, gain, shape = "pytreegrav", ratio(peer.first / ours.first), ""
        if name == "uniform":
            beside, shape = "a zero-padded FFT", catalogue.cubed(case)
            gain += f", in {ours.peak_bytes / peer.peak_bytes:.0%} of the memory"
        label = label.format(shape=shape, millions=ratio(case.size / 1e6))
        table.add(label, beside, gain, f"{peer.error:.0e}", f"{ours.error:.0e}")
    return table


TABLES = {"speed": speed}
