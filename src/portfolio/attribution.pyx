"""Split a book's positions, P&L and costs between its signals and its sides; see `_study/attribution.py`."""

from libc.math cimport isnan

import numpy as np

cdef enum:  # the tables of a book's rows
    POSITIONS, TRADES, GROWTH, RETURNS, GROSS, COSTS, CARRY, TABLES


def attribute(tables, const double[:, :, ::1] targets not None, const Py_ssize_t[::1] places not None, parts):
    """Return each row's gross P&L and costs, for each signal and then for the long and the short side.

    `tables` are the positions, the trades, the growth of a position since the row before, the returns that
    follow, the gross P&L, the costs, and the part of those costs that goes with holding rather than trading.
    `targets[places[k]]` is what signal k would hold without costs, which is nothing if its place is -1.
    `parts` has each asset's position split between the signals, and is brought up to the last row.
    """
    cdef Py_ssize_t rows = targets.shape[1], n = targets.shape[2], signals = places.shape[0], t, i, k
    cdef double[:, ::1] held = parts, work = np.empty((2, signals))
    cdef double[:, :, ::1] out = np.zeros((rows, 2, signals + 2))
    cdef const double[:, ::1] table
    cdef const double *cells[TABLES]
    if len(tables) != TABLES or any([x.shape != (rows, n) for x in tables]) or not rows * n * signals or (
        parts.shape != (n, signals) or not all([places[k] < targets.shape[0] for k in range(signals)])
    ):
        raise ValueError("tables of unequal shapes")
    for k in range(TABLES):
        table = tables[k]
        cells[k] = &table[0, 0]
    cdef double *target = &work[0, 0]
    cdef double *shares = &work[1, 0]
    cdef double *own
    cdef double *gross
    cdef double *costs
    cdef double position, trade, earned, carry, missed, paid, long_share
    cdef Py_ssize_t at
    with nogil:
        for t in range(rows):
            gross, costs = &out[t, 0, 0], &out[t, 1, 0]
            for i in range(n):
                at, own = t * n + i, &held[i, 0]
                position, trade = cells[<int>POSITIONS][at], cells[<int>TRADES][at]
                carry = cells[<int>CARRY][at]
                earned = 0.0 if isnan(cells[<int>RETURNS][at]) else cells[<int>RETURNS][at]
                if trade == 0.0:
                    rescale(own, signals, position)
                else:
                    for k in range(signals):
                        own[k] *= cells[<int>GROWTH][at]
                        target[k] = targets[places[k], t, i] if places[k] >= 0 else 0.0
                    split_trade(own, target, shares, signals, position, trade)
                    carry = carry if position != 0.0 else 0.0
                    missed = position * earned - cells[<int>GROSS][at]
                    paid = cells[<int>COSTS][at] - carry
                    for k in range(signals):
                        gross[k] -= shares[k] * missed
                        costs[k] += shares[k] * paid
                    long_share = min(max((max(position, 0.0) - max(position - trade, 0.0)) / trade, 0.0), 1.0)
                    gross[signals] -= long_share * missed
                    gross[signals + 1] -= (1 - long_share) * missed
                    costs[signals] += long_share * paid
                    costs[signals + 1] += (1 - long_share) * paid
                for k in range(signals):
                    gross[k] += own[k] * earned
                gross[signals + (position < 0.0)] += position * earned
                if carry != 0.0 and position != 0.0:
                    for k in range(signals):
                        costs[k] += own[k] / position * carry
                    costs[signals + (position < 0.0)] += carry
    return out.base


cdef inline void rescale(double *parts, Py_ssize_t signals, double position) noexcept nogil:
    """Let the parts of a position that was not traded grow with it."""
    cdef double total = 0.0, growth
    cdef Py_ssize_t k
    for k in range(signals):
        total += parts[k]
    if total == 0.0:
        for k in range(signals):
            parts[k] = position / signals
    else:
        growth = position / total
        for k in range(signals):
            parts[k] *= growth


cdef inline void split_trade(
    double *parts, const double *targets, double *shares, Py_ssize_t signals, double position, double trade
) noexcept nogil:
    """Write each signal's share of a trade, and add that to its part of the position."""
    cdef double gap = 0.0, squares = 0.0, total = 0.0, pace, rest
    cdef Py_ssize_t k
    for k in range(signals):
        gap += targets[k] - parts[k]
        squares += targets[k] * targets[k] + parts[k] * parts[k]
        total += parts[k]
    # Every part closes the same fraction of its own gap, which is `pace` times the trade and at most all.
    pace = min(trade / gap, 1.0) / trade if gap * trade > 0.0 else 0.0
    rest = 1.0 - pace * gap
    cdef double rounding = position - total - trade, weight
    for k in range(signals):
        weight = (targets[k] * targets[k] + parts[k] * parts[k]) / squares if squares > 0.0 else 1.0 / signals
        shares[k] = pace * (targets[k] - parts[k]) + weight * rest
        parts[k] = parts[k] + shares[k] * trade + weight * rounding if position != 0.0 else 0.0
