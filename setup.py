"""Build the Cython kernels. Everything else about the package is in pyproject.toml."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "initializedcheck": False,
    "cdivision": True,
}
# Cython's memoryview code is most of each kernel. Compiling it once, into this module, saves minutes.
SHARED = "curekit._kernels._cyutility"
FLAGS = [] if sys.platform == "win32" else ["-g0"]

sources = {f"curekit._kernels.{path.stem}": path.as_posix() for path in sorted(Path("curekit/_kernels").glob("*.pyx"))}
sources[SHARED] = "curekit/_kernels/_cyutility.c"
extensions = [Extension(name, [source], extra_compile_args=FLAGS) for name, source in sources.items()]

setup(
    ext_modules=cythonize(
        extensions, compiler_directives=DIRECTIVES, build_dir="build", shared_utility_qualified_name=SHARED
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
