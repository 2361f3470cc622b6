"""The scaled signals as they were known on each row, and which assets take part in it.

The arguments are the Python classes of `_study/features`, and their arrays are contiguous.
"""

from libc.math cimport INFINITY, NAN, exp, fabs, isnan, log, pow, sqrt
from libc.string cimport memchr, memcpy, memset

from forms cimport LT_LANES, LT_LAPSE_ROWS, active_form, lt_form, lt_pooled, lt_scaling, lt_signal_lanes
from records cimport FIELDS, SignalState, swap_layout

from lintrade._kernels.rowwise cimport Stage, Step, flag, padded, row_in

import numpy as np

cdef const lt_form *form = active_form()

cdef double DECAY = 0.5 ** (1.0 / 2520)  # a signal's scale has a half-life of 2,520 rows
cdef double RETURN_CLIP = 6.0  # volatilities

include "scaling_across.pxi"
include "scaling_census.pxi"

cdef SignalState example
cdef SignalState[::1] examples = <SignalState[:1]>&example
SIGNAL_STATE = np.asarray(examples).dtype
POOL_STATE_SIZE = sizeof(PoolState) // sizeof(double)
LAPSE_ROWS, LARGEST_RETURN = LT_LAPSE_ROWS, RETURN_CLIP

cdef enum:  # the tables that the signals share. Each is NaN where an asset has no price or no volatility.
    ONES, VOLATILITY, PRICE_VOLATILITY, RETURNS, SHARED, OWN

cdef enum:  # what has become of an asset on a row
    LISTED, GONE, FORGOTTEN

DIVISORS = {"none": ONES, "volatility": VOLATILITY, "price": PRICE_VOLATILITY}
SOURCES = {"given": OWN, "forecast": OWN, "constant": ONES, "returns": RETURNS}


cdef struct Signal:
    int source, divisor  # each is one of the shared tables, unless the source is its `OWN`
    Stage raw
    bint ranked
    lt_scaling how


cdef class Scaler(Step):
    """Takes rows into a `FeatureState`, and fills in their `estimates`, which lag by the state's delay.

    A level is the raw signal over its divisor and over its own root mean square, clipped. It moves only where
    the asset has a price and a volatility. `history` is that of the prices in the signals' units, and
    `volatility` is in the account's. `live` marks where each signal has begun, and has not lapsed.
    """

    cdef Signal *signals
    cdef Py_ssize_t count, kept, width  # the signals, the state's recent rows, and a padded row's length
    cdef double delist_after
    cdef bint is_pooled, has_tables
    cdef Stage prices, ages, returns, own_volatility, account_volatility
    cdef double *shared[SHARED]
    cdef flag *fates
    cdef flag *live
    # The caller's running state, and beside each array the copy that is worked on.
    cdef SignalState *records[2]  # of the levels, and of the values that are pooled
    cdef double *lanes[2]
    cdef PoolState *pools
    cdef PoolState *new_pools
    cdef Estimates recent, new_recent
    cdef Estimates estimates, whole  # `whole` has the recent rows and then the new ones, but no signals
    cdef double *work_rows

    def __init__(self, state, raws, prices, history, volatility, estimates, live):
        cdef Py_ssize_t k, rows = len(prices), n = prices.shape[1], count = len(state.specs)
        cdef Py_ssize_t kept = len(state.recent.known), width = padded(n)
        self.rows, self.n, self.count, self.kept, self.width = rows, n, count, kept, width
        self.delist_after, self.is_pooled = state.delist_after, state.terms is not None
        self.prices, self.ages = self.reader(prices, rows, n, NAN), self.reader(history.ages, rows, n, 1.0)
        self.returns = self.reader(history.returns, rows, n, NAN)
        self.own_volatility = self.reader(history.volatility, rows, n, NAN)
        self.account_volatility = self.reader(volatility, rows, n, NAN)
        self.signals = <Signal *>self.take(count * sizeof(Signal))
        for k, spec in enumerate(state.specs):
            self.bind(self.signals + k, spec, raws[k])
        for k, records in enumerate([state.signals, *[state.terms and state.terms.values] * self.is_pooled]):
            self.records[k] = <SignalState *>self.memory_of(records, count * n, sizeof(SignalState), True)
            self.lanes[k] = self.doubles(count * width * FIELDS)
        if self.is_pooled:
            self.pools = <PoolState *>self.memory_of(state.terms.scales, count * POOL_STATE_SIZE, 8, True)
            self.new_pools = <PoolState *>self.take(count * sizeof(PoolState))
        self.has_tables = len(estimates.state) > 0
        self.estimates = estimates_in(self, estimates, 2 * count * self.has_tables, rows + 1)
        self.recent = estimates_in(self, state.recent, 2 * count, kept)
        self.new_recent.state = self.doubles(2 * count * kept * n)
        self.whole = Estimates(
            NULL, self.doubles((kept + rows) * n), <flag *>self.take((kept + rows) * n),
            <flag *>self.take((kept + rows) * n),
        )
        self.live = <flag *>self.memory_of(live, count * rows * n, 1, True)
        self.fates, self.work_rows = <flag *>self.take(rows * n), self.doubles(4 * width)

    cdef void bind(self, Signal *signal, spec, raw) except *:
        cdef int table
        signal.source, signal.divisor = SOURCES[spec.source], DIVISORS[spec.divisor]
        signal.ranked = spec.ranked
        signal.how = lt_scaling(
            spec.smoothing, DECAY, spec.centred, spec.ranked or spec.source in ("forecast", "constant")
        )
        if signal.source == OWN:
            signal.raw = self.reader(raw, self.rows, self.n, NAN)
        for table in (signal.source, signal.divisor):
            if table != OWN and self.shared[table] == NULL:
                self.shared[table] = self.doubles(self.rows * self.width)

    cdef int work(self) except -1 nogil:
        cdef Py_ssize_t k, t, i, n = self.n, before = self.kept * n, cells = self.rows * n
        copy_rows(&self.whole, 0, &self.recent, 0, before)
        memset(self.whole.known + before, 0, cells)
        for t in range(self.rows):
            self.take_prices(t)
        for k in range(self.count):
            self.take_signal(k)
        for i in range(before, before + cells):
            if isnan(self.whole.volatility[i]):
                self.whole.volatility[i], self.whole.known[i] = 1.0, False
        copy_rows(&self.estimates, 0, &self.whole, 0, cells + n)
        return 1

    cdef void commit(self) noexcept nogil:
        cdef Py_ssize_t k, j, before = self.kept * self.n
        for j in range(1 + self.is_pooled):
            for k in range(self.count):
                swap_layout(
                    form, <double *>(self.records[j] + k * self.n), self.lanes_of(j, k), self.n, False
                )
        if self.is_pooled:
            memcpy(self.pools, self.new_pools, self.count * sizeof(PoolState))
        memcpy(self.recent.state, self.new_recent.state, 2 * self.count * before * sizeof(double))
        copy_rows(&self.recent, 0, &self.whole, self.rows * self.n, before)

    cdef inline double *lanes_of(self, Py_ssize_t j, Py_ssize_t k) noexcept nogil:
        return self.lanes[j] + k * self.width * FIELDS

    cdef void take_prices(self, Py_ssize_t t) noexcept nogil:
        """Write a row of the shared tables, and of all else that the prices alone decide."""
        cdef Py_ssize_t i, k, n = self.n, width = self.width, at = (self.kept + t) * n
        cdef const double *ages = row_in(&self.ages, t)
        cdef const double *known = row_in(&self.own_volatility, t)
        cdef const double *other
        cdef double *volatility = self.work_rows
        cdef double *out
        cdef flag *updated = self.whole.updated + at
        cdef flag *fates = self.fates + t * n
        memcpy(self.whole.volatility + at, row_in(&self.account_volatility, t), n * sizeof(double))
        memcpy(volatility, known, width * sizeof(double))
        memset(fates, LISTED, n)
        for i in range(n):
            updated[i] = not isnan(known[i])
            if ages[i] != 0.0:
                volatility[i], updated[i] = NAN, False
                fates[i] = self.fate(t, i, ages[i], known[i])
        for k in range(SHARED):
            if self.shared[k] == NULL:
                continue
            out = <double *>memcpy(self.shared[k] + t * width, volatility, width * sizeof(double))
            if k == ONES:
                for i in range(width):
                    out[i] = out[i] * 0.0 + 1.0
            elif k == PRICE_VOLATILITY:
                other = row_in(&self.prices, t)
                for i in range(width):
                    out[i] *= other[i]
            elif k == RETURNS:
                other = row_in(&self.returns, t)
                for i in range(width):
                    out[i] = clipped(other[i] / out[i], RETURN_CLIP)

    cdef flag fate(self, Py_ssize_t t, Py_ssize_t i, double age, double volatility) noexcept nogil:
        """A delisted asset's signals are forgotten once, since another asset may take its name."""
        cdef Py_ssize_t k
        if age == self.delist_after and not isnan(volatility):
            return FORGOTTEN
        for k in range(self.count if not t and age > self.delist_after else 0):
            if self.records[0][k * self.n + i].weight > 0.0:
                return FORGOTTEN
        return GONE if age >= self.delist_after else LISTED

    cdef void take_signal(self, Py_ssize_t k) noexcept nogil:
        cdef Py_ssize_t t, j, i, n = self.n, width = self.width, nonzero
        cdef Signal *signal = self.signals + k
        cdef lt_scaling unscaled = lt_scaling(signal.how.smoothing, DECAY, False, True)
        cdef lt_signal_lanes *lanes = <lt_signal_lanes *>self.lanes_of(0, k)
        cdef double *levels = self.work_rows
        cdef double *second = levels + width  # the changes, or else the pooled values
        cdef const double *raw
        cdef const double *divisors
        cdef const flag *fates
        for j in range(1 + self.is_pooled):
            swap_layout(form, <double *>(self.records[j] + k * n), self.lanes_of(j, k), n, True)
        if self.is_pooled:
            self.new_pools[k] = self.pools[k]
        for t in range(self.kept):
            for j in range(2):
                self.keep(
                    k + j * self.count, t, self.recent.state + ((k + j * self.count) * self.kept + t) * n
                )
        for t in range(self.rows):
            fates, divisors = self.fates + t * n, self.shared[signal.divisor] + t * width
            raw = row_in(&signal.raw, t) if signal.source == OWN else self.shared[signal.source] + t * width
            if signal.ranked:
                raw = standardised_across(raw, levels + 2 * width, width)
            for i in range(n if memchr(fates, FORGOTTEN, n) != NULL else 0):
                if fates[i] == FORGOTTEN:
                    self.forget(k, i)
            nonzero = form.track_signal(lanes, &signal.how, width, raw, divisors, levels, second)
            self.mark(k, t, levels, nonzero == n)
            if self.is_pooled:
                form.track_signal(
                    <lt_signal_lanes *>self.lanes_of(1, k), &unscaled, width, raw, divisors, second,
                    levels + 3 * width,
                )
                # An asset that has gone keeps its last value, which must not go on setting the scale.
                for i in range(n if memchr(fates, GONE, n) != NULL or memchr(fates, FORGOTTEN, n) else 0):
                    second[i] = second[i] if fates[i] == LISTED else NAN
                pool(second, width, signal.how.centred, self.new_pools + k)
            self.keep(k, self.kept + t, levels)
            self.keep(self.count + k, self.kept + t, second)

    cdef void forget(self, Py_ssize_t k, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t j, field
        for j in range(1 + self.is_pooled):
            for field in range(FIELDS):
                self.lanes_of(j, k)[(i // LT_LANES * FIELDS + field) * LT_LANES + i % LT_LANES] = 0.0

    cdef inline void mark(self, Py_ssize_t k, Py_ssize_t t, double *levels, bint all_live) noexcept nogil:
        """Note where a signal has a value and where it is live, and make its level 0 where it has none."""
        cdef Py_ssize_t i, n = self.n
        cdef const lt_signal_lanes *lanes = <lt_signal_lanes *>self.lanes_of(0, k)
        cdef flag *known = self.whole.known + (self.kept + t) * n
        cdef flag *live = self.live + (k * self.rows + t) * n
        memset(live, True, n)
        if all_live:
            memset(known, True, n)
        for i in range(0 if all_live else n):
            if isnan(levels[i]):
                levels[i], live[i] = 0.0, False
            else:
                known[i] = True
                if levels[i] == 0.0:
                    live[i] = lanes[<size_t>i // LT_LANES].squares[<size_t>i % LT_LANES] > 0.0

    cdef inline void keep(self, Py_ssize_t table, Py_ssize_t row, const double *values) noexcept nogil:
        """Put a row in the estimates and among the new recent ones, as far as it belongs there."""
        cdef Py_ssize_t n = self.n, size = n * sizeof(double)
        if row <= self.rows and self.has_tables:
            memcpy(self.estimates.state + (table * (self.rows + 1) + row) * n, values, size)
        if row >= self.rows:
            memcpy(self.new_recent.state + (table * self.kept + row - self.rows) * n, values, size)
