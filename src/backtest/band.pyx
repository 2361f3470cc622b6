"""The edges of a no-trade band."""

from libc.math cimport isnan

from edges cimport band_of
from lintrade.capi cimport lt_band

import numpy as np


cdef extern from "lintrade.h":
    void lt_band_edges(const lt_band *band, double p, double *edges) noexcept nogil


def edges(table, const double[::1] p not None):
    """Return the lower and upper edge at each p, before any cap."""
    cdef lt_band band = band_of(table)
    cdef double[:, ::1] out = np.full((p.shape[0], 2), np.nan)
    cdef Py_ssize_t t
    with nogil:
        for t in range(p.shape[0]):
            if not isnan(p[t]):
                lt_band_edges(&band, p[t], &out[t, 0])
    return np.asarray(out)
