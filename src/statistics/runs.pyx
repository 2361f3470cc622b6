"""Runs of one value in a signal; `_checks/frozen_signals.py` says what they are for."""

from libc.math cimport fabs, isnan
from libc.string cimport memchr, memcpy, memset

from lintrade._kernels.rowwise cimport Stage, Step, flag, unpadded_row

cdef double LONG = 10  # repeats
cdef double MOST_RUNS = 3  # An asset that has had more long runs has a signal that is switched on and off.
cdef double CHANGES_PER_RUN = 50, CHANGES_PER_REPEAT = 4
LONG_RUN, USUAL_RUNS = int(LONG), int(MOST_RUNS)

cdef enum:  # the fields of `Runs`
    VALUE, LENGTH, CHANGES, REPEATS, GAPS, LONG_RUNS, FIELDS


cdef inline bint all_differ(const double *a, const double *b, Py_ssize_t n) noexcept nogil:
    """Say whether two rows differ in every place and have no NaN, without a branch, so in vectors."""
    cdef Py_ssize_t i
    cdef long long alike = 0
    for i in range(n):
        alike |= 0 if fabs(a[i] - b[i]) > 0.0 else 1
    return not alike


cdef class Follower(Step):
    """Takes the `priced` cells of a signal into its `runs`, which has a row for each field of `Runs`.

    A signal is dense if it changes on most rows, unlike a flag or a monthly figure. The cells in a long run
    of a dense signal are marked in `stuck`, which starts as False. `sudden` marks the assets whose dense
    signal is in its first run of several repeats on the last row.

    A signal is `discrete` if its values recur, as ranks and caps do. One asset may then rest at a value other
    than zero, unless most assets rest at once. A signal that has had short rests may also rest at one of the
    `ends` of its range, as a clipped one does.
    """

    cdef Stage table
    cdef const flag *priced
    cdef flag *stuck
    cdef flag *sudden
    cdef double *runs
    cdef double *own
    cdef const double *ends
    cdef bint discrete
    cdef readonly Py_ssize_t stuck_cells

    def __init__(self, table, priced, runs, bint discrete, ends, stuck, sudden):
        self.rows, self.n = table.shape
        cdef Py_ssize_t cells = self.rows * self.n
        self.table, self.discrete = self.reader(table, self.rows, self.n, 0.0), discrete
        self.priced = <flag *>self.memory_of(priced, cells, 1, False)
        self.stuck = <flag *>self.memory_of(stuck, cells, 1, True)
        self.sudden = <flag *>self.memory_of(sudden, self.n, 1, True)
        self.runs = <double *>self.memory_of(runs, FIELDS * self.n, sizeof(double), True)
        self.ends = <double *>self.memory_of(ends, 2 * self.n, sizeof(double), False)
        self.own = self.doubles(FIELDS * self.n)

    cdef int work(self) except -1 nogil:
        cdef Py_ssize_t t, i, n = self.n
        cdef double *own = <double *>memcpy(self.own, self.runs, FIELDS * n * sizeof(double))
        self.stuck_cells = 0
        for t in range(self.rows):
            self.follow(unpadded_row(&self.table, t), self.priced + t * n, self.stuck + t * n)
        for i in range(n):
            self.sudden[i] = 1 < own[LENGTH * n + i] == own[REPEATS * n + i] and self.is_dense(own + i)
        return 1

    cdef void commit(self) noexcept nogil:
        memcpy(self.runs, self.own, FIELDS * self.n * sizeof(double))

    cdef inline bint is_dense(self, const double *own) noexcept nogil:
        cdef Py_ssize_t n = self.n
        cdef double changes = own[CHANGES * n], long_runs = own[LONG_RUNS * n]
        return (
            long_runs <= MOST_RUNS and changes >= CHANGES_PER_RUN * max(long_runs, 1.0)
            and changes >= CHANGES_PER_REPEAT * own[REPEATS * n] and changes > own[GAPS * n]
        )

    cdef inline void follow(self, const double *values, const flag *priced, flag *stuck) noexcept nogil:
        cdef Py_ssize_t i, n = self.n, given = 0, count = 0
        cdef double *own = self.own
        if memchr(priced, 0, n) == NULL and all_differ(values, own + VALUE * n, n):  # so every run ends
            memcpy(own + VALUE * n, values, n * sizeof(double))
            memset(own + LENGTH * n, 0, n * sizeof(double))
            for i in range(n):
                own[CHANGES * n + i] += 1
            return
        for i in range(n):
            if not priced[i]:
                continue
            if isnan(values[i]):
                own[GAPS * n + i] += not isnan(own[VALUE * n + i])
                continue
            given += 1
            if values[i] != own[VALUE * n + i]:
                own[VALUE * n + i], own[LENGTH * n + i] = values[i], 0.0
                own[CHANGES * n + i] += 1
            elif self.repeat(own + i, self.ends + i):
                stuck[i], count = True, count + 1
        for i in range(n if self.discrete and 0 < 2 * count <= given else 0):
            if stuck[i] and values[i] != 0.0:
                stuck[i], count = False, count - 1
        self.stuck_cells += count

    cdef inline bint repeat(self, double *own, const double *ends) noexcept nogil:
        """Count a repeat of one asset's value, and say whether it is stuck."""
        cdef Py_ssize_t n = self.n
        own[LENGTH * n] += 1
        own[REPEATS * n] += own[LENGTH * n] < LONG
        own[LONG_RUNS * n] += own[LENGTH * n] == LONG
        if own[LENGTH * n] < LONG or not self.is_dense(own):
            return False
        cdef bint at_an_end = own[VALUE * n] == ends[0] or own[VALUE * n] == ends[n]
        return not at_an_end or own[REPEATS * n] <= (LONG - 1) * own[LONG_RUNS * n]
