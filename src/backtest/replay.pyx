"""Straight no-trade bands of many widths, replayed in one pass: on one signal, or on many assets."""

from libc.string cimport memchr, memcpy, memset

from forms cimport LT_BANDS, LT_LANES, active_form, lt_course, lt_form, lt_replay, lt_rows

from lintrade._kernels.rowwise cimport Space, padded

import numpy as np

cdef const lt_form *form = active_form()

BANDS = LT_BANDS

cdef enum:
    PIECE = 512  # cells that are replayed at a time


cdef class Bands:
    """Band k keeps the position within scale * (signal ± widths[k]), and within the caps.

    Under an enormous scale that is a threshold at each width.
    """

    cdef lt_replay state

    def __init__(self, const double[:] widths not None, double scale, double short_size, double long_size):
        if widths.shape[0] != LT_BANDS:
            raise ValueError(f"there must be {LT_BANDS} widths")
        memset(&self.state, 0, sizeof(self.state))
        self.state.scale, self.state.low, self.state.high = scale, -short_size, long_size
        for k in range(LT_BANDS):
            self.state.reach[k] = scale * widths[k]

    def feed(self, const double[::1] signal not None, const double[::1] returns not None):
        """Take the next steps, all finite. Return their gross P&L, turnover and summed squared positions."""
        cdef double[:, ::1] totals = np.empty((3, LT_BANDS))
        cdef lt_replay *state = &self.state
        cdef int k
        if signal.shape[0] != returns.shape[0]:
            raise ValueError("columns of unequal lengths")
        if signal.shape[0]:
            with nogil:
                form.replay(state, &signal[0], &returns[0], signal.shape[0])
        for k in range(LT_BANDS):
            totals[0, k], totals[1, k], totals[2, k] = state.gross[k], state.turnover[k], state.squares[k]
            state.gross[k] = state.turnover[k] = state.squares[k] = 0.0
        return np.asarray(totals)


cdef enum:  # the rows of the work space
    RETURNS, GROWTH, COSTS, AIMS, WIDTHS, WORK_ROWS


cdef class AssetBands(Space):
    """For each aim j, bands of ``multiples[k] * widths[j, grade]`` around it, for each of n assets alone.

    An aim is a row of weights on the tables of a state. Grade 1 starts at a log2(cost) of `first`, and each
    further one a `step` later.
    """

    cdef const double[:, ::1] aims, widths
    cdef const double[::1] multiples
    cdef double first, per_step
    cdef bint long_only
    cdef Py_ssize_t n
    cdef double *positions
    cdef double[:, :, :, ::1] sums
    cdef double **work
    cdef const double **tables  # the next cells of the returns, the growth, the costs and the state
    cdef int *grades

    def __init__(self, aims, widths, double first, double step, multiples, bint long_only, Py_ssize_t n):
        self.aims, self.widths, self.multiples, self.long_only = aims, widths, multiples, long_only
        self.first, self.per_step, self.n = first, 1.0 / step, n
        if not (aims.size and widths.size and len(aims) == len(widths) and len(multiples) == LT_BANDS):
            raise ValueError("tables of unequal shapes")
        self.positions = self.doubles(len(aims) * padded(n) * LT_BANDS)
        self.sums = np.zeros((len(aims), 2, LT_BANDS, LT_LANES))
        self.work = self.padded_rows(WORK_ROWS, PIECE + LT_LANES)
        self.tables = <const double **>self.take((AIMS + self.aims.shape[1]) * sizeof(double *))
        self.grades = <int *>self.take(PIECE * sizeof(int))

    def totals(self):
        """Return, for each aim and band, the net P&L and the squared positions of all assets together."""
        return np.sum(self.sums.base, axis=-1)

    def feed(self, const double[:, :, :] state not None, returns, growth, costs, listed):
        """Take the next rows of some tables. An aim is 0 where an asset is not `listed`."""
        cdef Py_ssize_t k, n = self.n, rows = state.shape[1], cell = 0, column = 0, assets, some
        cdef Py_ssize_t stride = state.strides[0] // <Py_ssize_t>sizeof(double)
        if state.shape[0] != self.aims.shape[1] or state.shape[2] != n or not rows * n:
            raise ValueError("tables of unequal shapes")
        cdef Space held = Space()
        cdef const char *flags = <char *>held.memory_of(listed, rows * n, 1, False)
        for k, table in enumerate([returns, growth, costs, *np.asarray(state)]):
            self.tables[k] = <double *>held.memory_of(table, rows * n, sizeof(double), False)
        with nogil:
            while cell < rows * n:  # a piece is some whole rows, or a part of one
                assets = min(n - column, <Py_ssize_t>PIECE)
                some = min(max(PIECE // n, 1), rows - cell // n)
                self.replay(stride, flags + cell, some, column, assets)
                cell, column = cell + some * assets, (column + assets) % n

    cdef void replay(
        self, Py_ssize_t stride, const char *listed, Py_ssize_t rows, Py_ssize_t column, Py_ssize_t assets
    ) noexcept nogil:
        """Replay the next cells of the `tables`, and move those on."""
        cdef Py_ssize_t i, j, cells = rows * assets, count = self.aims.shape[0]
        cdef Py_ssize_t tables = AIMS + self.aims.shape[1], ahead
        cdef lt_rows state = lt_rows(<double *>self.tables[<int>AIMS], stride)
        cdef double *aims = self.work[<int>AIMS]
        cdef double *widths = self.work[<int>WIDTHS]
        cdef double *logs = aims  # the costs' logarithms are done with before the first aim
        cdef int *grades = self.grades
        cdef const double *by_grade
        cdef double first = self.first, per_step = self.per_step, last = self.widths.shape[1] - 1
        cdef lt_course course
        for j in range(AIMS):
            memcpy(self.work[j], self.tables[j], cells * sizeof(double))
        for j in range(tables):
            self.tables[j] += cells
        form.logarithms(self.work[<int>COSTS], logs, padded(cells))
        for i in range(cells):
            grades[i] = <int>min(max((logs[i] - first) * per_step + 1, 0.0), last)
        for j in range(count):
            form.combine_rows(aims, state, cells, &self.aims[j, 0], self.aims.shape[1])
            for i in range(cells if memchr(listed, 0, cells) != NULL else 0):
                aims[i] = aims[i] if listed[i] else 0.0
            by_grade, ahead = &self.widths[j, 0], tables * j // count
            for i in range(cells):
                widths[i] = by_grade[grades[i]]
            course = lt_course(
                aims, widths, self.work[<int>RETURNS], self.work[<int>GROWTH], self.work[<int>COSTS],
                &self.multiples[0], rows, assets, self.positions + (j * padded(self.n) + column) * LT_BANDS,
                &self.sums[j, 0, 0, 0], self.tables + ahead, tables * (j + 1) // count - ahead,
            )
            form.replay_across(&course, self.long_only)
