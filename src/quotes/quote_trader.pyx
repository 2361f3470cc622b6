# cython: binding=False
"""The trader of quotes, and its signals and rule over many quotes at once. The logic is in lintrade.h."""

from cpython.pycapsule cimport PyCapsule_New
from libc.math cimport isnan
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from lintrade.capi cimport (
    LT_QUOTE_CAPSULE_NAME, LT_QUOTE_SIGNALS, LT_RULE_HEADER, lt_quote_cost, lt_quote_forecast,
    lt_quote_signals, lt_quote_signals_update, lt_quote_step, lt_quote_trader, lt_quote_trader_of,
    lt_quote_update, lt_quote_update_with,
)

import numpy as np

SIGNALS, RULE_HEADER = LT_QUOTE_SIGNALS, LT_RULE_HEADER

cdef enum:
    MOST_SIGNALS = 64

MOST_OWN_SIGNALS = MOST_SIGNALS

cdef int64_t MOST_MICROSECONDS = 3_000_000_000_000_000  # since 1970


cdef double update_from_c(
    lt_quote_trader *state, int64_t time, double bid, double ask, double bid_size, double ask_size
) noexcept nogil:
    return lt_quote_update(state, time, bid, ask, bid_size, ask_size)


cdef double update_with_from_c(
    lt_quote_trader *state, int64_t time, double bid, double ask, const double *signals
) noexcept nogil:
    return lt_quote_update_with(state, time, bid, ask, signals)


cdef class Core:
    cdef lt_quote_trader state
    cdef object arrays  # keeps alive what the state points to
    cdef bint needs_sizes
    cdef int64_t least_time  # of a first quote

    def update(self, time_ns, double bid, double ask, bid_size=None, ask_size=None, *, signals=None):
        """update(time_ns, bid, ask, bid_size=None, ask_size=None, *, signals=None)

        Take one quote and return the position to hold. A quote that is unsound or old changes nothing. A
        trader that was fitted on your own signals needs their values, by name or in their order.
        """
        cdef double values[MOST_SIGNALS]
        cdef Py_ssize_t k, count = self.state.signal_count
        cdef int64_t time = time_ns if type(time_ns) is int else getattr(time_ns, "value", time_ns)
        if 0 < time < self.least_time and isnan(self.state.fair_price):
            raise ValueError(f"time_ns must be in nanoseconds since 1970, as in the study, and {time} is not")
        if count and hasattr(signals, "keys") and list(signals.keys()) != list(range(count)):
            if missing := set(self.signals) - set(map(str, signals.keys())):
                raise ValueError(f"this trader needs the signals {self.signals}, and got none for {missing}")
            named = {str(name): value for name, value in signals.items()}
            signals = [named[name] for name in self.signals]
        if (0 if signals is None else len(signals)) != count:
            raise ValueError(f"this trader takes {count or 'no'} signals of your own")
        if count:
            for k, value in enumerate(signals):
                values[k % count] = value
            return lt_quote_update_with(&self.state, time, bid, ask, values)
        if bid_size is not None and ask_size is not None:
            return lt_quote_update(&self.state, time, bid, ask, bid_size, ask_size)
        if self.needs_sizes or self.arrays is None:
            raise ValueError("this trader was fitted on quotes with sizes, so it needs bid_size and ask_size")
        return lt_quote_update(&self.state, time, bid, ask, 0.0, 0.0)

    @property
    def position(self):
        """The position held now."""
        return self.state.position

    @property
    def fair_price(self):
        """The last sound quote's mid plus the forecast of its move; NaN before any."""
        return self.state.fair_price

    @property
    def capsule(self):
        """A capsule of the ``lt_quote_trader`` inside, for C extensions; valid while this trader lives."""
        return PyCapsule_New(&self.state, LT_QUOTE_CAPSULE_NAME, NULL)

    def _hold(self, double position):
        self.state.position = position

    def _install(self, const double[:, ::1] rules, const int64_t[::1] starts, double fee, int own_signals):
        if not 0 <= own_signals <= MOST_SIGNALS or not 0 < rules.shape[0] == starts.shape[0] or (
            rules.shape[1] != LT_RULE_HEADER + (own_signals or LT_QUOTE_SIGNALS)
        ):
            raise ValueError("the rules have the wrong shape")
        self.state = lt_quote_trader_of(&rules[0, 0], own_signals, fee)
        self.state.starts, self.state.rule_count = &starts[0], rules.shape[0]
        self.least_time = MOST_MICROSECONDS if starts[starts.shape[0] - 1] > 100 * MOST_MICROSECONDS else 0
        self.arrays = np.asarray(rules), np.asarray(starts)
        self.needs_sizes = not own_signals and self.arrays[0][:, -3:].any()

    def _snapshot(self):
        """Return the arguments of `_install`, and those of `_resume`."""
        return (*self.arrays, self.state.fee, self.state.signal_count), (
            self.state.position, self.state.fair_price, self.state.late, self.state.seen
        )

    def _resume(self, double position, double fair_price, int late, lt_quote_signals seen):
        self.state.position, self.state.fair_price = position, fair_price
        self.state.late, self.state.seen = late, seen

    def _addresses(self):
        function = <size_t>update_with_from_c if self.state.signal_count else <size_t>update_from_c
        return function, <size_t>&self.state


cdef class Signals:
    """The built-in signals of one session."""

    cdef lt_quote_signals seen

    def table(
        self, const int64_t[::1] time, const double[::1] bid, const double[::1] ask, bid_size, ask_size
    ):
        """Take the next sound quotes, and return a row of signals for each. The sizes may be None."""
        cdef Py_ssize_t i, n = time.shape[0]
        cdef const double[:] bids = np.broadcast_to(0.0 if bid_size is None else bid_size, n)
        cdef const double[:] asks = np.broadcast_to(0.0 if ask_size is None else ask_size, n)
        cdef double[:, ::1] out = np.empty((n, LT_QUOTE_SIGNALS))
        cdef lt_quote_signals seen = self.seen
        if not n == bid.shape[0] == ask.shape[0]:
            raise ValueError("columns of unequal lengths")
        with nogil:
            for i in range(n):
                lt_quote_signals_update(&seen, time[i], bid[i], ask[i], bids[i], asks[i])
                memcpy(&out[i, 0], seen.values, sizeof(seen.values))
        self.seen = seen
        return out.base


def forecasts(const double[::1] rule, const double[:, ::1] signals):
    """Return a rule's forecast on each row of signals."""
    cdef double[::1] out = np.empty(signals.shape[0])
    cdef Py_ssize_t i
    if rule.shape[0] != LT_RULE_HEADER + signals.shape[1]:
        raise ValueError("the rule has the wrong shape")
    with nogil:
        if signals.shape[1] == LT_QUOTE_SIGNALS:  # which lets the compiler unroll the sum
            for i in range(out.shape[0]):
                out[i] = lt_quote_forecast(&rule[0], &signals[i, 0], LT_QUOTE_SIGNALS)
        else:
            for i in range(out.shape[0]):
                out[i] = lt_quote_forecast(&rule[0], &signals[i, 0], signals.shape[1])
    return out.base


def orders(
    const double[::1] rule, const double[::1] forecast, const double[::1] bid, const double[::1] ask,
    double fee, double position,
):
    """Follow a rule from a position. Return the rows at which it trades, and the position after each."""
    cdef Py_ssize_t i, count = 0, n = forecast.shape[0]
    cdef int64_t[::1] rows = np.empty(n + 1, np.int64)
    cdef double[::1] positions = np.empty(n + 1)
    cdef double after
    if rule.shape[0] < LT_RULE_HEADER or min(bid.shape[0], ask.shape[0]) < n:
        raise ValueError("columns of unequal lengths")
    with nogil:
        for i in range(n):
            if position * forecast[i] > 0.0 and i:  # a forecast on the side that is held changes nothing
                continue
            after = lt_quote_step(position, forecast[i], &rule[0], lt_quote_cost(bid[i], ask[i], fee))
            if after != position:
                position = positions[count] = after
                rows[count] = i
                count += 1
    return rows.base[:count].copy(), positions.base[:count].copy()
