"""The formulas from which a rule's terms are put together. An operand may itself be a `Formula`."""

from libc.math cimport cbrt, pow, sqrt
from libc.string cimport memcpy

from forms cimport active_form, lt_form, lt_rows

from lintrade._kernels.rowwise cimport Formula, Stage, padded, row_in, unpadded_row

cdef const lt_form *form = active_form()


cdef class Weighted(Formula):
    """The weighted sum of the first tables of a stack. No cell's bits depend on the size of the tables."""

    cdef const double[:, :, :] tables
    cdef const double[::1] weights

    def __init__(self, const double[:, :, :] tables not None, const double[::1] weights not None):
        self.tables, self.weights, self.rows, self.n = tables, weights, tables.shape[1], tables.shape[2]
        if not 0 < weights.shape[0] <= tables.shape[0] or (self.n > 1 and tables.strides[2] != 8):
            raise ValueError("there must be a table of contiguous rows for each weight")

    cdef void write(self, Py_ssize_t t, double *out) noexcept nogil:
        cdef Py_ssize_t stride = self.tables.strides[0] // <Py_ssize_t>sizeof(double)
        form.combine_rows(
            out, lt_rows(<double *>&self.tables[0, t, 0], stride), self.n, &self.weights[0],
            self.weights.shape[0],
        )


cdef class Pair(Formula):
    """A formula of two operands. The second is a table, and sets the shape."""

    cdef Stage first, second

    def __init__(self, first, second):
        self.rows, self.n = second.shape
        self.first = self.reader(first, self.rows, self.n, 1.0)
        self.second = self.reader(second, self.rows, self.n, 1.0)

    cdef void write(self, Py_ssize_t t, double *out) noexcept nogil:
        self.combine(unpadded_row(&self.first, t), unpadded_row(&self.second, t), out)

    cdef void combine(self, const double *a, const double *b, double *out) noexcept nogil:
        """Write a row, given those of the operands."""


cdef class Product(Pair):
    cdef void combine(self, const double *a, const double *b, double *out) noexcept nogil:
        for i in range(self.n):
            out[i] = a[i] * b[i]


cdef class Ratio(Pair):
    cdef void combine(self, const double *a, const double *b, double *out) noexcept nogil:
        for i in range(self.n):
            out[i] = a[i] / b[i]


cdef class Sum(Pair):
    cdef void combine(self, const double *a, const double *b, double *out) noexcept nogil:
        for i in range(self.n):
            out[i] = a[i] + b[i]


cdef class Difference(Pair):
    cdef void combine(self, const double *a, const double *b, double *out) noexcept nogil:
        for i in range(self.n):
            out[i] = a[i] - b[i]


cdef class ScaledRows(Formula):
    """A value for each of `n` assets or a table, with each row multiplied by the value of a `column`."""

    cdef Stage values, column

    def __init__(self, values, column, Py_ssize_t n):
        self.rows, self.n = column.shape[0], n
        self.values = self.reader(values, self.rows, n, 0.0)
        self.column = self.reader(column, self.rows, 1, 0.0)

    cdef void write(self, Py_ssize_t t, double *out) noexcept nogil:
        form.combine_rows(
            out, lt_rows(<double *>row_in(&self.values, t), 0), self.n, row_in(&self.column, t), 1
        )


cdef class Shrinkage(Pair):
    """``min(1, sqrt(first / second))``, which brings a variance of `second` down to at most `first`."""

    cdef void combine(self, const double *a, const double *b, double *out) noexcept nogil:
        for i in range(self.n):
            out[i] = sqrt(min(a[i] / max(b[i], 1e-300), 1.0))


cdef class PowerLaw(Formula):
    """``2^(a + b log2 x)``, or 0 where x is 0, with the row (a, b) of `pieces` that x falls in.

    The second piece starts at a log2 x of `first`, and each further one a `step` later.
    """

    cdef Stage values
    cdef double *pieces
    cdef double first, per_step, last

    def __init__(self, values, double first, double step, const double[:, ::1] pieces not None):
        if pieces.shape[1] != 2 or not pieces.shape[0]:
            raise ValueError("the pieces have the wrong shape")
        self.rows, self.n = values.shape
        self.values = self.reader(values, self.rows, self.n, 1.0)
        self.first, self.per_step, self.last = first, 1.0 / step, pieces.shape[0] - 1
        self.pieces = self.doubles(2 * pieces.shape[0])
        memcpy(self.pieces, &pieces[0, 0], 2 * pieces.shape[0] * sizeof(double))

    cdef void write(self, Py_ssize_t t, double *out) noexcept nogil:
        form.power_law(
            row_in(&self.values, t), out, padded(self.n), self.pieces, self.first, self.per_step, self.last
        )


include "formulas_fees.pxi"
