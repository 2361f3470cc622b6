"""The backtest of one threshold, on a series or a panel."""

from libc.math cimport INFINITY, fabs, isfinite
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from columns cimport CHUNK, STAGE, check_interrupt, window
from forms cimport (
    LT_BLOCK, LT_LANES, LT_TILE, active_form, advanced,
    lt_form, lt_holding, lt_panel, lt_rows, lt_steps, lt_tile,
)
from tables cimport (
    READ, READ_EITHER_PRECISION, WRITE, Table, address, cell, column_of, constant_table,
    has_contiguous_columns, has_contiguous_rows, open_table, row_at, table_like, varies_by_row,
)

import numpy as np

from lintrade._kernels.totals import Totals

cdef const lt_form *form = active_form()

include "threshold_problem.pxi"
include "threshold_series.pxi"
include "threshold_panel.pxi"

cdef object ARRAY = np.ndarray, FLOAT64 = np.float64

cdef enum:
    # Below this many rows a call's overhead counts, and `prices_as_returns` looks at every return.
    SHORT = 131072


def backtest(signal, returns, threshold, cost, double short_size, double long_size, start, out, stop):
    """Return the Totals, as numbers or as arrays over the columns; None at an infinity.

    Arrays have the signal's shape; it and the returns may be float32. threshold and cost may be floats.
    start is a float for a series, and an array for a panel. out is None, or takes the positions and the P&L.
    """
    cdef Problem problem
    cdef ColumnTotals totals
    open_problem(&problem, signal, returns, threshold, cost)
    problem.short_size, problem.long_size = short_size, long_size
    if out is not None:
        record_in(&problem, out[0], out[1])
    if problem.signal.ndim == 2:
        return run_panel(&problem, start, stop)
    return Totals._make(as_tuple(&totals)) if run_series(&problem, 0, start, &totals, stop) else None


def writes_by_row(signal):
    """Return whether `backtest` is fastest on this panel if `out` is row-major, not column-major."""
    cdef Table table = open_table(signal, READ_EITHER_PRECISION)
    return suits_tiles(&table)


cdef inline tuple as_tuple(const ColumnTotals *totals):
    """Return the fields of Totals in their order. A threshold has no penalty, and no impact yet."""
    return (
        totals.gross, totals.costs, totals.turnover,
        totals.flips, totals.missing_signals, totals.missing_returns, 0.0, 0.0,
    )


cdef inline bint is_size(value) except -1:
    kind = type(value)
    return (kind is float or kind is int or kind is FLOAT64) and 0 <= value < 1e300


def short_backtest(signal, returns, threshold, cost, start, workers, bint record):
    """Backtest one short series from a flat start at a cap of 1, given a caller's unchecked arguments.

    Return the fields of Totals and the (positions, pnl) or None. Return None instead if any argument needs
    converting, or explaining: that includes returns that are all positive, since they may be prices.
    """
    cdef Problem problem
    cdef ColumnTotals totals
    cdef Py_ssize_t t = 0
    if not (type(signal) is ARRAY and type(returns) is ARRAY and is_size(threshold) and is_size(cost)):
        return None
    if not (type(start) is float and <double>start == 0.0 and type(workers) is int and workers == 1):
        return None
    try:
        open_problem(&problem, signal, returns, float(threshold), float(cost))
    except (TypeError, ValueError):
        return None
    if problem.signal.ndim != 1 or problem.signal.rows >= SHORT:
        return None
    while t < problem.signal.rows and not cell(&problem.returns, t, 0) <= 0.0:
        t += 1
    if t == problem.signal.rows:
        return None
    problem.short_size = problem.long_size = 1.0
    recorded = None
    if record:
        out = np.empty((2, problem.signal.rows))
        recorded = out[0], out[1]
        record_in(&problem, recorded[0], recorded[1])
    return (as_tuple(&totals), recorded) if run_series(&problem, 0, 0.0, &totals, None) else None
