"""The terms by which a signal may work, row by row; `_study/features/terms.py` says what they are."""

from libc.string cimport memchr, memcpy

from forms cimport active_form, lt_form, lt_rows

import numpy as np

cdef const lt_form *form = active_form()

HALF_LIVES = (4, 16, 64, 256)

cdef enum:
    LEVEL, POOLED, FIRST_AVERAGE, DEPARTURE = 5, TERMS = 6
    AVERAGES = 4  # the longest is no term itself, but the departure is from it

cdef double DECAYS[AVERAGES]
DECAYS[:] = [0.5 ** (1.0 / rows) for rows in HALF_LIVES]


cdef class Terms:
    """Some rows of every signal's level and pooled value, as tables of (rows, assets).

    `averages` are those of the first row. They move where a row is `updated`, and go back to zero where it
    `restarts`. A `sparse` signal's level is clipped, so all its averages are of its pooled value.
    """

    cdef const double[:, :, :] state
    cdef const double[:, :, :] averages
    cdef const unsigned char[:, ::1] updated, restarts
    cdef const unsigned char[::1] sparse
    cdef Py_ssize_t signals, rows, n

    def __init__(self, state, averages, updated, restarts, sparse):
        self.state, self.averages, self.sparse = state, averages, sparse
        self.updated, self.restarts = updated, restarts
        self.signals, self.rows, self.n = len(sparse), len(updated), updated.shape[1]
        if not (
            self.rows * self.n and state.shape == (2 * self.signals, *updated.shape)
            and averages.shape == (self.signals, AVERAGES, self.n) and restarts.shape == updated.shape
            and state[0].flags.c_contiguous
        ):
            raise ValueError("tables of unequal shapes")

    cdef void write_row(self, Py_ssize_t k, Py_ssize_t t, double *averages, lt_rows out) noexcept nogil:
        """Bring signal k's `averages` to row t, and write that row of each term."""
        cdef Py_ssize_t h, i, n = self.n
        cdef const double *level = &self.state[k, t, 0]
        cdef const double *pooled = &self.state[self.signals + k, t, 0]
        cdef const unsigned char *updated = &self.updated[t, 0]
        cdef bint is_plain = memchr(updated, 0, n) == NULL and memchr(&self.restarts[t, 0], 1, n) == NULL
        cdef const double *source
        cdef double *average
        cdef double *term
        cdef double decay
        memcpy(out.first + LEVEL * out.stride, level, n * sizeof(double))
        memcpy(out.first + POOLED * out.stride, pooled, n * sizeof(double))
        for h in range(AVERAGES):
            source = pooled if self.sparse[k] or h == AVERAGES - 1 else level
            average, term, decay = averages + h * n, out.first + (FIRST_AVERAGE + h) * out.stride, DECAYS[h]
            if not t:
                for i in range(n):
                    average[i] = self.averages[k, h, i]
            elif not is_plain:
                for i in range(n):
                    if self.restarts[t, i]:
                        average[i] = 0.0
                    elif updated[i]:
                        average[i] = decay * average[i] + (1 - decay) * source[i]
            else:
                for i in range(n):
                    average[i] = decay * average[i] + (1 - decay) * source[i]
            if h < AVERAGES - 1:
                memcpy(term, average, n * sizeof(double))
            else:
                for i in range(n):
                    term[i] = pooled[i] - average[i]

    def tables(self):
        """Return the terms, with shape (signals, terms, rows, assets), and the last row's averages."""
        cdef double[:, :, :, ::1] out = np.empty((self.signals, TERMS, self.rows, self.n))
        cdef double[:, :, ::1] last = np.empty((self.signals, AVERAGES, self.n))
        cdef Py_ssize_t k, t
        with nogil:
            for k in range(self.signals):
                for t in range(self.rows):
                    self.write_row(k, t, &last[k, 0, 0], lt_rows(&out[k, 0, t, 0], self.rows * self.n))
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
        cdef Py_ssize_t count = chosen.shape[0], n = self.n, j, t, h, i
        if not (
            count == weights.shape[0] == slopes.shape[0]
            and weights.shape[1] == 2 and weights.shape[2] == TERMS
            and n == slopes.shape[1] == shares.shape[1] and shares.shape[0] == self.rows
            and all([0 <= chosen[j] < self.signals for j in range(count)])
        ):
            raise ValueError("tables of unequal shapes")
        cdef double[:, :, ::1] out = np.empty((2 * count, self.rows, n))
        cdef double[:, ::1] work = np.empty((TERMS + AVERAGES + 1, n))
        cdef lt_rows terms = lt_rows(&work[0, 0], n)
        cdef double *common = &work[TERMS + AVERAGES, 0]
        cdef const double *level = terms.first
        cdef const double *value
        cdef const double *slope
        cdef const double *share
        cdef double *own
        cdef double extra[TERMS]
        cdef double market, part
        with nogil:
            for j in range(count):
                value, slope = level + (POOLED * n if self.sparse[chosen[j]] else 0), &slopes[j, 0]
                for h in range(TERMS):
                    extra[h] = weights[j, 1, h] - weights[j, 0, h]
                for t in range(self.rows):
                    self.write_row(chosen[j], t, &work[<int>TERMS, 0], terms)
                    own, share = &out[j, t, 0], &shares[t, 0]
                    form.combine_rows(own, terms, n, &weights[j, 0, 0], TERMS)
                    form.combine_rows(common, terms, n, extra, TERMS)
                    market = form.dot(common, share, n)
                    for i in range(n):
                        part = own[i] + level[i] * slope[i] + market
                        own[i] = part if share[i] != 0.0 else 0.0
                    own = &out[count + j, t, 0]
                    for i in range(n):
                        own[i] = value[i] - level[FIRST_AVERAGE * n + i]
        return out.base
