"""Imports point down the chain that docs/engines.md describes."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import yt_hyperpot as hp

PACKAGE = Path(hp.__file__).parent
LAYERS = [
    "_typing _compiled cores memory messages team threads mpi",
    "mesh",
    "units inputs hyperkernels",
    "engines",
    "cache options solver",
    "datasets",
    "analysis",
    "cli __init__ __version__",
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names.split()}
LOWEST_USER = {"yt": "datasets", "unyt": "units", "astropy": "units"}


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
