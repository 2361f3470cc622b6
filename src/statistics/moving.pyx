"""Sums over a moving window of a table's rows, for the forecast of risk in `_study/features/risk.py`.

Window t has the rows from t on, one for each of the `weights`. Those grow by a constant factor up to 1.
"""

from libc.string cimport memcpy, memset

from forms cimport active_form, lt_form, lt_rows

from lintrade._kernels.rowwise cimport Space, padded

import numpy as np

cdef const lt_form *form = active_form()

cdef enum:
    GROUP = 6  # rows, and
    PIECE = 512  # columns, that stay in the first cache while a window passes them


def moving_squares(const double[:, ::1] table not None, const double[::1] weights not None):
    """Return each window's weighted sums of the squares in each column.

    A window is the end of one stretch of rows plus the start of the next. So nothing is ever subtracted, and
    a huge value leaves no trace once it has passed.
    """
    cdef Py_ssize_t count = weights.shape[0], rows = table.shape[0] - count + 1, n = table.shape[1]
    if count < 2 or rows < 1:
        raise ValueError("the table is shorter than a window")
    cdef double[:, ::1] out = np.empty((rows, n))
    cdef double[::1] running = np.empty(n)
    cdef Py_ssize_t stretch, first, k, i
    cdef double weight, decay = weights[count - 2]
    with nogil:
        for stretch in range((rows + count - 1) // count):
            first = stretch * count
            running[:] = 0.0
            for k in range(count - 1, -1, -1):
                weight = weights[k]
                for i in range(n):
                    running[i] += weight * table[first + k, i] * table[first + k, i]
                weight = weights[count - 1 - k]  # as the window's end moves on by k rows
                for i in range(n if first + k < rows else 0):
                    out[first + k, i] = weight * running[i]
            running[:] = 0.0
            for k in range(first + count, min(first + 2 * count - 1, table.shape[0])):
                for i in range(n):
                    running[i] = decay * running[i] + table[k, i] * table[k, i]
                    out[k - count + 1, i] += running[i]
    return out.base


cdef inline void copy_padded(double *out, const double *values, Py_ssize_t n) noexcept nogil:
    memcpy(out, values, n * sizeof(double))
    memset(out + n, 0, (padded(n) - n) * sizeof(double))


def lagged_products(
    const double[:, ::1] table not None, const double[:, ::1] past not None, Py_ssize_t count
):
    """Return ``table[t] · past[t + j]`` for each row t and each j below `count`, or 0 beyond the `past`."""
    cdef Py_ssize_t rows = table.shape[0], n = table.shape[1], span = count + GROUP - 1
    if past.shape[1] != n or past.shape[0] < rows or count < 1:
        raise ValueError("tables of unequal shapes")
    cdef Space space = Space()
    cdef double **own = space.padded_rows(GROUP, min(n, <Py_ssize_t>PIECE))
    cdef double **ring = space.padded_rows(span, min(n, <Py_ssize_t>PIECE))  # aligned copies of the past
    cdef const double **window = <const double **>space.take(span * sizeof(double *))
    cdef double *found = space.doubles(GROUP * span)
    cdef double[:, ::1] out = np.zeros((rows, count))
    cdef Py_ssize_t piece, group, column, length, t, some, reach, copied, k, j
    with nogil:
        for piece in range((n + PIECE - 1) // PIECE):
            column, copied = piece * PIECE, 0
            length = min(n - column, <Py_ssize_t>PIECE)
            for group in range((rows + GROUP - 1) // GROUP):
                t = group * GROUP
                some = min(rows - t, <Py_ssize_t>GROUP)
                reach = min(count + some - 1, past.shape[0] - t)
                for j in range(copied, t + reach):
                    copy_padded(ring[j % span], &past[j, column], length)
                copied = t + reach
                for j in range(reach):
                    window[j] = ring[(t + j) % span]
                for k in range(some):
                    copy_padded(own[k], &table[t + k, column], length)
                memset(found, 0, GROUP * span * sizeof(double))
                form.add_products(
                    <const double **>own, some, window, reach, padded(length), lt_rows(found, span)
                )
                for k in range(some):
                    form.add_multiple(&out[t + k, 0], found + k * span + k, count, 1.0)
    return out.base


def squared_pairs(const double[:, ::1] products not None, const double[::1] weights not None):
    """Return ``Σ_jk weights[j] weights[k] (row j · row k)²`` for each window, from `lagged_products`."""
    cdef Py_ssize_t count = weights.shape[0], rows = products.shape[0] - count + 1, j, lag
    if products.shape[1] != count or rows < 1:
        raise ValueError("tables of unequal shapes")
    cdef double[::1] out = np.zeros(rows), ratios = 2 * np.asarray(weights) / weights[0]
    cdef double total
    ratios[0] = 1.0
    with nogil:
        for j in range(products.shape[0]):
            total = 0.0
            for lag in range(min(count, products.shape[0] - j)):
                # These are row j's pairs with the later rows of the window that ends `lag` rows after it.
                total += ratios[lag] * products[j, lag] * products[j, lag]
                if j + lag >= count - 1:
                    out[j + lag - count + 1] += total * weights[count - 1 - lag] * weights[count - 1 - lag]
    return out.base
