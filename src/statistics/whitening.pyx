"""Rows of tables as a book weighs them; see `Whitening` in `_study/forecast/correlations.py`."""

from libc.math cimport sqrt
from libc.string cimport memchr, memcpy, memset

from forms cimport active_form, lt_form, lt_rows

from lintrade._kernels.rowwise cimport Formula, Space, Stage, flag, padded, row_in

import numpy as np

cdef const lt_form *form = active_form()

cdef enum:
    BATCH = 24  # rows that are taken through the axes together
    PIECE = 512  # values of each table, from which their products are worth summing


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

    cdef void weigh(self, Py_ssize_t t, Stage *tables, double **rows, Py_ssize_t count) noexcept nogil:
        """Write row t of each of the tables, whitened and hedged."""
        cdef Py_ssize_t k
        self.start(t)
        for k in range(count):
            form.scale_cells(rows[k], row_in(tables + k, t), self.scales, self.width)
        self.finish(rows, count)

    def grams(self, tables, Py_ssize_t span):
        """Return the sums of the products of the whitened and hedged tables, for each `span` of rows."""
        cdef Py_ssize_t t, k, count = len(tables), filled = 0, depth = max(PIECE // self.width, 1)
        cdef double[:, :, ::1] out = np.zeros((len(range(0, self.rows, span)), count, count))
        cdef Space space = Space()
        cdef Stage *stages = space.readers(tables, self.rows, self.n)
        cdef const double **pieces = <const double **>space.padded_rows(count, depth * self.width)
        cdef double **rows = <double **>space.take(count * sizeof(double *))
        cdef lt_rows gram = lt_rows(NULL, count)
        with nogil:
            for t in range(self.rows):
                for k in range(count):
                    rows[k] = <double *>pieces[k] + filled * self.width
                self.weigh(t, stages, rows, count)
                filled += 1
                if filled == depth or t % span == span - 1 or t == self.rows - 1:
                    gram.first = &out[t // span, 0, 0]
                    form.add_products(pieces, count, pieces, count, filled * self.width, gram)
                    filled = 0
        return out.base + np.tril(out.base, -1).swapaxes(1, 2)

    def solved(self, tables, multiples):
        """Return formulas for the tables whitened, hedged, whitened again and times the `multiples`.

        So a forecast becomes the best positions for it. They are found together, a row at a time.
        """
        solutions = Solutions(self, tables, multiples)
        return [Solution(solutions, k) for k in range(len(tables))]


cdef class Solutions(Space):
    """Row `t` of each of the formulas of `Whitener.solved`."""

    cdef Whitener whitener
    cdef Stage *tables
    cdef Stage multiples
    cdef double **rows
    cdef double *scales
    cdef Py_ssize_t count, t

    def __init__(self, Whitener whitener not None, tables, multiples):
        self.whitener, self.count, self.t = whitener, len(tables), -1
        self.tables = self.readers(tables, whitener.rows, whitener.n)
        self.multiples = self.reader(multiples, whitener.rows, whitener.n, 0.0)
        self.rows, self.scales = self.padded_rows(self.count, whitener.n), self.doubles(whitener.width)

    cdef void solve(self, Py_ssize_t t) noexcept nogil:
        """Find a row, all but its last multiplication by the `scales`."""
        self.t = t
        self.whitener.weigh(t, self.tables, self.rows, self.count)
        self.whitener.take_off(
            self.rows, self.count, self.whitener.axes, self.whitener.shrunk, self.whitener.count
        )
        form.scale_cells(self.scales, row_in(&self.multiples, t), self.whitener.scales, self.whitener.width)


cdef class Solution(Formula):
    cdef Solutions solutions
    cdef Py_ssize_t place

    def __init__(self, Solutions solutions not None, Py_ssize_t place):
        self.solutions, self.place = solutions, range(solutions.count)[place]
        self.rows, self.n = solutions.whitener.rows, solutions.whitener.n

    cdef void write(self, Py_ssize_t t, double *out) noexcept nogil:
        if t != self.solutions.t:
            self.solutions.solve(t)
        form.scale_cells(out, self.solutions.rows[self.place], self.solutions.scales, padded(self.n))
