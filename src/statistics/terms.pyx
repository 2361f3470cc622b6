"""The terms by which a signal may work, row by row; `_study/features/terms.py` says what they are."""

from libc.string cimport memchr, memcmp, memcpy, memset

from forms cimport LT_AVERAGES, LT_TERMS, active_form, lt_form, lt_response, lt_rows, lt_signal_row

from lintrade._kernels.rowwise cimport Stage, Step, flag, padded, row_in
from lintrade._kernels.whitening cimport Whitener

import numpy as np

cdef const lt_form *form = active_form()

HALF_LIVES = (4, 16, 64, 256)


cdef class Terms(Step):
    """Goes through every signal's level and pooled value, on the rows of the `estimates` of some `Features`.

    `averages` are those of the first row. They move where a row is updated, and are zero for an asset that is
    not `listed`. A `sparse` signal's level is clipped, so all its averages are of its pooled value.
    """

    cdef const double *state
    cdef const double *first_averages
    cdef const flag *known
    cdef const flag *updated
    cdef const flag *listed
    cdef flag *sparse
    cdef Py_ssize_t signals, width, active
    cdef double *averages  # each signal's, on the row that was last loaded
    cdef double *spare  # a padded row each for the level, the pooled value and the moves
    cdef lt_signal_row row

    def __init__(self, estimates, listed, averages, sparse):
        self.rows, self.n = listed.shape
        cdef Py_ssize_t n = self.n, cells = (self.rows + 1) * n, signals = len(sparse)
        self.signals, self.width = signals, padded(n)
        self.state = <double *>self.memory_of(estimates.state, 2 * signals * cells, sizeof(double), False)
        self.known = <flag *>self.memory_of(estimates.known, cells, 1, False)
        self.updated = <flag *>self.memory_of(estimates.updated, cells, 1, False)
        self.listed = <flag *>self.memory_of(listed, cells - n, 1, False)
        self.first_averages = <double *>self.memory_of(averages, signals * LT_AVERAGES * n, 8, False)
        self.averages = self.doubles(signals * LT_AVERAGES * self.width)
        self.spare = self.doubles(3 * self.width)
        self.sparse = <flag *>self.take(signals)
        for k in range(signals):
            self.sparse[k] = bool(sparse[k])
        self.row.decays = [0.5 ** (1.0 / x) for x in HALF_LIVES]

    cdef inline const double *readable(self, Py_ssize_t table, Py_ssize_t t, double *spare) noexcept nogil:
        """Return a row in place if later rows cover its padding, and else a copy."""
        cdef const double *first = self.state + (table * (self.rows + 1) + t) * self.n
        if (self.rows + 1 - t) * self.n >= self.width:
            return first
        return <const double *>memcpy(spare, first, self.n * sizeof(double))

    cdef void go_to(self, Py_ssize_t t) noexcept nogil:
        """Find how the averages move on row t, for each signal that is then loaded. Rows come in order."""
        cdef Py_ssize_t i, n = self.n
        cdef double *moves = self.spare + 2 * self.width
        cdef const flag *updated = self.updated + t * n
        cdef const flag *listed = self.listed + max(t - 1, 0) * n
        self.row.moves = moves
        if not t:
            memset(moves, 0, n * sizeof(double))
        elif memchr(updated, 0, n) == NULL and memchr(listed, 0, n) == NULL:
            self.row.moves = NULL
        else:
            for i in range(n):
                moves[i] = updated[i] if listed[i] else -1.0

    cdef inline void load(self, Py_ssize_t k, Py_ssize_t t) noexcept nogil:
        """Make `row` signal k's row t."""
        cdef Py_ssize_t h, n = self.n
        self.row.level = self.readable(k, t, self.spare)
        self.row.pooled = self.readable(self.signals + k, t, self.spare + self.width)
        self.row.averaged = self.row.pooled if self.sparse[k] else self.row.level
        self.row.averages = lt_rows(self.averages + k * LT_AVERAGES * self.width, self.width)
        for h in range(k * LT_AVERAGES, (k + (not t)) * LT_AVERAGES):
            memcpy(self.averages + h * self.width, self.first_averages + h * n, n * sizeof(double))

    cdef Py_ssize_t share_out(self, Py_ssize_t t, double *shares) noexcept nogil:
        """Write each asset's share of a market that holds all the active ones alike, and count those.

        The `shares` must still be those of the row before.
        """
        cdef Py_ssize_t i, n = self.n
        cdef const flag *known = self.known + t * n
        cdef const flag *listed = self.listed + max(t - 1, 0) * n
        cdef int count = 0
        if t > 1 and not (memcmp(known, known - n, n) or memcmp(listed, listed - n, n)):
            return self.active
        for i in range(n):
            count += known[i] & listed[i]
        self.active = count
        cdef double share = 1.0 / max(count, 1)
        for i in range(n):
            shares[i] = share * (known[i] & listed[i])
        return count


cdef class Averages(Terms):
    """Brings the running `averages` up to the last row, and writes those of the first row to `before`."""

    cdef double *running
    cdef double *before
    cdef lt_rows terms

    def __init__(self, estimates, listed, averages, sparse, before):
        super().__init__(estimates, listed, averages, sparse)
        self.running = <double *>self.memory_of(averages, averages.size, sizeof(double), True)
        self.before = <double *>self.memory_of(before, averages.size, sizeof(double), True)
        self.terms = lt_rows(self.doubles(self.width), 0)  # which are not wanted

    cdef int work(self) except -1 nogil:
        cdef Py_ssize_t k, t
        memcpy(self.before, self.running, self.signals * LT_AVERAGES * self.n * sizeof(double))
        for k in range(self.signals):
            for t in range(self.rows + 1):
                self.go_to(t)
                self.load(k, t)
                form.signal_terms(&self.row, self.width if t else 0, self.terms)
        return 1

    cdef void commit(self) noexcept nogil:
        cdef Py_ssize_t h
        for h in range(self.signals * LT_AVERAGES):
            memcpy(self.running + h * self.n, self.averages + h * self.width, self.n * sizeof(double))


cdef class Parts(Terms):
    """Writes the `state` and the `live_fractions` of the features that some `Responses` make of others.

    The state has each chosen signal's part of the forecast, and then each one's value less its first average.
    A signal has `weights` on the terms' departures from the market and on the market's terms, and further
    `slopes` on its level. An asset that is not in the market has no part.
    """

    cdef Py_ssize_t count
    cdef Py_ssize_t *chosen
    cdef lt_response *responses
    cdef double *shares
    cdef double *found
    cdef double *out
    cdef const double *fractions
    cdef double *chosen_fractions

    def __init__(self, features, responses, state, live_fractions):
        super().__init__(features.estimates, features.listed, features.averages, features.sparse)
        cdef Py_ssize_t j, h, i, n = self.n, count = len(responses.signals)
        cdef const double[:, :, :] weights = responses.weights
        cdef const double[:, :] slopes = responses.slopes
        cdef double *own
        if responses.weights.shape != (count, 2, LT_TERMS) or responses.slopes.shape != (count, n):
            raise ValueError("tables of unequal shapes")
        self.count, self.chosen = count, <Py_ssize_t *>self.take(count * sizeof(Py_ssize_t))
        self.responses = <lt_response *>self.take(count * sizeof(lt_response))
        self.shares, self.found = self.doubles(self.width), self.doubles(2 * self.width)
        self.out = <double *>self.memory_of(state, 2 * count * (self.rows + 1) * n, sizeof(double), True)
        self.fractions = <double *>self.memory_of(features.live_fractions, self.signals * self.rows, 8, False)
        self.chosen_fractions = <double *>self.memory_of(live_fractions, count * self.rows, 8, True)
        for j in range(count):
            self.chosen[j], own = range(self.signals)[responses.signals[j]], self.doubles(self.width)
            self.responses[j].slopes, self.responses[j].shares = own, self.shares
            for i in range(n):
                own[i] = slopes[j, i]
            for h in range(LT_TERMS):
                self.responses[j].own[h] = weights[j, 0, h]
                self.responses[j].common[h] = weights[j, 1, h] - weights[j, 0, h]

    cdef int work(self) except -1 nogil:
        cdef Py_ssize_t j, t, h, rows = self.rows, n = self.n
        cdef lt_rows out, spare = lt_rows(self.found, self.width)
        cdef bint has_room
        for t in range(rows + 1):
            self.share_out(t, self.shares)
            self.go_to(t)
            has_room = (rows + 1 - t) * n >= self.width  # so that later rows will overwrite the padding
            for j in range(self.count):
                self.load(self.chosen[j], t)
                out = lt_rows(self.out + (j * (rows + 1) + t) * n, self.count * (rows + 1) * n)
                form.signal_part(&self.row, self.responses + j, self.width, out if has_room else spare)
                for h in range(0 if has_room else 2):
                    memcpy(out.first + h * out.stride, spare.first + h * spare.stride, n * sizeof(double))
        for j in range(self.count):
            for t in range(rows):
                self.chosen_fractions[j * rows + t] = self.fractions[self.chosen[j] * rows + t]
        return 1


include "terms_products.pxi"
