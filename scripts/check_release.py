"""Install the last commit as users will, and run the quick start outside the checkout.

    python3 scripts/check_release.py                          # with this Python
    python3 scripts/check_release.py python3.11 python3.15    # with each of these

The sdist, a wheel and the git URL each get a clean environment, with the newest dependencies and no
extra. Each compiles the package, which takes a few minutes. The sdist and the wheels are left in
`dist/`.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
LARGEST_WHEEL = 10_000_000
PIP = "-m", "pip", "--quiet", "--disable-pip-version-check"
PAGES = "README.md", "docs/tutorials/quickstart.md"
# It takes the folder of manual_pages.py, and then the pages.
QUICK_START = """
import pathlib, sys, yt, yt_hyperpot
assert yt_hyperpot.__file__.startswith(sys.prefix), yt_hyperpot.__file__
yt.set_log_level("error")
sys.path.append(sys.argv[1])
from manual_pages import matches, run
for page in sys.argv[2:]:
    text = pathlib.Path(page).read_text("utf8")
    outputs = list(run(text))
    assert outputs, f"{page} has no code."
    for printed, place in outputs:
        assert not place or matches(text[place], printed), f"{page} does not show:\\n{printed}"
"""


def run(*command: str | Path, folder: Path) -> None:
    """Run a command that cannot see the checkout, and stop if it fails."""
    variables = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    if subprocess.call(command, cwd=folder, env=variables):
        sys.exit(f"This failed: {' '.join(map(str, command))}")


def clean_environment(python: str, folder: Path) -> Path:
    """Make or empty the environment in a folder, and return the folder of its programs."""
    run(python, "-m", "venv", "--clear", "environment", folder=folder)
    return folder / "environment" / ("Scripts" if os.name == "nt" else "bin")


def build_sdist(source: Path, folder: Path) -> Path:
    python = clean_environment(sys.executable, folder) / "python"
    run(python, *PIP, "install", "build", folder=folder)
    run(python, "-m", "build", "--quiet", "--sdist", "--outdir", "sdist", source, folder=folder)
    (sdist,) = folder.glob("sdist/*.tar.gz")
    return Path(shutil.copy(sdist, ROOT / "dist"))


def build_wheel(python: str, sdist: Path, folder: Path) -> Path:
    wheels, programs = Path(tempfile.mkdtemp(dir=folder)), clean_environment(python, folder)
    run(programs / "python", *PIP, "wheel", "--no-deps", "--no-cache-dir", sdist, folder=wheels)
    (wheel,) = wheels.glob("*.whl")
    size = wheel.stat().st_size
    print(f"{wheel.name} has {size / 1e6:.2f} MB.", flush=True)
    if size >= LARGEST_WHEEL:
        sys.exit(f"A wheel must stay under {LARGEST_WHEEL / 1e6:g} MB.")
    return Path(shutil.copy(wheel, ROOT / "dist"))


def try_out(python: str, requirement: str | Path, source: Path, folder: Path) -> None:
    programs, empty = clean_environment(python, folder), Path(tempfile.mkdtemp(dir=folder))
    run(programs / "python", *PIP, "install", requirement, folder=empty)
    run(programs / "yt-hyperpot", "--version", folder=empty)
    pages = [source / page for page in PAGES]
    run(programs / "python", "-c", QUICK_START, source / "tests/support", *pages, folder=empty)
    print(f"Passed on {python}: {requirement}", flush=True)


def main(names: list[str]) -> None:
    pythons = [shutil.which(name) or sys.exit(f"{name} was not found.") for name in names]
    (ROOT / "dist").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as name:
        # A clone has neither uncommitted files nor an earlier build's.
        folder, source = Path(name), Path(name, "source")
        run("git", "clone", "--quiet", ROOT, source, folder=folder)
        sdist = build_sdist(source, folder)
        for python in map(os.path.abspath, pythons):
            for requirement in build_wheel(python, sdist, folder), sdist, f"git+{source.as_uri()}":
                try_out(python, requirement, source, folder)


if __name__ == "__main__":
    main(sys.argv[1:] or [sys.executable])
