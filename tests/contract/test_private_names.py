"""Only yt_compat.py uses another package's private names, and nothing looks at stack frames."""

import ast
from pathlib import Path

import pytest

import yt_hyperpot as hp

PACKAGE = Path(hp.__file__).parent
COMPAT = PACKAGE / "datasets" / "yt_compat.py"
NAMED_TUPLE_METHODS = {"_replace", "_make", "_asdict", "_fields"}
BY_STRING = {"getattr", "hasattr", "setattr", "delattr", "attrgetter", "methodcaller"}
FRAME_NAMES = {
    *("currentframe", "_getframe", "_current_frames", "getouterframes", "getinnerframes"),
    *("f_back", "f_locals", "f_globals", "f_code", "tb_frame", "gi_frame"),
    *("extract_stack", "walk_stack", "format_stack", "inspect.stack", "inspect.trace"),
}


@pytest.fixture(scope="module")
def trees():
    return {path: ast.parse(path.read_text("utf8")) for path in PACKAGE.rglob("*.py")}


def is_own_object(node):
    return ast.unparse(node) in ("self", "cls", "super()")


def is_private(name):
    return name == "__dict__" or (name.startswith("_") and not name.endswith("__"))


def names_used(tree):
    """The names that a module looks up on other objects, or imports from other packages."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and not is_own_object(node.value):
            yield node.attr
            if isinstance(node.value, ast.Name) and node.value.id == "inspect":
                yield f"inspect.{node.attr}"
        elif isinstance(node, ast.Call) and ast.unparse(node.func).split(".")[-1] in BY_STRING:
            if node.args and not is_own_object(node.args[0]):
                constants = (a.value for a in node.args[:2] if isinstance(a, ast.Constant))
                yield from (value for value in constants if isinstance(value, str))
        elif isinstance(node, ast.Import):
            yield from (part for alias in node.names for part in alias.name.split("."))
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield from node.module.split(".")
            for alias in node.names:
                yield from (alias.name, f"{node.module}.{alias.name}")


def members_defined(tree):
    """The methods and attributes of a module's own classes."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ClassDef):
            for member in node.body:
                if isinstance(member, ast.FunctionDef):
                    yield member.name
                elif isinstance(member, ast.AnnAssign):
                    yield ast.unparse(member.target)
        elif isinstance(node, ast.Attribute) and is_own_object(node.value):
            yield node.attr


def foreign_private_names(tree, ours):
    return {name for name in names_used(tree) if is_private(name)} - ours - NAMED_TUPLE_METHODS


def test_only_yt_compat_uses_foreign_private_names(trees):
    yts = foreign_private_names(trees[COMPAT], set())
    assert {"_current_chunk", "_get_field_info"} <= yts
    # A class of ours does not excuse one of yt's names by having a member like it.
    ours = {name for tree in trees.values() for name in members_defined(tree)} - yts
    found = {path: foreign_private_names(tree, ours) for path, tree in trees.items()}
    assert {path.name: names for path, names in found.items() if names and path != COMPAT} == {}


def test_nothing_looks_at_stack_frames(trees):
    found = {path.name: FRAME_NAMES & set(names_used(tree)) for path, tree in trees.items()}
    assert {name: uses for name, uses in found.items() if uses} == {}


@pytest.mark.parametrize(
    "code",
    [
        "data.ds._handle",
        "self.ds._handle = 1",
        "getattr(ds, '_handle', None)",
        "hasattr(ds, '_handle')",
        "ds.__dict__",
        "from yt.funcs import _secret",
        "from yt._maintenance import deprecation",
        "import yt._typing",
    ],
)
def test_the_scan_finds_each_form_of_private_use(code):
    assert foreign_private_names(ast.parse(code), set())


@pytest.mark.parametrize(
    "code", ["sys._getframe(1)", "inspect.stack()", "from inspect import stack", "frame.f_back"]
)
def test_the_scan_finds_each_way_to_a_frame(code):
    assert FRAME_NAMES & set(names_used(ast.parse(code)))
