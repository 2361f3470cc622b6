"""The backtest of many thresholds in one pass.

At threshold q the position has the sign of the last p with |p| >= q. Over sorted thresholds the
positions are therefore a staircase of alternating signs, and a step overwrites a prefix of it. Only a
record, the largest |p| since the sign last changed, can change anything. So the pass has two stages:
collect the records without branching, then book each range that flips into difference arrays.
"""

from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy, memset

from columns cimport CHUNK, STAGE, Column, check_interrupt, window
from forms cimport LT_BLOCK, active_form, lt_finder, lt_form, lt_records, lt_rows
from tables cimport READ, Table, address, column_of, has_contiguous_rows, open_table, table_like

import numpy as np

from lintrade._kernels.totals import SweepTotals

cdef const lt_form *form = active_form()
cdef Column ABSENT = Column(NULL, 0, 0)

cdef enum:
    TILE = 16  # columns that are copied at a time

cdef extern from *:
    bint unlikely(bint condition) noexcept nogil
    const uint64_t SIGN "0x8000000000000000ull"


cdef inline uint64_t to_bits(double x) noexcept nogil:
    cdef uint64_t bits = 0
    memcpy(&bits, &x, sizeof(bits))
    return bits


cdef inline double from_bits(uint64_t bits) noexcept nogil:
    cdef double x = 0.0
    memcpy(&x, &bits, sizeof(x))
    return x


include "staircase_records.pxi"
include "staircase_ladder.pxi"


cdef struct Flips:
    double returns  # sum over the flips of the new sign times the returns so far
    double count


cdef struct Detail:
    double costs
    double breakpoints  # steps that traded at the threshold below this one, and reached no higher one


cdef struct Entry:
    double sign, returns_before, cost


cdef inline void add_flips(
    Flips *flips, Py_ssize_t start, Py_ssize_t end, double signed_returns
) noexcept nogil:
    """Book one flip for each threshold in [start, end), which may be empty."""
    flips[start] = Flips(flips[start].returns + signed_returns, flips[start].count + 1.0)
    flips[end] = Flips(flips[end].returns - signed_returns, flips[end].count - 1.0)


cdef inline double cost_of(const double *costs, const lt_records *found, Py_ssize_t i) noexcept nogil:
    return 0.0 if costs == NULL else costs[found.rows[i]]


cdef inline Py_ssize_t pick(Py_ssize_t condition, Py_ssize_t yes, Py_ssize_t no) noexcept nogil:
    """Return `yes` if the condition is 1 and `no` if it is 0, without a branch that would be mispredicted."""
    return no ^ ((yes ^ no) & -condition)


cdef class Sweep:
    """One path's running totals at every threshold of a ladder; feed it any number of pieces.

    The lowest run of the staircase has the sign `side` and ends at `reach`. The runs above it, of
    alternating signs, end at ends[depth], ..., ends[1] = `entered`. Above that the position is flat,
    and ends[0] is the first level that reaches there.
    """

    cdef Ladder ladder
    cdef lt_finder finder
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
        self.ends = <Py_ssize_t *>PyMem_Calloc(ladder.count + 3, sizeof(Py_ssize_t))
        if not (self.flips and self.details and self.entries and self.ends):
            raise MemoryError
        self.ends[0] = 1

    def __dealloc__(self):
        PyMem_Free(self.flips)
        PyMem_Free(self.details)
        PyMem_Free(self.entries)
        PyMem_Free(self.ends)

    cdef inline void detail(
        self, Py_ssize_t start, Py_ssize_t end, Py_ssize_t level, double cost
    ) noexcept nogil:
        """Note a record's flips of the thresholds in [start, end), if there are any."""
        if start < end:
            self.details[start].costs += cost
            self.details[end].costs -= cost
            self.details[end].breakpoints += end == level

    cdef void book(self, const lt_records *found, const double *costs) noexcept nogil:
        cdef Py_ssize_t *top = self.ends + self.depth
        cdef Flips *flips = self.flips
        cdef Py_ssize_t i, level, turned, start, end = top[0], reach = self.reach, count = found.count
        cdef uint64_t sizes[STAGE]
        cdef uint64_t levels[STAGE]  # at first, their buckets
        cdef Py_ssize_t sides[STAGE + 1]
        cdef double amounts[STAGE]
        cdef double size, amount, least = from_bits(self.ladder.rungs[0])
        cdef bint detailed = self.detailed
        cdef Levels search = self.ladder.levels
        sides[0] = self.side
        for i in range(count):  # this loop is vectorised
            # A record reaches level 1 at least. The stack relies on it, even if the caller is overwriting
            # the signal meanwhile.
            size = fabs(found.signal[i])
            size = size if size > least else least
            sizes[i], levels[i] = to_bits(size), bucket_of(&search, size)
            sides[i + 1] = to_bits(found.signal[i]) >> 63
            amounts[i] = from_bits(to_bits(found.returns_before[i]) ^ (to_bits(found.signal[i]) & SIGN))
        for i in range(count):
            levels[i] = level_of(&search, sizes[i], levels[i])
        for i in range(count):
            level, turned, amount = levels[i], sides[i] ^ sides[i + 1], amounts[i]
            # At a turn the lowest run goes on the stack. No branch predictor could learn when that is.
            top[1] = reach
            top, end, start = top + turned, pick(turned, reach, end), reach & (turned - 1)
            while unlikely(level >= end):
                if top == self.ends:
                    self.enter(level, found.signal[i], found.returns_before[i], cost_of(costs, found, i))
                    start, end = level, top[0]
                    break
                add_flips(flips, start, end, amount)
                if detailed:
                    self.detail(start, end, level, cost_of(costs, found, i))
                # Past the end of an opposite run lies one of the same sign, which joins the lowest.
                start = min((top - 1)[0], self.entered)
                top -= min(top - self.ends, 2)
                end = top[0]
            reach = max(start, level)
            add_flips(flips, start, reach, amount)
            if unlikely(detailed):
                self.detail(start, reach, level, cost_of(costs, found, i))
        self.depth, self.reach, self.side = top - self.ends, reach, sides[count]

    cdef void enter(self, Py_ssize_t level, double p, double returns_before, double cost) noexcept nogil:
        """Book a record that reaches into the flat part above the staircase."""
        cdef Py_ssize_t k
        for k in range(self.entered, level):
            self.entries[k] = Entry(1 - 2 * <int>(to_bits(p) >> 63), returns_before, cost)
        self.details[level].breakpoints += 1
        self.entered, self.ends[0] = level, level + 1

    def feed(self, signal, returns, stop):
        """Take the next steps of one column. Return False at an infinity."""
        cdef Table p = open_table(signal, READ), r = table_like(&p, returns, READ)
        return bool(self.take(column_of(&p, 0), column_of(&r, 0), ABSENT, p.rows, stop))

    cdef int take(self, Column p, Column r, Column c, Py_ssize_t total, stop) except -1:
        cdef Py_ssize_t at = 0, end, n
        cdef double buffers[3][STAGE]
        cdef const double *piece
        cdef lt_records found
        self.detailed |= c.data != NULL
        while at < total:
            end = min(total, at + CHUNK)
            with nogil:
                while at < end:
                    n = min(end - at, <Py_ssize_t>STAGE)
                    piece = window(form, p, at, n, buffers[0])
                    if not find_records(&self.finder, piece, window(form, r, at, n, buffers[1]), n, &found):
                        break
                    self.book(&found, window(form, c, at, n, buffers[2]))
                    at += n
            if at < end:
                return False
            check_interrupt(stop)
        return True

    def totals(self, double short_size, double long_size):
        table = np.zeros((8, self.ladder.count))
        self.fill(table, short_size, long_size)
        return SweepTotals(*table, self.finder.missing_signals, self.finder.missing_returns)

    cdef void fill(self, double[:, ::1] table, double short_size, double long_size) noexcept:
        """Fill rows of zeros with the arrays of SweepTotals, in the order of its fields."""
        cdef Py_ssize_t k, run = self.depth, end = self.reach
        cdef double sign = 1 - 2 * self.side, total = self.finder.returns
        cdef double count = 0.0, returns = 0.0, costs = 0.0
        cdef Entry entry
        with nogil:
            for k in range(self.entered, self.ladder.count):
                table[4, k] = total
            for k in range(self.entered):
                if k == end:
                    end, sign = self.ends[run], -sign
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
                table[6, k], table[7, k] = sign, self.details[k + 1].breakpoints


cdef class Tiles:
    """The columns of a panel. Those of a row-major one are copied out a few at a time."""

    cdef Table table
    cdef double[:, ::1] copies

    @staticmethod
    cdef Tiles of(Table table):
        cdef Tiles tiles = Tiles()
        tiles.table, tiles.copies = table, None
        if has_contiguous_rows(&table) and table.columns >= 4:
            tiles.copies = np.empty((min(table.columns, <Py_ssize_t>TILE), table.rows // 16 * 16 + 24))
        return tiles

    cdef Column column(self, Py_ssize_t k) noexcept:
        """Return column k. The columns must be asked for in order."""
        if self.copies is None:
            return column_of(&self.table, k)
        if k % TILE == 0:
            with nogil:
                form.transpose(
                    lt_rows(<double *>address(&self.table, 0, k), self.table.row_stride // 8),
                    lt_rows(&self.copies[0, 0], self.copies.shape[1]),
                    self.table.rows,
                    min(self.table.columns - k, <Py_ssize_t>TILE),
                )
        return Column(<const char *>&self.copies[k % TILE, 0], sizeof(double), sizeof(double))


def sweep(Ladder ladder not None, signal, returns, costs, double short_size, double long_size, stop):
    """Return the SweepTotals of a panel, with a row for each column; None at an infinity."""
    cdef Tiles p = Tiles.of(open_table(signal, READ)), r = Tiles.of(table_like(&p.table, returns, READ))
    cdef Tiles c = None if costs is None else Tiles.of(table_like(&p.table, costs, READ))
    cdef Py_ssize_t k, rows = p.table.rows, columns = p.table.columns
    cdef double[:, :, ::1] tables = np.zeros((8, columns, ladder.count))
    cdef int64_t[:, ::1] missing = np.zeros((2, columns), np.int64)
    cdef Sweep state
    for k in range(columns):
        state = Sweep(ladder)
        if not state.take(p.column(k), r.column(k), ABSENT if c is None else c.column(k), rows, stop):
            return None
        state.fill(tables[:, k], short_size, long_size)
        missing[0, k], missing[1, k] = state.finder.missing_signals, state.finder.missing_returns
    return SweepTotals(*np.asarray(tables), *np.asarray(missing))
