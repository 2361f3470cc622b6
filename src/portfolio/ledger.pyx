"""What a portfolio's fills earn and pay, in one pass. Tables are (rows, assets)."""

from libc.math cimport copysign, fabs, sqrt
from libc.string cimport memcpy, memset

from columns cimport window
from forms cimport active_form, lt_entries, lt_form, lt_rows
from powers cimport raised
from tables cimport READ, Table, open_table, row_at, table_of, varies_by_row

from lintrade._kernels.rowwise cimport Formula, Space, Stage, Step, unpadded_row

import numpy as np

cdef const lt_form *form = active_form()

cdef enum:  # the tables that are read; the last six are the fields of `FeeCost`
    POSITIONS, QUANTITIES, RETURNS, LINEAR, SLIPPAGE, ROLLED, COEFFICIENT, SHORT, LONG
    PER_ORDER, PER_UNIT, RATE, MINIMUM, BUY_TAX, SELL_TAX, TABLES

cdef enum:  # the amounts that are booked, of which linear costs alone need only the first three
    GROSS, TURNOVER, TRADING, COSTS, IMPACT, FEES, ROLLS, AMOUNTS


cdef class Books(Space):
    """Tables of fills, returns and costs. They are read in place, so a row may be written later.

    `tables` are the positions, the quantities, the returns, the linear costs, the slippage, the rolls (as 1
    or 0), the coefficient of impact, the two holding costs and the six fees. All but four may be None.
    """

    cdef Table tables[TABLES]
    cdef const double *lines[TABLES]
    cdef double *spare[TABLES]  # NULL for a table that is not given
    cdef Py_ssize_t rows, n, amounts
    cdef double exponent

    def __init__(self, tables, double exponent):
        self.rows, self.n = tables[0].shape
        self.exponent, self.amounts = exponent, 3
        self.owners += tables
        for k in range(TABLES):
            if k <= LINEAR or tables[k] is not None:
                self.tables[k] = table_of(tables[k], self.rows, self.n, READ)
                self.spare[k] = self.doubles(0 if self.tables[k].column_stride == sizeof(double) else self.n)
                self.amounts = self.amounts if k <= LINEAR else AMOUNTS

    cdef void book(self, Py_ssize_t t, lt_rows out, double *totals) noexcept nogil:
        """Add a row's amounts to a row of `out` for each, and write their totals. The rows come in order."""
        cdef Py_ssize_t k
        for k in range(TABLES):
            if self.spare[k] != NULL and (not t or varies_by_row(&self.tables[k])):
                self.lines[k] = window(form, row_at(&self.tables[k], t), 0, self.n, self.spare[k])
        cdef const double **lines = self.lines
        cdef lt_entries row = lt_entries(
            lines[<int>POSITIONS], lines[<int>QUANTITIES], lines[<int>RETURNS], lines[<int>LINEAR]
        )
        form.book_row(&row, self.n, out, totals)
        if self.amounts == AMOUNTS:
            self.charge(out, totals)

    cdef void charge(self, lt_rows out, double *totals) noexcept nogil:
        """Add all else that is paid."""
        cdef Py_ssize_t i, k
        cdef const double **lines = self.lines
        cdef double position, trade, held = 0.0, paid
        cdef double own[AMOUNTS]
        totals[<int>COSTS] = totals[<int>TRADING]
        totals[<int>IMPACT] = totals[<int>FEES] = totals[<int>ROLLS] = 0.0
        for i in range(self.n):
            position, trade = lines[<int>POSITIONS][i], lines[<int>QUANTITIES][i]
            if trade != 0.0 or (lines[<int>ROLLED] != NULL and lines[<int>ROLLED][i] != 0.0):
                self.charge_trade(i, position, trade, own)
                for k in range(AMOUNTS):
                    out.first[k * out.stride + i] += own[k]
                    totals[k] += own[k]
                out.first[<int>COSTS * out.stride + i] += fabs(trade) * lines[<int>LINEAR][i]
        for i in range(self.n if lines[<int>LONG] != NULL else 0):
            position = lines[<int>POSITIONS][i]
            paid = position * (lines[<int>LONG][i] if position > 0.0 else -lines[<int>SHORT][i])
            out.first[<int>COSTS * out.stride + i] += paid
            held += paid
        totals[<int>COSTS] += held

    cdef inline void charge_trade(
        self, Py_ssize_t i, double position, double trade, double *own
    ) noexcept nogil:
        """Write what a trade adds to each amount, beyond its linear cost."""
        cdef const double **lines = self.lines
        cdef double fee = self.fee(i, trade), legs
        memset(own, 0, AMOUNTS * sizeof(double))
        own[<int>FEES] = fee
        if lines[<int>SLIPPAGE] != NULL:
            own[<int>GROSS] = -trade * lines[<int>SLIPPAGE][i]
        if lines[<int>COEFFICIENT] != NULL:
            own[<int>IMPACT] = raised(fabs(trade), self.exponent) * lines[<int>COEFFICIENT][i]
        if lines[<int>ROLLED] != NULL and lines[<int>ROLLED][i] != 0.0:
            legs = self.fee(i, trade - position) + self.fee(i, position)
            own[<int>TURNOVER] = fabs(trade - position) + fabs(position) - fabs(trade)
            own[<int>FEES], own[<int>ROLLS] = legs, own[<int>TURNOVER] * lines[<int>LINEAR][i] + (legs - fee)
        own[<int>TRADING] = own[<int>COSTS] = own[<int>IMPACT] + fee + own[<int>ROLLS]

    cdef inline double fee(self, Py_ssize_t i, double trade) noexcept nogil:
        cdef const double **lines = self.lines
        if lines[<int>MINIMUM] == NULL or trade == 0.0:
            return 0.0
        cdef double size = fabs(trade), tax = lines[<int>BUY_TAX if trade > 0.0 else <int>SELL_TAX][i]
        cdef double commission = size * (lines[<int>PER_UNIT][i] + lines[<int>RATE][i])
        return max(commission + lines[<int>PER_ORDER][i], lines[<int>MINIMUM][i]) + tax * size

    def settle(self, bint summed, bint itemised):
        """Return the amounts of each row, those of each asset if `summed`, and each cell's if `itemised`.

        They are the gross P&L, the turnover and the trading costs. If more than linear costs apply, they go
        on with all the costs, the impact, the fees and the cost of the rolls.
        """
        cdef Py_ssize_t rows = self.rows, n = self.n, t, k
        cdef double[:, ::1] by_row = np.zeros((rows, self.amounts))
        cdef double[:, ::1] by_asset = np.zeros((self.amounts, n if summed or not itemised else 0))
        cdef double[:, :, ::1] entries = np.zeros((self.amounts, rows if itemised else 1, n))
        cdef lt_rows cells
        with nogil:
            for t in range(rows if n else 0):
                if self.amounts < AMOUNTS and not itemised:
                    self.book(t, lt_rows(&by_asset[0, 0], n), &by_row[t, 0])
                    continue
                cells = lt_rows(&entries[0, t * itemised, 0], entries.shape[1] * n)
                if not itemised:
                    memset(cells.first, 0, self.amounts * n * sizeof(double))
                self.book(t, cells, &by_row[t, 0])
                for k in range(self.amounts if summed else 0):
                    form.add_multiple(&by_asset[k, 0], cells.first + k * cells.stride, n, 1.0)
        return by_row.base.T, by_asset.base, entries.base


cdef class Equity(Formula):
    """A column of an account's equity at each row's prices, over the capital that its rule is `sized_for`.

    `path` starts with the first row's equity, and each later one is written as it is read: the equity before
    plus the net P&L of a row of the `books`, if they have one, and 0 from the row on which all is lost. The
    column starts at the row `first` of the path.
    """

    cdef Books books
    cdef double *path
    cdef double sized_for
    cdef Py_ssize_t first
    cdef lt_rows by_asset

    def __init__(self, Books books not None, path, double sized_for, Py_ssize_t first=0):
        self.books, self.sized_for, self.first, self.rows = books, sized_for, first, len(path) - first
        self.n = 1
        self.path = <double *>self.memory_of(path, len(path), sizeof(double), True)
        self.by_asset = lt_rows(self.doubles(books.n), 0)  # which are not wanted

    cdef void write(self, Py_ssize_t t, double *out) noexcept nogil:
        cdef double totals[AMOUNTS]
        cdef double paid
        t += self.first
        if t:
            self.path[t] = self.path[t - 1]
            if self.path[t] and t <= self.books.rows:
                self.books.book(t - 1, self.by_asset, totals)
                paid = totals[COSTS if self.books.amounts == AMOUNTS else TRADING]
                self.path[t] = max(self.path[t] + (totals[<int>GROSS] - paid), 0.0)
        out[0] = self.path[t] / self.sized_for

    def close(self):
        """Write the path's last value, once all the others have been read."""
        cdef double size
        self.write(self.rows - 1, &size)


cdef class Sizer(Step):
    """Takes the P&L of a full-size book into its mean squares; see `_study/record/full_size.py`.

    The book `held` some positions before these rows. `squares` has the slow mean square, its weight and the
    fast one, and `sizes` the last sizes that they gave. `out` has the fields of `FullSizeRows`.
    """

    cdef Stage held, positions, returns
    cdef double target, slow_decay, fast_decay, fast_allowance, largest
    cdef double slow, weight, fast
    cdef Py_ssize_t kept
    cdef double *squares
    cdef double *sizes
    cdef double *all_sizes
    cdef double *earned
    cdef double *variances
    cdef double *lagged_sizes
    cdef double *zeros

    def __init__(self, held, returns, pace, squares, sizes, out):
        self.rows, self.n = returns.shape
        self.held = self.reader(held, 1, self.n, 0.0)
        self.returns = self.reader(returns, self.rows, self.n, 0.0)
        self.positions = self.reader(out.fills.positions, self.rows, self.n, 0.0)
        self.target, self.slow_decay, self.fast_decay, self.fast_allowance, self.largest = pace
        self.kept, self.squares = len(sizes), <double *>self.memory_of(squares, 3, sizeof(double), True)
        self.sizes = <double *>self.memory_of(sizes, self.kept, sizeof(double), True)
        self.earned = <double *>self.memory_of(out.earned, self.rows, sizeof(double), True)
        self.variances = <double *>self.memory_of(out.variances, self.rows, sizeof(double), True)
        self.lagged_sizes = <double *>self.memory_of(out.size, self.rows, sizeof(double), True)
        self.all_sizes, self.zeros = self.doubles(self.kept + self.rows), self.doubles(2 * self.n)

    cdef int work(self) except -1 nogil:
        cdef Py_ssize_t t
        cdef double totals[3]
        cdef double square
        cdef lt_entries row = lt_entries(NULL, self.zeros, NULL, self.zeros)
        self.slow, self.weight, self.fast = self.squares[0], self.squares[1], self.squares[2]
        memcpy(self.all_sizes, self.sizes, self.kept * sizeof(double))
        for t in range(self.rows):
            row.positions = unpadded_row(&self.positions, t - 1) if t else unpadded_row(&self.held, 0)
            row.returns = unpadded_row(&self.returns, t)
            form.book_row(&row, self.n, lt_rows(self.zeros + self.n, 0), totals)
            square = min(fabs(totals[0]) / self.target, self.largest) ** 2
            self.weight = self.slow_decay * self.weight + 1
            self.slow += (square - self.slow) / self.weight
            self.fast += (square - self.fast) * (1 - self.fast_decay)
            self.earned[t], self.variances[t] = totals[0], self.fast * self.target**2
            self.all_sizes[self.kept + t] = 1 / sqrt(max(self.slow, self.fast / self.fast_allowance**2, 1.0))
        memcpy(self.lagged_sizes, self.all_sizes + 1, self.rows * sizeof(double))
        return 1

    cdef void commit(self) noexcept nogil:
        self.squares[0], self.squares[1], self.squares[2] = self.slow, self.weight, self.fast
        memcpy(self.sizes, self.all_sizes + self.rows, self.kept * sizeof(double))


def count_flips(positions):
    """Count the changes of side of a column, or of all a table's; a flat spell is on no side."""
    cdef Table table = open_table(positions, READ)
    cdef Py_ssize_t t, n = table.columns
    cdef double[:, ::1] work = np.zeros((3, max(n, 1)))
    with nogil:
        for t in range(table.rows):
            add_flips(window(form, row_at(&table, t), 0, n, &work[0, 0]), &work[1, 0], &work[2, 0], n)
    return int(work.base[2].sum())


cdef inline void add_flips(const double *row, double *sides, double *flips, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef double side, now
    for i in range(n):
        side, now = sides[i], copysign(1.0, row[i])
        now = now if fabs(row[i]) > 0.0 else side
        flips[i] += now * side * (now * side - 1.0) / 2  # which is 1 if their product is -1, and else 0
        sides[i] = now
