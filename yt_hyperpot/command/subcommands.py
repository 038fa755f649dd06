"""Run a subcommand: check the files that it will write, open the output, and do the work."""

import argparse
import json
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path

import yt

from ..analysis import compare
from ..datasets.options import FieldOptions
from ..gravity import add_gravity_fields
from .actions import describe, require_figure_format, save_figure, save_potential
from .arguments import load_keywords, solve_options
from .messages import say
from .opening import opened, without_wildcards
from .parallel import OnFault, alone, run_on_ranks
from .tables import Row, add_energies, as_table, as_text, require_table_format, write_table
from .writing import destination, require_plain, require_writable, written


def run(given: argparse.Namespace) -> int:
    """Run the subcommand that the parsed command line names, and return the exit status."""
    is_parallel = getattr(given, "parallel", False)
    return run_on_ranks(partial(_run, given)) if is_parallel else _run(given, alone)


def _run(given: argparse.Namespace, on_fault: OnFault) -> int:
    if given.command == "energies":
        return _energies(given, on_fault)
    others = {"info": _info, "compare": _compare, "solve": _solve, "plot": _plot, "cores": _cores}
    others[given.command](given)
    return 0


def _info(given: argparse.Namespace) -> None:
    with opened(Path(given.output), load_keywords(given)) as ds:
        print(describe(ds, solve_options(given)))


def _compare(given: argparse.Namespace) -> None:
    plot = None if given.plot is None else _target(given, given.plot, "comparison.png")
    record = None if given.json in (None, "-") else _target(given, given.json, "comparison.json")
    if not plot and (given.midplane or given.normal):
        raise ValueError(
            "--midplane and --normal choose the figure's plane; pass --plot with them."
        )
    if plot and record and plot.resolve() == record.resolve():
        raise ValueError(f"--plot and --json both name {plot}; name two files.")
    with opened(Path(given.output), load_keywords(given)) as ds:
        result = compare(ds, given.native, collective=given.parallel, **solve_options(given))
        text = json.dumps(result.as_dict(), indent=2)
        if plot:
            with _draft(given, plot) if yt.is_root() else nullcontext() as draft:
                view = {"midplane": given.midplane, "normal": given.normal}
                result.plot(draft, collective=given.parallel, **view)
        if record and yt.is_root():
            with _draft(given, record) as draft:
                draft.write_text(text + "\n")
        print(text if given.json == "-" else result)


def _solve(given: argparse.Namespace) -> None:
    path = _target(given, given.out, "potential.h5")
    with _draft(given, path) as draft, opened(Path(given.output), load_keywords(given)) as ds:
        save_potential(ds, solve_options(given), draft)


def _plot(given: argparse.Namespace) -> None:
    path = _target(given, given.out, "potential.png")
    with _draft(given, path) as draft, opened(Path(given.output), load_keywords(given)) as ds:
        save_figure(ds, solve_options(given), draft, given.midplane, given.normal)


def _cores(given: argparse.Namespace) -> None:
    path = _target(given, given.out, "cores.ecsv")
    require_table_format(path)
    with _draft(given, path) as draft, opened(Path(given.output), load_keywords(given)) as ds:
        gravity = add_gravity_fields(ds, **solve_options(given))
        print(gravity._settings)
        cores = gravity.find_cores(given.min_cells, given.field)
        print(repr(cores).strip("<>"))
        write_table(cores.table, draft)


def _energies(given: argparse.Namespace, on_fault: OnFault) -> int:
    outputs, options, rows = given.output, solve_options(given), list[Row]()
    FieldOptions.from_keywords(options)  # a wrong one would otherwise be every output's error
    path = Path(given.out) if given.out else None
    if path is not None:
        for output in outputs:
            require_writable(path, Path(output), given.overwrite)
        require_table_format(path)
        # A folder that cannot be written to shows now, and not after the whole series.
        tempfile.TemporaryFile(dir=destination(path).parent).close()
    try:
        add_energies(rows, outputs, load_keywords(given), options, given.hubble_flow, on_fault)
    finally:
        if rows and yt.is_root():
            _keep_rows(rows, path, given)
    if missing := len(outputs) - len(rows):
        say("error", f"{missing} of the {len(outputs)} outputs gave no row.")
    return int(missing > 0)


def _keep_rows(rows: list[Row], path: Path | None, given: argparse.Namespace) -> None:
    """Write the rows. Without a file, or if that fails, print them."""
    is_written = False
    try:
        if path is not None:
            with written(path, Path(given.output[0]), given.overwrite) as draft:
                write_table(as_table(rows), draft)
            is_written = True
            print(f"Wrote {path}", file=sys.stderr)
    finally:
        if not is_written:
            print(as_text(rows))


def _target(given: argparse.Namespace, name: str, ending: str) -> Path:
    """Return the file to write, checked before any work. By default it is named after OUTPUT."""
    source = Path(given.output)
    asked = path = Path(name or f"{source.resolve().name}_{ending}")
    if given.command == "solve":
        require_plain(asked, source)
        path = asked.with_name(without_wildcards(asked.name).removesuffix(".h5") + ".h5")
    require_writable(path, source, given.overwrite)
    if ending.endswith(".png"):
        require_figure_format(path)
    if name and path != asked:
        reason = "yt.load opens it only with the ending .h5, and with none of []?!* in its name"
        say("warning", f"The file will be {path}, since {reason}.")
    return path


@contextmanager
def _draft(given: argparse.Namespace, path: Path) -> Iterator[Path]:
    """Yield a temporary file that becomes `path` once it is complete, and then say so."""
    with written(path, Path(given.output), given.overwrite) as draft:
        yield draft
    print(f"Wrote {path}", file=sys.stderr)
