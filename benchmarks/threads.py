"""Every engine on one thread and on two."""

from collections.abc import Iterator

from . import adaptive, catalogue, direct, peers
from .cases import Case
from .measuring import Measurement, by_threads
from .pages import Table, ratio


def _rows(quick: bool) -> Iterator[tuple[str, Case, Measurement | None]]:
    """A label, a case, and a peer on it if there is one."""
    for name, size, has_peer in (
        ("uniform", None, True),
        ("sheet", None, False),
        ("nested", None, True),
        ("nested", adaptive.LARGE_NESTED, False),
        ("ragged", None, True),
        ("disc", None, True),
        ("stretched disc", None, False),
        ("stretched azimuth", None, False),
        ("axisymmetric", None, False),
        ("thin disc", None, False),
    ):
        case = catalogue.mesh(name, quick, size)
        extent = catalogue.cubed(case) if name in ("uniform", "sheet") else f"{case.size:,} cells"
        yield f"{name}, {extent}", case, peers.usual(case) if has_peer else None
    pairs = direct.threads_case(quick)
    label = f"direct sum, {catalogue.cubed(pairs.mesh)} at {pairs.count:,} points"
    yield label, pairs, peers.harmonica(pairs)
    points = catalogue.at_points(catalogue.mesh("nested", quick), 1000 if quick else 10**6)
    yield f"nested, at {points.count:,} points", points, None


def speed_up(quick: bool) -> Table:
    table = Table(
        (
            "work",
            *("first call, one thread (s)", "two (s)", "ratio"),
            *("repeat, one thread (s)", "two (s)", "ratio"),
            *("peer's first call over ours", "error"),
        )
    )
    for label, case, peer in _rows(quick):
        one, two = by_threads(case)
        table.add(
            label,
            *(f"{one.first:.2f}", f"{two.first:.2f}", f"{one.first / two.first:.2f}"),
            *(f"{one.repeat:.2f}", f"{two.repeat:.2f}", f"{one.repeat / two.repeat:.2f}"),
            ratio(peer.first / two.first) if peer else "",
            f"{max(one.error, two.error):.0e}",
        )
    return table


TABLES = {"threads": speed_up}
