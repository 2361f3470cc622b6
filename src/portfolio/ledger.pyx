"""Sums over a portfolio's fills, in one pass. Tables are (rows, assets)."""

from libc.math cimport copysign, fabs

from columns cimport window
from forms cimport active_form, lt_entries, lt_form, lt_rows
from tables cimport READ, Table, open_table, row_at, table_of, varies_by_row

import numpy as np

cdef const lt_form *form = active_form()


cdef class Rows:
    """Tables of fills, returns and linear costs. They are read in place, so a row may be written later."""

    cdef Table tables[4]
    cdef const double *lines[4]
    cdef double[:, ::1] spare
    cdef object arrays  # keeps alive what the tables point to
    cdef Py_ssize_t count, n

    def __init__(self, positions, quantities, returns, costs):
        self.arrays = positions, quantities, returns, costs
        self.count, self.n = positions.shape
        self.spare = np.zeros((7, self.n))
        for k in range(4):
            self.tables[k] = table_of(self.arrays[k], self.count, self.n)

    cdef inline lt_entries entries(self, Py_ssize_t t) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(4):
            if self.lines[k] == NULL or varies_by_row(&self.tables[k]):
                self.lines[k] = window(form, row_at(&self.tables[k], t), 0, self.n, &self.spare[k, 0])
        return lt_entries(self.lines[0], self.lines[1], self.lines[2], self.lines[3])

    def net(self, Py_ssize_t t):
        """Return one row's gross P&L less its linear costs."""
        cdef double[3] sums = [0.0, 0.0, 0.0]
        if not (0 <= t < self.count and self.n):
            raise IndexError("no such row")
        cdef lt_entries row = self.entries(t)
        form.book_row(&row, self.n, lt_rows(&self.spare[4, 0], self.n), sums)
        return sums[0] - sums[2]


def book(positions, quantities, returns, costs, double[:, :, ::1] entries=None):
    """Return the gross P&L, the turnover and the linear costs: summed for each row, and for each asset.

    If `entries` is given, as three tables of zeros, the amounts of each row and asset are written to it.
    """
    cdef Rows tables = Rows(positions, quantities, returns, costs)
    cdef Py_ssize_t rows = tables.count, n = tables.n, t, k
    cdef double[:, ::1] by_row = np.zeros((rows, 3)), by_asset = np.zeros((3, n))
    cdef lt_entries row
    cdef bint itemised = entries is not None
    if itemised and (entries.shape[0], entries.shape[1], entries.shape[2]) != (3, rows, n):
        raise ValueError("the entries have the wrong shape")
    with nogil:
        for t in range(rows if n else 0):
            row = tables.entries(t)
            if itemised:
                form.book_row(&row, n, lt_rows(&entries[0, t, 0], rows * n), &by_row[t, 0])
                for k in range(3):
                    form.add_multiple(&by_asset[k, 0], &entries[k, t, 0], n, 1.0)
            else:
                form.book_row(&row, n, lt_rows(&by_asset[0, 0], n), &by_row[t, 0])
    return by_row.base.T, by_asset.base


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
