import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

SOURCES = Path("cython_src")
# Without errno, a square root vectorises. No flag here changes a rounding.
FLAGS = [] if sys.platform == "win32" else ["-O3", "-fno-math-errno", "-g0"]

setup(
    options={"build_ext": {"parallel": min(os.cpu_count() or 1, 4)}},
    ext_modules=cythonize(
        [
            Extension(
                f"yt_hyperpot._compiled.{source.stem}",
                [source.as_posix()],
                include_dirs=[str(SOURCES)],
                depends=[header.as_posix() for header in sorted(SOURCES.glob("*.h"))],
                extra_compile_args=FLAGS,
            )
            for source in sorted(SOURCES.glob("*.pyx"))
        ],
        build_dir="build/cython",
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
