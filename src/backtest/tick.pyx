# cython: binding=False, always_allow_keywords=False
"""The per-tick trader. The directives above make `update` a plain C method."""

from cpython.pycapsule cimport PyCapsule_New
from libc.math cimport INFINITY, NAN, isinf
from libc.stdint cimport int64_t

from edges cimport band_of, policy_of
from lintrade.capi cimport (
    LT_BAND, LT_CAPSULE_NAME, LT_IMPACT, LT_IMPACT_CAPSULE_NAME, LT_REGIMES, LT_REGIMES_CAPSULE_NAME,
    LT_SCHEDULE, lt_flatten, lt_set_position, lt_threshold_trader, lt_trader, lt_update, lt_update_in_state,
)


cdef double update_from_c(lt_trader *state, double signal) noexcept nogil:
    return lt_update(state, signal)


cdef double update_in_state_from_c(lt_trader *trader, double signal, int64_t state) noexcept nogil:
    return lt_update_in_state(trader, signal, state)


cdef int64_t checked_state(const lt_trader *trader, object state) except -2:
    """Return a state's number, or -1 for a NaN, which holds."""
    cdef double number
    if trader.kind != LT_REGIMES:
        raise TypeError("only a rule from solve_regimes takes a state")
    if state is None:
        raise TypeError("a rule from solve_regimes needs the present state: call update(signal, state)")
    try:
        number = state
    except TypeError:
        raise TypeError(f"state must be a whole number from 0 to {trader.steps - 1}, not {state!r}") from None
    if number != number:
        return -1
    if not (0 <= number < trader.steps and number == <int64_t>number):
        raise ValueError(f"state must be a whole number from 0 to {trader.steps - 1}, not {state}")
    return <int64_t>number


cdef class Core:
    cdef lt_trader state
    cdef object arrays  # keeps alive what the state points to

    def update(self, double signal, /, state=None):
        """update(signal, /, state=None)

        Take one tick and return the position to hold. A NaN holds; an infinity is an error.
        A rule from `solve_regimes` also needs the present `state`, counted from 0.
        """
        cdef double p = self.state.slope * (signal - self.state.center)
        if isinf(p):
            raise ValueError(f"signal must not be infinite, or overflow the predictor, but is {signal}")
        if self.state.kind == LT_SCHEDULE and self.state.step >= self.state.steps:
            raise ValueError(f"the rule ends after {self.state.steps} steps; give another with set_rule")
        if p == 0.0 and self.state.kind < LT_BAND:
            signal = NAN  # holds too, even if some other library has the CPU flush subnormals
        if state is None and self.state.kind != LT_REGIMES:
            return lt_update(&self.state, signal)
        return lt_update_in_state(&self.state, signal, checked_state(&self.state, state))

    def flatten(self):
        """flatten()

        Make the position 0, and return it. The rule goes on from there at the next tick.
        """
        return lt_flatten(&self.state)

    def _set_position(self, double position):
        return lt_set_position(&self.state, position)

    @property
    def position(self):
        """The position held now."""
        return self.state.position

    @property
    def capsule(self):
        """A capsule of the ``lt_trader`` inside, for C extensions; valid while this trader lives."""
        if self.state.kind == LT_IMPACT:
            return PyCapsule_New(&self.state, LT_IMPACT_CAPSULE_NAME, NULL)
        if self.state.kind == LT_REGIMES:
            return PyCapsule_New(&self.state, LT_REGIMES_CAPSULE_NAME, NULL)
        return PyCapsule_New(&self.state, LT_CAPSULE_NAME, NULL)

    def _install(self, rule, double slope, double center, double position, long long step):
        cdef lt_trader state = lt_threshold_trader(rule.threshold, 0.0 - rule.caps[0], rule.caps[1])
        cdef const double[::1] schedule
        state.slope, state.center, state.position = slope, center, position
        if rule.table is not None:
            state.kind, state.band = LT_BAND, band_of(rule.table)
        elif rule.policy is not None:
            state.kind, state.schedule = LT_IMPACT, policy_of(rule.policy)
        elif rule.regimes is not None:
            schedule = rule.regimes
            if not schedule.shape[0]:
                raise ValueError("a rule with regimes needs at least one threshold")
            state.kind, state.threshold = LT_REGIMES, INFINITY
            state.schedule, state.steps = &schedule[0], schedule.shape[0]
        elif rule.schedule is not None:
            schedule = rule.schedule
            if not 0 <= step <= schedule.shape[0] or not schedule.shape[0]:
                raise ValueError(f"step {step} is outside a schedule of {schedule.shape[0]} thresholds")
            state.kind, state.schedule = LT_SCHEDULE, &schedule[0]
            state.steps, state.step = schedule.shape[0], step
        self.state = state
        self.arrays = rule

    def _snapshot(self):
        return self.arrays, self.state.slope, self.state.center, self.state.position, self.state.step

    def _addresses(self):
        if self.state.kind == LT_REGIMES:
            return <size_t>update_in_state_from_c, <size_t>&self.state
        return <size_t>update_from_c, <size_t>&self.state
