"""Signatures, docstrings and flags all follow from the one declaration of each option."""

import inspect
import subprocess
import sys
from dataclasses import dataclass, fields

import pytest

import yt_hyperpot as hp
from yt_hyperpot.core.declaration import declarations, option, takes_options
from yt_hyperpot.core.options import Keywords, Options
from yt_hyperpot.datasets.options import FieldKeywords, FieldOptions

TAKERS = [
    (hp.potential, Options, {}),
    (hp.hyperpotential, Options, {"method": "hyperpotential"}),
    (hp.Solver, Options, {}),
    (hp.Solver.from_cells, Options, {}),
    (hp.add_gravity_fields, FieldOptions, {"quantities": "unyt"}),
    (hp.potential_field, FieldOptions, {}),
    (hp.compare, FieldOptions, {"particles": True, "collective": None}),
]


@pytest.mark.parametrize(
    ("options", "keywords"), [(Options, Keywords), (FieldOptions, FieldKeywords)]
)
def test_type_checkers_see_the_declared_options(options, keywords):
    seen = {
        name: getattr(annotation, "__forward_arg__", annotation)
        for name, annotation in keywords.__annotations__.items()
    }
    declared = {field.name: field.type for field in fields(options)}
    assert seen == declared, f"Give {keywords.__name__} the names and types of {options.__name__}."


@pytest.mark.parametrize(("function", "options", "own_defaults"), TAKERS)
def test_a_signature_lists_every_option(function, options, own_defaults):
    parameters = inspect.signature(function).parameters.values()
    keywords = {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}
    assert keywords == vars(options()) | own_defaults
    assert inspect.signature(function).parameters["tolerance"].annotation is float
    assert not [p for p in parameters if p.kind is p.VAR_KEYWORD or "Any" in str(p).split()]


def test_a_new_option_reaches_the_signature_and_the_docstring():
    @dataclass(frozen=True)
    class More(FieldOptions):
        smoothing: float | None = option(None, "For arrays.", on_datasets=r"A \length.")

    @takes_options(More)
    def solve(ds, **options):
        """Solve.

        Parameters
        ----------
        ds : Dataset
        **options
            The placeholder.

        Returns
        -------
        dict
        """
        return options

    assert str(inspect.signature(solve)).endswith(", smoothing: float | None = None)")
    assert "smoothing : float or None, default None\n    A \\length.\n\nReturns" in solve.__doc__
    assert "placeholder" not in solve.__doc__
    assert solve(None, smoothing=2) == {"smoothing": 2}


def test_arrays_and_datasets_describe_an_option_in_their_own_terms():
    arrays, datasets = ({d.name: d for d in declarations(o)} for o in (Options, FieldOptions))
    assert "code units" in datasets["G"].description
    assert "code units" not in arrays["G"].description
    assert arrays["tolerance"] == datasets["tolerance"]


@pytest.mark.slow
def test_signatures_and_flags_need_no_slow_import():
    program = """
import inspect, sys
import yt_hyperpot as hp
from yt_hyperpot.command.arguments import parse_arguments
inspect.signature(hp.potential)
parse_arguments(["info", "output", "--order", "4"], hp.__version__)
sys.exit(sorted({"yt", "unyt", "astropy"} & set(sys.modules)) or 0)
"""
    subprocess.run([sys.executable, "-c", program], check=True)
