"""Bring the package's warnings to the command's user, and keep yt's own log quiet."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from yt.utilities.logger import ytLogger

_PACKAGE = Path(__file__).parent.parent


class _OwnRecords(logging.Handler):
    """A handler that passes on what this package writes to yt's log, and drops the rest."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        super().__init__(logging.WARNING)
        self._tell = tell

    def emit(self, record: logging.LogRecord) -> None:
        if Path(record.pathname).is_relative_to(_PACKAGE):
            self._tell(record.getMessage())


@contextmanager
def warnings_told(tell: Callable[[str], None]) -> Iterator[None]:
    """Call `tell` once with each warning's text, whether it is logged or raised."""
    told: set[str] = set()

    def tell_once(message: object, *_: object, **__: object) -> None:
        if (text := str(message)) not in told:
            told.add(text)
            tell(text)

    level, before = ytLogger.level, (ytLogger.handlers, ytLogger.filters, ytLogger.propagate)
    ytLogger.handlers, ytLogger.filters, ytLogger.propagate = [_OwnRecords(tell_once)], [], False
    ytLogger.setLevel(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = tell_once
            yield
    finally:
        ytLogger.handlers, ytLogger.filters, ytLogger.propagate = before
        ytLogger.setLevel(level)
