"""The backtest of a no-trade band."""

from libc.math cimport fabs, isfinite, isinf, isnan
from libc.stdint cimport int64_t

from columns cimport STAGE, Column, check_interrupt, column_of, output_of, window
from edges cimport band_of
from lintrade.capi cimport lt_band

import numpy as np


cdef extern from "lintrade.h":
    void lt_band_edges(const lt_band *band, double p, double *edges) noexcept nogil
    double lt_clip(double x, double low, double high) noexcept nogil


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
    double low, high, position
    double side  # the last position that was not zero
    double gross, costs, turnover, squares
    int64_t flips, missing_signals, missing_returns
    bint infinite


cdef void follow(Run *run, lt_band band, const double *signal, Py_ssize_t n, double *held) noexcept nogil:
    """held[t + 1] is the position of step t, and held[0] the one before."""
    cdef double position = run.position, low = run.low, high = run.high
    cdef double edge[2]
    cdef Py_ssize_t t
    held[0] = position
    for t in range(n):
        if isfinite(signal[t]):
            lt_band_edges(&band, signal[t], edge)
            position = lt_clip(lt_clip(position, edge[0], edge[1]), low, high)
        else:
            run.missing_signals += 1
            run.infinite |= isinf(signal[t]) != 0
        held[t + 1] = position
    run.position = position


cdef Py_ssize_t book(
    Run *run, const double *held, const double *returns, const double *costs, double cost, Py_ssize_t n,
    double *pnl, double *exposed,
) noexcept nogil:
    """Add up the steps. Those with a return bear risk: their positions go to exposed, and are counted."""
    cdef double gross = 0.0, paid = 0.0, turnover = 0.0, squares = 0.0, side = run.side
    cdef double position, traded, charge, earned
    cdef Py_ssize_t t, count = 0, flips = 0
    for t in range(n):
        position, earned = held[t + 1], 0.0
        traded = fabs(position - held[t])
        charge = traded * (cost if costs == NULL else costs[t])
        if isfinite(returns[t]):
            earned = position * returns[t]
            squares += position * position
            exposed[count] = position
            count += 1
        else:
            run.infinite |= isinf(returns[t]) != 0
        gross += earned
        paid += charge
        turnover += traded
        pnl[t] = earned - charge
        if not position * side > 0.0 and position != 0.0:
            flips += side != 0.0
            side = 1.0 if position > 0.0 else -1.0
    run.gross += gross
    run.costs += paid
    run.turnover += turnover
    run.squares += squares
    run.side = side
    run.flips += flips
    run.missing_returns += n - count
    return count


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
    """Return the totals of the threshold kernel and the risk, or None at an infinity.

    The risk is the sum of penalty(positions), or of their squares if penalty is None.
    """
    cdef Py_ssize_t at = 0, end, n, t, count, total = signal.shape[0]
    cdef Column p = column_of(signal, total), r = column_of(returns, total), c = column_of(costs, total)
    cdef double *all_positions = output_of(positions, total)
    cdef double *all_pnl = output_of(pnl, total)
    cdef lt_band band = band_of(table)
    cdef double buffers[5][STAGE + 1]
    cdef bint custom = penalty is not None
    cdef double[::1] exposed = np.empty(min(total, <Py_ssize_t>PIECE) if custom else 0)
    cdef double risk = 0.0
    cdef Run run = Run(0.0 - short_size, long_size, start, 0.0, 0.0, 0.0, 0.0, 0.0, 0, 0, 0, False)
    while at < total:
        end, count = min(total, at + PIECE), 0
        with nogil:
            while at < end:
                n = min(end - at, <Py_ssize_t>STAGE)
                follow(&run, band, window(p, at, n, buffers[0]), n, buffers[1])
                count += book(
                    &run, buffers[1], window(r, at, n, buffers[0]), window(c, at, n, buffers[2]), cost, n,
                    &buffers[3][0] if all_pnl == NULL else all_pnl + at,
                    &exposed[count] if custom else &buffers[4][0],
                )
                if all_positions != NULL:
                    for t in range(n):
                        all_positions[at + t] = buffers[1][t + 1]
                at += n
        if run.infinite:
            return None
        if custom and count:
            risk += np.sum(penalty(np.asarray(exposed)[:count]))
        check_interrupt(stop)
    return (
        run.gross, run.costs, run.turnover, run.flips, run.missing_signals, run.missing_returns,
        risk if custom else run.squares,
    )
