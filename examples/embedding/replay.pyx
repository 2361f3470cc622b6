"""A Cython loop that drives a lintrade.Trader, of any rule, without the GIL."""

from libc.stdint cimport int64_t

from lintrade.capi cimport lt_state_of, lt_trader, lt_update, lt_update_in_state


def replay(trader, const double[::1] signal not None, const int64_t[::1] regimes=None):
    """Return the position after each tick. A rule from solve_regimes needs each tick's regime too."""
    if regimes is not None and regimes.shape[0] != signal.shape[0]:
        raise ValueError("signal and regimes differ in length")
    cdef lt_trader *state = lt_state_of(trader)
    cdef double[::1] positions = signal.copy()
    cdef Py_ssize_t t
    with nogil:
        for t in range(signal.shape[0]):
            if regimes is None:
                positions[t] = lt_update(state, signal[t])
            else:
                positions[t] = lt_update_in_state(state, signal[t], regimes[t])
    return positions
