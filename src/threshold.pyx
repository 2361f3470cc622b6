"""The backtest of one threshold."""

from libc.math cimport INFINITY, fabs, isinf, isnan
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from columns cimport CHUNK, STAGE, check_interrupt
from forms cimport LT_BLOCK, LT_LANES, active_form, advanced, lt_form, lt_holding, lt_steps
from staging cimport Staging, is_in_place, open_staging, staged

from lintrade._kernels.totals import Totals

cdef const lt_form *form = active_form()


cdef struct Run:
    lt_holding holding
    double short_size, long_size, threshold, start
    bint entered, entry_flips, infinite
    double entry_size, entry_cost
    int64_t missing_signals, missing_returns


cdef void hold_awkward(Run *run, lt_steps steps, Py_ssize_t n) noexcept nogil:
    """A short block, or one with missing values, through a clean copy. A zero signal always holds."""
    cdef double signal[LT_BLOCK]
    cdef double returns[LT_BLOCK]
    cdef double thresholds[LT_BLOCK]
    cdef double positions[LT_BLOCK]
    cdef double pnl[LT_BLOCK]
    cdef lt_steps clean = steps
    cdef Py_ssize_t t
    cdef double p, r
    for t in range(n):
        p, r = steps.signal[t], steps.returns[t]
        run.missing_signals += isnan(p) != 0
        run.missing_returns += isnan(r) != 0
        run.infinite |= isinf(p) or isinf(r)
        signal[t] = 0.0 if isnan(p) else p
        returns[t] = 0.0 if isnan(r) else r
    for t in range(n, LT_BLOCK):
        signal[t] = returns[t] = thresholds[t] = 0.0
    clean.signal, clean.returns = signal, returns
    if steps.thresholds != NULL:
        clean.thresholds = <double *>memcpy(thresholds, steps.thresholds, n * sizeof(double))
    if steps.positions != NULL:
        clean.positions, clean.pnl = positions, pnl
    form.hold(&run.holding, &clean, 1, True)
    if steps.positions != NULL:
        memcpy(steps.positions, positions, n * sizeof(double))
        memcpy(steps.pnl, pnl, n * sizeof(double))


cdef void hold(Run *run, lt_steps steps, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t done
    while n > 0:
        done = form.hold(&run.holding, &steps, n // LT_BLOCK, False) * LT_BLOCK
        if done < n:
            hold_awkward(run, advanced(steps, done), min(n - done, <Py_ssize_t>LT_BLOCK))
            done = min(n, done + LT_BLOCK)
        steps = advanced(steps, done)
        n -= done


cdef Py_ssize_t first_entry(const Run *run, lt_steps steps, Py_ssize_t n) noexcept nogil:
    """The first step that trades, or n."""
    cdef Py_ssize_t t = 0
    cdef double p, q = run.threshold
    if steps.thresholds == NULL:
        t = form.within(steps.signal, n, q)
    while t < n:
        p = steps.signal[t]
        if steps.thresholds != NULL:
            q = steps.thresholds[t]
        if fabs(p) >= q and p != 0.0:
            break
        t += 1
    return t


cdef void advance(Run *run, lt_steps steps, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t entry, aligned
    cdef lt_steps flat = steps
    if run.entered:
        hold(run, steps, n)
        return
    # Until the entry, both sides are the start and the threshold is out of reach: it only holds.
    entry = first_entry(run, steps, n)
    flat.thresholds = NULL
    hold(run, flat, entry)
    if entry == n:
        return
    steps = advanced(steps, entry)
    run.entered = True
    run.holding.threshold = run.threshold
    run.holding.side[0], run.holding.side[1] = 0.0 - run.short_size, run.long_size
    run.holding.is_long = steps.signal[0] > 0.0
    run.entry_size = fabs(run.holding.side[run.holding.is_long] - run.start)
    run.entry_flips = run.start < 0.0 if run.holding.is_long else run.start > 0.0
    run.entry_cost = run.entry_size * (run.holding.cost if steps.costs == NULL else steps.costs[0])
    # Rejoin the grid of blocks, so that the order of the sums does not depend on the strides.
    aligned = min(n - entry, LT_BLOCK - entry % LT_BLOCK)
    hold(run, steps, aligned)
    hold(run, advanced(steps, aligned), n - entry - aligned)
    if steps.pnl != NULL:
        steps.pnl[0] -= run.entry_cost


def backtest(
    const double[:] signal not None,
    const double[:] returns not None,
    double threshold,
    const double[:] thresholds,
    double cost,
    const double[:] costs,
    double short_size,
    double long_size,
    double start,
    double[::1] positions,
    double[::1] pnl,
    stop,
):
    """Return the Totals, or None at an infinity.

    thresholds and costs, where given, replace threshold and cost step by step.
    The position before the first step is start, within the caps.
    """
    cdef Py_ssize_t at = 0, end, n, total = signal.shape[0]
    cdef double gross = 0.0, flip_size = short_size + long_size
    cdef Staging staging
    cdef Run run
    cdef int lane

    open_staging(&staging, signal, returns, thresholds, costs, positions, pnl)
    memset(&run, 0, sizeof(run))
    run.holding.threshold, run.holding.cost = INFINITY, cost
    run.threshold, run.short_size, run.long_size = threshold, short_size, long_size
    run.start = run.holding.side[0] = run.holding.side[1] = start
    while at < total:
        end = min(total, at + CHUNK)
        with nogil:
            while at < end:
                n = end - at if is_in_place(&staging) else min(end - at, <Py_ssize_t>STAGE)
                advance(&run, staged(&staging, at, n), n)
                at += n
        if run.infinite:
            return None
        check_interrupt(stop)
    for lane in range(LT_LANES):
        gross += run.holding.gross[lane]
    flip_costs = cost * run.holding.flips if costs is None else run.holding.flip_costs
    return Totals(
        gross=gross,
        costs=run.entry_cost + flip_size * flip_costs,
        turnover=run.entry_size + flip_size * run.holding.flips,
        flips=run.holding.flips + run.entry_flips,
        missing_signals=run.missing_signals,
        missing_returns=run.missing_returns,
    )
