"""The compiled kernels; everything else is in pyproject.toml."""

import os
import sys
from glob import glob

from Cython.Build import cythonize
from setuptools import Extension, setup

# LINTRADE_CHECKED=1 turns Cython's bounds checks back on, for debugging and sanitizer runs.
CHECKED = os.environ.get("LINTRADE_CHECKED") == "1"

# Fused multiply-adds would make results depend on the CPU.
FLAGS = (
    ["/O2", "/fp:precise", "/std:c11"]
    if sys.platform == "win32"
    else [
        *("-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-fvisibility=hidden"),
        *(("-O1", "-g") if CHECKED else ("-O3", "-g0")),
    ]
)

# Cython's memoryview code, compiled once instead of into every kernel.
SHARED = "lintrade._kernels._cyutility"


def kernel(source: str) -> Extension:
    name = os.path.splitext(os.path.basename(source))[0]
    return Extension(
        f"lintrade._kernels.{name}",
        [source, *(sorted(glob("src/simd/*.c")) if name == "simd" else [])],
        include_dirs=["src", "lintrade/include"],
        depends=sorted(glob("src/simd/*.h") + glob("lintrade/include/*.h")),
        extra_compile_args=FLAGS,
    )


extensions = [*map(kernel, sorted(glob("src/*/*.pyx"))), Extension(SHARED, [], extra_compile_args=FLAGS)]

# Metadata and an sdist need no C.
if not {"sdist", "egg_info", "dist_info"} & set(sys.argv) or {"build_ext", "bdist_wheel"} & set(sys.argv):
    extensions = cythonize(
        extensions,
        shared_utility_qualified_name=SHARED,
        build_dir="build/checked" if CHECKED else "build/cython",
        include_path=["src/common", "src/simd", "."],
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "cpow": True,
            "auto_pickle": False,
        },
    )

setup(ext_modules=extensions, options={"build_ext": {"parallel": os.cpu_count()}})
