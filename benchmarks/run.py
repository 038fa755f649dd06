"""Run the benchmarks, and rewrite their tables and figures in the docs and the README.

python3 scripts/in_env.py --with bench benchmarks/run.py
python3 scripts/in_env.py --with bench benchmarks/run.py uniform threads
python3 scripts/in_env.py --with bench benchmarks/run.py --quick --out build/benchmarks
"""

import argparse
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# In place of this script's folder, whose modules are imported as a package.
sys.path[0] = str(ROOT)
# None of these loads numpy, which must wait until the threads are limited.
from benchmarks import harness, pages, sections  # noqa: E402


def read_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    known = ", ".join(sections.NAMES)
    parser.add_argument("names", nargs="*", metavar="SECTION", help=f"{known}; all by default")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to try the benchmarks")
    parser.add_argument("--out", type=Path, help="a folder in which to write copies of the pages")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in sections.NAMES]:
        parser.error(f"no section is named {unknown[0]!r}; there are {known}")
    arguments.out = (arguments.out or ROOT).resolve()
    if arguments.quick and (arguments.out == ROOT or arguments.out.is_relative_to(ROOT / "docs")):
        parser.error("--quick needs an --out apart from the docs, as its figures mean nothing")
    return arguments


def run_section(name: str, quick: bool, root: Path) -> None:
    for table_name, measure in sections.tables(name).items():
        table = measure(quick)
        print(f"\n{table.markdown()}", flush=True)
        pages.write_table(root, table_name, table)
    for figure_name, draw in sections.figures(name).items():
        pages.write_figure(root, figure_name, draw(quick))


def main() -> None:
    arguments = read_arguments()
    harness.limit_threads(harness.THREADS)
    harness.limit_address_space()
    pages.copy_missing(ROOT, arguments.out)
    names = arguments.names or sections.NAMES
    # Better to learn of missing markers now than after the measurements.
    for name in names:
        for table_name in sections.tables(name):
            pages.page_of(arguments.out, table_name)
    for name in names:
        start = time.perf_counter()
        run_section(name, arguments.quick, arguments.out)
        print(f"\nWrote {name} in {time.perf_counter() - start:.0f} s.", flush=True)


if __name__ == "__main__":
    main()
