"""Builds replay.pyx: python setup.py build_ext --inplace"""

import os

from Cython.Build import cythonize
from setuptools import Extension, setup

import lintrade

extension = Extension(
    "replay",
    ["replay.pyx"],
    include_dirs=[lintrade.get_include()],
    extra_compile_args=[] if os.name == "nt" else ["-ffp-contract=off"],
)
# Cython finds lintrade/capi.pxd in an installed wheel by itself; an editable install needs this path.
setup(ext_modules=cythonize(extension, include_path=[os.path.dirname(lintrade.__path__[0])]))
