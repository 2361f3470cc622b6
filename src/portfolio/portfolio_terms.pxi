# Tables of any layout, a row at a time: each row is contiguous, and padded to a multiple of LT_LANES.


cdef inline Py_ssize_t padded(Py_ssize_t n) noexcept nogil:
    return (n + LT_LANES - 1) // LT_LANES * LT_LANES


cdef class Space:
    """Zeroed memory for a class's arrays, which is freed with it. Each array starts on a cache line."""

    cdef list blocks

    def __cinit__(self):
        self.blocks = []

    cdef void *take(self, Py_ssize_t length) except NULL:
        cdef bytearray block = bytearray(length + 64)
        self.blocks.append(block)
        return <void *>((<size_t><char *>block + 63) // 64 * 64)

    cdef double *doubles(self, Py_ssize_t count) except NULL:
        return <double *>self.take(count * sizeof(double))


cdef struct Stage:
    Table table
    lt_rows buffer
    Py_ssize_t n, depth  # the assets, and the rows that the buffer holds
    Py_ssize_t first, end  # the rows that are in it now


cdef Stage stage_of(Table table, Py_ssize_t n, double padding, Space space) except *:
    """A table whose columns are contiguous is transposed several rows at a time."""
    cdef Py_ssize_t depth = LT_LANES if has_contiguous_columns(&table) and table.rows > 1 else 1, t, i
    cdef Py_ssize_t stride = padded(n) | LT_LANES  # an odd number of cache lines, which do not collide
    cdef Stage stage = Stage(table, lt_rows(space.doubles(depth * stride), stride), n, depth, 0, 0)
    for t in range(depth):
        for i in range(n, stride):
            stage.buffer.first[t * stride + i] = padding
    return stage


cdef Stage input_of(values, Py_ssize_t rows, Py_ssize_t n, double padding, Space space) except *:
    """Point into `values`, which must outlive the result."""
    return stage_of(table_of(values, rows, n), n, padding, space)


cdef inline const double *row_in(Stage *stage, Py_ssize_t t) noexcept nogil:
    """Return a row, for a caller that takes them in order."""
    if not varies_by_row(&stage.table):
        t = 0
    if t >= stage.end:
        stage.first, stage.end = t, min(t + stage.depth, max(stage.table.rows, 1))
        read_tile(form, &stage.table, Tile(t, stage.end - t, 0, stage.n), stage.buffer)
    return stage.buffer.first + (t - stage.first) * stage.buffer.stride


cdef inline double *next_row_out(Stage *stage) noexcept nogil:
    if has_contiguous_rows(&stage.table):  # which are written in place
        stage.first = stage.end = stage.end + 1
        return <double *>address(&stage.table, stage.end - 1, 0)
    if stage.end - stage.first == stage.depth:
        flush(stage)
    stage.end += 1
    return stage.buffer.first + (stage.end - 1 - stage.first) * stage.buffer.stride


cdef inline void flush(Stage *stage) noexcept nogil:
    write_tile(form, &stage.table, Tile(stage.first, stage.end - stage.first, 0, stage.n), stage.buffer)
    stage.first = stage.end


cdef inline bint is_number(const Stage *stage, double number) noexcept nogil:
    return stage.table.data == NULL and stage.table.number == number


cdef struct Terms:
    Stage forecast, buy, sell, short_cost, long_cost, low, high, growth, units, impact
    Table scale
    double exponent
    bint one_cost  # whether buying and selling share their table


cdef Terms terms_of(terms, Py_ssize_t rows, Py_ssize_t n, Space space) except *:
    """Take the fields of the Python class `Terms`. The padding is of assets that have no forecast."""
    return Terms(
        forecast=input_of(terms.forecast, rows, n, NAN, space),
        buy=input_of(terms.buy, rows, n, 0.0, space),
        sell=input_of(0.0 if terms.sell is terms.buy else terms.sell, rows, n, 0.0, space),
        short_cost=input_of(terms.short_cost, rows, n, 0.0, space),
        long_cost=input_of(terms.long_cost, rows, n, 0.0, space),
        low=input_of(terms.low, rows, n, 0.0, space),
        high=input_of(terms.high, rows, n, 0.0, space),
        growth=input_of(terms.growth, rows, n, 1.0, space),
        units=input_of(terms.units, rows, n, 1.0, space),
        impact=input_of(terms.impact, rows, n, 0.0, space),
        scale=table_of(terms.scale, rows, 1),
        exponent=terms.exponent,
        one_cost=terms.sell is terms.buy,
    )


cdef inline lt_terms terms_at(Terms *terms, Py_ssize_t t) noexcept nogil:
    return lt_terms(
        forecast=row_in(&terms.forecast, t),
        buy=row_in(&terms.buy, t),
        sell=row_in(&terms.buy if terms.one_cost else &terms.sell, t),
        short_cost=row_in(&terms.short_cost, t),
        long_cost=row_in(&terms.long_cost, t),
        low=row_in(&terms.low, t),
        high=row_in(&terms.high, t),
        growth=row_in(&terms.growth, t),
        units=row_in(&terms.units, t),
        impact=row_in(&terms.impact, t),
        exponent=terms.exponent,
        scale=cell(&terms.scale, t, 0),
    )
