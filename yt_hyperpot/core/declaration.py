"""Declare an option once, and derive signatures, docstrings and the command's flags from that.

The options are the fields of two dataclasses: `core.options.Options`, which every solve takes, and
`datasets.options.FieldOptions`, which adds those of datasets. To add one, give the class a field::

    order: Literal[2, 4] = option(2, "What it means.", flag=Flag(int, "its line in --help"))

Type checkers run no code, so they also need its name and type in the TypedDict above that class.
A test fails if the two differ.
"""

import inspect
import re
import textwrap
from collections.abc import Callable
from dataclasses import field, fields
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, TypeVar, Union, get_args, get_origin

Public = TypeVar("Public", bound=Callable[..., object])

# The entry "**options" of a numpydoc section, with the indented text under it.
_PLACEHOLDER = re.compile(r"^\*\*options\n(?: {4}.*\n)+", re.MULTILINE)


class Flag(NamedTuple):
    """An option's form on the command line, where its name has hyphens for underscores."""

    parse: Callable[[str], object]
    """Turns the flag's text into the option's value. `core.flag_values` has the usual ones."""
    help: str
    metavar: str | None = None


class Declaration(NamedTuple):
    """Everything that is declared about one option."""

    name: str
    annotation: object
    default: object
    description: str
    flag: Flag | None


def option(
    default: object,
    description: str,
    *,
    on_datasets: str | None = None,
    flag: Flag | None = None,
    compare: bool = True,
) -> Any:
    """Return the dataclass field that declares an option.

    Parameters
    ----------
    default : object
        Its value if it is not given.
    description : str
        Its entry in the Parameters of every function that takes it.
    on_datasets : str, optional
        The entry for the functions that take a dataset, if it means something else there.
    flag : Flag, optional
        Its form on the command line. Without one, the command does not offer it.
    compare : bool
        False if two sets of options that differ only in this one give the same fields.
    """
    texts = {"arrays": description, "datasets": on_datasets or description}
    return field(default=default, compare=compare, metadata={"texts": texts, "flag": flag})


def declarations(options: type[Any]) -> list[Declaration]:
    """Return the options that a dataclass declares, those of its base first."""
    return [
        Declaration(
            f.name, f.type, f.default, f.metadata["texts"][options.applies_to], f.metadata["flag"]
        )
        for f in fields(options)
    ]


def takes_options(options: type, **defaults: object) -> Callable[[Public], Public]:
    """Return a decorator that spells out the ``**options`` of a function, or of a class's init.

    `help` and `inspect.signature` then show each option as a keyword-only parameter, and its
    description replaces the docstring's entry ``**options``. The function is not wrapped, so it
    still receives only the keywords that were given. `defaults` are those that it sets otherwise.
    """
    declared = [d._replace(default=defaults.get(d.name, d.default)) for d in declarations(options)]
    keywords = [
        inspect.Parameter(
            d.name, inspect.Parameter.KEYWORD_ONLY, default=d.default, annotation=d.annotation
        )
        for d in declared
    ]

    def spell_out(public: Public) -> Public:
        function = vars(public)["__init__"] if isinstance(public, type) else public
        signature = inspect.signature(function)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        vars(function)["__signature__"] = signature.replace(parameters=[*own, *keywords])
        if public.__doc__:  # python -OO drops it
            entries = "".join(map(_docstring_entry, declared))
            public.__doc__ = _PLACEHOLDER.sub(lambda _: entries, inspect.cleandoc(public.__doc__))
        return public

    return spell_out


def _docstring_entry(declared: Declaration) -> str:
    """Return an option's entry in a numpydoc section."""
    heading = f"{declared.name} : {_in_words(declared.annotation)}, default {declared.default!r}"
    lines = textwrap.wrap(declared.description, 88, break_on_hyphens=False)
    return "\n    ".join([heading, *lines]) + "\n"


def _in_words(annotation: object) -> str:
    """Return a type as a docstring gives it, such as "{'sheet', 'infinite'} or None"."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin in (Union, UnionType):
        return " or ".join(map(_in_words, arguments))
    if origin is Literal:
        return "{" + ", ".join(map(repr, arguments)) + "}"
    if isinstance(annotation, str):
        return annotation.replace(" | ", " or ")
    if annotation is NoneType:
        return "None"
    return re.sub(r"\w+\.", "", inspect.formatannotation(annotation))
