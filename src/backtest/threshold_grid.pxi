# A backtest's arrays, read in place whatever their strides and precision. A typed memoryview would take
# longer to make than a short series takes to run.

cdef extern from "Python.h":
    bint PY_LITTLE_ENDIAN


cdef enum:
    FIELDS = 6  # of Totals


cdef struct Grid:
    Py_buffer view
    char *data  # NULL for one number
    Py_ssize_t row_stride, column_stride, size
    double number


cdef struct Problem:
    Grid signal, returns, thresholds, costs, positions, pnl
    Py_ssize_t rows, columns
    double short_size, long_size


cdef int open_grid(Problem *problem, Grid *grid, values, int flags) except -1:
    cdef Py_buffer *view = &grid.view
    if flags == PyBUF_RECORDS_RO and grid != &problem.signal and isinstance(values, float):
        grid.number = values
        return 0
    PyObject_GetBuffer(values, view, flags)
    cdef const char *kind = view.format + (view.format[0] == (c"<" if PY_LITTLE_ENDIAN else c">"))
    if strcmp(kind, "d") and (strcmp(kind, "f") or flags == PyBUF_RECORDS):  # "=d" is unaligned
        raise ValueError("arrays must be aligned, and of float64 or float32")
    if not 1 <= view.ndim == problem.signal.view.ndim <= 2:
        raise ValueError("columns of unequal lengths")
    grid.data, grid.size, grid.row_stride = <char *>view.buf, view.itemsize, view.strides[0]
    grid.column_stride = view.strides[1] if view.ndim == 2 else 0
    if grid == &problem.signal:
        problem.rows, problem.columns = view.shape[0], view.shape[1] if view.ndim == 2 else 1
    if view.shape[0] != problem.rows or view.ndim == 2 and view.shape[1] != problem.columns:
        raise ValueError("columns of unequal lengths")
    return 0


cdef int open_problem(Problem *problem, signal, returns, threshold, cost, out) except -1:
    open_grid(problem, &problem.signal, signal, PyBUF_RECORDS_RO)
    open_grid(problem, &problem.returns, returns, PyBUF_RECORDS_RO)
    open_grid(problem, &problem.thresholds, threshold, PyBUF_RECORDS_RO)
    open_grid(problem, &problem.costs, cost, PyBUF_RECORDS_RO)
    if out is not None:
        open_grid(problem, &problem.positions, out[0], PyBUF_RECORDS)
        open_grid(problem, &problem.pnl, out[1], PyBUF_RECORDS)
    return 0


cdef void close_problem(Problem *problem) noexcept:
    cdef Grid *grids[6]
    grids[:] = [
        &problem.signal, &problem.returns, &problem.thresholds,
        &problem.costs, &problem.positions, &problem.pnl,
    ]
    for k in range(6):
        PyBuffer_Release(&grids[k].view)


cdef inline char *address(const Grid *grid, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    return grid.data + row * grid.row_stride + column * grid.column_stride


cdef inline double value_at(const Grid *grid, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    if grid.data == NULL:
        return grid.number
    if grid.size == sizeof(float):
        return (<float *>address(grid, row, column))[0]
    return (<double *>address(grid, row, column))[0]


cdef inline bint varies(const Grid *grid) noexcept nogil:
    return grid.row_stride != 0


cdef double *line(
    const Grid *grid, Py_ssize_t row, Py_ssize_t column, bint down, Py_ssize_t n, double *buffer
) noexcept nogil:
    """n values down a column or along a row: in place if they are contiguous doubles, else in buffer."""
    cdef Py_ssize_t k
    if grid.data != NULL and (grid.row_stride if down else grid.column_stride) == grid.size:
        if grid.size == sizeof(double):
            return <double *>address(grid, row, column)
        form.widen(<float *>address(grid, row, column), buffer, n)
    else:
        for k in range(n):
            buffer[k] = value_at(grid, row + k * down, column + k * (not down))
    return buffer


cdef struct Outcome:
    # Of one column, whichever way it was run. The costs are for a unit, and count only if they vary.
    double start, first_side, flips, entry_cost, flip_costs, missing_signals, missing_returns
    double gross[8]


cdef inline bint add_up(
    const Problem *problem, Py_ssize_t column, const Outcome *of, double *out
) noexcept nogil:
    """Fill in the fields, and return whether they are finite."""
    cdef double entry_cost = of.entry_cost, flip_costs = of.flip_costs, gross = 0.0
    cdef double flip_size = problem.short_size + problem.long_size
    cdef double entered[3]  # a table, since no branch predictor could learn the sides
    entered[0], entered[1], entered[2] = 0.0 - problem.short_size, of.start, problem.long_size
    cdef double entry_size = fabs(entered[<int>of.first_side + 1] - of.start)
    cdef int lane
    if not varies(&problem.costs) and problem.rows:
        entry_cost = value_at(&problem.costs, 0, column)
        flip_costs = entry_cost * of.flips
    for lane in range(LT_LANES):
        gross += of.gross[lane]
    out[0], out[1] = gross, entry_size * entry_cost + flip_size * flip_costs
    out[2], out[3] = entry_size + flip_size * of.flips, of.flips + (of.first_side * of.start < 0.0)
    out[4], out[5] = of.missing_signals, of.missing_returns
    return isfinite(out[0] + out[1] + out[2])
