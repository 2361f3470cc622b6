"""The terms by which a signal may work, row by row; `_study/features/terms.py` says what they are."""

from libc.string cimport memchr, memcpy

from forms cimport (
    LT_AVERAGES, LT_LANES, LT_TERMS, active_form, lt_form, lt_response, lt_rows, lt_signal_row,
)

import numpy as np

cdef const lt_form *form = active_form()

HALF_LIVES = (4, 16, 64, 256)

cdef enum:  # the rows of the work space, which are padded with zeros; the averages and then the output follow
    LEVEL, POOLED, MOVES, SLOPES, SHARES, AVERAGES, OUT = 9


cdef class Terms:
    """Some rows of every signal's level and pooled value, as tables of (rows, assets).

    `averages` are those of the first row. They move where a row is `updated`, and go back to zero where it
    `restarts`. A `sparse` signal's level is clipped, so all its averages are of its pooled value.
    """

    cdef const double[:, :, :] state
    cdef const double[:, :, :] averages
    cdef const unsigned char[:, ::1] updated, restarts
    cdef const unsigned char[::1] sparse
    cdef Py_ssize_t signals, rows, n, padded
    cdef double[:, ::1] work
    cdef lt_signal_row row

    def __init__(self, state, averages, updated, restarts, sparse):
        self.state, self.averages, self.sparse = state, averages, sparse
        self.updated, self.restarts = updated, restarts
        self.signals, self.rows, self.n = len(sparse), len(updated), updated.shape[1]
        if not (
            self.rows * self.n and state.shape == (2 * self.signals, *updated.shape)
            and averages.shape == (self.signals, LT_AVERAGES, self.n) and restarts.shape == updated.shape
            and state[0].flags.c_contiguous
        ):
            raise ValueError("tables of unequal shapes")
        self.padded = (self.n + LT_LANES - 1) // LT_LANES * LT_LANES
        self.work = np.zeros((OUT + LT_TERMS, self.padded))
        self.row.averages, self.row.decays = self.lines(AVERAGES), [0.5 ** (1.0 / x) for x in HALF_LIVES]

    cdef inline lt_rows lines(self, Py_ssize_t first) noexcept nogil:
        return lt_rows(&self.work[first, 0], self.padded)

    cdef inline bint has_room(self, Py_ssize_t t) noexcept nogil:
        """Say whether later rows cover row t's padding, so that it can be read and written in place."""
        return (self.rows - t) * self.n >= self.padded

    cdef inline const double *readable(self, Py_ssize_t table, Py_ssize_t t, int line) noexcept nogil:
        if self.has_room(t):
            return &self.state[table, t, 0]
        return <const double *>memcpy(&self.work[line, 0], &self.state[table, t, 0], self.n * sizeof(double))

    cdef void load(self, Py_ssize_t k, Py_ssize_t t) noexcept nogil:
        """Make `row` signal k's row t. The rows of a signal must be loaded in order."""
        cdef Py_ssize_t h, i, n = self.n
        cdef double *moves = &self.work[<int>MOVES, 0]
        self.row.level = self.readable(k, t, LEVEL)
        self.row.pooled = self.readable(self.signals + k, t, POOLED)
        self.row.averaged, self.row.moves = self.row.pooled if self.sparse[k] else self.row.level, NULL
        if not t or memchr(&self.updated[t, 0], 0, n) != NULL or memchr(&self.restarts[t, 0], 1, n) != NULL:
            self.row.moves = moves
            for i in range(n):
                moves[i] = 0.0 if not t else -1.0 if self.restarts[t, i] else self.updated[t, i]
        for h in range(0 if t else LT_AVERAGES):
            for i in range(n):
                self.work[AVERAGES + h, i] = self.averages[k, h, i]

    cdef inline lt_rows room(self, double *first, Py_ssize_t stride, Py_ssize_t t) noexcept nogil:
        return lt_rows(first, stride) if self.has_room(t) else self.lines(OUT)

    cdef inline void keep(self, lt_rows room, double *first, Py_ssize_t stride, int count) noexcept nogil:
        """Copy some rows to their tables, unless they were written there."""
        cdef Py_ssize_t h
        for h in range(count if room.first != first else 0):
            memcpy(first + h * stride, room.first + h * room.stride, self.n * sizeof(double))

    def tables(self):
        """Return the terms, with shape (signals, terms, rows, assets), and the last row's averages."""
        cdef double[:, :, :, ::1] out = np.empty((self.signals, LT_TERMS, self.rows, self.n))
        cdef double[:, :, ::1] last = np.empty((self.signals, LT_AVERAGES, self.n))
        cdef Py_ssize_t k, t, stride = self.rows * self.n
        cdef lt_rows room
        with nogil:
            for k in range(self.signals):
                for t in range(self.rows):
                    self.load(k, t)
                    room = self.room(&out[k, 0, t, 0], stride, t)
                    form.signal_terms(&self.row, self.padded, room)
                    self.keep(room, &out[k, 0, t, 0], stride, LT_TERMS)
                self.keep(self.row.averages, &last[k, 0, 0], self.n, LT_AVERAGES)
        return out.base, last.base

    def parts(
        self,
        const Py_ssize_t[::1] chosen not None,
        const double[:, :, ::1] weights not None,
        const double[:, ::1] slopes not None,
        const double[:, ::1] shares not None,
    ):
        """Return each chosen signal's part of the forecast, and then each one's value less its first average.

        A signal has `weights` on the terms' departures from the market and on the market's terms, and further
        `slopes` on its level. The market holds these `shares` of the assets, and one without any has no part.
        """
        cdef Py_ssize_t count = chosen.shape[0], n = self.n, j, t, h
        if not (
            count == weights.shape[0] == slopes.shape[0]
            and weights.shape[1] == 2 and weights.shape[2] == LT_TERMS
            and n == slopes.shape[1] == shares.shape[1] and shares.shape[0] == self.rows
            and all([0 <= chosen[j] < self.signals for j in range(count)])
        ):
            raise ValueError("tables of unequal shapes")
        cdef double[:, :, ::1] out = np.empty((2 * count, self.rows, n))
        cdef Py_ssize_t stride = count * self.rows * n
        cdef lt_response response
        cdef lt_rows room
        response.slopes, response.shares = &self.work[<int>SLOPES, 0], &self.work[<int>SHARES, 0]
        with nogil:
            for j in range(count):
                memcpy(&self.work[<int>SLOPES, 0], &slopes[j, 0], n * sizeof(double))
                for h in range(LT_TERMS):
                    response.own[h] = weights[j, 0, h]
                    response.common[h] = weights[j, 1, h] - weights[j, 0, h]
                for t in range(self.rows):
                    self.load(chosen[j], t)
                    memcpy(&self.work[<int>SHARES, 0], &shares[t, 0], n * sizeof(double))
                    room = self.room(&out[j, t, 0], stride, t)
                    form.signal_part(&self.row, &response, self.padded, room)
                    self.keep(room, &out[j, t, 0], stride, 2)
        return out.base
