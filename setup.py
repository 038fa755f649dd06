"""Build every `cython_src/<folder>/<name>.pyx` as `yt_hyperpot._compiled.<folder>.<name>`.

A new folder needs a package of its name, with an `__init__.py`, in `yt_hyperpot/_compiled`. Headers
are named from `cython_src`, as in "common/simd.h", and .pxd files by relative cimports.

On x86-64, a module with vector loops is compiled again for each wider instruction set, into a
subfolder of its package. `yt_hyperpot/_compiled/vector_paths.py` chooses among them.
"""

import os
import re
import shutil
import sys
import sysconfig
import warnings
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCES = Path("cython_src")
PACKAGE = "yt_hyperpot._compiled"
# Cython finds a module's .pxd by its full dotted name, so it reads a copy of the sources that is
# laid out as the package. Its error messages name that copy.
STAGE = Path("build/sources")
# All modules share one copy of Cython's code for typed arrays, which is slow to compile.
SHARED = f"{PACKAGE}._cyutility"
# Without errno, a square root vectorises. No flag here changes a rounding.
FLAGS = ["-O3", "-fno-math-errno", "-g0"]
# Microsoft's C has no vector types. clang-cl has, and takes the same options and libraries.
CLANG_CL = shutil.which("clang-cl") if sys.platform == "win32" else None
HAS_VECTORS = sys.platform != "win32" or CLANG_CL is not None
if sys.platform == "win32":
    FLAGS = [f"/clang:{flag}" for flag in FLAGS if CLANG_CL]
IS_X86_64 = sysconfig.get_platform().endswith(("x86_64", "amd64", "universal2"))
# Only in these modules were eight lanes measured to be quicker than four.
WITH_AVX512 = {
    "cartesian.kronecker",
    "curved.far_grids",
    "curved.near_solids",
    "curved.toroidal_modes",
    "fft.convolution",
}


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


def wider_builds(module: Extension) -> list[Extension]:
    """Return the builds of a translated module for AVX2 and AVX-512, if it has vector loops."""
    source = Path(module.sources[0])
    headers = re.findall(r'^#include "(\w+/\w+\.h)"', source.read_text("utf8"), re.MULTILINE)
    if not (IS_X86_64 and HAS_VECTORS and any(map(has_vector_loops, headers))):
        return []
    folder, name = module.name.split(".")[-2:]
    paths = {"avx2": 256} | ({"avx512": 512} if f"{folder}.{name}" in WITH_AVX512 else {})
    builds = []
    for path, bits in paths.items():
        # A source of its own gives it an object file of its own.
        wrapper = source.with_name(f"{name}_{path}.c")
        if not wrapper.exists():
            wrapper.write_text(f'#include "{source.name}"\n')
        builds.append(
            Extension(
                f"{PACKAGE}.{folder}.{path}.{name}",
                [wrapper.as_posix()],
                include_dirs=module.include_dirs,
                define_macros=[("VECTOR_BITS", str(bits))],
                depends=[*module.depends, source.as_posix()],
                extra_compile_args=FLAGS,
            )
        )
    return builds


def has_vector_loops(header: str) -> bool:
    """Whether a header of `cython_src` is simd.h, or leads to it."""
    if header == "common/simd.h" or not (SOURCES / header).exists():
        return header == "common/simd.h"
    included = re.findall(r'#include "(.+)"', (SOURCES / header).read_text("utf8"))
    return any(map(has_vector_loops, included))


class BuildModules(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        # A wheel is smaller without the symbols, which only a profiler in a checkout needs.
        if sys.platform == "linux" and not self.inplace:
            for module in self.extensions:
                module.extra_link_args = ["-s"]

    def build_extensions(self) -> None:
        if CLANG_CL:
            self.compiler.initialize()
            self.compiler.cc = CLANG_CL
        elif not HAS_VECTORS:
            warnings.warn(
                "clang-cl is not on the PATH, so yt_hyperpot is built without vector loops, and "
                "will be slower. Install LLVM to have them.",
                stacklevel=1,
            )
        super().build_extensions()

    def copy_extensions_to_source(self) -> None:
        # A wider build that is no longer made would hide its module's new baseline.
        suffix = sysconfig.get_config_var("EXT_SUFFIX")
        for old in Path(*PACKAGE.split(".")).glob(f"*/avx*/*{suffix}"):
            old.unlink()
        for module in self.extensions:
            Path(*module.name.split(".")).parent.mkdir(exist_ok=True)
        super().copy_extensions_to_source()


MODULES = cythonize(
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
)
setup(
    cmdclass={"build_ext": BuildModules},
    options={"build_ext": {"parallel": min(os.cpu_count() or 1, 4)}},
    ext_modules=[*MODULES, *(build for module in MODULES for build in wider_builds(module))],
)
