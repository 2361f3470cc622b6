"""Single steps of an impact policy."""

from edges cimport policy_of
from lintrade.capi cimport lt_impact_step

import numpy as np


def steps(table, const double[:] positions not None, const double[:] p not None, double low, double high):
    """Return the position that the policy moves to from each pair of a position and a predictor."""
    cdef const double *policy = policy_of(table)
    cdef double[::1] out = np.empty(p.shape[0])
    cdef Py_ssize_t t
    if positions.shape[0] != p.shape[0]:
        raise ValueError("columns of unequal lengths")
    with nogil:
        for t in range(p.shape[0]):
            out[t] = lt_impact_step(positions[t], p[t], policy, low, high)
    return np.asarray(out)
