"""Rewrite the table and the figure of the comparison in the manual, from the tests' outputs."""

import re
import sys
import tempfile
from pathlib import Path

import yt

import yt_hyperpot as hp

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "tests/support"))
import outputs  # noqa: E402


def main() -> None:
    yt.set_log_level("error")
    rows = ["| output | boundary | particles | rms | max | scale | G (cgs) |", "| --- " * 7 + "|"]
    with tempfile.TemporaryDirectory() as folder:
        for name in ("athenac_isolated", *outputs.INDEPENDENT_AGREEMENT):
            result = hp.compare(outputs.load(name, folder))
            boundary = result.boundary + ", chosen" * result.boundary_is_chosen
            g = f"{result.as_dict()['G']:.4g}"
            if result.G_is_fitted:
                g += f", fitted; the run's was {outputs.OPTIONS[name]['G']:.4g}"
            figures = f"{result.rms:.1e} | {result.max:.1e} | {result.scale:.3f}"
            particles = "yes" if result.particles else "no"
            rows.append(f"| {name} | {boundary} | {particles} | {figures} | {g} |")
            if name == "castro_rz_amr":
                result.plot().savefig(ROOT / "docs/figures/comparison.png", dpi=80)
    page = ROOT / "docs/reference/comparison.md"
    table = "\n".join(rows) + "\n"
    page.write_text(re.sub(r"\| output \|.*\n(\|.*\n)*", table, page.read_text("utf8")), "utf8")


if __name__ == "__main__":
    main()
