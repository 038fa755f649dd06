"""Test the wheel with the oldest dependencies that pyproject.toml allows.

    python3 scripts/oldest.py                       # every test
    python3 scripts/oldest.py tests/core            # further arguments go to pytest

Use the oldest supported Python: those releases have no wheels for much newer ones.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# matplotlib 3.7 calls names that pyparsing 3.3 deprecates, and the tests make warnings errors.
COMPANIONS = ["pyparsing<3.3"]
# An earlier build's files would find their way into the wheel.
NOT_SOURCES = shutil.ignore_patterns(".*", "build", "dist", "*.egg-info", "*.so", "*.pyd")


def floors() -> list[str]:
    """Each dependency, pinned to its lower bound."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf8"))["project"]
    pins = []
    for requirement in project["dependencies"]:
        match = re.match(r"([\w.-]+)[^;]*?>=\s*([\w.]+)[^;]*(;.*)?", requirement)
        if not match:
            sys.exit(f"{requirement!r} in pyproject.toml has no lower bound.")
        pins.append(f"{match[1]}=={match[2]}{match[3] or ''}")
    return pins


def main(arguments: list[str]) -> int:
    pins = floors()
    with tempfile.TemporaryDirectory() as name:
        source, environment = Path(name, "source"), Path(name, "environment")
        shutil.copytree(ROOT, source, ignore=NOT_SOURCES)
        venv.create(environment, with_pip=True, symlinks=os.name != "nt")
        python = environment / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
        # Neither PYTHONPATH nor the working directory may put the checkout before the wheel, in
        # pytest or in the processes that tests start.
        variables = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        variables["PYTHONSAFEPATH"] = "1"

        def run(*command: str) -> int:
            return subprocess.call([python, *command], env=variables, cwd=ROOT)

        print(f"Building the wheel, and installing it with {', '.join(pins)} ...", flush=True)
        pip = "-m", "pip", "install", "--quiet", "--disable-pip-version-check"
        if run(*pip, f"{source}[test]", *pins, *COMPANIONS):
            sys.exit("The installation failed.")
        check = (
            "import sys, yt_hyperpot as hp; print('Testing', hp.__file__);"
            "sys.exit(not hp.__file__.startswith(sys.prefix))"
        )
        if run("-c", check):
            sys.exit("The installed wheel is not what Python imports.")
        return run("-m", "pytest", *arguments)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
