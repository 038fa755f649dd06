"""What the package tells the user through yt's log."""

import logging
from contextlib import contextmanager

import yt


@contextmanager
def warnings_logged():
    """Gives a list that fills with the text of each warning."""
    texts, handler, level = [], logging.Handler(logging.WARNING), yt.mylog.level
    handler.emit = lambda record: texts.append(record.getMessage())
    yt.mylog.addHandler(handler)
    yt.mylog.setLevel(logging.WARNING)
    try:
        yield texts
    finally:
        yt.mylog.removeHandler(handler)
        yt.mylog.setLevel(level)


def logged(call):
    """The text of all the warnings that a call logs."""
    with warnings_logged() as texts:
        call()
    return "\n".join(texts)
