"""Print the command's warnings and errors, each on one line."""

import re
import sys
from typing import Literal

from .arguments import OPTION_FLAGS, flag_for


def say(kind: Literal["warning", "error"], message: object) -> None:
    """Print a message on stderr, followed by the flags for any keywords that it advises."""
    text = " ".join(str(message).split())
    if flags := _as_flags(text):
        text += f" (On the command line: {', '.join(flags)}.)"
    print(f"yt-hyperpot: {kind}: {text}", file=sys.stderr)


def described(error: Exception) -> str:
    """Return an error's message, with its kind unless that is one that the package raises."""
    is_ours = isinstance(error, ValueError | TypeError | OSError)
    return str(error) if is_ours else f"{type(error).__name__}: {error}"


def _as_flags(text: str) -> list[str]:
    """Return the flags for the Python keywords that a message advises."""
    names = "|".join([*OPTION_FLAGS, "native", "geometry", "hint", "min_cells", "field"])
    words = {"True": "recorded", "False": "none", "None": "none"}
    flags = [
        f"{flag_for(name)} {words.get(value, value[1:-1])}".strip()
        for name, value in re.findall(rf"\b({names})=(True|False|None|['\"]\w+['\"]|)", text)
    ]
    return list(dict.fromkeys(flags + ["--units-override"] * (" units_override" in text)))
