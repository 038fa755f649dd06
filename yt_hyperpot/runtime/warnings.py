"""Warnings that point at the caller's own line, however deep in the package they arise.

From Python 3.12 on, `warnings.warn` can skip the package's files. Before that, a public function
holds its warnings back, and issues them as it ends, one level below its caller.
"""

import contextlib
import functools
import inspect
import os
import sys
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path
from typing import ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_PACKAGE = f"{Path(__file__).parent.parent}{os.sep}"
_HELD_BACK: ContextVar[list[str] | None] = ContextVar("held_back", default=None)


def warn(message: str) -> None:
    """Warn at the line that called into this package."""
    if sys.version_info >= (3, 12):
        warnings.warn(message, skip_file_prefixes=(_PACKAGE,))
    elif (held_back := _HELD_BACK.get()) is not None:
        held_back.append(message)
    else:
        warnings.warn(message, stacklevel=2)


def warn_at_once(message: str) -> None:
    """Warn at that line without holding back, for a message that is of use only beforehand."""
    frame, level = inspect.currentframe(), 1
    # A context manager of this package is entered through contextlib.
    while frame and frame.f_code.co_filename.startswith((_PACKAGE, contextlib.__file__)):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def warns_at_caller(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Decorate a public function, so that `warn` points at its caller on Python 3.11 too."""
    if sys.version_info >= (3, 12):
        return function

    @functools.wraps(function)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if _HELD_BACK.get() is not None:  # another public function has called this one
            return function(*args, **kwargs)
        messages: list[str] = []
        token = _HELD_BACK.set(messages)
        try:
            return function(*args, **kwargs)
        finally:
            _HELD_BACK.reset(token)
            for message in messages:
                warnings.warn(message, stacklevel=2)

    return call
