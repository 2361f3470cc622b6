"""Raw quotes: which of them count, and a backtest that crosses the spread a latency after each order."""

from libc.math cimport fabs, isinf
from libc.stdint cimport INT64_MAX, int64_t, uint64_t

from lintrade.capi cimport LT_SESSION_GAP, lt_quote_cost, lt_quote_is_sound, lt_quote_step

import numpy as np

SESSION_GAP = LT_SESSION_GAP

cdef enum:
    NEIGHBOURS = 64  # rows on each side in which a quote's neighbours are looked for

# A spike lies beyond both its neighbours by this share of the price, and by this many of their spreads.
cdef double SPIKE_SHARE = 0.005, SPIKE_SPREADS = 5.0


cdef struct Quotes:
    const int64_t *time
    const double *bid
    const double *ask
    Py_ssize_t n


cdef Quotes quotes_of(const int64_t[::1] time, const double[::1] bid, const double[::1] ask) except *:
    if not 0 < time.shape[0] == bid.shape[0] == ask.shape[0]:
        raise ValueError("columns of unequal lengths")
    return Quotes(&time[0], &bid[0], &ask[0], time.shape[0])


cdef inline bint stands(const Quotes *q, Py_ssize_t i) noexcept nogil:
    """Of quotes with one stamp, the last stands."""
    return i + 1 == q.n or q.time[i + 1] != q.time[i]


cdef inline int beyond(const Quotes *q, Py_ssize_t i, int step) noexcept nogil:
    """Return +1 or -1 if a quote is far above or below the next usable one in a direction, and else 0."""
    cdef Py_ssize_t j = i + step
    cdef double margin
    while 0 <= j < q.n and (j - i) * step <= NEIGHBOURS:
        if stands(q, j) and lt_quote_is_sound(q.bid[j], q.ask[j]):
            margin = max(SPIKE_SHARE * q.bid[j], SPIKE_SPREADS * (q.ask[j] - q.bid[j]))
            if (q.time[j] - q.time[i]) * step > LT_SESSION_GAP:
                return 0
            return (q.bid[i] > q.ask[j] + margin) - (q.ask[i] < q.bid[j] - margin)
        j += step
    return 0


cdef inline bint is_spike(const Quotes *q, Py_ssize_t i) noexcept nogil:
    cdef int side = beyond(q, i, -1)
    return side != 0 and side == beyond(q, i, 1)


cdef inline bint is_kept(const Quotes *q, Py_ssize_t i) noexcept nogil:
    return stands(q, i) and lt_quote_is_sound(q.bid[i], q.ask[i]) and not is_spike(q, i)


def screen(time, bid, ask):
    """Return the rows that are kept, the time until which each is in force, and the rows of the spikes.

    The times must not run backwards.
    """
    cdef Quotes q = quotes_of(time, bid, ask)
    cdef int64_t[::1] rows = np.empty(q.n + 1, np.int64), until = np.empty(q.n + 1, np.int64)
    cdef Py_ssize_t i, usable = 0
    cdef bint has_jumped
    spikes = []
    with nogil:
        for i in range(q.n):  # without a branch, since half of the stamps may be repeats
            rows[usable], until[usable] = i, q.time[i + 1] if i + 1 < q.n else INT64_MAX
            usable += (until[usable] != q.time[i]) & lt_quote_is_sound(q.bid[i], q.ask[i])
        for i in range(1, usable):
            has_jumped = fabs(q.bid[rows[i]] - q.bid[rows[i - 1]]) > SPIKE_SHARE / 2 * q.bid[rows[i]]
            if has_jumped and is_spike(&q, rows[i]):
                with gil:
                    spikes.append(rows[i])
    found = np.asarray(rows[:usable]), np.asarray(until[:usable])
    if spikes:
        others = ~np.isin(found[0], spikes)
        found = found[0][others], found[1][others]
    return *found, np.array(spikes, np.int64)


cdef struct Orders:
    int64_t *rows
    int64_t *fills
    double *positions
    Py_ssize_t count, first_of_session


cdef inline Py_ssize_t in_force(const Quotes *q, Py_ssize_t at, Py_ssize_t last, int64_t time) noexcept nogil:
    """Return the last row from `at` to `last` whose time has come."""
    while at < last and q.time[at + 1] <= time:
        at += 1
    return at


cdef void end_session(const Quotes *q, Orders *orders, Py_ssize_t last, int64_t latency) noexcept nogil:
    """Close the position on the last kept quote up to `last`, and fill all the session's orders."""
    cdef Py_ssize_t k, at = 0
    if orders.count == orders.first_of_session:
        return
    while not is_kept(q, last):
        last -= 1
    orders.count -= orders.rows[orders.count - 1] == last
    if orders.count > orders.first_of_session:
        orders.rows[orders.count], orders.positions[orders.count] = last, 0.0
        orders.count += 1
    for k in range(orders.first_of_session, orders.count):
        at = in_force(q, max(at, <Py_ssize_t>orders.rows[k]), last, q.time[orders.rows[k]] + latency)
        while at != orders.rows[k] and not is_kept(q, at):
            at += 1
        orders.fills[k] = at
    orders.first_of_session = orders.count


def backtest(
    time, bid, ask, const double[::1] signal, double threshold, double multiple, double fee, int64_t latency
):
    """Return each order's row, the row at which it fills, and the position after it; and any row at fault.

    A row is at fault if its time runs backwards, or if its signal is infinite. Otherwise that is -1.
    """
    cdef Quotes q = quotes_of(time, bid, ask)
    if signal.shape[0] != q.n:
        raise ValueError("columns of unequal lengths")
    # Only the pages that orders reach take any memory.
    cdef int64_t[::1] rows = np.empty(q.n, np.int64), fills = np.empty(q.n, np.int64)
    cdef double[::1] positions = np.empty(q.n)
    cdef Orders orders = Orders(&rows[0], &fills[0], &positions[0], 0, 0)
    cdef const int64_t *times = q.time
    cdef const double *bids = q.bid
    cdef const double *asks = q.ask
    cdef const double *signals = &signal[0]
    cdef double[2] rule = [threshold, multiple]
    cdef double position = 0.0, cost, pull, after
    cdef int64_t now, latest = times[0], last_sound = times[0]
    cdef Py_ssize_t i, fault = -1
    with nogil:
        for i in range(q.n):
            now = times[i]
            if now < latest:
                fault = i
                break
            latest = now
            if not lt_quote_is_sound(bids[i], asks[i]):
                continue
            if <uint64_t>now - <uint64_t>last_sound > <uint64_t>LT_SESSION_GAP:
                end_session(&q, &orders, i - 1, latency)
                position = 0.0
            last_sound, cost = now, lt_quote_cost(bids[i], asks[i], fee)
            # Nearly every quote fails this test, which costs less than the rule's own two.
            pull = fabs(signals[i]) if position == 0.0 else -position * signals[i]
            if pull >= threshold + multiple * cost:
                if isinf(signals[i]):
                    fault = i
                    break
                after = lt_quote_step(position, signals[i], rule, cost)
                if after != position and is_kept(&q, i):
                    position = positions[orders.count] = after
                    rows[orders.count] = i
                    orders.count += 1
        if fault < 0:
            end_session(&q, &orders, q.n - 1, latency)
    made = [rows.base, fills.base, positions.base]
    return *[x[: orders.count].copy() for x in made], fault
