"""Split a book's positions, P&L and costs between its signals and its sides; see `_study/attribution.py`."""

from forms cimport LT_LANES, active_form, lt_form, lt_split

from lintrade._kernels.rowwise cimport Space, Stage, padded, row_in

import numpy as np

cdef const lt_form *form = active_form()

cdef enum:
    TABLES = 7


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
    cdef Space space = Space()
    cdef Stage *stages = space.readers([*tables, *[targets[k] if k >= 0 else 0.0 for k in places]], rows, n)
    cdef const double **lines = <const double **>space.take((TABLES + signals) * sizeof(double *))
    cdef double **own = space.padded_rows(signals, n)
    cdef double *sums = space.doubles(2 * (signals + 2) * LT_LANES)
    cdef double[:, :, ::1] out = np.empty((rows, 2, signals + 2))
    cdef lt_split row
    with nogil:
        for i in range(n):
            for k in range(signals):
                own[k][i] = parts[i, k]
        for t in range(rows):
            for k in range(TABLES + signals):
                lines[k] = row_in(stages + k, t)
            row = lt_split(
                lines[0], lines[1], lines[2], lines[3], lines[4], lines[5], lines[6],
                lines + <int>TABLES, own, signals, &out[t, 0, 0], sums,
            )
            form.split_row(&row, padded(n))
        for i in range(n):
            for k in range(signals):
                parts[i, k] = own[k][i]
    return out.base
