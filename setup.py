"""Build the Cython kernels. Everything else about the package is in pyproject.toml."""

import os
import sys
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

# `make sanitize` sets this, for a build that checks every access to memory.
SANITIZE = os.environ.get("CUREKIT_SANITIZE") == "1"
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": SANITIZE,
    "wraparound": False,
    "initializedcheck": SANITIZE,
    "cdivision": True,
    "show_performance_hints": not SANITIZE,
}
# Cython's memoryview code is most of each kernel. Compiling it once, into this module, saves minutes.
SHARED = "curekit._kernels._cyutility"
FLAGS = [] if sys.platform == "win32" else ["-g0"]
CHECKS = ["-O1", "-g1", "-fsanitize=address", "-fno-omit-frame-pointer"] if SANITIZE else []
# The kernels draw through numpy's generators, whose samplers come as a static library.
NUMPY = Path(np.get_include())
RANDOM = {
    "include_dirs": ["curekit/_kernels", str(NUMPY)],
    "library_dirs": [str(NUMPY.parents[1] / "random/lib"), str(NUMPY.parent / "lib")],
    "libraries": ["npyrandom", "npymath"] + ["m"] * (sys.platform != "win32"),
}

sources = {f"curekit._kernels.{path.stem}": path.as_posix() for path in sorted(Path("curekit/_kernels").glob("*.pyx"))}
sources[SHARED] = "curekit/_kernels/_cyutility.c"
extensions = [
    Extension(name, [source], extra_compile_args=FLAGS + CHECKS, extra_link_args=CHECKS, **RANDOM)
    for name, source in sources.items()
]

setup(
    ext_modules=cythonize(
        extensions, compiler_directives=DIRECTIVES, build_dir="build", shared_utility_qualified_name=SHARED
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
