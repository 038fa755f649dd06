"""The compiled modules depend on nothing above them, and their stubs describe them fully."""

import ast
import importlib
import inspect
from importlib.util import resolve_name
from pathlib import Path

import pytest

from yt_hyperpot import _compiled

PACKAGE = Path(_compiled.__file__).parent
STUBS = sorted(PACKAGE.glob("*/*.pyi"))


def name_of(stub):
    return f"{_compiled.__name__}.{stub.parent.name}.{stub.stem}"


@pytest.mark.parametrize("stub", STUBS, ids=name_of)
def test_a_stub_imports_nothing_from_the_layers_above(stub):
    package = name_of(stub).rpartition(".")[0]
    imported = [
        resolve_name("." * node.level + (node.module or ""), package)
        for node in ast.walk(ast.parse(stub.read_text("utf8")))
        if isinstance(node, ast.ImportFrom)
    ]
    own = [name for name in imported if name.startswith("yt_hyperpot")]
    assert all(name.startswith(("yt_hyperpot._typing", _compiled.__name__)) for name in own)


def declared_parameters(nodes):
    return {
        node.name: [argument.arg for argument in node.args.args + node.args.kwonlyargs]
        for node in nodes
        if isinstance(node, ast.FunctionDef) and node.name != "__init__"
    }


def compiled_parameters(owner):
    return {
        name: list(inspect.signature(value).parameters)
        for name, value in vars(owner).items()
        if type(value).__name__ == "cython_function_or_method" and not name.startswith("_")
    }


@pytest.mark.parametrize("stub", STUBS, ids=name_of)
def test_a_stub_has_the_functions_and_parameters_of_its_module(stub):
    module, nodes = importlib.import_module(name_of(stub)), ast.parse(stub.read_text("utf8")).body
    assert declared_parameters(nodes) == compiled_parameters(module)
    for node in nodes:
        if isinstance(node, ast.ClassDef):
            assert declared_parameters(node.body) == compiled_parameters(getattr(module, node.name))
