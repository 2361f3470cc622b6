"""Lookouts over one new row of a `Book`. Each gives up unless the checks that it stands for can find nothing.

They judge nothing themselves: a row that one gives up on goes to the checks in `_study/book`. So a lookout
may be stricter than its checks, but never laxer. `_study/book/lookouts.py` gives each one its limits.
"""

from libc.math cimport INFINITY, NAN, fabs, floor, isinf, isnan, sqrt
from libc.string cimport memcpy

from forms cimport active_form, lt_form
from records cimport PriceState, SignalState

from lintrade._kernels.rowwise cimport Stage, Step, flag, padded, row_in

import numpy as np

cdef const lt_form *form = active_form()

cdef double NEARLY = 0.999  # of a limit, which leaves room for rounding


cdef class Ring(Step):
    """The last rows of a `table`, up to some `capacity`. Each run appends what is then in the array `row`."""

    cdef readonly object row
    cdef object kept
    cdef const char *source
    cdef char *first
    cdef Py_ssize_t size, capacity, count, newest

    def __init__(self, table, Py_ssize_t capacity, row=None):
        self.kept = np.zeros((capacity, table.shape[1]), table.dtype)
        self.row = np.zeros_like(self.kept[:1]) if row is None else row
        self.capacity, self.count, self.n = capacity, min(len(table), capacity), table.shape[1]
        self.kept[: self.count], self.newest = table[len(table) - self.count :], self.count - 1
        self.first = <char *>self.memory_of(self.kept, capacity * self.n, table.itemsize, True)
        self.source = <char *>self.memory_of(self.row, self.n, table.itemsize, True)
        self.size = self.n * table.itemsize

    cdef inline void *back(self, Py_ssize_t rows) noexcept nogil:
        """Return the row that is this many before the next one."""
        cdef Py_ssize_t place = self.newest + 1 - rows
        return self.first + (place + self.capacity * (place < 0)) * self.size

    cdef void commit(self) noexcept nogil:
        self.newest, self.count = (self.newest + 1) % self.capacity, min(self.count + 1, self.capacity)
        memcpy(self.first + self.newest * self.size, self.source, self.size)

    cdef double largest(self, Py_ssize_t column) noexcept nogil:
        """Return the largest number in a column of floats, or NaN if there is none."""
        cdef Py_ssize_t t
        cdef double most = NAN, value
        for t in range(self.count):
            value = (<double *>self.first)[t * self.n + column]
            most = value if isnan(most) or value > most else most
        return most

    def table(self):
        return np.concatenate([self.kept[self.newest + 1 : self.count], self.kept[: self.newest + 1]])


include "lookout_rows.pxi"
include "lookout_orders.pxi"
