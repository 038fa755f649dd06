"""Open an output for the command: at any path, and with errors that name the flag to pass."""

import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import yt
from yt.config import ytcfg
from yt.data_objects.static_output import Dataset
from yt.utilities.exceptions import YTAmbiguousDataType, YTUnidentifiedDataType

# yt.load takes a path with one of these for the pattern of a time series.
_WILDCARD = re.compile(r"[][?!*]")


def without_wildcards(name: str) -> str:
    """Return a file's name, with an underscore for each character that yt takes for a pattern."""
    return _WILDCARD.sub("_", name)


@contextmanager
def opened(path: Path, keywords: Mapping[str, object]) -> Iterator[Dataset]:
    """Yield the dataset at `path`, with its index built. `keywords` are those of `yt.load`."""
    if not path.exists():
        raise ValueError(f"{path} does not exist.")
    with _plain_path(path) as plain:
        key = ("yt", "suppress_stream_logging")
        before, ytcfg[key] = ytcfg.get(*key), True
        try:
            ds = yt.load(str(plain), **keywords)
            if plain != path.resolve():
                # yt.load follows the links back to the wildcards, and a dataset's class does not.
                ds = type(ds)(str(plain), **{k: v for k, v in keywords.items() if k != "hint"})
            ds.index  # noqa: B018  (its progress bars are not wanted)
        except Exception as error:
            raise ValueError(_explanation(path, keywords, error)) from error
        finally:
            ytcfg[key] = before
        yield ds


@contextmanager
def _plain_path(path: Path) -> Iterator[Path]:
    """Yield an absolute path to the output, through symbolic links if its own has wildcards.

    Escaping would not do: frontends search beside the output, for AMReX's particles for example.
    """
    path = path.resolve()
    patterns = [part for part in (path, *path.parents) if _WILDCARD.search(part.name)]
    if not patterns:
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="yt-hyperpot-") as scratch:
        if patterns[0] != path:
            link = Path(scratch, without_wildcards(patterns[0].name))
            link.symlink_to(patterns[0])
            yield link / path.relative_to(patterns[0])
            return
        # The output's other files, such as its parameters, must stay beside it under both names.
        folder = Path(scratch, without_wildcards(path.parent.name))
        folder.mkdir(exist_ok=True)
        names = os.listdir(path.parent)
        links = {name: name for name in names}
        links |= {without_wildcards(name): name for name in names if name.startswith(path.name)}
        for link_name, name in links.items():
            (folder / link_name).symlink_to(path.parent / name)
        yield folder / without_wildcards(path.name)


def _explanation(path: Path, keywords: Mapping[str, object], error: Exception) -> str:
    """Return why yt did not open an output, and what to do about it."""
    if isinstance(error, YTAmbiguousDataType):
        names = sorted(kind.__name__ for kind in error.candidates)
        # AMReX's own class fits the output of every code built on it, and knows nothing of any.
        names.sort(key="AMReXDataset".__eq__)
        flags = " or ".join(f"--hint {name}" for name in names)
        return f"{path} fits several of yt's formats. Name the code that wrote it, with {flags}."
    if isinstance(error, YTUnidentifiedDataType):
        if "hint" in keywords:
            return f"yt does not recognise {path} as {keywords['hint']}. Correct or drop --hint."
        if (inner := path / path.name).is_file():  # as Enzo lays out its outputs
            return f"yt does not recognise the folder {path}. Name its file {inner}."
        return f"yt does not recognise {path}. Name what yt.load takes; Idefix needs yt_idefix."
    said = f"{type(error).__name__}: {error}"
    if isinstance(error, ImportError):
        return f"yt needs another package to open {path}. Install it. {said}"
    if "'geometry' keyword" in str(error):
        return (
            f"{path} does not record its geometry. Pass --geometry with cartesian, cylindrical, "
            "polar or spherical."
        )
    given = f" with the keywords {dict(keywords)}" if keywords else ""
    return (
        f"yt cannot open {path}{given}. Its data or parameter file may be damaged or incomplete, "
        f"or it may need other keywords of yt.load, which --load KEY=VALUE passes. {said}"
    )
