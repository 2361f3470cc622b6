"""The backtest of a no-trade band."""

from libc.math cimport fabs, isinf, isnan
from libc.stdint cimport int64_t
from libc.string cimport memset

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
    double lt_band_step(double, double, const lt_band *, double, double) noexcept nogil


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


cdef struct Run:
    lt_following rule
    int64_t missing_signals, missing_returns
    bint infinite


cdef void follow_awkward(Run *run, lt_steps steps, Py_ssize_t n) noexcept nogil:
    """A short block, or one with missing values, a step at a time. Only a step with a return bears risk."""
    cdef lt_following *rule = &run.rule
    cdef double p, r, position, traded, charge
    cdef Py_ssize_t t
    for t in range(n):
        p, r, position = steps.signal[t], steps.returns[t], rule.position
        run.infinite |= isinf(p) or isinf(r)
        if isnan(p):
            run.missing_signals += 1
        else:
            position = lt_band_step(position, p, &rule.band, rule.low, rule.high)
        if isnan(r):
            run.missing_returns += 1
            r = 0.0
        else:
            rule.squares += position * position
        traded = fabs(position - rule.position)
        charge = traded * (rule.cost if steps.costs == NULL else steps.costs[t])
        rule.gross += position * r
        rule.costs += charge
        rule.turnover += traded
        rule.position = position
        if position != 0.0:
            rule.flips += position * rule.side < 0.0
            rule.side = 1.0 if position > 0.0 else -1.0
        if steps.positions != NULL:
            steps.positions[t] = position
        if steps.pnl != NULL:
            steps.pnl[t] = position * r - charge


cdef void follow(Run *run, lt_steps steps, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t done
    while n > 0:
        done = form.follow(&run.rule, &steps, n // LT_BLOCK) * LT_BLOCK
        if done < n:
            follow_awkward(run, advanced(steps, done), min(n - done, <Py_ssize_t>LT_BLOCK))
            done = min(n, done + LT_BLOCK)
        steps = advanced(steps, done)
        n -= done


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
    cdef Run run
    open_staging(&staging, signal, returns, costs, positions, pnl)
    memset(&run, 0, sizeof(run))
    run.rule.band, run.rule.low, run.rule.high = band_of(table), 0.0 - short_size, long_size
    run.rule.cost, run.rule.position = cost, start
    run.rule.side = (start > 0.0) - (start < 0.0)
    while at < total:
        end, count = min(total, at + PIECE), 0
        with nogil:
            while at < end:
                n = min(end - at, <Py_ssize_t>STAGE)
                steps = staged(&staging, at, n)
                if custom and steps.positions == NULL:
                    steps.positions = unrecorded
                follow(&run, steps, n)
                for t in range(n if custom else 0):
                    exposed[count] = steps.positions[t]
                    count += not isnan(steps.returns[t])
                at += n
        if run.infinite:
            return None
        if custom and count:
            risk += np.sum(penalty(np.asarray(exposed)[:count]))
        check_interrupt(stop)
    return Totals(
        gross=run.rule.gross,
        costs=run.rule.costs,
        turnover=run.rule.turnover,
        flips=run.rule.flips,
        missing_signals=run.missing_signals,
        missing_returns=run.missing_returns,
        penalty=risk if custom else run.rule.squares,
    )
