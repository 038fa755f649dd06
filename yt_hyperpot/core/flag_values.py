"""Turn the text of a command-line flag into the value of an option."""

import re
from argparse import ArgumentTypeError
from typing import TYPE_CHECKING, Literal

from .thickness import AspectRatio

if TYPE_CHECKING:
    from unyt import unyt_quantity


def field_name(text: str) -> str | tuple[str, ...] | None:
    """Return the field that is written as "name" or "type,name", or None for "none"."""
    parts = tuple(part.strip(" '\"") for part in text.strip("() ").split(","))
    return None if text.lower() == "none" else parts if len(parts) > 1 else parts[0]


def words(text: str) -> str | list[str] | Literal[False]:
    """Return one word, or a list of those between commas, or False for "none"."""
    parts = [word.strip() for word in text.split(",")]
    return False if text.lower() in ("none", "false") else parts if len(parts) > 1 else parts[0]


def words_or_recorded(text: str) -> str | list[str] | bool:
    """Return True for "recorded", which asks for the run's own choice, and otherwise `words`."""
    return True if text.lower() in ("recorded", "true") else words(text)


def number_or_quantity(text: str) -> "float | unyt_quantity":
    """Return a plain number, or a quantity if a space and a unit follow it."""
    import unyt

    number, _, unit = text.strip().partition(" ")
    try:
        return unyt.unyt_quantity(float(number), unit) if unit else float(number)
    except Exception:  # unyt's parser has errors of several kinds
        raise ArgumentTypeError(f"{text!r} is not a number, with or without a unit") from None


def length_or_aspect_ratio(text: str) -> "float | unyt_quantity | AspectRatio":
    """Return a length or, for a number with r after it such as "0.05r", an aspect ratio."""
    if found := re.fullmatch(r"\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*\*?\s*[rR]\s*", text):
        return AspectRatio(float(found[1]))
    return number_or_quantity(text)


def lengths_by_type(text: str) -> object:
    """Return a number, a quantity or a field's name, or a dict of those from "type=…,type=…"."""

    def length(word: str) -> "str | float | unyt_quantity":
        return word.strip() if word.strip()[:1].isalpha() else number_or_quantity(word)

    if "=" not in text:
        return length(text)
    pairs = [item.split("=") for item in text.split(",")]
    if any(len(pair) != 2 for pair in pairs):
        raise ArgumentTypeError(f"{text!r} is not a list of TYPE=LENGTH, with commas")
    return {kind.strip(): length(value) for kind, value in pairs}
