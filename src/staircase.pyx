"""The backtest of many thresholds in one pass.

At threshold q the position has the sign of the last p with |p| >= q. Over sorted thresholds the
positions are therefore a staircase of alternating signs, and a step overwrites a prefix of it. Only a
record, the largest |p| since the sign last changed, can change anything. So the pass has two stages:
collect the records without branching, then book each range that flips into difference arrays.
"""

from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.math cimport fabs, isinf, isnan
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from columns cimport CHUNK, STAGE, Column, check_interrupt, column_of, window
from forms cimport LT_RUN, active_form, lt_finder, lt_form, lt_rows

import numpy as np

from lintrade._kernels.totals import SweepTotals

cdef const lt_form *form = active_form()

cdef enum:
    RUNS = 16  # of LT_RUN steps in a STAGE
    TILE = 16  # columns that are copied at a time
    BELOW = 2  # sentinels under the staircase, so that the next two runs can always be read

cdef extern from *:
    """
    #ifdef _MSC_VER
    #include <intrin.h>
    static int trailing_zeros(unsigned __int64 x) { unsigned long n; _BitScanForward64(&n, x); return n; }
    #else
    #define trailing_zeros __builtin_ctzll
    #endif
    """
    int trailing_zeros(uint64_t x) noexcept nogil
    const uint64_t SIGN "0x8000000000000000ull"


cdef inline uint64_t to_bits(double x) noexcept nogil:
    cdef uint64_t bits = 0
    memcpy(&bits, &x, sizeof(bits))
    return bits


cdef inline double from_bits(uint64_t bits) noexcept nogil:
    cdef double x = 0.0
    memcpy(&x, &bits, sizeof(x))
    return x


cdef struct Finder:
    lt_finder search
    int64_t missing_signals, missing_returns
    bint infinite


cdef struct Records:
    # Those of one stage are rows[first:STAGE].
    Py_ssize_t first
    int32_t rows[STAGE]
    double returns_before[STAGE]  # by row


cdef Finder finder_above(double floor) noexcept nogil:
    return Finder(lt_finder(floor, floor, 0.0, 0), 0, 0, False)


cdef void search_awkward(
    Finder *finder, const double *signal, const double *returns, Py_ssize_t n, uint32_t *marks, double *before
) noexcept nogil:
    """A short run, or one with missing values, through a clean copy. A zero signal is never a record."""
    cdef double clean[2][LT_RUN]
    cdef Py_ssize_t t
    memset(clean, 0, sizeof(clean))
    for t in range(n):
        finder.missing_signals += isnan(signal[t]) != 0
        finder.missing_returns += isnan(returns[t]) != 0
        finder.infinite |= isinf(signal[t]) or isinf(returns[t])
        clean[0][t] = 0.0 if isnan(signal[t]) else signal[t]
        clean[1][t] = 0.0 if isnan(returns[t]) else returns[t]
    form.records(&finder.search, clean[0], clean[1], 1, True, marks, before)


cdef void find_records(
    Finder *finder, const double *signal, const double *returns, Py_ssize_t n, Records *found
) noexcept nogil:
    cdef uint32_t marks[RUNS]
    cdef uint64_t pair
    cdef Py_ssize_t run, at = 0, first = STAGE
    memset(marks, 0, sizeof(marks))
    while at < n:
        at += LT_RUN * form.records(
            &finder.search, signal + at, returns + at, (n - at) // LT_RUN, False, marks + at // LT_RUN,
            found.returns_before + at,
        )
        if at < n:
            search_awkward(
                finder, signal + at, returns + at, min(n - at, <Py_ssize_t>LT_RUN), marks + at // LT_RUN,
                found.returns_before + at,
            )
            at += LT_RUN
    for run in range(RUNS, 0, -2):  # the lowest bit is the latest step
        pair = <uint64_t>marks[run - 2] << LT_RUN | marks[run - 1]
        while pair:
            first -= 1
            found.rows[first] = <int32_t>(run * LT_RUN - 1 - trailing_zeros(pair))
            pair &= pair - 1
    found.first = first


def record_sizes(const double[:] signal not None):
    """|p| at every record: the only thresholds at which a backtest can change."""
    cdef Finder finder = finder_above(0.0)
    cdef Column column = column_of(signal, signal.shape[0])
    cdef double buffer[STAGE]
    cdef Records found
    cdef const double *p
    cdef double[::1] sizes = np.empty(min(signal.shape[0], <Py_ssize_t>CHUNK))
    cdef Py_ssize_t at = 0, end, n, k, count
    pieces = [np.empty(0)]
    while at < signal.shape[0]:
        end, count = min(signal.shape[0], at + CHUNK), 0
        with nogil:
            while at < end:
                n = min(end - at, <Py_ssize_t>STAGE)
                p = window(column, at, n, buffer)
                find_records(&finder, p, p, n, &found)
                for k in range(found.first, STAGE):
                    sizes[count] = fabs(p[found.rows[k]])
                    count += 1
                at += n
        pieces.append(np.array(sizes[:count]))
        check_interrupt(None)
    return np.concatenate(pieces)


cdef class Ladder:
    """Sorted, non-negative thresholds, with a table that counts those at or below a size."""

    cdef uint64_t[::1] rungs  # as bits, with a sentinel
    cdef int32_t[::1] below  # thresholds in earlier buckets
    cdef Py_ssize_t count
    cdef int64_t base, buckets
    cdef int shift

    def __cinit__(self, const double[::1] thresholds not None):
        cdef Py_ssize_t k, count = thresholds.shape[0]
        cdef int64_t span, bucket = 0, own
        if not 0 < count < 2**31 - 1:
            raise ValueError(f"a sweep takes between 1 and 2**31 - 2 thresholds, not {count}")
        self.count = count
        self.rungs = np.empty(count + 1, np.uint64)
        for k in range(count):
            if not thresholds[k] >= (thresholds[k - 1] if k else 0.0):
                raise ValueError("thresholds must be sorted and non-negative")
            self.rungs[k] = to_bits(thresholds[k]) & ~SIGN
        self.rungs[count] = SIGN
        # Buckets of equal width in the bit pattern suit both even and geometric grids.
        self.base = to_bits(max(thresholds[count > 1], thresholds[count - 1] * 2.0**-40)) & ~SIGN
        span = max(<int64_t>self.rungs[count - 1] - self.base, 0)
        while span >> self.shift > min(16 * count, count + 65536):
            self.shift += 1
        self.buckets = (span >> self.shift) + 1
        self.below = np.empty(self.buckets + 2, np.int32)
        for k in range(count + 1):
            own = self.bucket_of(self.rungs[k]) if k < count else self.buckets + 1
            while bucket <= own:
                self.below[bucket] = <int32_t>k
                bucket += 1

    cdef inline int64_t bucket_of(self, uint64_t size) noexcept nogil:
        return min(max(<int64_t>size - self.base, 0) >> self.shift, self.buckets)

    cdef inline Py_ssize_t level(self, uint64_t size) noexcept nogil:
        cdef int64_t bucket = self.bucket_of(size)
        cdef Py_ssize_t middle, low = self.below[bucket], high = self.below[bucket + 1]
        while high - low > 1:
            middle = (low + high) >> 1
            if self.rungs[middle] <= size:
                low = middle
            else:
                high = middle
        return low + (self.rungs[low] <= size)


cdef struct Flips:
    double returns  # sum over the flips of the new sign times the returns so far
    double count


cdef struct Detail:
    double costs
    double tops_a_trade  # the threshold below this one was the highest that some step reached, and traded


cdef struct Entry:
    double sign, returns_before, cost


cdef inline void add_flips(
    Flips *flips, Py_ssize_t start, Py_ssize_t end, double signed_returns
) noexcept nogil:
    """start < end."""
    cdef Flips first = flips[start], last = flips[end]
    flips[start] = Flips(first.returns + signed_returns, first.count + 1.0)
    flips[end] = Flips(last.returns - signed_returns, last.count - 1.0)


cdef inline Py_ssize_t pick(Py_ssize_t condition, Py_ssize_t yes, Py_ssize_t no) noexcept nogil:
    """For a condition of 0 or 1 that no branch predictor could learn."""
    return no ^ ((yes ^ no) & -condition)


cdef class Sweep:
    """One path's running totals at every threshold of a ladder; feed it any number of pieces.

    The lowest run of the staircase has the sign `side` and ends at `reach`. The runs above it, of
    alternating signs, end at ends[depth], ..., ends[1] = `entered`. Above that the position is flat.
    """

    cdef Ladder ladder
    cdef Finder finder
    cdef Flips *flips  # differences between neighbouring thresholds
    cdef Detail *details  # likewise; kept only with per-step costs, or on request
    cdef Entry *entries
    cdef Py_ssize_t *ends
    cdef Py_ssize_t depth, reach, entered, side
    cdef bint detailed

    def __cinit__(self, Ladder ladder not None, bint detailed=False):
        self.ladder, self.detailed = ladder, detailed
        self.finder = finder_above(from_bits(max(ladder.rungs[0], <uint64_t>1) - 1))
        self.flips = <Flips *>PyMem_Calloc(ladder.count + 1, sizeof(Flips))
        self.details = <Detail *>PyMem_Calloc(ladder.count + 1, sizeof(Detail))
        self.entries = <Entry *>PyMem_Calloc(ladder.count, sizeof(Entry))
        self.ends = <Py_ssize_t *>PyMem_Calloc(BELOW + ladder.count + 3, sizeof(Py_ssize_t))
        if not (self.flips and self.details and self.entries and self.ends):
            raise MemoryError

    def __dealloc__(self):
        PyMem_Free(self.flips)
        PyMem_Free(self.details)
        PyMem_Free(self.entries)
        PyMem_Free(self.ends)

    cdef inline void detail(
        self, Py_ssize_t start, Py_ssize_t end, Py_ssize_t level, double cost
    ) noexcept nogil:
        self.details[start].costs += cost
        self.details[end].costs -= cost
        self.details[end].tops_a_trade += end == level

    cdef void book(self, const Records *found, const double *signal, const double *costs) noexcept nogil:
        cdef Py_ssize_t *ends = self.ends + BELOW
        cdef Py_ssize_t *top = ends + self.depth
        cdef Flips *flips = self.flips
        cdef Py_ssize_t i, k, level, turned, passed, end = top[0], reach = self.reach, side = self.side
        cdef Py_ssize_t keys[STAGE + 1]  # twice the level, plus the sign bit
        cdef double signed_returns[STAGE]
        cdef Py_ssize_t key, joined, beyond, entered = self.entered
        cdef bint detailed = self.detailed
        cdef double cost, amount
        cdef uint64_t bits
        for i in range(found.first, STAGE):
            bits = to_bits(signal[found.rows[i]])
            # A record reaches level 1 at least. The stack relies on it, even if the caller is overwriting
            # the signal meanwhile.
            keys[i] = 2 * max(self.ladder.level(bits & ~SIGN), 1) + <Py_ssize_t>(bits >> 63)
            signed_returns[i] = from_bits(to_bits(found.returns_before[found.rows[i]]) ^ (bits & SIGN))
        keys[STAGE] = 0
        key = keys[found.first]
        for i in range(found.first, STAGE):
            # Loads come before stores here, so that none has to wait for a store's address.
            level, turned, key = key >> 1, (key ^ side) & 1, keys[i + 1]
            side ^= turned
            amount, joined, beyond = signed_returns[i], (top + turned - 1)[0], (top + turned - 2)[0]
            top[1] = reach
            top, end, reach = top + turned, pick(turned, reach, end), reach & (turned - 1)
            while reach < level:  # one turn for each opposite run that the record reaches into
                if level >= entered:
                    cost = 0.0 if costs == NULL else costs[found.rows[i]]
                    self.overwrite(top - ends, reach, level, side, amount, cost)
                    top, end, reach, entered = ends, ends[0], level, level
                    break
                passed, k = level >= end, min(end, level)
                add_flips(flips, reach, k, amount)
                if detailed:
                    self.detail(reach, k, level, 0.0 if costs == NULL else costs[found.rows[i]])
                # Past the end of an opposite run lies one of the same sign, which joins the lowest.
                reach, end = pick(passed, joined, k), pick(passed, beyond, end)
                top -= 2 * passed
                if reach >= level:
                    break
                joined, beyond = (top - 1)[0], (top - 2)[0]
        self.depth, self.reach, self.side = top - ends, reach, side

    cdef void overwrite(
        self, Py_ssize_t depth, Py_ssize_t reach, Py_ssize_t level, Py_ssize_t side, double signed_returns,
        double cost,
    ) noexcept nogil:
        """A record that reaches over the whole staircase, and perhaps into the flat above it."""
        cdef Py_ssize_t k
        for k in range(BELOW + depth, BELOW, -2):
            if reach < self.ends[k]:
                add_flips(self.flips, reach, self.ends[k], signed_returns)
                self.detail(reach, self.ends[k], level, cost)
            reach = self.ends[k - 1]
        for k in range(self.entered, level):
            self.entries[k] = Entry(1 - 2 * side, (1 - 2 * side) * signed_returns, cost)
        self.details[level].tops_a_trade += level > self.entered
        self.entered = level

    def feed(
        self, const double[:] signal not None, const double[:] returns not None, const double[:] costs, stop
    ):
        """Take the next steps. Return False at an infinity."""
        cdef Py_ssize_t n = signal.shape[0]
        return bool(self.take(column_of(signal, n), column_of(returns, n), column_of(costs, n), n, stop))

    cdef int take(self, Column p, Column r, Column c, Py_ssize_t total, stop) except -1:
        cdef Py_ssize_t at = 0, end, n
        cdef double buffers[3][STAGE]
        cdef const double *piece
        cdef Records found
        self.detailed |= c.data != NULL
        while at < total:
            end = min(total, at + CHUNK)
            with nogil:
                while at < end:
                    n = min(end - at, <Py_ssize_t>STAGE)
                    piece = window(p, at, n, buffers[0])
                    find_records(&self.finder, piece, window(r, at, n, buffers[1]), n, &found)
                    self.book(&found, piece, window(c, at, n, buffers[2]))
                    at += n
            if self.finder.infinite:
                return False
            check_interrupt(stop)
        return True

    def totals(self, double short_size, double long_size):
        table = np.zeros((8, self.ladder.count))
        self.fill(table, short_size, long_size)
        return SweepTotals(*table, self.finder.missing_signals, self.finder.missing_returns)

    cdef void fill(self, double[:, ::1] table, double short_size, double long_size) noexcept:
        """Rows of zeros become the arrays of SweepTotals, in order."""
        cdef Py_ssize_t k, run = self.depth, end = self.reach
        cdef double sign = 1 - 2 * self.side, total = self.finder.search.returns
        cdef double count = 0.0, returns = 0.0, costs = 0.0
        cdef Entry entry
        with nogil:
            for k in range(self.entered, self.ladder.count):
                table[4, k] = total
            for k in range(self.entered):
                if k == end:
                    end, sign = self.ends[BELOW + run], -sign
                    run -= 1
                entry = self.entries[k]
                count += self.flips[k].count
                # With no flips the sums are zero, not the rounding left by lower thresholds.
                returns = returns + self.flips[k].returns if count else 0.0
                costs = costs + self.details[k].costs if count else 0.0
                # Summation by parts: sum(position * return) from the returns so far at each trade.
                table[0, k] = (
                    (long_size if sign > 0 else -short_size) * total
                    - (long_size if entry.sign > 0 else -short_size) * entry.returns_before
                    - (short_size + long_size) * returns
                )
                table[1, k], table[2, k] = count, costs
                table[3, k], table[4, k], table[5, k] = entry.sign, entry.returns_before, entry.cost
                table[6, k], table[7, k] = sign, self.details[k + 1].tops_a_trade


cdef class Tiles:
    """The columns of a panel. Those of a row-major one are copied out a few at a time."""

    cdef const double[:, :] values
    cdef double[:, ::1] copies

    def __cinit__(self, const double[:, :] values, Py_ssize_t rows, Py_ssize_t columns):
        self.values, self.copies = values, None
        if values is not None:
            if values.shape[0] != rows or values.shape[1] != columns:
                raise ValueError("columns of unequal lengths")
            if values.strides[1] == sizeof(double) and columns >= 4:
                self.copies = np.empty((min(columns, <Py_ssize_t>TILE), rows // 16 * 16 + 24))

    cdef Column column(self, Py_ssize_t k) noexcept:
        """They must be asked for in order."""
        if self.values is None or not self.values.shape[0]:
            return Column(NULL, sizeof(double))
        if self.copies is None:
            return Column(<const char *>&self.values[0, k], self.values.strides[0])
        if k % TILE == 0:
            with nogil:
                form.transpose(
                    lt_rows(<double *>&self.values[0, k], self.values.strides[0] // 8),
                    lt_rows(&self.copies[0, 0], self.copies.shape[1]),
                    self.values.shape[0],
                    min(self.values.shape[1] - k, <Py_ssize_t>TILE),
                )
        return Column(<const char *>&self.copies[k % TILE, 0], sizeof(double))


def sweep(Ladder ladder not None, signal, returns, costs, double short_size, double long_size, stop):
    """The SweepTotals of a panel, with a row for each column; or None at an infinity."""
    cdef Py_ssize_t k, rows = signal.shape[0], columns = signal.shape[1]
    cdef Tiles p = Tiles(signal, rows, columns), r = Tiles(returns, rows, columns)
    cdef Tiles c = Tiles(costs, rows, columns)
    cdef double[:, :, ::1] tables = np.zeros((8, columns, ladder.count))
    cdef int64_t[:, ::1] missing = np.zeros((2, columns), np.int64)
    cdef Sweep state
    for k in range(columns):
        state = Sweep(ladder)
        if not state.take(p.column(k), r.column(k), c.column(k), rows, stop):
            return None
        state.fill(tables[:, k], short_size, long_size)
        missing[0, k], missing[1, k] = state.finder.missing_signals, state.finder.missing_returns
    return SweepTotals(*np.asarray(tables), *np.asarray(missing))
