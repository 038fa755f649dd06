"""The folders of the dataset layer depend on each other in one direction only."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

from yt_hyperpot import datasets

FOLDER = Path(datasets.__file__).parent


def parts_imported(path):
    """The modules and folders directly in datasets/ that a file imports from."""
    package = ".".join([datasets.__name__, *path.relative_to(FOLDER).parts[:-1]])
    for node in ast.walk(ast.parse(path.read_text("utf8"))):
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            for name in (f"{module}.{alias.name}" for alias in node.names):
                if name.startswith(f"{datasets.__name__}."):
                    yield name.split(".")[2]


def test_no_cycle_runs_through_a_folder():
    graph = {}
    for path in FOLDER.rglob("*.py"):
        own = path.relative_to(FOLDER).parts[0].removesuffix(".py")
        graph.setdefault(own, set()).update(set(parts_imported(path)) - {own})
    order = list(TopologicalSorter(graph).static_order())
    folders = ["codes", "readers", "mpi", "fields"]
    assert sorted(folders, key=order.index) == folders
