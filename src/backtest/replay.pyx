"""Straight no-trade bands of many widths, replayed on one signal in one pass."""

from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from forms cimport LT_BANDS, LT_LANES, active_form, lt_course, lt_form, lt_replay, lt_rows

import numpy as np

cdef const lt_form *form = active_form()

BANDS = LT_BANDS

cdef enum:
    PIECE = 512  # values that are interpolated at a time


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


def power_law(
    const double[::1] costs not None, double first, double step, const double[:, ::1] pieces not None
):
    """Return 2^(a + b log2(cost)), or 0 for no cost, with the row (a, b) of `pieces` that the cost falls in.

    The second piece starts at a log2(cost) of `first`, and each further one a `step` later.
    """
    cdef Py_ssize_t at = 0, i, k, count, whole
    cdef double[::1] widths = np.empty(costs.shape[0])
    cdef double logs[PIECE]
    cdef double last = pieces.shape[0] - 1, per_step = 1.0 / step
    if pieces.shape[1] != 2 or last < 0:
        raise ValueError("the pieces have the wrong shape")
    memset(logs, 0, sizeof(logs))
    with nogil:
        while at < costs.shape[0]:
            count = min(<Py_ssize_t>PIECE, costs.shape[0] - at)
            whole = (count + LT_LANES - 1) // LT_LANES * LT_LANES
            memcpy(logs, &costs[at], count * sizeof(double))
            form.logarithms(logs, logs, whole)
            for i in range(count):
                k = <Py_ssize_t>min(max((logs[i] - first) * per_step + 1, 0.0), last)
                logs[i] = pieces[k, 0] + pieces[k, 1] * logs[i]
            form.powers_of_two(logs, logs, whole)
            for i in range(count):
                widths[at + i] = logs[i] if costs[at + i] > 0.0 else 0.0
            at += count
    return widths.base


def replay_assets(
    const double[:, :, :] state not None,
    const double[:, ::1] aims not None,
    const double[:, ::1] returns not None,
    const double[:, ::1] growth not None,
    const double[:, ::1] costs not None,
    const unsigned char[:, ::1] listed not None,
    double first,
    double step,
    const double[:, ::1] widths not None,
    const double[::1] multiples not None,
    bint long_only,
    double[:, :, ::1] positions not None,
):
    """For each aim j, replay bands of multiples[k] * widths[j, grade] around it, going on from `positions`.

    An aim is a row of weights on the tables of the `state`, and zero where an asset is not `listed`. The
    tables have a row for each asset. Grade 1 starts at a log2(cost) of `first`, and each further one a `step`
    later. For each aim and band, return the gross P&L, costs and squared positions of all assets together.
    """
    cdef Py_ssize_t asset, j, t, steps = returns.shape[1], assets = returns.shape[0], count = aims.shape[0]
    cdef Py_ssize_t whole = (steps + LT_LANES - 1) // LT_LANES * LT_LANES
    cdef double[:, ::1] work = np.zeros((2, whole))
    cdef double[:, :, ::1] totals = np.zeros((count, 3, LT_BANDS))
    cdef int[::1] grades = np.empty(steps, np.intc)
    cdef lt_rows tables = lt_rows(NULL, state.strides[0] // <Py_ssize_t>sizeof(double))
    cdef double last = widths.shape[1] - 1, per_step = 1.0 / step
    cdef bint always_listed
    cdef lt_replay bands
    if not (
        assets == state.shape[1] == growth.shape[0] == costs.shape[0] == listed.shape[0] == positions.shape[1]
        and steps == state.shape[2] == growth.shape[1] == costs.shape[1] == listed.shape[1]
        and count == widths.shape[0] == positions.shape[0] and 0 < aims.shape[1] == state.shape[0]
        and positions.shape[2] == multiples.shape[0] == LT_BANDS
        and last >= 0 and (steps == 1 or steps and state.strides[2] == sizeof(double))
    ):
        raise ValueError("tables of unequal shapes")
    cdef double *aim = &work[0, 0]
    cdef double *own = &work[1, 0]
    cdef lt_course course = lt_course(aim, NULL, own, NULL, NULL)
    bands.scale, bands.low, bands.high = 1.0, 0.0 if long_only else -INFINITY, INFINITY
    memcpy(bands.reach, &multiples[0], sizeof(bands.reach))
    with nogil:
        for asset in range(assets):
            tables.first, course.returns = <double *>&state[0, asset, 0], &returns[asset, 0]
            course.growth, course.costs, always_listed = &growth[asset, 0], &costs[asset, 0], True
            memcpy(own, course.costs, steps * sizeof(double))
            form.logarithms(own, own, whole)
            for t in range(steps):
                grades[t] = <int>min(max((own[t] - first) * per_step + 1, 0.0), last)
                always_listed &= listed[asset, t]
            for j in range(count):
                form.combine_rows(aim, tables, steps, &aims[j, 0], aims.shape[1])
                for t in range(0 if always_listed else steps):
                    aim[t] *= listed[asset, t]
                for t in range(steps):
                    own[t] = widths[j, grades[t]]
                memcpy(bands.position, &positions[j, asset, 0], sizeof(bands.position))
                memcpy(bands.gross, &totals[j, 0, 0], sizeof(bands.gross))
                memcpy(bands.turnover, &totals[j, 1, 0], sizeof(bands.turnover))
                memcpy(bands.squares, &totals[j, 2, 0], sizeof(bands.squares))
                form.replay(&bands, &course, steps)
                memcpy(&positions[j, asset, 0], bands.position, sizeof(bands.position))
                memcpy(&totals[j, 0, 0], bands.gross, sizeof(bands.gross))
                memcpy(&totals[j, 1, 0], bands.turnover, sizeof(bands.turnover))
                memcpy(&totals[j, 2, 0], bands.squares, sizeof(bands.squares))
    return totals.base
