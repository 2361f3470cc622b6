"""Sums over a portfolio's fills, without a table for any of their terms. Tables are (rows, assets)."""

from columns cimport Column, item, window
from forms cimport active_form, lt_column, lt_form, lt_rows
from tables cimport READ, Table, column_of, open_table, table_of

import numpy as np

cdef const lt_form *form = active_form()


def book(positions, quantities, returns, costs):
    """Return the gross P&L, the turnover and the linear costs: summed for each row, and for each asset."""
    cdef Py_ssize_t rows = len(positions), n = positions.shape[1], asset, k
    cdef double[:, ::1] by_row = np.zeros((3, rows)), by_asset = np.zeros((n, 3)), spare = np.empty((4, rows))
    cdef Table tables[4]
    cdef const double *columns[4]
    cdef lt_column column
    for k, values in enumerate((positions, quantities, returns, costs)):
        tables[k] = table_of(values, rows, n)
    with nogil:
        for asset in range(n if rows else 0):
            for k in range(4):
                if k < 3 or not asset or tables[k].column_stride:  # or it is the same for every asset
                    columns[k] = window(form, column_of(&tables[k], asset), 0, rows, &spare[k, 0])
            column = lt_column(columns[0], columns[1], columns[2], columns[3])
            form.book_column(&column, rows, lt_rows(&by_row[0, 0], rows), &by_asset[asset, 0])
    return by_row.base, by_asset.base.T


def count_flips(positions):
    """Count the changes of side of a column, or of all a table's; a flat spell is on no side."""
    cdef Table table = open_table(positions, READ)
    cdef Py_ssize_t asset, t, flips = 0
    cdef int side, now
    cdef Column column
    with nogil:
        for asset in range(table.columns):
            column, side = column_of(&table, asset), 0
            for t in range(table.rows):
                now = (item(column, t) > 0.0) - (item(column, t) < 0.0)
                flips += now * side < 0
                side = now if now else side
    return flips
