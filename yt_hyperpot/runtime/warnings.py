"""Warnings that point at the caller's own code."""

import inspect
import warnings


def warn(message: str) -> None:
    """Warn at the line that called into this package."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals["__name__"].startswith("yt_hyperpot"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
