"""What each simulation code records. Each module here is one code or family, and lists `CODES`."""

import pkgutil
from importlib import import_module

from .record import Code


def known_codes() -> list[Code]:
    """Return the entries of every module in this folder."""
    names = [module.name for module in pkgutil.iter_modules(__path__) if module.name != "table"]
    modules = (import_module(f".{name}", __name__) for name in names)
    return [code for module in modules for code in getattr(module, "CODES", ())]
