# Across the columns of a panel whose rows are contiguous, a tile at a time.

cdef lt_rows rows_of(
    const Grid *grid, Py_ssize_t row, Py_ssize_t column, Py_ssize_t rows, Py_ssize_t columns, double *buffer
) noexcept nogil:
    cdef Py_ssize_t t
    if grid.column_stride == grid.size == sizeof(double):
        return lt_rows(<double *>address(grid, row, column), grid.row_stride // 8)
    for t in range(rows if varies(grid) else row == 0):
        line(grid, row + t, column, False, columns, buffer + t * (LT_TILE + LT_LANES))
    return lt_rows(buffer, LT_TILE + LT_LANES if varies(grid) else 0)


cdef struct Space:
    double buffers[4][LT_LANES * (LT_TILE + LT_LANES)]
    lt_panel state


cdef inline void put(
    const double *fields, double[:, ::1] sums, int64_t[:, ::1] counts, Py_ssize_t column
) noexcept nogil:
    cdef int k
    for k in range(3):
        sums[k, column], counts[k, column] = fields[k], <int64_t>fields[3 + k]


cdef int run_tile(
    const Problem *problem,
    Py_ssize_t column,
    Py_ssize_t columns,
    const double[:] start,
    Space *space,
    double[:, ::1] sums,
    int64_t[:, ::1] counts,
    stop,
) except -1:
    cdef lt_panel *state = <lt_panel *>memset(&space.state, 0, sizeof(lt_panel))
    cdef Py_ssize_t k, n, lane, end, at = 0
    cdef bint varying = varies(&problem.thresholds) or varies(&problem.costs), finite = True
    cdef int64_t flips
    cdef lt_tile tile
    cdef Outcome one
    cdef double fields[FIELDS]
    memset(&tile, 0, sizeof(tile))
    state.low, state.high = 0.0 - problem.short_size, problem.long_size
    for k in range(columns):
        state.start[k] = start[column + k]
    while at < problem.rows:
        end = min(problem.rows, at + CHUNK // LT_TILE)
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
        flips = <int64_t>state.moves[k] >> 1
        one.start, one.flips, one.first_side = state.start[k], flips, state.side[k] * (1 - 2 * (flips & 1))
        one.entry_cost, one.flip_costs = state.entry_cost[k], state.flip_costs[k]
        one.missing_signals, one.missing_returns = state.missing_signals[k], state.missing_returns[k]
        for lane in range(LT_LANES):
            one.gross[lane] = state.gross[lane][k]
        finite &= add_up(problem, column + k, &one, fields)
        put(fields, sums, counts, column + k)
    return finite and not state.infinite


cdef object run_panel(const Problem *problem, const double[:] start, stop):
    cdef double[:, ::1] sums = np.empty((3, problem.columns))
    cdef int64_t[:, ::1] counts = np.empty((3, problem.columns), np.int64)
    cdef double fields[FIELDS]
    cdef Py_ssize_t n, column = 0
    cdef bint across = problem.columns >= LT_LANES and problem.signal.column_stride == problem.signal.size
    across &= problem.pnl.data == NULL or problem.positions.column_stride == problem.pnl.column_stride == 8
    cdef double[::1] room = np.empty(across * sizeof(Space) // 8 + LT_LANES)
    cdef Space *space = <Space *>((<size_t>&room[0] + 63) // 64 * 64)
    if start is None or start.shape[0] != problem.columns:
        raise ValueError("start must have a value for each column")
    while column < problem.columns:
        n = min((problem.columns - column) // LT_LANES * LT_LANES, <Py_ssize_t>LT_TILE) * across
        if n:
            if not run_tile(problem, column, n, start, space, sums, counts, stop):
                return None
        elif run_series(problem, column, start[column], fields, stop):
            put(fields, sums, counts, column)
        else:
            return None
        column += max(n, 1)
    return (*sums.base, *counts.base)
