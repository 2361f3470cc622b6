"""Straight no-trade bands of many widths, replayed on one signal in one pass."""

from libc.string cimport memset

from forms cimport LT_BANDS, active_form, lt_form, lt_replay

import numpy as np

cdef const lt_form *form = active_form()

BANDS = LT_BANDS


cdef class Bands:
    """Band k keeps the position within scale * (signal ± widths[k]), and within the caps.

    Under an enormous scale that is a threshold at each width.
    """

    cdef lt_replay state

    def __init__(self, const double[:] widths not None, double scale, double short_size, double long_size):
        if widths.shape[0] != LT_BANDS:
            raise ValueError(f"there must be {LT_BANDS} widths")
        memset(&self.state, 0, sizeof(self.state))
        self.state.scale, self.state.low, self.state.high = scale, -short_size, long_size
        for k in range(LT_BANDS):
            self.state.reach[k] = scale * widths[k]

    def feed(self, const double[::1] signal not None, const double[::1] returns not None):
        """Take the next steps, all finite. Return their gross P&L, turnover and summed squared positions."""
        cdef double[:, ::1] totals = np.empty((3, LT_BANDS))
        cdef lt_replay *state = &self.state
        cdef int k
        if signal.shape[0] != returns.shape[0]:
            raise ValueError("columns of unequal lengths")
        if signal.shape[0]:
            with nogil:
                form.replay(state, &signal[0], &returns[0], signal.shape[0])
        for k in range(LT_BANDS):
            totals[0, k], totals[1, k], totals[2, k] = state.gross[k], state.turnover[k], state.squares[k]
            state.gross[k] = state.turnover[k] = state.squares[k] = 0.0
        return np.asarray(totals)
