"""The positions of an impact policy, and the accounts of any positions under impact."""

from libc.math cimport fabs, isfinite, isinf, isnan

from columns cimport check_interrupt
from edges cimport policy_of
from forms cimport LT_PATHS, active_form, lt_form
from lintrade.capi cimport lt_impact_step
from powers cimport raised
from tables cimport Table, cell, table_of

import numpy as np

from lintrade._kernels.totals import Totals

cdef const lt_form *form = active_form()


cdef enum:
    BATCH = 64
    PIECE = 65536  # steps between two returns to Python


def steps(table, const double[:] positions not None, const double[:] p not None, double low, double high):
    """One step from each position."""
    cdef const double *policy = policy_of(table)
    cdef double[::1] out = np.empty(p.shape[0])
    cdef Py_ssize_t t
    if positions.shape[0] != p.shape[0]:
        raise ValueError("columns of unequal lengths")
    with nogil:
        for t in range(p.shape[0]):
            out[t] = lt_impact_step(positions[t], p[t], policy, low, high)
    return np.asarray(out)


cdef void follow(
    const double *policy, const double[:] p, double start, double low, double high, double *out
) noexcept nogil:
    """A step waits for the one before, so several stretches run side by side, all from the start's position.

    A policy forgets where it started, to the last bit, so each stretch is then rerun only until it agrees.
    """
    cdef Py_ssize_t t, lane, k, n, at = 0, length = p.shape[0] // LT_PATHS if p.shape[0] >= 4096 else 0
    cdef double signals[BATCH][LT_PATHS]
    cdef double held[BATCH + 1][LT_PATHS]
    cdef double position, check
    for lane in range(LT_PATHS):
        held[0][lane] = start
    while at < length:
        n, check = min(length - at, <Py_ssize_t>BATCH), 0.0
        for lane in range(LT_PATHS):
            position = 0.0
            for t in range(n):
                signals[t][lane] = p[lane * length + at + t]
                position += signals[t][lane]
            check += position
        if isfinite(check):
            form.steer(policy, low, high, signals[0], held[0], n)
        for t in range(0 if isfinite(check) else n):
            k = 0
            for lane in range(LT_PATHS):
                if not isfinite(signals[t][lane]):
                    signals[t][lane], k = 0.0, k | 1 << lane
            form.steer(policy, low, high, signals[t], held[t], 1)
            for lane in range(LT_PATHS if k else 0):
                held[t + 1][lane] = held[t + 1 - (k >> lane & 1)][lane]
        for lane in range(LT_PATHS):
            for t in range(n):
                out[lane * length + at + t] = held[t + 1][lane]
            held[0][lane] = held[n][lane]
        at += n
    for lane in range(1, LT_PATHS if length else 0):
        position = out[lane * length - 1]
        for t in range(lane * length, (lane + 1) * length):
            position = lt_impact_step(position, p[t], policy, low, high)
            if position == out[t]:
                break
            out[t] = position
    position = out[LT_PATHS * length - 1] if length else start
    for t in range(LT_PATHS * length, p.shape[0]):
        out[t] = position = lt_impact_step(position, p[t], policy, low, high)


def backtest(
    const double[:] signal not None,
    const double[:] returns not None,
    table,
    cost,
    impact,
    double exponent,
    double short_size,
    double long_size,
    double start,
    penalty,
    double[::1] positions,
    double[::1] pnl,
    stop,
):
    """As the band's. cost and impact are each a float, or a value for each step."""
    cdef Py_ssize_t at, n, t, count, total = signal.shape[0]
    cdef const double *policy = policy_of(table)
    cdef Table costs = table_of(cost, 1, total), impacts = table_of(impact, 1, total)
    cdef bint recorded = positions is not None, custom = penalty is not None, infinite = False
    cdef double[::1] space = np.empty(min(total, <Py_ssize_t>PIECE))
    cdef const double[:] piece
    cdef double *held
    cdef double position = start, side = start, risk = 0.0, r, traded, linear, charge
    cdef double gross = 0.0, paid = 0.0, pushed = 0.0, turnover = 0.0, squares = 0.0
    cdef Py_ssize_t flips = 0, missing_signals = 0, missing_returns = 0
    if returns.shape[0] != total or recorded and not (
        pnl is not None and positions.shape[0] == pnl.shape[0] == total
    ):
        raise ValueError("columns of unequal lengths")
    for at in range(0, total, PIECE):
        n, count = min(total - at, <Py_ssize_t>PIECE), 0
        piece, held = signal[at : at + n], &positions[at] if recorded else &space[0]
        with nogil:
            follow(policy, piece, position, 0.0 - short_size, long_size, held)
            for t in range(n):
                traded, position, r = fabs(held[t] - position), held[t], returns[at + t]
                if not fabs(piece[t]) + fabs(r) < 1e308:
                    infinite |= isinf(piece[t]) or isinf(r)
                    missing_signals += isnan(piece[t]) != 0
                if isnan(r):
                    missing_returns += 1
                    r = 0.0
                else:
                    squares += position * position
                    space[count] = position
                    count += 1
                linear = traded * cell(&costs, 0, at + t)
                charge = raised(traded, exponent) * cell(&impacts, 0, at + t)
                gross, paid, pushed = gross + position * r, paid + linear, pushed + charge
                turnover += traded
                flips += position * side < 0.0
                side = position if position != 0.0 else side
                if recorded:
                    pnl[at + t] = position * r - linear - charge
        if infinite:
            return None
        if custom and count:
            risk += np.sum(penalty(np.asarray(space)[:count]))
        check_interrupt(stop)
    return Totals(
        gross=gross,
        costs=paid + pushed,
        turnover=turnover,
        flips=flips,
        missing_signals=missing_signals,
        missing_returns=missing_returns,
        penalty=risk if custom else squares,
        impact=pushed,
    )


def charge(const double[::1] positions not None, double start, impact, double exponent, double[::1] pnl):
    """Take the impact of another rule's trades out of its P&L, and return the total."""
    cdef Table impacts = table_of(impact, 1, positions.shape[0])
    cdef double total = 0.0, amount
    cdef Py_ssize_t t
    if pnl is None or pnl.shape[0] != positions.shape[0]:
        raise ValueError("columns of unequal lengths")
    with nogil:
        for t in range(positions.shape[0]):
            if positions[t] != start:
                amount = raised(fabs(positions[t] - start), exponent) * cell(&impacts, 0, t)
                pnl[t] -= amount
                total, start = total + amount, positions[t]
    return total
