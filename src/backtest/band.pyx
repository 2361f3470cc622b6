"""The backtest of a no-trade band."""

from libc.math cimport NAN, isnan
from libc.string cimport memcpy, memset

from columns cimport STAGE, check_interrupt
from edges cimport band_of
from forms cimport LT_BLOCK, active_form, advanced, lt_following, lt_form, lt_steps
from lintrade.capi cimport lt_band
from staging cimport Staging, open_staging, staged

import numpy as np

from lintrade._kernels.totals import Totals

cdef const lt_form *form = active_form()


cdef extern from "lintrade.h":
    void lt_band_edges(const lt_band *band, double p, double *edges) noexcept nogil


cdef enum:
    PIECE = 65536  # steps between two returns to Python


def edges(table, const double[::1] p not None):
    """The lower and upper edge at each p, before any cap."""
    cdef lt_band band = band_of(table)
    cdef double[:, ::1] out = np.full((p.shape[0], 2), np.nan)
    cdef Py_ssize_t t
    with nogil:
        for t in range(p.shape[0]):
            if not isnan(p[t]):
                lt_band_edges(&band, p[t], &out[t, 0])
    return np.asarray(out)


cdef bint follow(lt_following *rule, lt_steps steps, Py_ssize_t n) noexcept nogil:
    """Return False at an infinity. A short block is filled up with missing values, which do nothing."""
    cdef Py_ssize_t t, blocks = n // LT_BLOCK, rest = n % LT_BLOCK
    cdef double space[5][LT_BLOCK]
    cdef lt_steps padded = lt_steps(&space[0][0], &space[1][0], NULL, NULL, &space[3][0], &space[4][0])
    if <Py_ssize_t>form.follow(rule, &steps, blocks) < blocks:
        return False
    if not rest:
        return True
    steps = advanced(steps, n - rest)
    for t in range(LT_BLOCK):
        space[0][t] = steps.signal[t] if t < rest else NAN
        space[1][t] = steps.returns[t] if t < rest else NAN
        space[2][t] = steps.costs[t] if t < rest and steps.costs != NULL else rule.cost
    padded.costs = &space[2][0]
    if not form.follow(rule, &padded, 1):
        return False
    rule.missing_signals -= LT_BLOCK - rest
    rule.missing_returns -= LT_BLOCK - rest
    if steps.positions != NULL:
        memcpy(steps.positions, padded.positions, rest * sizeof(double))
    if steps.pnl != NULL:
        memcpy(steps.pnl, padded.pnl, rest * sizeof(double))
    return True


def backtest(
    const double[:] signal not None,
    const double[:] returns not None,
    table,
    double cost,
    const double[:] costs,
    double short_size,
    double long_size,
    double start,
    penalty,
    double[::1] positions,
    double[::1] pnl,
    stop,
):
    """Return the Totals, or None at an infinity.

    Their penalty is the sum of penalty(positions), or of their squares if penalty is None.
    The position before the first step is start, within the caps.
    """
    cdef Py_ssize_t at = 0, end, n, t, count, total = signal.shape[0]
    cdef double unrecorded[STAGE]
    cdef bint custom = penalty is not None
    cdef double[::1] exposed = np.empty(min(total, <Py_ssize_t>PIECE) if custom else 0)
    cdef double risk = 0.0
    cdef lt_steps steps
    cdef Staging staging
    cdef lt_following rule
    cdef bint finite = True
    open_staging(&staging, signal, returns, costs, positions, pnl)
    memset(&rule, 0, sizeof(rule))
    rule.band, rule.low, rule.high = band_of(table), 0.0 - short_size, long_size
    rule.cost, rule.position = cost, start
    rule.side = (start > 0.0) - (start < 0.0)
    while at < total:
        end, count = min(total, at + PIECE), 0
        with nogil:
            while at < end:
                n = min(end - at, <Py_ssize_t>STAGE)
                steps = staged(&staging, at, n)
                if custom and steps.positions == NULL:
                    steps.positions = unrecorded
                finite = follow(&rule, steps, n)
                if not finite:
                    break
                for t in range(n if custom else 0):
                    exposed[count] = steps.positions[t]
                    count += not isnan(steps.returns[t])
                at += n
        if not finite:
            return None
        if custom and count:
            risk += np.sum(penalty(np.asarray(exposed)[:count]))
        check_interrupt(stop)
    return Totals(
        gross=rule.gross,
        costs=rule.costs,
        turnover=rule.turnover,
        flips=rule.flips,
        missing_signals=rule.missing_signals,
        missing_returns=rule.missing_returns,
        penalty=risk if custom else rule.squares,
    )
