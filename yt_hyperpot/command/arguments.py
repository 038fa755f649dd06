"""Parse the command line. Nothing here imports yt, so that --help is quick."""

import argparse
import ast
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from ..core.declaration import declarations
from ..core.flag_values import field_name, number_or_quantity
from ..datasets.options import FieldOptions

OPTION_FLAGS = {option.name: option.flag for option in declarations(FieldOptions) if option.flag}
"""The options of a solve that the command offers, by their names in Python."""
# Each subcommand's purpose, and examples of its arguments.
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
    "cores": (
        "write the catalogue of the potential's wells",
        ["output_00002 --min-cells 64", "plt00020 --field density -o cores.fits"],
    ),
    "energies": (
        "give the mass, the energies and the virial parameter of each output",
        ["output_0*", "DD*/DD???? --particles recorded -o energies.ecsv"],
    ),
    "info": (
        "say what would be chosen, why, and the memory needed",
        ["output_00002", "plt00020 --hint NyxDataset"],
    ),
}
# The flags of version 0.1.0. Scripts may abbreviate them, so a later flag gives way to them.
_FIRST_FLAGS = (
    "--help --G --boundary --density --particles --mirror --missing-axis --method --axes --order "
    "--tolerance --workers --cache --name --geometry --hint --units-override --load"
)
_FIRST_OWN_FLAGS = {
    "compare": "--native --plot --json --overwrite",
    "solve": "--out --output --overwrite",
    "plot": "--out --output --overwrite",
    "info": "",
}


def parse_arguments(arguments: Sequence[str] | None, version: str) -> argparse.Namespace:
    """Return the parsed command line, or exit with one line that says what is wrong with it."""
    parser = _parser(version)
    given = parser.parse_args(_unabbreviated(sys.argv[1:] if arguments is None else arguments))
    # In `compare --json OUTPUT`, the flag's optional file has taken the output.
    for flag, default in (("json", "-"), ("plot", "")):
        if given.output is None and getattr(given, flag, None) not in (None, default):
            given.output = getattr(given, flag)
            setattr(given, flag, default)
    if given.output is None:
        parser.error("OUTPUT is missing")
    return given


def flag_for(keyword: str) -> str:
    """Return the flag that stands for a Python keyword."""
    return "--" + keyword.replace("_", "-")


def solve_options(given: argparse.Namespace) -> dict[str, Any]:
    """Return the options of the solve that the command line gives."""
    return {name: getattr(given, name) for name in OPTION_FLAGS if hasattr(given, name)}


def load_keywords(given: argparse.Namespace) -> dict[str, object]:
    """Return the keywords of `yt.load` that the command line gives."""
    named = {"geometry": given.geometry, "hint": given.hint}
    named["units_override"] = dict(given.units_override or ())
    return dict(given.load or ()) | {key: value for key, value in named.items() if value}


def _unabbreviated(arguments: Sequence[str]) -> list[str]:
    """Return the arguments, with each abbreviation that version 0.1.0 took spelt out."""
    words = list(arguments)
    if not words or words[0] not in _FIRST_OWN_FLAGS:
        return words
    first_flags = f"{_FIRST_FLAGS} {_FIRST_OWN_FLAGS[words[0]]}".split()
    for place, word in enumerate(words):
        if word == "--":
            break
        start, equals, value = word.partition("=")
        matches = [flag for flag in first_flags if flag.startswith(start)]
        if len(matches) == 1 and start not in map(flag_for, OPTION_FLAGS):
            words[place] = matches[0] + equals + value
    return words


def _parser(version: str) -> argparse.ArgumentParser:
    style = argparse.RawDescriptionHelpFormatter
    parser = _Parser(
        "yt-hyperpot",
        description="The exact self-gravity of a simulation output.",
        epilog=_examples(*_COMMANDS),
        formatter_class=style,
    )
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (purpose, _) in _COMMANDS.items():
        own = commands.add_parser(
            name, help=purpose, description=purpose, epilog=_examples(name), formatter_class=style
        )
        _add_own_arguments(own, name)
        _add_solve_options(own)
        _add_load_keywords(own)
    return parser


def _add_own_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    count = "+" if command == "energies" else "?"
    parser.add_argument("output", metavar="OUTPUT", nargs=count, help="what yt.load would be given")
    if command == "compare":
        parser.add_argument(
            "--native", type=field_name, metavar="[TYPE,]FIELD", help="the code's potential"
        )
        parser.add_argument(
            "--plot", nargs="?", const="", metavar="FILE", help="also save the figure"
        )
        parser.add_argument(
            "--json",
            nargs="?",
            const="-",
            metavar="FILE",
            help="JSON in cgs: printed in place of the report, or saved",
        )
    elif command != "info":
        parser.add_argument(
            "-o",
            "--out",
            "--output",
            dest="out",
            default="",
            metavar="FILE",
            help="by default, the terminal"
            if command == "energies"
            else "by default, a name after OUTPUT's in this folder",
        )
    if command == "cores":
        parser.add_argument(
            "--min-cells", type=_count, default=27, metavar="N", help="the fewest cells in a core"
        )
        parser.add_argument(
            "--field", type=field_name, metavar="[TYPE,]FIELD", help="find its peaks instead"
        )
    if command == "energies":
        parser.add_argument(
            "--hubble-flow", action="store_true", help="add H(z) x to peculiar velocities"
        )
    if command in ("compare", "energies"):
        parser.add_argument(
            "--parallel", action="store_true", help="under mpiexec, divide the mesh among the ranks"
        )
    if command in ("compare", "plot"):
        parser.add_argument("--midplane", action="store_true", help="draw a disc face on")
        parser.add_argument(
            "--normal",
            type=_normal,
            metavar="AXIS",
            help="that of the disc on a Cartesian mesh: x, y, z or three numbers such as 1,0,2",
        )
    if command != "info":
        parser.add_argument("--overwrite", action="store_true", help="replace existing files")


def _add_solve_options(parser: argparse.ArgumentParser) -> None:
    # A flag that is not given stays out of the namespace, so that the option keeps its default.
    group = parser.add_argument_group("options of the solve", argument_default=argparse.SUPPRESS)
    for name, flag in OPTION_FLAGS.items():
        group.add_argument(flag_for(name), type=flag.parse, metavar=flag.metavar, help=flag.help)


def _add_load_keywords(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("keywords of yt.load").add_argument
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


class _Parser(argparse.ArgumentParser):
    """A parser whose errors are one line, without the usage."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


def _examples(*commands: str) -> str:
    lines = [f"  yt-hyperpot {name} {rest}" for name in commands for rest in _COMMANDS[name][1]]
    return "\n".join(["examples:", *lines])


def _assignment(text: str) -> tuple[str, str]:
    key, _, value = (part.strip() for part in text.partition("="))
    if not (key.isidentifier() and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form KEY=VALUE")
    return key, value


def _keyword(text: str) -> tuple[str, object]:
    """Return the key of KEY=VALUE, and its value as a Python literal or else as a word."""
    key, value = _assignment(text)
    try:
        return key, ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return key, value


def _count(text: str) -> int:
    if not (text.isdecimal() and int(text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 1 or more")
    return int(text)


def _normal(text: str) -> str | list[float]:
    """Return an axis's name, or the numbers of a vector."""
    try:
        return text if text in ("x", "y", "z") else [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not x, y, z or three numbers") from None


def _units(text: str) -> list[tuple[str, object]]:
    """Return the items of yt's `units_override` from text such as "length=1 pc,time=1 Myr"."""
    pairs = map(_assignment, text.split(","))
    return [
        (f"{key.removesuffix('_unit')}_unit", number_or_quantity(value)) for key, value in pairs
    ]
