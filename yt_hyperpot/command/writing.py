"""Write the command's files without harm to those that are there."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def require_plain(path: Path, source: Path) -> None:
    """Refuse a name that no flag makes fit to write to. `source` is the simulation's output."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder; name a file.")
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is a pipe, a socket or a device; name a plain file.")
    if path.exists() and source.exists() and path.samefile(source):
        raise ValueError(f"{path} is the simulation's output itself; name another file.")
    if (file := destination(path)).is_symlink():
        raise ValueError(f"{path} is a link that leads back to itself; name another file.")
    if not file.parent.is_dir():
        raise ValueError(f"The folder {file.parent} does not exist.")


def require_writable(path: Path, source: Path, overwrite: bool) -> None:
    """Refuse a file that could or should not be written."""
    require_plain(path, source)
    if os.path.lexists(path) and not overwrite:
        raise ValueError(f"{path} exists. Pass --overwrite to replace it, or name another file.")


def destination(path: Path) -> Path:
    """Return the file that writing to `path` changes, which for a symbolic link is its target."""
    return Path(os.path.realpath(path))


@contextmanager
def written(path: Path, source: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary file, which takes the place of `path` only when it is complete."""
    with tempfile.TemporaryDirectory(
        prefix=".yt-hyperpot-", dir=destination(path).parent
    ) as folder:
        yield Path(folder, f"draft{path.suffix}")
        # yt and matplotlib may add an ending of their own.
        (made,) = Path(folder).iterdir()
        # Something may have taken the name during the solve.
        require_writable(path, source, overwrite)
        if path.exists():
            shutil.copymode(path, made)
        made.replace(destination(path))
