"""Run Python in this checkout's own environment, `.venv`, which is made on first use.

    python3 scripts/in_env.py -m pytest
    python3 scripts/in_env.py --with bench benchmarks/run.py
    python3 scripts/in_env.py --with lint,docs -m ruff check .

The package is built in place, and again whenever its compiled sources or dependencies change.
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def source_digest() -> str:
    """Hash the names and contents of all files that decide what is installed."""
    compiled = sorted(path for path in (ROOT / "cython_src").rglob("*") if path.is_file())
    digest = hashlib.sha256()
    for path in (ROOT / "pyproject.toml", ROOT / "setup.py", *compiled):
        digest.update(path.relative_to(ROOT).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()


def is_built() -> bool:
    """Whether every Cython module has its extension in the package."""
    suffix = "pyd" if os.name == "nt" else "so"
    return all(
        any(ROOT.glob(f"yt_hyperpot/_compiled/{source.parent.name}/{source.stem}.*{suffix}"))
        for source in ROOT.glob("cython_src/*/*.pyx")
    )


def install(extras: str) -> None:
    digest = source_digest()
    stamp = ENVIRONMENT / "installed.txt"
    done = stamp.read_text().split() if stamp.exists() else []
    wanted = [digest, *extras.split(",")]
    if is_built() and set(wanted) <= set(done):
        return
    if not stamp.exists():
        venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    print(f"Installing yt_hyperpot[{extras}] into {ENVIRONMENT} ...", flush=True)
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if subprocess.call([*pip, "--editable", f".[{extras}]"], cwd=ROOT):
        sys.exit("The installation failed; it needs a C compiler and Python's headers.")
    stamp.write_text(" ".join(wanted + (done if digest in done else [])))


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036  (this runs before anything is installed)
        sys.exit("yt_hyperpot needs Python 3.11 or later.")
    extras = "test"
    if arguments[:1] == ["--with"] and len(arguments) > 1:
        extras, arguments = f"test,{arguments[1]}", arguments[2:]
    install(extras)
    return subprocess.call([PYTHON, *arguments])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
