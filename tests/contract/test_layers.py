"""Imports point down the layers of docs/contributing/architecture.md, and no module grows long."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import yt_hyperpot as hp

PACKAGE = Path(hp.__file__).parent
LAYERS = [
    "_typing _compiled _released_paths _version",
    "runtime",
    "mesh",
    "core",
    "hyperkernels",
    "engines",
    "cache _released_pickles",
    "pipeline point_source",
    "orbits",
    "point_masses solver",
    "datasets",
    "analysis",
    "gravity",
    "command",
    "cli __init__",
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names.split()}
LOWEST_USER = {"yt": "datasets", "unyt": "core", "astropy": "core"}


def imports(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def test_no_module_imports_from_above():
    found = []
    for path in PACKAGE.rglob("*.py"):
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for name in imports(path):
            top, *rest = name.split(".")
            needed = rest[0] if top == "yt_hyperpot" else LOWEST_USER.get(top)
            if needed:
                found.append((HEIGHT[needed] <= HEIGHT[own], path.name, name))
    assert len(found) > 300
    assert [entry for entry in found if not entry[0]] == []


def test_no_import_cycle():
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in PACKAGE.rglob("*.py")
    }
    # The top level only loads the layers when they are asked for.
    del paths["yt_hyperpot"]
    graph = {
        module: {name if name in paths else name.rpartition(".")[0] for name in imports(path)}
        for module, path in paths.items()
    }
    assert set(TopologicalSorter(graph).static_order()) >= set(paths)


def test_no_module_is_longer_than_600_lines():
    lengths = {path: len(path.read_text("utf8").splitlines()) for path in PACKAGE.rglob("*.py")}
    assert [path for path, length in lengths.items() if length > 600] == []
