"""Every public name has a numpydoc docstring that is complete, and whose example runs."""

import doctest
import inspect

import pytest
from numpydoc.docscrape import NumpyDocString

import yt_hyperpot as hp
from yt_hyperpot import cache, cli, mesh
from yt_hyperpot.analysis import Comparison
from yt_hyperpot.analysis.budget import EnergyBudget, VirialTerm
from yt_hyperpot.analysis.cores.result import Cores
from yt_hyperpot.datasets.codes.table import CODES
from yt_hyperpot.gravity import Gravity
from yt_hyperpot.orbits.evaluator import Evaluator
from yt_hyperpot.runtime.memory import NotEnoughMemoryError

# The package makes these itself, so their constructors are not public.
RETURNED = [Gravity, Cores, Evaluator, Comparison, EnergyBudget, VirialTerm]
# Only the classes themselves are offered, and not their methods.
OPAQUE = [NotEnoughMemoryError, mesh.Axis, mesh.Mesh]


def own_names(owner):
    bases = (base for base in owner.__mro__ if base.__module__.startswith("yt_hyperpot"))
    return [name for base in bases for name in vars(base)]


def public_objects():
    top = [getattr(hp, name) for name in hp.__all__]
    found = [item for item in top if not inspect.ismodule(item)]
    found += [getattr(m, name) for m in filter(inspect.ismodule, top) for name in m.__all__]
    found += [*RETURNED, cli.main, cache.problem_key]
    for owner in list(filter(inspect.isclass, found)):
        members = (getattr(owner, name) for name in own_names(owner) if not name.startswith("_"))
        found += [m for m in members if inspect.isroutine(m) or isinstance(m, property)]
    return {getattr(item, "fget", item).__qualname__: item for item in found + OPAQUE}


PUBLIC = public_objects()


def test_the_search_finds_methods_and_properties():
    assert {"get", "Solver.from_cells", "VirialTerm.total", "Comparison.plot"} <= set(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_sections(name):
    item = PUBLIC[name]
    sections = NumpyDocString(inspect.getdoc(item))
    assert sections["Summary"]
    if item in RETURNED:
        assert sections["Attributes"]
    elif item is not NotEnoughMemoryError:
        signature = inspect.signature(getattr(item, "fget", item))
        entries = sections["Parameters"]
        described = [word.strip(" *") for entry in entries for word in entry.name.split(",")]
        assert described == [name for name in signature.parameters if name != "self"]
        assert all(entry.desc for entry in entries)
        assert all(entry.type or entry.name.startswith("*") for entry in entries)
        gives_a_value = not inspect.isclass(item) and signature.return_annotation is not None
        assert bool(sections["Returns"]) == gives_a_value


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = "\n".join(NumpyDocString(inspect.getdoc(PUBLIC[name]))["Examples"])
    # With no names given, an example must import all that it uses.
    test = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    assert any(example.want for example in test.examples)
    codes, report = list(CODES), []
    try:
        failures, _ = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    finally:
        CODES[:] = codes
    assert not failures, "".join(report)
