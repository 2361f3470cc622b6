"""One session's kept quotes: where orders fill, how the mid moves next, and many rules' markouts."""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from lintrade.capi cimport lt_quote_cost

import numpy as np

cdef enum:
    CASES = 8  # of a latency and a fee, which are valued side by side


cdef struct Cases:
    const int64_t *latencies
    const double *fees
    Py_ssize_t count
    int64_t horizon


cdef struct Meeting:  # what an order meets
    double mids[CASES]
    double costs[CASES]
    double mark  # the mid a horizon after the order
    int64_t time
    Py_ssize_t latest[CASES]
    Py_ssize_t marked  # these two are the quotes from which to search for the next order's


cdef struct Candidate:  # a rule's account
    double sums[CASES]
    double squares[CASES]
    double paid[CASES]  # for its position, which is on a `side`, and was ordered at a time `since`
    double side, mark
    int64_t since


cdef class Tape:
    """A quote is in force from its time `until` the next stamp, even that of one that was not kept."""

    cdef const int64_t[::1] time, until
    cdef const double[::1] bid, ask
    cdef Py_ssize_t n

    def __init__(self, time, until, bid, ask):
        self.time, self.until, self.bid, self.ask, self.n = time, until, bid, ask, len(time)
        if not 0 < self.n == len(until) == len(bid) == len(ask):
            raise ValueError("columns of unequal lengths")

    cdef inline Py_ssize_t latest(self, Py_ssize_t at, int64_t time) noexcept nogil:
        """Return the last quote from `at` on whose time has come."""
        cdef const int64_t *times = &self.time[0]
        cdef Py_ssize_t passed = 4
        while passed == 4 and at + 4 < self.n:  # four at a time, since a branch on each would be mispredicted
            passed = (times[at + 1] <= time) + (times[at + 2] <= time) + (times[at + 3] <= time)
            passed += times[at + 4] <= time
            at += passed
        while passed == 4 and at + 1 < self.n and times[at + 1] <= time:
            at += 1
        return at

    cdef inline Py_ssize_t filling(self, Py_ssize_t latest, int64_t time) noexcept nogil:
        """Return the `latest` quote if it is still in force, and else the next, if there is one."""
        return latest + ((self.until[latest] <= time) & (latest + 1 < self.n))

    cdef inline double mid(self, Py_ssize_t i) noexcept nogil:
        return 0.5 * (self.bid[i] + self.ask[i])

    def fills(self, const int64_t[::1] rows, int64_t latency):
        """Return the quote at which an order fills, for each of some rising rows."""
        cdef int64_t[::1] out = np.empty(rows.shape[0], np.int64)
        cdef Py_ssize_t k, at = 0
        if rows.shape[0] and not 0 <= np.min(rows) <= np.max(rows) < self.n:
            raise ValueError("a row is out of range")
        with nogil:
            for k in range(rows.shape[0]):
                at = self.latest(max(at, <Py_ssize_t>rows[k]), self.time[rows[k]] + latency)
                out[k] = self.filling(at, self.time[rows[k]] + latency)
        return out.base

    def moves(self, int64_t latency, const int64_t[::1] horizons):
        """Return the mid's move from the fill of each row's order to each horizon after its arrival."""
        cdef double[:, ::1] out = np.empty((horizons.shape[0], self.n))
        cdef int64_t[::1] fills = self.fills(np.arange(self.n, dtype=np.int64), latency)
        cdef Py_ssize_t h, i, at
        with nogil:
            for h in range(horizons.shape[0]):
                at = 0
                for i in range(self.n):
                    at = self.latest(max(at, <Py_ssize_t>fills[i]), self.time[i] + latency + horizons[h])
                    out[h, i] = self.mid(at) - self.mid(fills[i])
        return out.base

    cdef inline void meet(self, Py_ssize_t i, const Cases *cases, Meeting *met) noexcept nogil:
        """Find what an order on row i meets in each case. The rows must not fall from call to call."""
        cdef Py_ssize_t c, fill
        met.time = self.time[i]
        met.marked = self.latest(max(met.marked, i), met.time + cases.horizon)
        met.mark = self.mid(met.marked)
        for c in range(cases.count):
            met.latest[c] = self.latest(max(met.latest[c], i), met.time + cases.latencies[c])
            fill = self.filling(met.latest[c], met.time + cases.latencies[c])
            met.mids[c] = self.mid(fill)
            met.costs[c] = lt_quote_cost(self.bid[fill], self.ask[fill], cases.fees[c])

    def markouts(
        self,
        const double[:, ::1] forecasts,
        const double[::1] multiples,
        const double[:, :, ::1] thresholds,
        double fee,
        const int64_t[::1] latencies,
        const double[::1] fees,
        int64_t horizon,
    ):
        """Trade each forecast by each multiple and threshold, from flat, and value each position.

        A position that is closed within the `horizon` is worth what it made. Any other has its entry and its
        exit each valued at the mid a horizon later, and the exit goes with the next position, whose noise it
        shares. The rules plan with the `fee`, and each case fills them at its own latency and fee.
        `thresholds` rise, with the shape (forecasts, multiples, levels). Return the sums of the values and of
        their squares, with that shape and a last axis for the cases.
        """
        cdef Py_ssize_t count = forecasts.shape[0], each = multiples.shape[0], levels = thresholds.shape[2]
        cdef Py_ssize_t i, h, m, k, at
        if not (
            forecasts.shape[1] == self.n and (thresholds.shape[0], thresholds.shape[1]) == (count, each)
            and levels and 0 < latencies.shape[0] == fees.shape[0] <= CASES
        ):
            raise ValueError("tables of unequal shapes")
        cdef Cases cases = Cases(&latencies[0], &fees[0], fees.shape[0], horizon)
        cdef double[:, ::1] space = np.zeros((count * each * levels, sizeof(Candidate) // sizeof(double)))
        cdef Candidate *candidates = <Candidate *>&space[0, 0]
        cdef Candidate *own
        # For each forecast and multiple, and for each side: the lowest threshold that is not on that side.
        cdef double[:, ::1] lowest = np.asarray(thresholds)[:, :, 0].reshape(-1, 1).repeat(2, axis=1)
        cdef const double *steps
        cdef double cost, size, excess, side
        cdef bint has_met, is_short
        cdef Meeting met
        memset(&met, 0, sizeof(met))
        with nogil:
            for i in range(self.n - 1):
                cost, has_met = lt_quote_cost(self.bid[i], self.ask[i], fee), False
                for h in range(count):
                    size, is_short = fabs(forecasts[h, i]), forecasts[h, i] < 0.0
                    for m in range(each):
                        excess, at = size - multiples[m] * cost, h * each + m
                        if not excess > lowest[at, is_short]:
                            continue
                        if not has_met:
                            self.meet(i, &cases, &met)
                        own, steps = candidates + at * levels, &thresholds[h, m, 0]
                        k, side, has_met = 0, -1.0 if is_short else 1.0, True
                        while k < levels and (own[k].side == side or excess > steps[k]):
                            if own[k].side != side:
                                turn(own + k, side, &met, horizon)
                            k += 1
                        lowest[at, is_short] = steps[k] if k < levels else INFINITY
                        lowest[at, 1 - is_short] = steps[0]
            self.meet(self.n - 1, &cases, &met)
            for k in range(space.shape[0]):
                turn(candidates + k, 0.0, &met, horizon)
        totals = space.base[:, : 2 * CASES].reshape(count, each, levels, 2, CASES)
        return np.moveaxis(totals, 3, 0)[..., : cases.count]


cdef inline void turn(Candidate *own, double side, const Meeting *met, int64_t horizon) noexcept nogil:
    """Value the position that is held, and take one on another side."""
    cdef double values[CASES]
    cdef double held = own.side, mark = own.mark, is_timely = met.time - own.since < horizon
    cdef int c
    for c in range(CASES):
        values[c] = held * (is_timely * met.mids[c] + (1.0 - is_timely) * mark) - held * held * met.costs[c]
    for c in range(CASES):
        values[c] -= own.paid[c]
        own.sums[c] += values[c]
        own.squares[c] += values[c] * values[c]
    for c in range(CASES):
        values[c] = side * met.mids[c] + met.costs[c] + (1.0 - is_timely) * held * (met.mark - met.mids[c])
    memcpy(own.paid, values, sizeof(values))
    own.side, own.mark, own.since = side, met.mark, met.time
