"""Split a book's positions, P&L and costs between its signals and its sides; see `_study/attribution.py`."""

from forms cimport active_form, lt_form, lt_rows

from lintrade._kernels.rowwise cimport Space, Stage, padded, row_in

import numpy as np

cdef const lt_form *form = active_form()

cdef enum:  # the tables of a book's rows
    POSITIONS, TRADES, GROWTH, RETURNS, GROSS, COSTS, CARRY, TABLES

cdef enum:  # the rows of the work space, which the signals' parts precede
    LONG, SHORT, TOTAL, WORK, WORK_ROWS


def attribute(tables, targets, const Py_ssize_t[::1] places not None, double[:, :] parts not None):
    """Return each row's gross P&L and costs, for each signal and then for the long and the short side.

    `tables` are the positions, the trades, the growth of a position since the row before, the returns that
    follow, the gross P&L, the costs, and the part of those costs that goes with holding rather than trading.
    `targets[places[k]]` is what signal k would hold without costs, which is nothing if its place is -1.
    `parts` has each asset's position split between the signals, and is brought up to the last row.
    """
    cdef Py_ssize_t rows = len(tables[0]), n = parts.shape[0], signals = places.shape[0], t, i, k
    if len(tables) != TABLES or parts.shape[1] != signals or not signals or max(places) >= len(targets):
        raise ValueError("tables of unequal shapes")
    cdef Split split = Split(tables, [targets[k] if k >= 0 else 0.0 for k in places], rows, n)
    cdef double[:, :, ::1] out = np.zeros((rows, 2, signals + 2))
    with nogil:
        for i in range(n):
            for k in range(signals):
                split.parts[k][i] = parts[i, k]
        for t in range(rows):
            split.read(t)
            split.trade(&out[t, 0, 0], &out[t, 1, 0])
            split.hold(&out[t, 0, 0], &out[t, 1, 0])
        for i in range(n):
            for k in range(signals):
                parts[i, k] = split.parts[k][i]
    return out.base


cdef class Split(Space):
    """Each signal's part of the positions, from row to row."""

    cdef Py_ssize_t n, signals
    cdef Stage *tables  # and then the targets
    cdef const double **lines  # the present row of each
    cdef double **parts
    cdef double **work
    cdef double *one  # for one asset: the parts, the targets and the shares
    cdef double *ones
    cdef Py_ssize_t *moved
    cdef bint carries

    def __init__(self, tables, targets, Py_ssize_t rows, Py_ssize_t n):
        self.n, self.signals, self.carries = n, len(targets), np.any(tables[CARRY])
        self.tables = self.readers([*tables, *targets], rows, n)
        self.lines = <const double **>self.take((TABLES + self.signals) * sizeof(double *))
        self.parts = self.padded_rows(self.signals + WORK_ROWS, n)
        self.work, self.moved = self.parts + self.signals, <Py_ssize_t *>self.take(n * sizeof(Py_ssize_t))
        self.one, self.ones = self.doubles(3 * self.signals), self.doubles(self.signals)
        for k in range(self.signals):
            self.ones[k] = 1.0

    cdef void read(self, Py_ssize_t t) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(TABLES + self.signals):
            self.lines[k] = row_in(self.tables + k, t)

    cdef void trade(self, double *gross, double *costs) noexcept nogil:
        """Bring the parts to the row's positions, and add what each one's trades missed and paid."""
        cdef Py_ssize_t i, k, count = 0, n = self.n
        cdef const double *positions = self.lines[<int>POSITIONS]
        cdef const double *trades = self.lines[<int>TRADES]
        cdef const double *growth = self.lines[<int>GROWTH]
        cdef double *totals = self.work[<int>TOTAL]
        cdef double *factors = self.work[<int>WORK]
        cdef Py_ssize_t *moved = self.moved
        cdef double grown, held
        form.combine_rows(
            totals, lt_rows(self.parts[0], self.parts[1] - self.parts[0]), padded(n), self.ones, self.signals
        )
        for i in range(n):  # the parts of a position that was not traded grow with it
            grown, held = growth[i], positions[i] / totals[i]
            held = held if totals[i] != 0.0 else 0.0
            factors[i] = grown if trades[i] != 0.0 else held
        for k in range(self.signals):
            form.scale_cells(self.parts[k], self.parts[k], factors, padded(n))
        for i in range(n):
            moved[count] = i
            count += (trades[i] != 0.0) | ((totals[i] == 0.0) & (positions[i] != 0.0))
        for i in range(count):
            if trades[moved[i]] != 0.0:
                self.trade_asset(moved[i], gross, costs)
            else:
                for k in range(self.signals):
                    self.parts[k][moved[i]] = positions[moved[i]] / self.signals

    cdef inline void trade_asset(self, Py_ssize_t i, double *gross, double *costs) noexcept nogil:
        cdef Py_ssize_t k, signals = self.signals
        cdef const double **lines = self.lines
        cdef double *parts = self.one
        cdef double *targets = parts + signals
        cdef double *shares = targets + signals
        cdef double position = lines[<int>POSITIONS][i], trade = lines[<int>TRADES][i]
        cdef double missed = position * or_zero(lines[<int>RETURNS][i]) - lines[<int>GROSS][i]
        cdef double paid = lines[<int>COSTS][i] - (lines[<int>CARRY][i] if position != 0.0 else 0.0)
        cdef double long_share = (max(position, 0.0) - max(position - trade, 0.0)) / trade
        for k in range(signals):
            parts[k], targets[k] = self.parts[k][i], lines[TABLES + k][i]
        split_trade(parts, targets, shares, signals, position, trade)
        for k in range(signals):
            self.parts[k][i] = parts[k]
            gross[k] -= shares[k] * missed
            costs[k] += shares[k] * paid
        long_share = min(max(long_share, 0.0), 1.0)
        gross[signals] -= long_share * missed
        gross[signals + 1] -= (1 - long_share) * missed
        costs[signals] += long_share * paid
        costs[signals + 1] += (1 - long_share) * paid

    cdef void hold(self, double *gross, double *costs) noexcept nogil:
        """Add what each part and each side earns, and pays for being held."""
        cdef Py_ssize_t i, k, n = self.n
        cdef const double *positions = self.lines[<int>POSITIONS]
        cdef const double *returns = self.lines[<int>RETURNS]
        cdef const double *carry = self.lines[<int>CARRY]
        cdef double *longs = self.work[<int>LONG]
        cdef double *shorts = self.work[<int>SHORT]
        cdef double *rates = self.work[<int>WORK]
        for i in range(n):
            longs[i], shorts[i] = max(positions[i], 0.0), min(positions[i], 0.0)
        for i in range(n):
            rates[i] = or_zero(returns[i])
        for k in range(self.signals + 2):
            gross[k] += form.dot(self.parts[k], rates, padded(n))
        if self.carries:
            for i in range(n):
                rates[i] = carry[i] / positions[i] if positions[i] != 0.0 else 0.0
            for k in range(self.signals + 2):
                costs[k] += form.dot(self.parts[k], rates, padded(n))


cdef inline double or_zero(double x) noexcept nogil:
    return x if x == x else 0.0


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
