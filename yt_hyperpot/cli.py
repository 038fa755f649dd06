"""The command `yt-hyperpot`."""

import argparse
import ast
import json
import re
import signal
import sys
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
        [
            "DD0001/DD0001 --particles recorded -o psi.h5",
            "run.athdf --G 0.0796 --boundary periodic",
        ],
    ),
    "plot": (
        "draw the potential in a plane through its deepest cell",
        ["plt00006 -o psi.png", "half.athdf --G 1 --mirror equator"],
    ),
    "info": (
        "say what would be chosen, why, and the memory needed",
        ["output_00002", "plt00020 --hint NyxDataset"],
    ),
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


def _particles(text: str) -> Any:
    return True if text.lower() in ("recorded", "true") else _words(text)


def _assignment(text: str) -> tuple[str, str]:
    key, _, value = (part.strip() for part in text.partition("="))
    if not (key.isidentifier() and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form KEY=VALUE")
    return key, value


def _keyword(text: str) -> tuple[str, Any]:
    key, value = _assignment(text)
    try:
        return key, ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return key, value


def _units(text: str) -> list[tuple[str, Any]]:
    pairs = map(_assignment, text.split(","))
    return [(f"{key.removesuffix('_unit')}_unit", _constant(value)) for key, value in pairs]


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
        add(
            "--particles",
            type=_particles,
            metavar="TYPES",
            help="recorded (those that attracted in the run), all, none, or types with commas",
        )
        add("--mirror", type=_words, help="equator or none")
        add("--missing-axis", help="sheet or infinite, for 1-D and 2-D Cartesian outputs")
        add("--method", help="exact or hyperpotential")
        add("--axes", type=_words, help="of the hyperpotential's derivative, such as x,y")
        add("--order", type=int, help="2 by default, or 4 for a smooth, resolved density")
        add("--tolerance", type=float, help="from 1e-2 to 1e-10; 1e-6 by default")
        add("--workers", type=int, help="threads; by default, the cores that the job may use")
        add("--cache", metavar="FOLDER", help="keep solutions there between runs")
        add("--name", help="the prefix of the field; self_gravity by default")
        add = own.add_argument_group("keywords of yt.load").add_argument
        add("--geometry", help="such as polar, for an output that does not record it")
        add("--hint", metavar="CLASS", help="such as NyxDataset, if several formats fit")
        add(
            "--units-override",
            type=_units,
            action="extend",
            metavar="UNITS",
            help='the code units, such as "length=1 pc,mass=1 Msun,time=1 Myr"',
        )
        add(
            "--load",
            type=_keyword,
            action="append",
            metavar="KEY=VALUE",
            help="any other, with a word or a Python literal; may be repeated",
        )
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with `arguments`, by default the process's own, and give its exit status."""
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
        from .command.warnings import warnings_told

        with warnings_told(lambda message: _say("warning", message)):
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
    text = " ".join(str(message).split())
    if flags := _as_flags(text):
        text += f" (On the command line: {', '.join(flags)}.)"
    print(f"yt-hyperpot: {kind}: {text}", file=sys.stderr)


def _as_flags(text: str) -> list[str]:
    """The flags for the Python keywords that a message advises."""
    names = "|".join([*_OPTIONS.split(), "native", "geometry", "hint"])
    words = {"True": "recorded", "False": "none", "None": "none"}
    flags = [
        f"--{name.replace('_', '-')} {words.get(value, value[1:-1])}".strip()
        for name, value in re.findall(rf"\b({names})=(True|False|None|['\"]\w+['\"]|)", text)
    ]
    return list(dict.fromkeys(flags + ["--units-override"] * (" units_override" in text)))


def _load_keywords(given: argparse.Namespace) -> dict[str, Any]:
    named = {"geometry": given.geometry, "hint": given.hint}
    named["units_override"] = dict(given.units_override or ())
    return dict(given.load or ()) | {key: value for key, value in named.items() if value}


def _run(given: argparse.Namespace) -> None:
    from .analysis import compare
    from .command.actions import describe, potential_plot, save_potential
    from .command.opening import opened

    options = {name: getattr(given, name) for name in _OPTIONS.split() if hasattr(given, name)}
    dataset = opened(Path(given.output), _load_keywords(given))
    if given.command == "info":
        with dataset as ds:
            print(describe(ds, options))
    elif given.command == "compare":
        plot = None if given.plot is None else _target(given, given.plot, "comparison.png")
        record = (
            None if given.json in (None, "-") else _target(given, given.json, "comparison.json")
        )
        if plot and record and plot.resolve() == record.resolve():
            raise ValueError(f"--plot and --json both name {plot}; name two files.")
        with dataset as ds:
            result = compare(ds, given.native, **options)
            text = json.dumps(result.as_dict(), indent=2)
            if plot:
                with _draft(given, plot) as draft:
                    result.plot(draft)
            if record:
                with _draft(given, record) as draft:
                    draft.write_text(text + "\n")
            print(text if given.json == "-" else result)
    else:
        is_plot = given.command == "plot"
        path = _target(given, given.out, "potential.png" if is_plot else "potential.h5")
        with _draft(given, path) as draft, dataset as ds:
            (potential_plot if is_plot else save_potential)(ds, options, draft)


def _target(given: argparse.Namespace, name: str, ending: str) -> Path:
    """The file to write, checked before any work. Without a name, it is named after the output."""
    from .command.actions import require_figure_format
    from .command.opening import without_wildcards
    from .command.writing import require_plain, require_writable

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
        _say("warning", f"The file will be {path}, since {reason}.")
    return path


@contextmanager
def _draft(given: argparse.Namespace, path: Path) -> Iterator[Path]:
    from .command.writing import written

    with written(path, Path(given.output), given.overwrite) as draft:
        yield draft
    print(f"Wrote {path}", file=sys.stderr)
