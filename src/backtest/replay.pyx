"""Straight no-trade bands of many widths, replayed on one signal in one pass."""

from libc.math cimport INFINITY
from libc.string cimport memchr, memcpy, memset

from forms cimport LT_BANDS, LT_LANES, active_form, lt_course, lt_form, lt_replay, lt_rows
from tiles cimport Tile

import numpy as np

cdef const lt_form *form = active_form()

BANDS = LT_BANDS

cdef enum:
    STRIP = 1024  # assets that are replayed from one tile
    TILE = 8192  # values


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
        cdef lt_course course
        cdef int k
        if signal.shape[0] != returns.shape[0]:
            raise ValueError("columns of unequal lengths")
        if signal.shape[0]:
            course = lt_course(&signal[0], &returns[0], NULL, NULL, NULL, 1)
            with nogil:
                form.replay(state, &course, signal.shape[0])
        for k in range(LT_BANDS):
            totals[0, k], totals[1, k], totals[2, k] = state.gross[k], state.turnover[k], state.squares[k]
            state.gross[k] = state.turnover[k] = state.squares[k] = 0.0
        return np.asarray(totals)


cdef enum:  # the rows of a tile's work space; the aims follow
    RETURNS, GROWTH, COSTS, WIDTHS, AIMS


def replay_assets(
    const double[:, :, :] state not None,
    const double[:, ::1] aims not None,
    const double[:, ::1] returns not None,
    const double[:, ::1] growth not None,
    const double[:, ::1] costs not None,
    const unsigned char[:, ::1] listed not None,
    double first,
    double step,
    const double[:, ::1] widths not None,
    const double[::1] multiples not None,
    bint long_only,
    double[:, :, ::1] positions not None,
):
    """For each aim j, replay bands of multiples[k] * widths[j, grade] around it, going on from `positions`.

    An aim is a row of weights on the tables of the `state`, and zero where an asset is not `listed`. Tables
    are (rows, assets). Grade 1 starts at a log2(cost) of `first`, and each further one a `step` later.
    For each aim and band, return the net P&L and the squared positions of all assets together.
    """
    cdef Py_ssize_t rows = returns.shape[0], n = returns.shape[1], count = aims.shape[0]
    if not (
        0 < rows == state.shape[1] == growth.shape[0] == costs.shape[0] == listed.shape[0]
        and 0 < n == state.shape[2] == growth.shape[1] == costs.shape[1] == listed.shape[1]
        and count == widths.shape[0] == positions.shape[0] and 0 < aims.shape[1] == state.shape[0]
        and positions.shape[1] == n and positions.shape[2] == multiples.shape[0] == LT_BANDS
        and widths.shape[1] and np.asarray(state[0]).flags.c_contiguous
    ):
        raise ValueError("tables of unequal shapes")
    cdef double[:, ::1] work = np.zeros((AIMS + count, TILE + 3 * LT_LANES))
    cdef double[:, :, ::1] totals = np.zeros((count, 2, LT_BANDS))
    cdef int[::1] grades = np.empty(TILE, np.intc)
    cdef lt_rows tables = lt_rows(NULL, state.strides[0] // <Py_ssize_t>sizeof(double))
    cdef double last = widths.shape[1] - 1, per_step = 1.0 / step
    cdef Py_ssize_t i, j, at, cell, length, cells, depth = TILE // min(n, <Py_ssize_t>STRIP)
    cdef Tile tile = Tile(0, 0, 0, 0)
    cdef lt_replay bands
    cdef lt_course course
    bands.scale, bands.low, bands.high = 1.0, 0.0 if long_only else -INFINITY, INFINITY
    memcpy(bands.reach, &multiples[0], sizeof(bands.reach))
    with nogil:
        while tile.row < rows:
            tile.rows, tile.columns = min(depth, rows - tile.row), min(<Py_ssize_t>STRIP, n - tile.column)
            cells, at = tile.rows * tile.columns, 0
            length = cells if tile.columns == n else tile.columns  # of the pieces that are contiguous
            while at < cells:
                cell = (tile.row + at // length) * n + tile.column
                memcpy(&work[<int>RETURNS, at], &returns[0, 0] + cell, length * sizeof(double))
                memcpy(&work[<int>GROWTH, at], &growth[0, 0] + cell, length * sizeof(double))
                memcpy(&work[<int>COSTS, at], &costs[0, 0] + cell, length * sizeof(double))
                tables.first = <double *>&state[0, 0, 0] + cell
                for j in range(count):
                    form.combine_rows(&work[AIMS + j, at], tables, length, &aims[j, 0], aims.shape[1])
                for i in range(length if memchr(&listed[0, 0] + cell, 0, length) != NULL else 0):
                    for j in range(0 if (&listed[0, 0])[cell + i] else count):
                        work[AIMS + j, at + i] = 0.0
                at += length
            form.logarithms(
                &work[<int>COSTS, 0], &work[<int>WIDTHS, 0], (cells + LT_LANES - 1) // LT_LANES * LT_LANES
            )
            for i in range(cells):
                grades[i] = <int>min(max((work[<int>WIDTHS, i] - first) * per_step + 1, 0.0), last)
            for j in range(count):
                for i in range(cells):
                    work[<int>WIDTHS, i] = widths[j, grades[i]]
                memcpy(bands.gross, &totals[j, 0, 0], sizeof(bands.gross))
                memcpy(bands.squares, &totals[j, 1, 0], sizeof(bands.squares))
                for i in range(tile.columns):
                    course = lt_course(
                        &work[AIMS + j, i], &work[<int>RETURNS, i], &work[<int>WIDTHS, i],
                        &work[<int>GROWTH, i], &work[<int>COSTS, i], tile.columns,
                    )
                    memcpy(bands.position, &positions[j, tile.column + i, 0], sizeof(bands.position))
                    form.replay(&bands, &course, tile.rows)
                    memcpy(&positions[j, tile.column + i, 0], bands.position, sizeof(bands.position))
                memcpy(&totals[j, 0, 0], bands.gross, sizeof(bands.gross))
                memcpy(&totals[j, 1, 0], bands.squares, sizeof(bands.squares))
            tile.column += tile.columns
            if tile.column == n:
                tile.row, tile.column = tile.row + tile.rows, 0
    return totals.base
