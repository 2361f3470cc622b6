"""Rows of tables as a book weighs them; see `Whitening` in `_study/forecast/correlations.py`."""

from libc.math cimport sqrt
from libc.string cimport memchr, memcpy, memset

from forms cimport active_form, lt_form, lt_rows

from lintrade._kernels.rowwise cimport Space, Stage, flag, padded, row_in

import numpy as np

cdef const lt_form *form = active_form()

cdef enum:
    BATCH = 24  # rows that are taken through the axes together


cdef class Whitener(Space):
    """Whitens the cells that are `present` on each row, and projects the `exposures` out of it."""

    def __init__(self, whitening, present, exposures):
        cdef const double[:, :] axes = whitening.axes, shrunk = whitening.shrunk
        cdef const double[:] scales = whitening.scales
        cdef Py_ssize_t i, k, rows = len(present), n = scales.shape[0], count = shrunk.shape[0]
        if not (axes.shape[0] == shrunk.shape[1] == n and axes.shape[1] == count):
            raise ValueError("tables of unequal shapes")
        self.n, self.width, self.count, self.exposure_count = n, padded(n), count, len(exposures)
        self.rows, self.present = rows, <flag *>self.memory_of(present, rows * n, 1, False)
        self.own_scales, self.scales = self.doubles(self.width), self.doubles(self.width)
        self.axes, self.shrunk = self.padded_rows(count, n), self.padded_rows(count, n)
        for i in range(n):
            self.own_scales[i] = scales[i]
            for k in range(count):
                self.axes[k][i], self.shrunk[k][i] = axes[i, k], shrunk[k, i]
        self.units, self.exposures = self.padded_rows(len(exposures), n), self.readers(exposures, rows, n)
        self.weights = self.doubles(BATCH * max(count, self.exposure_count))

    cdef void start(self, Py_ssize_t t) noexcept nogil:
        """Find a row's `scales`, and orthonormal `units` that span its whitened exposures."""
        cdef Py_ssize_t i, k
        cdef const flag *present = self.present + t * self.n
        cdef double *unit
        cdef double whole, size
        memcpy(self.scales, self.own_scales, self.n * sizeof(double))
        for i in range(self.n if memchr(present, 0, self.n) != NULL else 0):
            self.scales[i] *= present[i]
        for k in range(self.exposure_count):
            unit = self.units[k]
            form.scale_cells(unit, row_in(self.exposures + k, t), self.scales, self.width)
            self.take_off(&unit, 1, self.axes, self.shrunk, self.count)
            whole = sqrt(form.dot(unit, unit, self.width))
            for i in range(k):
                self.take_off(&unit, 1, self.units + i, self.units + i, 1)
            size = sqrt(form.dot(unit, unit, self.width))
            size = 1.0 / size if size > 1e-9 * whole else 0.0
            form.combine_rows(unit, lt_rows(unit, 0), self.width, &size, 1)

    cdef void take_off(
        self, double **rows, Py_ssize_t count, double **axes, double **parts, Py_ssize_t terms
    ) noexcept nogil:
        """Take each of the `parts` off each row, times the row's product with that part's axis."""
        cdef Py_ssize_t some
        cdef lt_rows weights = lt_rows(self.weights, terms)
        while count and terms:
            some = min(count, <Py_ssize_t>BATCH)
            memset(self.weights, 0, some * terms * sizeof(double))
            form.add_products(<const double **>rows, some, <const double **>axes, terms, self.width, weights)
            form.subtract_rows(rows, some, weights, <const double **>parts, terms, self.width)
            rows, count = rows + some, count - some

    cdef void finish(self, double **rows, Py_ssize_t count) noexcept nogil:
        """Whiten and hedge some padded rows that have been multiplied by the `scales`, in place."""
        self.take_off(rows, count, self.axes, self.shrunk, self.count)
        self.take_off(rows, count, self.units, self.units, self.exposure_count)

    def hedged(self, tables, back=None):
        """Return the tables, whitened and hedged.

        With `back` they are then taken through the whitening's transpose, and multiplied by that table.
        """
        cdef Py_ssize_t t, k, count = len(tables), n = self.n
        cdef Space space = Space()
        cdef Stage *stages = space.readers(tables, self.rows, n)
        cdef Stage multiples = space.reader(0.0 if back is None else back, self.rows, n, 0.0)
        cdef double **rows = space.padded_rows(count, n)
        cdef double[:, :, ::1] out = np.empty((count, self.rows, n))
        cdef bint goes_back = back is not None
        with nogil:
            for t in range(self.rows):
                self.start(t)
                for k in range(count):
                    form.scale_cells(rows[k], row_in(stages + k, t), self.scales, self.width)
                self.finish(rows, count)
                if goes_back:
                    self.take_off(rows, count, self.axes, self.shrunk, self.count)
                    form.scale_cells(self.scales, row_in(&multiples, t), self.scales, self.width)
                for k in range(count):
                    if goes_back:
                        form.scale_cells(rows[k], rows[k], self.scales, self.width)
                    memcpy(&out[k, t, 0], rows[k], n * sizeof(double))
        return out.base
