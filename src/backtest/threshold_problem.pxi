# A threshold backtest's inputs and outputs, and the totals of one column.

cdef struct Problem:
    Table signal, returns, thresholds, costs
    Table positions, pnl  # their data is NULL unless the steps are recorded
    double short_size, long_size


cdef int open_problem(Problem *problem, signal, returns, threshold, cost) except -1:
    problem.signal = open_table(signal, READ_EITHER_PRECISION)
    problem.returns = table_like(&problem.signal, returns, READ_EITHER_PRECISION)
    problem.thresholds = table_like(&problem.signal, threshold, READ)
    problem.costs = table_like(&problem.signal, cost, READ)
    problem.positions = problem.pnl = constant_table(0.0)
    return 0


cdef int record_in(Problem *problem, positions, pnl) except -1:
    problem.positions = table_like(&problem.signal, positions, WRITE)
    problem.pnl = table_like(&problem.signal, pnl, WRITE)
    return 0


cdef struct Tally:
    # What a run down a column, or across a tile, leaves for one column.
    double start, first_side, flips, missing_signals, missing_returns
    double entry_cost, flip_costs  # per unit traded; used only if the cost varies by row
    double gross[8]  # by lane


cdef struct ColumnTotals:
    double gross, costs, turnover
    int64_t flips, missing_signals, missing_returns


cdef inline bint add_up(
    const Problem *problem, Py_ssize_t column, const Tally *tally, ColumnTotals *totals
) noexcept nogil:
    """Fill in a column's totals, and return whether they are finite."""
    cdef double entry_cost = tally.entry_cost, flip_costs = tally.flip_costs, gross = 0.0
    cdef double flip_size = problem.short_size + problem.long_size
    cdef double entered[3]  # a lookup, since no branch predictor could learn the sides
    entered[0], entered[1], entered[2] = 0.0 - problem.short_size, tally.start, problem.long_size
    cdef double entry_size = fabs(entered[<int>tally.first_side + 1] - tally.start)
    cdef int lane
    if not varies_by_row(&problem.costs) and problem.signal.rows:
        entry_cost = cell(&problem.costs, 0, column)
        flip_costs = entry_cost * tally.flips
    for lane in range(LT_LANES):
        gross += tally.gross[lane]
    totals.gross, totals.costs = gross, entry_size * entry_cost + flip_size * flip_costs
    totals.turnover = entry_size + flip_size * tally.flips
    totals.flips = <int64_t>tally.flips + (tally.first_side * tally.start < 0.0)
    totals.missing_signals = <int64_t>tally.missing_signals
    totals.missing_returns = <int64_t>tally.missing_returns
    return isfinite(totals.gross + totals.costs + totals.turnover)
