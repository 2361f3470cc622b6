# The augmented Dickey-Fuller regression, whose columns are made a stage at a time and never stored.

cdef enum:
    LEAD = 4  # rows before the first that is regressed
    OTHERS = 4  # the changes over 1, 2 and 4 rows, and a constant
    COLUMNS = 6  # then the level, and the next change


cdef Py_ssize_t regressors(
    const double *values, Py_ssize_t left, double center, double scale, double *out
) noexcept nogil:
    """Fill out[COLUMNS][n] for the n rows that follow the first LEAD, and return n."""
    cdef Py_ssize_t t, n = min(left, <Py_ssize_t>STAGE)
    cdef double x[LEAD + STAGE + 1]
    for t in range(LEAD + n + 1):
        x[t] = (values[t] - center) * scale
    for t in range(n):
        out[t] = x[LEAD + t] - x[LEAD + t - 1]
    for t in range(n):
        out[n + t] = x[LEAD + t] - x[LEAD + t - 2]
    for t in range(n):
        out[2 * n + t] = x[LEAD + t] - x[t]
    for t in range(n):
        out[3 * n + t] = 1.0
    for t in range(n):
        out[4 * n + t] = x[LEAD + t]
    for t in range(n):
        out[5 * n + t] = x[LEAD + t + 1] - x[LEAD + t]
    return n


def unit_root_regression(const double[::1] values not None, bint constant):
    """Regress the next change on the level, with the other regressors projected out of both.

    Return the slope, the projected level's sum of squares, and the residuals.
    """
    cdef Py_ssize_t i, j, n, at = 0, rows = values.shape[0] - LEAD - 1, others = OTHERS - 1 + constant
    if rows < 1:
        raise ValueError("too few rows")
    cdef double[:, ::1] products = np.zeros((OTHERS, COLUMNS)), weights = np.eye(2, COLUMNS, OTHERS)
    cdef double[::1] changes = np.empty(rows), levels = np.empty(rows)
    cdef double table[COLUMNS * STAGE]
    cdef lt_range seen[2]
    cdef double center, scale, level_squares, slope
    with nogil:
        n = form.ranges(&values[0], &values[0], values.shape[0], seen)
        center, scale = seen[0].total / n * constant, scale_of(seen[0])
        while at < rows:
            n = regressors(&values[at], rows - at, center, scale, table)
            for i in range(others):
                for j in range(i, COLUMNS):
                    products[i, j] += form.dot(&table[i * n], &table[j * n], n)
            at += n
    for i in range(others):
        for j in range(i):
            products[i, j] = products[j, i]
    known = np.asarray(products)[:others]
    np.asarray(weights)[:, :others] = -np.linalg.lstsq(known[:, :others], known[:, OTHERS:], rcond=1e-13)[0].T
    with nogil:
        at = 0
        while at < rows:
            n = regressors(&values[at], rows - at, center, scale, table)
            form.combine_rows(&levels[at], lt_rows(&table[0], n), n, &weights[0, 0], COLUMNS)
            form.combine_rows(&changes[at], lt_rows(&table[0], n), n, &weights[1, 0], COLUMNS)
            at += n
        level_squares = max(form.dot(&levels[0], &levels[0], rows), 1e-300)
        slope = form.dot(&levels[0], &changes[0], rows) / level_squares
        form.add_multiple(&changes[0], &levels[0], rows, -slope)
    return slope, level_squares, changes.base
