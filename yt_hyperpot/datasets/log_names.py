"""Name a dataset in yt's log, without handing it the dataset."""

from yt.data_objects.static_output import Dataset

from . import yt_compat


class _Name:
    """A dataset's name. Two datasets of one name differ, so the log drops the warnings of none."""

    def __init__(self, ds: Dataset) -> None:
        self._text = str(ds)

    def __str__(self) -> str:
        return self._text


def named(ds: Dataset) -> object:
    """Return what stands for a dataset among the arguments of a log message.

    To drop repeats, yt compares those with the last message's (utilities/logger.py,
    `DuplicateFilter`). That would keep a dataset alive, and raises on a container's proxy of one
    that is gone.
    """
    return yt_compat.kept_on(ds, "log_name", lambda: _Name(ds))
