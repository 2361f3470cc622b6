"""The backtest of a band or an impact policy, and the impact that the trades of any rule pay."""

from libc.math cimport NAN, fabs, isfinite, isnan
from libc.string cimport memcmp, memcpy, memset

from columns cimport STAGE, Column, check_interrupt, item, window
from edges cimport band_of, policy_of
from forms cimport LT_BLOCK, LT_PATHS, active_form, advanced, lt_following, lt_form, lt_steps
from lintrade.capi cimport lt_impact_step
from powers cimport raised
from tables cimport (
    READ, WRITE, Table, cell, column_of, has_contiguous_columns, open_table, table_like, varies_by_row,
)

import numpy as np

from lintrade._kernels.totals import Totals

cdef const lt_form *form = active_form()

include "accounts_policy.pxi"

cdef enum:
    PIECE = 65536  # steps between two returns to Python, for a custom penalty and for Ctrl-C

ctypedef size_t (*BlockFunction)(lt_following *, const lt_steps *, size_t) noexcept nogil


cdef bint book(BlockFunction run, lt_following *state, lt_steps steps, Py_ssize_t n) noexcept nogil:
    """Add n steps to the totals with `form.follow` or `form.account`. Return False at an infinity."""
    cdef Py_ssize_t t, blocks = n // LT_BLOCK, rest = n % LT_BLOCK
    cdef double signal[LT_BLOCK]
    cdef double returns[LT_BLOCK]
    cdef double costs[LT_BLOCK]
    cdef double positions[LT_BLOCK]
    cdef double pnl[LT_BLOCK]
    cdef lt_steps padded = lt_steps(&signal[0], &returns[0], NULL, &costs[0], &positions[0], &pnl[0])
    if <Py_ssize_t>run(state, &steps, blocks) < blocks:
        return False
    if not rest:
        return True
    # The last block is padded with missing values, which hold the position and earn nothing.
    steps = advanced(steps, n - rest)
    for t in range(LT_BLOCK):
        signal[t] = steps.signal[t] if t < rest else NAN
        returns[t] = steps.returns[t] if t < rest else NAN
        costs[t] = steps.costs[t] if t < rest and steps.costs != NULL else state.cost
    for t in range(LT_BLOCK if run == form.account else 0):
        positions[t] = steps.positions[min(t, rest - 1)]
    if not run(state, &padded, 1):
        return False
    state.missing_signals -= LT_BLOCK - rest
    state.missing_returns -= LT_BLOCK - rest
    if steps.positions != NULL:
        memcpy(steps.positions, positions, rest * sizeof(double))
    if steps.pnl != NULL:
        memcpy(steps.pnl, pnl, rest * sizeof(double))
    return True


cdef inline double impact_of(
    const double *positions, double before, Column coefficients, double exponent, Py_ssize_t n, double *pnl
) noexcept nogil:
    """Return the sum of coefficient |trade|^exponent over n steps, and take each term from `pnl`, if any."""
    cdef Py_ssize_t t = 0
    cdef double amount, total = 0.0
    while True:
        # Most steps hold. Comparing bits is cheaper than ==, which must also test for a NaN.
        while t < n and not memcmp(&positions[t], &before, sizeof(double)):
            t += 1
        if t == n:
            return total
        amount = raised(fabs(positions[t] - before), exponent) * item(coefficients, t)
        if pnl != NULL:
            pnl[t] -= amount
        total, before, t = total + amount, positions[t], t + 1


cdef inline Column rows_from(const Table *table, Py_ssize_t row) noexcept nogil:
    cdef Column column = column_of(table, 0)
    column.data += row * column.stride
    return column


cdef double *output_like(const Table *series, values) except NULL:
    cdef Table table = table_like(series, values, WRITE)
    if table.ndim != 1 or table.rows > 1 and not has_contiguous_columns(&table):
        raise ValueError("positions and pnl must each be one contiguous column")
    return <double *>table.data


def backtest(
    signal,
    returns,
    cost,
    double short_size,
    double long_size,
    double start,
    *,
    band=None,
    policy=None,
    impact=0.0,
    double exponent=2.0,
    penalty=None,
    out=None,
    stop=None,
):
    """Return the Totals of a band's EdgeTable, or of an impact policy's table; None at an infinity.

    cost and impact are each a float, or a value for each step. start is the position before the first step,
    within the caps. out is None, or takes the positions and the P&L. The totals' penalty is the sum of
    penalty(position), or of position² if penalty is None, over the steps that have a return.
    """
    cdef Table p = open_table(signal, READ), r = table_like(&p, returns, READ)
    cdef Table costs = table_like(&p, cost, READ), impacts = table_like(&p, impact, READ)
    cdef const double *policy_table = NULL
    cdef BlockFunction run = form.follow if policy is None else form.account
    cdef bint custom = penalty is not None, charged = impacts.data != NULL or impacts.number != 0.0
    cdef bint finite = True
    cdef double *positions = NULL if out is None else output_like(&p, out[0])
    cdef double *pnl = NULL if out is None else output_like(&p, out[1])
    # It holds a piece's positions if they are needed but not recorded, and then those that are penalised.
    cdef double[::1] scratch = None
    cdef double *held
    cdef double buffers[3][STAGE]
    cdef double before, penalties = 0.0, impact_costs = 0.0
    cdef Py_ssize_t first, end, at = 0, n, t, penalised
    cdef lt_steps steps = lt_steps(NULL, NULL, NULL, NULL, NULL, NULL)
    cdef lt_following state
    if p.ndim != 1:
        raise ValueError("signal must be one column")
    if custom or out is None and (charged or policy is not None):
        scratch = np.empty(min(p.rows, <Py_ssize_t>PIECE))
    memset(&state, 0, sizeof(state))
    if policy is None:
        state.band = band_of(band)
    else:
        policy_table = policy_of(policy)
    state.low, state.high = 0.0 - short_size, long_size
    state.cost = cell(&costs, 0, 0) if p.rows else 0.0
    state.position, state.side = start, (start > 0.0) - (start < 0.0)
    while at < p.rows:
        first, end, penalised = at, min(p.rows, at + PIECE), 0
        held = positions + first if positions != NULL else &scratch[0] if scratch is not None else NULL
        with nogil:
            if policy_table != NULL:
                policy_positions(
                    policy_table, rows_from(&p, at), end - at, state.position, state.low, state.high, held
                )
            while at < end:
                n, before = min(end - at, <Py_ssize_t>STAGE), state.position
                steps.signal = window(form, column_of(&p, 0), at, n, buffers[0])
                steps.returns = window(form, column_of(&r, 0), at, n, buffers[1])
                if varies_by_row(&costs):
                    steps.costs = window(form, column_of(&costs, 0), at, n, buffers[2])
                steps.positions = held + (at - first) if held != NULL else NULL
                steps.pnl = pnl + at if pnl != NULL else NULL
                finite = book(run, &state, steps, n)
                if not finite:
                    break
                if charged:
                    impact_costs += impact_of(
                        steps.positions, before, rows_from(&impacts, at), exponent, n, steps.pnl
                    )
                for t in range(n if custom else 0):
                    scratch[penalised] = steps.positions[t]
                    penalised += not isnan(steps.returns[t])
                at += n
        if not finite:
            return None
        if penalised:
            penalties += np.sum(penalty(np.asarray(scratch)[:penalised]))
        check_interrupt(stop)
    return Totals(
        gross=state.gross,
        costs=state.costs + impact_costs,
        turnover=state.turnover,
        flips=state.flips,
        missing_signals=state.missing_signals,
        missing_returns=state.missing_returns,
        penalty=penalties if custom else state.squares,
        impact=impact_costs,
    )


def charge_impact(out, double start, impact, double exponent):
    """Take the impact out of a threshold's recorded (positions, pnl), and return its total."""
    cdef Table held = open_table(out[0], READ), impacts = table_like(&held, impact, READ)
    cdef const double *positions = output_like(&held, out[0])
    cdef double *pnl = output_like(&held, out[1])
    cdef double total
    with nogil:
        total = impact_of(positions, start, column_of(&impacts, 0), exponent, held.rows, pnl)
    return total
