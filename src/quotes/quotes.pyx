"""Raw quotes: which of them count, and a backtest that crosses the spread a latency after each order."""

from libc.math cimport INFINITY, fabs, isinf
from libc.stdint cimport INT64_MAX, int64_t, uint64_t
from libc.stdlib cimport qsort
from tiles cimport lt_prefetch

from lintrade.capi cimport LT_SESSION_GAP, lt_quote_cost, lt_quote_is_sound, lt_quote_step

import numpy as np

SESSION_GAP = LT_SESSION_GAP

cdef enum:
    SIDE = 8  # kept quotes on each side of a fill that show whether its price was fleeting
    AHEAD = 8  # fills whose quotes are fetched from memory before their turn
    STREAM_AHEAD = 2048  # bytes by which a backtest fetches each column ahead
    REACH = 128  # rows on each side in which those are looked for

# A fleeting price is better than the median of its neighbours by this share of the price, and by this many
# times the sum of their interquartile range and its spread.
cdef double FLEETING_SHARE = 1e-4, FLEETING_RANGES = 4.0


cdef struct Quotes:
    const int64_t *time
    const double *bid
    const double *ask
    Py_ssize_t n


cdef Quotes quotes_of(const int64_t[::1] time, const double[::1] bid, const double[::1] ask) except *:
    if not 0 < time.shape[0] == bid.shape[0] == ask.shape[0]:
        raise ValueError("columns of unequal lengths")
    return Quotes(&time[0], &bid[0], &ask[0], time.shape[0])


cdef inline bint is_kept(const Quotes *q, Py_ssize_t i) noexcept nogil:
    """Of quotes with one stamp, the last stands. It is kept if it is sound."""
    return (i + 1 == q.n or q.time[i + 1] != q.time[i]) and lt_quote_is_sound(q.bid[i], q.ask[i])


def screen(time, bid, ask):
    """Return the rows that are kept, and the time until which each is in force. Times must not fall."""
    cdef Quotes q = quotes_of(time, bid, ask)
    cdef int64_t[::1] rows = np.empty(q.n + 1, np.int64), until = np.empty(q.n + 1, np.int64)
    cdef Py_ssize_t i, usable = 0
    with nogil:
        for i in range(q.n):  # without a branch, since half of the stamps may be repeats
            rows[usable], until[usable] = i, q.time[i + 1] if i + 1 < q.n else INT64_MAX
            usable += (until[usable] != q.time[i]) & lt_quote_is_sound(q.bid[i], q.ask[i])
    return np.asarray(rows[:usable]), np.asarray(until[:usable])


cdef int ascending(const void *a, const void *b) noexcept nogil:
    return ((<double *>a)[0] > (<double *>b)[0]) - ((<double *>a)[0] < (<double *>b)[0])


cdef inline double windfall(const Quotes *q, Py_ssize_t row, double side) noexcept nogil:
    """Return by how much a fleeting price beats the quotes around it, for a buy at +1 or a sale at -1."""
    cdef const double *price = q.ask if side > 0.0 else q.bid
    cdef double gains[2 * SIDE]
    cdef double gain, spread = q.ask[row] - q.bid[row]
    # If a price is fleeting, the lower quartile of its neighbours is beyond this.
    cdef double least = max(FLEETING_RANGES * spread, (1 - 1 / FLEETING_RANGES) * FLEETING_SHARE * price[row])
    cdef Py_ssize_t[2] reached = [row, row]
    cdef double[2] farthest = [0.0, 0.0]
    cdef Py_ssize_t turn, j, step, count = 0, near = 0
    # Half are from before the fill and half from after. Near a session's end, the other side makes up.
    for turn in range(3):
        step = 1 if turn == 1 else -1
        j = reached[turn % 2] + step
        while count < (2 * SIDE if turn else SIDE) and 0 <= j < q.n and (j - row) * step <= REACH:
            if (q.time[j] - q.time[row]) * step > LT_SESSION_GAP:
                break
            if is_kept(q, j):
                farthest[turn % 2] = gains[count] = side * (price[j] - price[row])
                near, count = near + (gains[count] <= least), count + 1
                if near > SIDE // 2:
                    return 0.0
            reached[turn % 2], j = j, j + step
    if count < 2 * SIDE or (reached[0] > row - SIDE and farthest[0] <= least) or (
        reached[1] < row + SIDE and farthest[1] <= least
    ):
        return 0.0  # too few quotes, or a short side that does not show the price to have come back
    qsort(gains, 2 * SIDE, sizeof(double), ascending)
    gain = (gains[SIDE - 1] + gains[SIDE]) / 2
    spread += gains[SIDE + SIDE // 2 - 1] - gains[SIDE // 2]
    return gain if gain > max(FLEETING_SHARE * price[row], FLEETING_RANGES * spread) else 0.0


def cross(time, bid, ask, const int64_t[::1] rows, const double[::1] quantities):
    """Return each fill's price, what it paid beyond the mid, and whether it met a fleeting price."""
    cdef Quotes q = quotes_of(time, bid, ask)
    cdef Py_ssize_t k, row, back, n = min(rows.shape[0], quantities.shape[0])
    cdef double[::1] prices = np.zeros(n), costs = np.zeros(n)
    cdef unsigned char[::1] is_fleeting = np.zeros(n, np.uint8)
    cdef double side, unearned
    with nogil:
        for k in range(n):
            row = 8 * rows[min(k + AHEAD, n - 1)]
            for back in range(0, 64, 40):  # the fill's own quote, and the five before it
                lt_prefetch(<const char *>q.time, row - back)
                lt_prefetch(<const char *>q.bid, row - back)
                lt_prefetch(<const char *>q.ask, row - back)
            row, side = rows[k], 1.0 if quantities[k] > 0.0 else -1.0
            if 0 <= row < q.n:
                unearned = windfall(&q, row, side)
                prices[k] = (q.ask if side > 0.0 else q.bid)[row] + side * unearned
                costs[k], is_fleeting[k] = fabs(quantities[k]) * (q.ask[row] - q.bid[row]) / 2, unearned > 0.0
    return prices.base, costs.base, is_fleeting.base.view(bool)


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


cdef inline Py_ssize_t next_event(
    const Quotes *q, const double *signal, Py_ssize_t i, int64_t last_kept, double position,
    const double *rule, double fee,
) noexcept nogil:
    """Return the first row from i > 0 on that may trade, start a session or be out of order; or else q.n."""
    cdef const int64_t *time = q.time
    cdef int64_t latest = time[i - 1], deadline = min(last_kept, INT64_MAX - LT_SESSION_GAP) + LT_SESSION_GAP
    # The larger of the signal times each of these is its pull towards a side that is not held.
    cdef double up = -1.0 if position > 0.0 else 1.0, down = 1.0 if position < 0.0 else -1.0
    cdef double threshold = rule[0], multiple = rule[1], level = threshold
    while i < q.n and latest <= time[i] <= deadline:
        if multiple != 0.0:
            level = threshold + multiple * lt_quote_cost(q.bid[i], q.ask[i], fee)
        if max(up * signal[i], down * signal[i]) >= level:
            break
        if not i & 7:
            lt_prefetch(<const char *>(time + i), STREAM_AHEAD)
            lt_prefetch(<const char *>(signal + i), STREAM_AHEAD)
            lt_prefetch(<const char *>(q.bid + i), STREAM_AHEAD)
            lt_prefetch(<const char *>(q.ask + i), STREAM_AHEAD)
        latest, i = time[i], i + 1
    return i


cdef inline bint starts_session(const Quotes *q, Py_ssize_t i) noexcept nogil:
    """Return whether a kept quote comes over LT_SESSION_GAP after the last one."""
    cdef Py_ssize_t last = i - 1
    while last >= 0 and not is_kept(q, last):
        last -= 1
    return last >= 0 and <uint64_t>q.time[i] - <uint64_t>q.time[last] > <uint64_t>LT_SESSION_GAP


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
    cdef double[2] rule = [threshold, multiple]
    cdef double position = 0.0, after
    cdef int64_t last_kept = q.time[0]  # of the quotes that were not skipped
    cdef Py_ssize_t i = 0, fault = -1
    cdef bint kept
    with nogil:
        while i < q.n:
            if i and q.time[i] < q.time[i - 1]:
                fault = i
                break
            if lt_quote_is_sound(q.bid[i], q.ask[i]):
                kept = is_kept(&q, i)
                if kept and starts_session(&q, i):
                    end_session(&q, &orders, i - 1, latency)
                    position = 0.0
                if isinf(signal[i]) and position * signal[i] != INFINITY:
                    fault = i
                    break
                after = lt_quote_step(position, signal[i], rule, lt_quote_cost(q.bid[i], q.ask[i], fee))
                if after != position and kept:
                    position = positions[orders.count] = after
                    rows[orders.count] = i
                    orders.count += 1
                last_kept = q.time[i] if kept else last_kept
            i = next_event(&q, &signal[0], i + 1, last_kept, position, rule, fee)
        if fault < 0:
            end_session(&q, &orders, q.n - 1, latency)
    made = [rows.base, fills.base, positions.base]
    return *[x[: orders.count].copy() for x in made], fault
