"""Import paths that a release offered, and where each of their names lives now.

Nothing in the package imports through these paths. They are resolved only when a user's program,
or a pickle, asks for one.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PACKAGE = "yt_hyperpot"
_GRAVITY = {
    name: f"gravity.{name}" for name in ("Gravity", "add_gravity_fields", "potential_field")
}

# Names that have left a module which still exists.
_MOVED_NAMES = {
    "analysis": _GRAVITY,
    "datasets": _GRAVITY,
    "solver": {"_Door": "_released_pickles.Door"},
    "datasets.fields": _GRAVITY,
}
# Modules that are gone.
_MOVED_MODULES = {
    "memory": {"NotEnoughMemoryError": "runtime.memory.NotEnoughMemoryError"},
    "datasets.conventions": {
        "CODES": "datasets.codes.table.CODES",
        "register_code": "datasets.codes.table.register_code",
    },
    "datasets.divided": {
        "have_one_problem": "datasets.mpi.consistency.have_one_problem",
        "team_box": "datasets.mpi.divided_dataset.divided_dataset",
    },
    "engines.multilevel": {"MultilevelEngine": "engines.cartesian.multilevel.MultilevelEngine"},
    "engines.scattered": {"values_at": "engines.cartesian.points.values_at"},
    # A pickled Solver names these.
    "inputs": {"Lengths": "core.inputs.Lengths"},
    "team": {"Team": "runtime.communicator.Communicator"},
    "threads": {"Pool": "runtime.threads.Pool"},
}


def moved_names(module: str) -> Callable[[str], Any]:
    """Return a `__getattr__` for a module, which finds the names and submodules that it had."""
    path = module.removeprefix(_PACKAGE).lstrip(".")
    places = (_MOVED_NAMES | _MOVED_MODULES).get(path, {})

    def look_up(name: str) -> Any:
        if name in places:
            home, _, new_name = places[name].rpartition(".")
            return getattr(import_module(f"{_PACKAGE}.{home}"), new_name)
        if f"{path}.{name}".lstrip(".") in _MOVED_MODULES:
            return import_module(f"{module}.{name}")
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return look_up


class _MovedModules(MetaPathFinder, Loader):
    """An importer of the modules that are gone. Python asks it only after finding no file."""

    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        package, _dot, path = name.partition(".")
        return ModuleSpec(name, self) if package == _PACKAGE and path in _MOVED_MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        names = list(_MOVED_MODULES[module.__name__.partition(".")[2]])
        vars(module).update(__all__=names, __getattr__=moved_names(module.__name__))


sys.meta_path.append(_MovedModules())
