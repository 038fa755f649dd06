"""Build every `cython_src/<folder>/<name>.pyx` as `yt_hyperpot._compiled.<folder>.<name>`.

A new folder needs a package of its name, with an `__init__.py`, in `yt_hyperpot/_compiled`. Headers
are named from `cython_src`, as in "common/simd.h", and .pxd files by relative cimports.
"""

import os
import shutil
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

SOURCES = Path("cython_src")
PACKAGE = "yt_hyperpot._compiled"
# Cython finds a module's .pxd by its full dotted name, so it reads a copy of the sources that is
# laid out as the package. Its error messages name that copy.
STAGE = Path("build/sources")
# All modules share one copy of Cython's code for typed arrays, which is slow to compile.
SHARED = f"{PACKAGE}._cyutility"
# Without errno, a square root vectorises. No flag here changes a rounding.
FLAGS = [] if sys.platform == "win32" else ["-O3", "-fno-math-errno", "-g0"]


def staged_modules() -> list[Path]:
    """Copy the Cython sources with their dates, so that only changed ones are built again."""
    shutil.rmtree(STAGE, ignore_errors=True)
    package = STAGE.joinpath(*PACKAGE.split("."))
    shutil.copytree(SOURCES, package, ignore=shutil.ignore_patterns("*.h"))
    for folder in list(STAGE.glob("*/**/")):
        (folder / "__init__.py").touch()
    return sorted(package.glob("*/*.pyx"))


def extension(source: Path) -> Extension:
    folder = source.parent.name
    headers = [
        *SOURCES.glob("common/*.h"),
        *SOURCES.glob("fft/*.h"),
        *SOURCES.glob(f"{folder}/*.h"),
    ]
    return Extension(
        f"{PACKAGE}.{folder}.{source.stem}",
        [source.as_posix()],
        include_dirs=[SOURCES.as_posix()],
        depends=sorted({header.as_posix() for header in headers}),
        extra_compile_args=FLAGS,
    )


setup(
    options={"build_ext": {"parallel": min(os.cpu_count() or 1, 4)}},
    ext_modules=cythonize(
        [*map(extension, staged_modules()), Extension(SHARED, [], extra_compile_args=FLAGS)],
        build_dir="build/cython",
        include_path=[STAGE.as_posix()],
        shared_utility_qualified_name=SHARED,
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "cdivision": True,
            "cpow": True,
            "initializedcheck": False,
        },
    ),
)
