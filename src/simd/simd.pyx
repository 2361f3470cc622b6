"""Choice of the vector form that the other kernels use."""

from cpython.pycapsule cimport PyCapsule_New

from forms cimport lt_form, lt_supported_form

import os

cdef lt_form chosen

table = PyCapsule_New(&chosen, "lintrade form", NULL)


def supported():
    """Return the names of the forms that this CPU and OS can run, fastest first."""
    names = []
    while lt_supported_form(len(names)) != NULL:
        names.append(lt_supported_form(len(names)).name.decode())
    return tuple(names)


def active():
    return chosen.name.decode()


def select(str name):
    global chosen
    names = supported()
    if name not in names:
        raise ValueError(f"LINTRADE_SIMD={name!r} is not a form this machine can run: {', '.join(names)}")
    chosen = lt_supported_form(names.index(name))[0]


select(os.environ.get("LINTRADE_SIMD", "").strip().lower() or supported()[0])
