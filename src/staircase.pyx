"""The backtest of many thresholds in one pass.

At threshold q the position has the sign of the last p with |p| >= q. Over sorted thresholds the
positions are therefore a staircase of alternating signs, and a step overwrites a prefix of it. Only a
record, the largest |p| since the sign last changed, can change anything. So the pass has two stages:
collect the records without branching, then book each range that flips into difference arrays.
"""

from libc.math cimport isfinite, isnan
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy

from columns cimport CHUNK, STAGE, Column, check_interrupt, column_of, item, window
from forms cimport LT_QUIET, active_form, lt_form

import numpy as np

cdef const lt_form *form = active_form()

cdef extern from *:
    const uint64_t SIGN "0x8000000000000000ull"
    const uint64_t INFINITE "0x7ff0000000000000ull"


cdef inline uint64_t to_bits(double x) noexcept nogil:
    cdef uint64_t bits = 0
    memcpy(&bits, &x, sizeof(bits))
    return bits


cdef inline double from_bits(uint64_t bits) noexcept nogil:
    cdef double x = 0.0
    memcpy(&x, &bits, sizeof(x))
    return x


cdef struct Record:
    uint64_t signal  # as bits: non-negative doubles sort like their bit patterns
    double returns_before
    Py_ssize_t row


cdef struct Finder:
    uint64_t floor  # the smallest size that can trade
    uint64_t record
    double returns
    int64_t missing_signals, missing_returns
    bint infinite


cdef Py_ssize_t find_records(
    Finder *finder, const double *signal, const double *returns, Py_ssize_t n, Record *found
) noexcept nogil:
    """found has room for n + 1."""
    cdef Py_ssize_t t = 0, end, count = 0
    cdef uint64_t bits, is_record, floor = finder.floor
    cdef uint64_t side = finder.record & SIGN, record = finder.record & ~SIGN
    cdef double r, total = finder.returns, skipped, reach, least = from_bits(floor)
    while t < n:
        reach, skipped = max(from_bits(record), least), 0.0
        t += form.quiet(
            signal + t, returns + t, n - t, -reach if side else -least, least if side else reach, &skipped
        )
        total += skipped
        end = min(n, t + 2 * LT_QUIET)
        while t < end:
            bits, r = to_bits(signal[t]), returns[t]
            if (bits & ~SIGN) >= INFINITE:
                finder.missing_signals += 1
                finder.infinite |= not isnan(signal[t])
                bits = 0
            if not isfinite(r):
                finder.missing_returns += 1
                finder.infinite |= not isnan(r)
                r = 0.0
            found[count] = Record(bits, total, t)
            total += r
            # On the other side the sign bit survives the xor, and beats any record.
            is_record = ((bits ^ side) > record) & ((bits & ~SIGN) >= floor)
            count += is_record
            record ^= (record ^ (bits & ~SIGN)) & (0 - is_record)
            side ^= (side ^ (bits & SIGN)) & (0 - is_record)
            t += 1
    finder.record, finder.returns = side | record, total
    return count


def record_sizes(const double[:] signal not None):
    """|p| at every record: the only thresholds at which a backtest can change."""
    cdef Finder finder = Finder(1, 0, 0.0, 0, 0, False)
    cdef Column column = column_of(signal, signal.shape[0])
    cdef double buffer[STAGE]
    cdef Record found[STAGE + 1]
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
                for k in range(find_records(&finder, p, p, n, found)):
                    sizes[count] = from_bits(found[k].signal & ~SIGN)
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
    double returns  # sum over flips of the new sign times the returns so far
    double costs
    int64_t count
    bint tops_a_trade  # the threshold below this entry was the highest that some step reached and moved


cdef struct Entry:
    double sign, returns_before, cost


cdef class Sweep:
    """One path's running totals at every threshold of a ladder; feed it any number of pieces."""

    cdef Ladder ladder
    cdef Finder finder
    cdef Flips[::1] flips  # differences between neighbouring thresholds
    cdef Entry[::1] entries
    cdef Py_ssize_t[::1] ends  # the staircase: where each run of one sign ends, the lowest run last
    cdef Py_ssize_t depth
    cdef double sign  # of the lowest run

    def __cinit__(self, Ladder ladder not None):
        self.ladder = ladder
        self.finder = Finder(max(ladder.rungs[0], <uint64_t>1), 0, 0.0, 0, 0, False)
        self.flips = np.zeros(ladder.count + 1, np.dtype("f8,f8,i8,i4", align=True))
        self.entries = np.zeros(ladder.count, np.dtype("f8,f8,f8"))
        self.ends = np.zeros(ladder.count + 1, np.intp)

    cdef void book(self, const Record *found, Py_ssize_t count, Column costs, Py_ssize_t at) noexcept nogil:
        cdef Flips *flips = &self.flips[0]
        cdef Py_ssize_t *ends = &self.ends[0]
        cdef Py_ssize_t i, k, level, start, end, depth = self.depth
        cdef Py_ssize_t levels[STAGE]
        cdef double sign, signed_returns, cost = 1.0, lowest = self.sign
        cdef bint opposite
        for i in range(count):
            levels[i] = self.ladder.level(found[i].signal & ~SIGN)
        for i in range(count):
            level = levels[i]
            sign = 1.0 - 2.0 * <int>(found[i].signal >> 63)
            opposite = sign != lowest
            if depth and not opposite and level <= ends[depth - 1]:
                continue
            if costs.data != NULL:
                cost = item(costs, at + found[i].row)
            signed_returns = sign * found[i].returns_before
            start = 0
            while depth and start < level:
                end = ends[depth - 1]
                if opposite:
                    k = min(end, level)
                    flips[start].returns += signed_returns
                    flips[start].costs += cost
                    flips[start].count += 1
                    flips[k].returns -= signed_returns
                    flips[k].costs -= cost
                    flips[k].count -= 1
                    flips[k].tops_a_trade |= k == level
                    if end > level:
                        start = level
                        break
                depth -= 1
                start = end
                opposite = not opposite
            if start < level:  # above the staircase the position is still flat
                for k in range(start, level):
                    self.entries[k] = Entry(sign, found[i].returns_before, cost)
                flips[level].tops_a_trade = True
                start = level
            elif depth and not opposite:  # the new run reaches one of its own sign
                depth -= 1
                start = ends[depth]
            ends[depth] = start
            depth += 1
            lowest = sign
        self.depth, self.sign = depth, lowest

    def feed(
        self, const double[:] signal not None, const double[:] returns not None, const double[:] costs, stop
    ):
        """Take the next steps. Return False at an infinity."""
        cdef Py_ssize_t at = 0, end, n, count, total = signal.shape[0]
        cdef Column p = column_of(signal, total), r = column_of(returns, total), c = column_of(costs, total)
        cdef double buffers[2][STAGE]
        cdef Record found[STAGE + 1]
        while at < total:
            end = min(total, at + CHUNK)
            with nogil:
                while at < end:
                    n = min(end - at, <Py_ssize_t>STAGE)
                    count = find_records(
                        &self.finder, window(p, at, n, buffers[0]), window(r, at, n, buffers[1]), n, found
                    )
                    self.book(found, count, c, at)
                    at += n
            if self.finder.infinite:
                return False
            check_interrupt(stop)
        return True

    def totals(self, double short_size, double long_size):
        """Return a table with a column for each threshold, and the missing signals and returns.

        Its rows: gross P&L; flips; the sum of the costs at the flips (1 each without per-step costs);
        the first sign, 0 if there was no trade; the returns before it; the cost at it; the last sign;
        and whether sizes just above the threshold trade differently.
        """
        cdef Py_ssize_t k, run = self.depth - 1
        cdef double[:, ::1] table = np.zeros((8, self.ladder.count))
        cdef double sign = self.sign, total = self.finder.returns
        cdef Flips running = Flips(0.0, 0.0, 0, False)
        cdef Entry entry
        table[4, :] = total
        with nogil:
            for k in range(self.ends[0] if self.depth else 0):
                if k == self.ends[run]:
                    run -= 1
                    sign = -sign
                entry = self.entries[k]
                running.count += self.flips[k].count
                # With no flips the sums are zero, not the rounding left by lower thresholds.
                running.returns = running.returns + self.flips[k].returns if running.count else 0.0
                running.costs = running.costs + self.flips[k].costs if running.count else 0.0
                # Summation by parts: sum(position * return) from the returns so far at each trade.
                table[0, k] = (
                    (long_size if sign > 0 else -short_size) * total
                    - (long_size if entry.sign > 0 else -short_size) * entry.returns_before
                    - (short_size + long_size) * running.returns
                )
                table[1, k], table[2, k] = running.count, running.costs
                table[3, k], table[4, k], table[5, k] = entry.sign, entry.returns_before, entry.cost
                table[6, k], table[7, k] = sign, self.flips[k + 1].tops_a_trade
        return np.asarray(table), self.finder.missing_signals, self.finder.missing_returns
