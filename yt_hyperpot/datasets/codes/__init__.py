"""What each simulation code records. Each module here is one code or family, and lists `CODES`."""

import pkgutil
from importlib import import_module

from .record import Code


def known_codes() -> list[Code]:
    """The entries of every module in this folder."""
    modules = (import_module(f".{m.name}", __name__) for m in pkgutil.iter_modules(__path__))
    return [code for module in modules for code in getattr(module, "CODES", ())]
