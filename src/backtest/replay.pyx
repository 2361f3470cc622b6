"""Straight no-trade bands of many widths, replayed on one signal in one pass."""

from libc.math cimport INFINITY
from libc.stdint cimport int16_t
from libc.string cimport memcpy, memset

from forms cimport LT_BANDS, active_form, lt_course, lt_form, lt_replay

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
        cdef lt_course course
        cdef int k
        if signal.shape[0] != returns.shape[0]:
            raise ValueError("columns of unequal lengths")
        if signal.shape[0]:
            course = lt_course(&signal[0], &returns[0], NULL, NULL, NULL)
            with nogil:
                form.replay(state, &course, signal.shape[0])
        for k in range(LT_BANDS):
            totals[0, k], totals[1, k], totals[2, k] = state.gross[k], state.turnover[k], state.squares[k]
            state.gross[k] = state.turnover[k] = state.squares[k] = 0.0
        return np.asarray(totals)


def replay_assets(
    const double[:, ::1] aims not None,
    const double[:, ::1] returns not None,
    const double[:, ::1] growth not None,
    const double[:, ::1] costs not None,
    const int16_t[:, ::1] grades not None,
    const double[::1] widths not None,
    const double[::1] multiples not None,
    bint long_only,
    double[:, ::1] positions not None,
):
    """Replay bands of multiples[k] * widths[grade] around each asset's aim, going on from `positions`.

    The tables have a row for each asset. Return the gross P&L, costs and squared positions of all together.
    """
    cdef Py_ssize_t asset, t, steps = aims.shape[1], assets = aims.shape[0], last = widths.shape[0] - 1
    cdef double[::1] own = np.empty(steps)
    cdef lt_replay state
    cdef lt_course course
    if not (
        assets == returns.shape[0] == growth.shape[0] == costs.shape[0] == grades.shape[0]
        and steps == returns.shape[1] == growth.shape[1] == costs.shape[1] == grades.shape[1]
        and positions.shape[0] == assets and positions.shape[1] == multiples.shape[0] == LT_BANDS
        and steps and last >= 0
    ):
        raise ValueError("tables of unequal shapes")
    memset(&state, 0, sizeof(state))
    state.scale, state.low, state.high = 1.0, 0.0 if long_only else -INFINITY, INFINITY
    memcpy(state.reach, &multiples[0], sizeof(state.reach))
    with nogil:
        for asset in range(assets):
            for t in range(steps):
                own[t] = widths[min(max(grades[asset, t], 0), last)]
            course = lt_course(
                &aims[asset, 0], &returns[asset, 0], &own[0], &growth[asset, 0], &costs[asset, 0]
            )
            memcpy(state.position, &positions[asset, 0], sizeof(state.position))
            form.replay(&state, &course, steps)
            memcpy(&positions[asset, 0], state.position, sizeof(state.position))
    return np.array([state.gross, state.turnover, state.squares])
