"""A Cython loop that drives a lintrade.Trader, of any rule, without the GIL."""

from lintrade.capi cimport lt_state_of, lt_trader, lt_update


def replay(trader, const double[::1] signal not None):
    cdef lt_trader *state = lt_state_of(trader)
    cdef double[::1] positions = signal.copy()
    cdef Py_ssize_t t
    with nogil:
        for t in range(signal.shape[0]):
            positions[t] = lt_update(state, signal[t])
    return positions
