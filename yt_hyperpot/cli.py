"""The command `yt-hyperpot`."""

import argparse
import json
import os
import signal
import sys
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from . import __version__

_COMMANDS = {
    "compare": (
        "compare the code's own potential with the exact one",
        ["DD0001/DD0001", "output_00002 --plot check.pdf --json", "data.0001.vtk --native phiSG"],
    ),
    "solve": (
        "write the potential and the density to a file that yt.load opens",
        ["DD0001/DD0001 --particles all -o psi.h5", "run.athdf --G 0.0796 --boundary periodic"],
    ),
    "plot": (
        "draw the potential in a plane through its deepest cell",
        ["plt00006 -o psi.png", "half.athdf --G 1 --mirror equator"],
    ),
    "info": ("say what would be chosen, why, and the memory needed", ["output_00002"]),
}
_OPTIONS = (
    "name density particles boundary mirror missing_axis G method axes order tolerance workers "
    "cache"
)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


def _examples(*commands: str) -> str:
    lines = [f"  yt-hyperpot {name} {rest}" for name in commands for rest in _COMMANDS[name][1]]
    return "\n".join(["examples:", *lines])


def _field(text: str) -> Any:
    parts = tuple(part.strip(" '\"") for part in text.strip("() ").split(","))
    return None if text.lower() == "none" else parts if len(parts) > 1 else parts[0]


def _words(text: str) -> Any:
    words = [word.strip() for word in text.split(",")]
    return False if text.lower() in ("none", "false") else words if len(words) > 1 else words[0]


def _constant(text: str) -> Any:
    import unyt

    number, _, unit = text.strip().partition(" ")
    try:
        return unyt.unyt_quantity(float(number), unit) if unit else float(number)
    except Exception:  # unyt's parser has errors of several kinds
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number, with or without a unit"
        ) from None


def _parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter}
    parser = _Parser(
        "yt-hyperpot",
        description="The exact self-gravity of a simulation output.",
        epilog=_examples(*_COMMANDS),
        **style,
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (purpose, _) in _COMMANDS.items():
        own = commands.add_parser(
            name, help=purpose, description=purpose, epilog=_examples(name), **style
        )
        own.add_argument("output", metavar="OUTPUT", nargs="?", help="what yt.load would be given")
        if name == "compare":
            own.add_argument(
                "--native", type=_field, metavar="[TYPE,]FIELD", help="the code's potential"
            )
            own.add_argument(
                "--plot", nargs="?", const="", metavar="FILE", help="also save the figure"
            )
            own.add_argument(
                "--json",
                nargs="?",
                const="-",
                metavar="FILE",
                help="JSON in cgs: printed in place of the report, or saved",
            )
        elif name != "info":
            own.add_argument(
                "-o",
                "--out",
                "--output",
                dest="out",
                default="",
                metavar="FILE",
                help="by default, a name after OUTPUT's in this folder",
            )
        if name != "info":
            own.add_argument("--overwrite", action="store_true", help="replace existing files")
        add = own.add_argument_group(
            "options of the solve", argument_default=argparse.SUPPRESS
        ).add_argument
        add("--G", type=_constant, help='a number in code units, or "6.674e-8 cm**3/g/s**2"')
        add("--boundary", type=_words, help="isolated, periodic, or one for each axis with commas")
        add("--density", type=_field, metavar="[TYPE,]FIELD", help="or none, for particles alone")
        add("--particles", type=_words, metavar="TYPES", help="all, none, or types with commas")
        add("--mirror", type=_words, help="equator or none")
        add("--missing-axis", help="sheet or infinite, for 1-D and 2-D Cartesian outputs")
        add("--method", help="exact or hyperpotential")
        add("--axes", type=_words, help="of the hyperpotential's derivative, such as x,y")
        add("--order", type=int, help="2 by default, or 4 for a smooth, resolved density")
        add("--tolerance", type=float, help="from 1e-2 to 1e-10; 1e-6 by default")
        add("--workers", type=int, help="threads; all cores by default")
        add("--cache", metavar="FOLDER", help="keep solutions there between runs")
        add("--name", help="the prefix of the field; self_gravity by default")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    given = parser.parse_args(arguments)
    # In `compare --json OUTPUT`, the flag's optional file has taken the output.
    for flag, default in (("json", "-"), ("plot", "")):
        if given.output is None and getattr(given, flag, None) not in (None, default):
            given.output = getattr(given, flag)
            setattr(given, flag, default)
    if given.output is None:
        parser.error("OUTPUT is missing")
    # A batch system's request to stop must also remove a file that is being written.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *rest, **more: _say("warning", message)
            _run(given)
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130
    except Exception as error:
        is_ours = isinstance(error, ValueError | TypeError | OSError)
        _say("error", error if is_ours else f"{type(error).__name__}: {error}")
        return 1
    finally:
        signal.signal(signal.SIGTERM, before)
    return 0


def _say(kind: str, message: object) -> None:
    print(f"yt-hyperpot: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _run(given: argparse.Namespace) -> None:
    from .analysis import compare
    from .analysis.files import describe, load_quietly, potential_plot, save_potential

    options = {name: getattr(given, name) for name in _OPTIONS.split() if hasattr(given, name)}
    source = Path(given.output)

    def target(name: str, ending: str) -> Path:
        return _checked(Path(name or f"{source.resolve().name}_{ending}"), source, given.overwrite)

    if given.command == "info":
        print(describe(load_quietly(source), options))
    elif given.command == "compare":
        plot = None if given.plot is None else target(given.plot, "comparison.png")
        record = None if given.json in (None, "-") else target(given.json, "comparison.json")
        result = compare(load_quietly(source), given.native, **options)
        text = json.dumps(result.as_dict(), indent=2)
        if plot:
            with _written(plot, given.overwrite) as draft:
                result.plot(draft)
        if record:
            with _written(record, given.overwrite) as draft:
                draft.write_text(text + "\n")
        print(text if given.json == "-" else result)
    else:
        is_plot = given.command == "plot"
        path = target(given.out, "potential.png" if is_plot else "potential.h5")
        with _written(path, given.overwrite) as draft:
            (potential_plot if is_plot else save_potential)(load_quietly(source), options, draft)


def _checked(path: Path, source: Path, overwrite: bool) -> Path:
    """Refuse, before any work, a file that could or should not be written."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder; name a file.")
    if not path.parent.is_dir():
        raise ValueError(f"The folder {path.parent} does not exist.")
    if path.exists() and source.exists() and path.samefile(source):
        raise ValueError(f"{path} is the simulation's output itself; name another file.")
    if os.path.lexists(path) and not overwrite:
        raise ValueError(f"{path} exists. Pass --overwrite to replace it, or name another file.")
    return path


@contextmanager
def _written(path: Path, overwrite: bool) -> Iterator[Path]:
    """A draft beside `path`, which takes its place only when it is complete."""
    with tempfile.TemporaryDirectory(prefix=".yt-hyperpot-", dir=path.parent) as folder:
        draft = Path(folder, path.name)
        yield draft
        # yt and matplotlib may add an ending of their own.
        (made,) = Path(folder).iterdir()
        if os.path.lexists(path) and not overwrite:
            raise ValueError(f"{path} has appeared meanwhile. Pass --overwrite to replace it.")
        made.replace(path)
    print(f"Wrote {path}", file=sys.stderr)
