"""The backtest of one threshold, on a series or a panel."""

from cpython.buffer cimport PyBUF_RECORDS, PyBUF_RECORDS_RO, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY, fabs, isfinite
from libc.stdint cimport int64_t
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

cdef object ARRAY = np.ndarray, FLOAT64 = np.float64

cdef enum:
    SHORT = 131072  # rows, below which the overheads of a call count, and every return is looked at for slips


def backtest(signal, returns, threshold, cost, double short_size, double long_size, start, out, stop):
    """Return the first fields of Totals, as numbers or as arrays over the columns; None at an infinity.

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


cdef inline bint is_size(value) except -1:
    kind = type(value)
    return (kind is float or kind is int or kind is FLOAT64) and 0 <= value < 1e300


def short_backtest(signal, returns, threshold, cost, start, workers, bint record, dict blank):
    """A copy of `blank` with the results by name, for one short series from a flat start at a cap of 1.

    It takes a caller's unchecked arguments, and returns None for all but plainly good ones. Returns that
    never lose are not that: they may be prices.
    """
    cdef Problem problem
    cdef double totals[FIELDS]
    cdef Py_ssize_t t = 0
    if not (type(signal) is ARRAY and type(returns) is ARRAY and is_size(threshold) and is_size(cost)):
        return None
    if not (type(start) is float and <double>start == 0.0 and type(workers) is int and workers == 1):
        return None
    memset(&problem, 0, sizeof(problem))
    problem.short_size = problem.long_size = 1.0
    try:
        open_problem(&problem, signal, returns, float(threshold), float(cost), None)
        if problem.signal.view.ndim != 1 or problem.rows >= SHORT:
            return None
        while t < problem.rows and not value_at(&problem.returns, t, 0) <= 0.0:
            t += 1
        if t == problem.rows:
            return None
        fields = blank.copy()
        if record:
            out = np.empty((2, problem.rows))
            fields["positions"], fields["pnl"] = out[0], out[1]
            open_grid(&problem, &problem.positions, fields["positions"], PyBUF_RECORDS)
            open_grid(&problem, &problem.pnl, fields["pnl"], PyBUF_RECORDS)
        if not run_series(&problem, 0, 0.0, totals, None):
            return None
    except (TypeError, ValueError):
        return None
    finally:
        close_problem(&problem)
    fields["net"], fields["gross"], fields["costs"] = totals[0] - totals[1], totals[0], totals[1]
    fields["turnover"], fields["flips"] = totals[2], <long long>totals[3]
    fields["missing_signals"], fields["missing_returns"] = <long long>totals[4], <long long>totals[5]
    return fields
