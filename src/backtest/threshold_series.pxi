# The backtest of one column, LT_BLOCK steps at a time.

cdef struct Run:
    lt_holding holding
    double short_size, long_size, threshold
    Tally tally


cdef void hold_part(Run *run, lt_steps steps, Py_ssize_t first, Py_ssize_t n) noexcept nogil:
    """Run steps `first` to `first + n` of a block, padded with zeros, which hold and earn nothing."""
    cdef double space[6][LT_BLOCK]
    cdef lt_steps padded = lt_steps(&space[0][0], &space[1][0], NULL, NULL, NULL, NULL)
    if n == 0:
        return
    memset(space, 0, 4 * sizeof(space[0]))
    memcpy(&space[0][first], steps.signal, n * sizeof(double))
    memcpy(&space[1][first], steps.returns, n * sizeof(double))
    if steps.thresholds != NULL:
        padded.thresholds = <double *>memcpy(&space[2][first], steps.thresholds, n * sizeof(double)) - first
    if steps.costs != NULL:
        padded.costs = <double *>memcpy(&space[3][first], steps.costs, n * sizeof(double)) - first
    if steps.positions != NULL:
        padded.positions, padded.pnl = space[4], space[5]
    form.hold(&run.holding, &padded, 1)
    if steps.positions != NULL:
        memcpy(steps.positions, &space[4][first], n * sizeof(double))
        memcpy(steps.pnl, &space[5][first], n * sizeof(double))


cdef void hold(Run *run, lt_steps steps, Py_ssize_t n) noexcept nogil:
    form.hold(&run.holding, &steps, n // LT_BLOCK)
    hold_part(run, advanced(steps, n - n % LT_BLOCK), 0, n % LT_BLOCK)


cdef Py_ssize_t first_entry(const Run *run, lt_steps steps, Py_ssize_t n) noexcept nogil:
    """Return the first step that trades, or n if none does."""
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
    if run.tally.first_side:
        hold(run, steps, n)
        return
    # Until the entry, both sides are the start and the threshold is out of reach: it only holds.
    entry = first_entry(run, steps, n)
    flat.thresholds = NULL
    hold(run, flat, entry)
    if entry == n:
        return
    steps = advanced(steps, entry)
    run.holding.threshold = run.threshold
    run.holding.side[0], run.holding.side[1] = 0.0 - run.short_size, run.long_size
    run.holding.is_long = steps.signal[0] > 0.0
    run.tally.first_side = 1.0 if run.holding.is_long else -1.0
    run.tally.entry_cost = run.holding.cost if steps.costs == NULL else steps.costs[0]
    # Rejoin the grid of blocks, so that each step adds to its own lane.
    aligned = min(n - entry, LT_BLOCK - entry % LT_BLOCK)
    hold_part(run, steps, entry % LT_BLOCK, aligned)
    hold(run, advanced(steps, aligned), n - entry - aligned)
    if steps.pnl != NULL:
        steps.pnl[0] -= fabs(steps.positions[0] - run.tally.start) * run.tally.entry_cost


cdef inline bint needs_copy(const Table *table) noexcept nogil:
    return varies_by_row(table) and not has_contiguous_columns(table)


cdef void run_rows(
    const Problem *problem, Py_ssize_t column, Run *run, Py_ssize_t at, Py_ssize_t end
) noexcept nogil:
    cdef double buffers[6][STAGE]
    cdef lt_steps steps = lt_steps(NULL, NULL, NULL, NULL, NULL, NULL)
    cdef Py_ssize_t t, n
    cdef bint recorded = problem.pnl.data != NULL
    cdef bint direct = has_contiguous_columns(&problem.positions) and has_contiguous_columns(&problem.pnl)
    cdef bint in_place = (
        has_contiguous_columns(&problem.signal) and has_contiguous_columns(&problem.returns)
        and (direct or not recorded) and not needs_copy(&problem.thresholds)
        and not needs_copy(&problem.costs)
    )
    while at < end:
        n = end - at if in_place else min(end - at, <Py_ssize_t>STAGE)
        steps.signal = window(form, column_of(&problem.signal, column), at, n, buffers[0])
        steps.returns = window(form, column_of(&problem.returns, column), at, n, buffers[1])
        if varies_by_row(&problem.thresholds):
            steps.thresholds = window(form, column_of(&problem.thresholds, column), at, n, buffers[2])
        if varies_by_row(&problem.costs):
            steps.costs = window(form, column_of(&problem.costs, column), at, n, buffers[3])
        if recorded:
            steps.positions = <double *>address(&problem.positions, at, column) if direct else &buffers[4][0]
            steps.pnl = <double *>address(&problem.pnl, at, column) if direct else &buffers[5][0]
        advance(run, steps, n)
        for t in range(n if recorded and not direct else 0):
            (<double *>address(&problem.positions, at + t, column))[0] = buffers[4][t]
            (<double *>address(&problem.pnl, at + t, column))[0] = buffers[5][t]
        at += n


cdef int run_series(
    const Problem *problem, Py_ssize_t column, double start, ColumnTotals *totals, stop
) except -1:
    """Fill in the totals of one column, and return whether everything was finite."""
    cdef Py_ssize_t at = 0
    cdef Run run
    memset(&run, 0, sizeof(run))
    if problem.signal.rows:
        run.threshold = cell(&problem.thresholds, 0, column)
        run.holding.cost = cell(&problem.costs, 0, column)
    run.holding.threshold, run.short_size, run.long_size = INFINITY, problem.short_size, problem.long_size
    run.tally.start = run.holding.side[0] = run.holding.side[1] = start
    while at < problem.signal.rows and not run.holding.infinite:
        with nogil:
            run_rows(problem, column, &run, at, min(problem.signal.rows, at + CHUNK))
        at += CHUNK
        check_interrupt(stop)
    run.tally.flips, run.tally.flip_costs = run.holding.flips, run.holding.flip_costs
    run.tally.missing_signals = run.holding.missing_signals
    run.tally.missing_returns = run.holding.missing_returns
    memcpy(run.tally.gross, run.holding.gross, sizeof(run.tally.gross))
    return add_up(problem, column, &run.tally, totals) and not run.holding.infinite
