"""The backtest of one threshold, on a series or a panel."""

from cpython.buffer cimport PyBUF_RECORDS, PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memcpy, memset, strcmp

from columns cimport CHUNK, STAGE, check_interrupt
from forms cimport (
    LT_BLOCK, LT_LANES, LT_TILE, active_form, advanced,
    lt_form, lt_holding, lt_panel, lt_rows, lt_steps, lt_tile,
)

import numpy as np

cdef const lt_form *form = active_form()

include "threshold_grid.pxi"
include "threshold_series.pxi"
include "threshold_panel.pxi"


def backtest(signal, returns, threshold, cost, double short_size, double long_size, start, out, stop):
    """Return the first fields of Totals, as a tuple or as a row for each column; None at an infinity.

    Arrays are of float64 or float32, and of the signal's shape. threshold and cost may be floats. start is a
    float for a series, and an array for a panel. out is None, or takes the positions and the P&L.
    """
    cdef Problem problem
    cdef double one[FIELDS]
    memset(&problem, 0, sizeof(problem))
    problem.short_size, problem.long_size = short_size, long_size
    try:
        open_problem(&problem, signal, returns, threshold, cost, out)
        if problem.signal.view.ndim == 2:
            return run_panel(&problem, start, stop)
        if not run_series(&problem, 0, start, one, stop):
            return None
        return one[0], one[1], one[2], <long long>one[3], <long long>one[4], <long long>one[5]
    finally:
        close_problem(&problem)
