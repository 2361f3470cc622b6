# The backtest of a row-major panel: across its columns, a tile of them at a time.

cdef lt_rows rows_of(
    const Table *table, Py_ssize_t row, Py_ssize_t column, Py_ssize_t rows, Py_ssize_t columns, double *buffer
) noexcept nogil:
    """Return a block as contiguous rows of doubles. Rows that are all alike are copied once, at row 0."""
    cdef Py_ssize_t t
    if has_contiguous_rows(table):
        return lt_rows(<double *>address(table, row, column), table.row_stride // 8)
    for t in range(rows if varies_by_row(table) else row == 0):
        window(form, row_at(table, row + t), column, columns, buffer + t * (LT_TILE + LT_LANES))
    return lt_rows(buffer, LT_TILE + LT_LANES if varies_by_row(table) else 0)


cdef struct Workspace:
    double buffers[4][LT_LANES * (LT_TILE + LT_LANES)]
    lt_panel state


cdef inline void store_totals(
    const ColumnTotals *totals, double[:, ::1] sums, int64_t[:, ::1] counts, Py_ssize_t column
) noexcept nogil:
    sums[0, column], sums[1, column], sums[2, column] = totals.gross, totals.costs, totals.turnover
    counts[0, column] = totals.flips
    counts[1, column], counts[2, column] = totals.missing_signals, totals.missing_returns


cdef inline lt_panel *cleared(lt_panel *state, Py_ssize_t columns) noexcept nogil:
    """Zero the sums of the columns in use. The rest are never read."""
    cdef Py_ssize_t k
    cdef double *sums[5]
    sums[:] = [state.moves, state.entry_cost, state.flip_costs, state.missing_signals, state.missing_returns]
    for k in range(5):
        memset(sums[k], 0, columns * sizeof(double))
    for k in range(LT_LANES):
        memset(state.gross[k], 0, columns * sizeof(double))
    return state


cdef int run_tile(
    const Problem *problem,
    Py_ssize_t column,
    Py_ssize_t columns,
    const double[:] start,
    Workspace *space,
    double[:, ::1] sums,
    int64_t[:, ::1] counts,
    stop,
) except -1:
    cdef lt_panel *state = cleared(&space.state, columns)
    cdef Py_ssize_t k, n, lane, end, at = 0
    cdef bint varying = varies_by_row(&problem.thresholds) or varies_by_row(&problem.costs), finite = True
    cdef int64_t flips
    cdef lt_tile tile
    cdef Tally tally
    cdef ColumnTotals totals
    memset(&tile, 0, sizeof(tile))
    state.low, state.high = 0.0 - problem.short_size, problem.long_size
    state.alike = problem.thresholds.column_stride == problem.costs.column_stride == 0
    for k in range(columns):
        state.start[k] = start[column + k]
    while at < problem.signal.rows:
        end = min(problem.signal.rows, at + CHUNK // LT_TILE)
        with nogil:
            while at < end:
                n = min(end - at, <Py_ssize_t>LT_LANES)
                tile.signal = rows_of(&problem.signal, at, column, n, columns, space.buffers[0])
                tile.returns = rows_of(&problem.returns, at, column, n, columns, space.buffers[1])
                tile.thresholds = rows_of(&problem.thresholds, at, column, n, columns, space.buffers[2])
                tile.costs = rows_of(&problem.costs, at, column, n, columns, space.buffers[3])
                if problem.pnl.data != NULL:
                    tile.positions = rows_of(&problem.positions, at, column, n, columns, NULL)
                    tile.pnl = rows_of(&problem.pnl, at, column, n, columns, NULL)
                form.hold_across(state, &tile, n, columns, varying)
                at += n
        check_interrupt(stop)
    for k in range(columns):
        if not isfinite(state.missing_signals[k] + state.missing_returns[k]):
            return False
        flips = <int64_t>fabs(state.moves[k]) >> 1
        tally.start, tally.flips = start[column + k], flips
        tally.first_side = ((state.moves[k] > 0.0) - (state.moves[k] < 0.0)) * (1 - 2 * (flips & 1))
        tally.entry_cost, tally.flip_costs = state.entry_cost[k], state.flip_costs[k]
        tally.missing_signals, tally.missing_returns = state.missing_signals[k], state.missing_returns[k]
        for lane in range(LT_LANES):
            tally.gross[lane] = state.gross[lane][k]
        finite &= add_up(problem, column + k, &tally, &totals)
        store_totals(&totals, sums, counts, column + k)
    return finite


cdef inline bint suits_tiles(const Table *signal) noexcept nogil:
    return signal.columns >= LT_LANES and signal.column_stride == signal.itemsize


cdef object run_panel(const Problem *problem, const double[:] start, stop):
    cdef Py_ssize_t n, column = 0, columns = problem.signal.columns
    table = np.zeros((8, columns))  # one allocation, which the next call can reuse without page faults
    cdef double[:, ::1] sums = table[:3]
    cdef int64_t[:, ::1] counts = table[3:6].view(np.int64)
    cdef ColumnTotals totals
    cdef bint tiled = suits_tiles(&problem.signal) and (
        problem.pnl.data == NULL
        or has_contiguous_rows(&problem.positions) and has_contiguous_rows(&problem.pnl)
    )
    cdef double[::1] memory = np.empty(tiled * sizeof(Workspace) // 8 + LT_LANES)
    cdef Workspace *space = <Workspace *>((<size_t>&memory[0] + 63) // 64 * 64)
    if start is None or start.shape[0] != columns:
        raise ValueError("start must have a value for each column")
    while column < columns:
        n = min((columns - column) // LT_LANES * LT_LANES, <Py_ssize_t>LT_TILE) * tiled
        if n:
            if not run_tile(problem, column, n, start, space, sums, counts, stop):
                return None
        elif run_series(problem, column, start[column], &totals, stop):
            store_totals(&totals, sums, counts, column)
        else:
            return None
        column += max(n, 1)
    return Totals(*sums.base, *counts.base, *table[6:])
