"""Run the code on a page of the manual, and compare what it prints with what the page shows.

A page's `python` blocks run in order, as one script. A `text` block directly below one is its
output. A `console` block has commands of `yt-hyperpot` after a `$`, each above its output.

Run as a script, this rewrites the outputs that no longer match on the pages that it is given.
"""

import contextlib
import io
import re
import shlex
import sys
import tempfile
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from yt_hyperpot.cli import main

_BLOCK = re.compile(
    r"^```python\n(?P<code>.*?)^```\n(?:\n```text\n(?P<output>.*?)^```\n)?"
    r"|^```console\n(?P<session>.*?)^```\n",
    re.S | re.M,
)
_COMMAND = re.compile(r"^\$ (?P<words>.*)\n(?P<output>(?:(?!\$ |```).*\n)*)", re.M)
_DECIMAL = r"-?\d+(?:\.\d*(?:e[-+]?\d+)?|e[-+]?\d+)"
_TOKEN = re.compile(rf"(?P<gap>\.\.\.)|(?P<number>{_DECIMAL})|(?P<rule>--+)|\d+|\S")


class Output(NamedTuple):
    """What a piece of code printed, and the place in the page's text that shows it, if any."""

    printed: str
    place: slice | None


def run(text: str) -> Iterator[Output]:
    """Run a page's code in the current folder."""
    names: dict[str, object] = {}
    for block in _BLOCK.finditer(text):
        if block["code"]:
            with contextlib.redirect_stdout(io.StringIO()) as stream:
                exec(block["code"], names)
            is_shown = block["output"] is not None
            yield Output(stream.getvalue(), slice(*block.span("output")) if is_shown else None)
            continue
        for command in _COMMAND.finditer(text, *block.span("session")):
            program, *arguments = shlex.split(command["words"])
            assert program == "yt-hyperpot", command["words"]
            with contextlib.redirect_stdout(io.StringIO()) as stream:
                assert main(arguments) == 0, command["words"]
            yield Output(stream.getvalue(), slice(*command.span("output")))


def matches(shown: str, printed: str) -> bool:
    """Whether an output is as shown, but for its spacing and the last digit of each decimal.

    Three dots stand for any text, such as a figure that depends on the machine.
    """
    wildcards = {"gap": ".*?", "number": f"({_DECIMAL})", "rule": "--+"}
    tokens = list(_TOKEN.finditer(shown))
    parts = [wildcards.get(token.lastgroup) or re.escape(token[0]) for token in tokens]
    found = re.fullmatch(r"\s*".join(parts), printed.strip(), re.S)
    if not found:
        return False
    numbers = (Decimal(token[0]) for token in tokens if token["number"])
    return all(
        abs(Decimal(real) - number) <= _allowed(number)
        for number, real in zip(numbers, found.groups(), strict=True)
    )


def _allowed(number: Decimal) -> Decimal:
    """One in the last digit. Digits beyond the solver's default tolerance may differ too."""
    return max(Decimal(10) ** number.as_tuple().exponent, abs(number) * Decimal("1e-5"))


def rewrite(page: Path) -> None:
    text = page.read_text("utf8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        outputs = list(run(text))
    for printed, place in reversed(outputs):
        if place and not matches(text[place], printed):
            lines = "".join(f"{line.rstrip()}\n" for line in printed.splitlines())
            text = text[: place.start] + lines + text[place.stop :]
    page.write_text(text, "utf8")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        rewrite(Path(name))
