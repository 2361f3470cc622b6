# The fields of the Python class `Terms`, as tables and as one row of them.

cdef struct Terms:
    Table forecast, buy, sell, short_cost, long_cost, low, high, growth, units, impact
    double exponent


cdef struct Row:
    Column forecast, buy, sell, short_cost, long_cost, low, high, growth, units, impact
    double exponent


cdef Terms terms_of(terms, Py_ssize_t rows, Py_ssize_t n) except *:
    """Point into the arrays of `terms`, which must outlive the result."""
    return Terms(
        forecast=table_of(terms.forecast, rows, n),
        buy=table_of(terms.buy, rows, n),
        sell=table_of(terms.sell, rows, n),
        short_cost=table_of(terms.short_cost, rows, n),
        long_cost=table_of(terms.long_cost, rows, n),
        low=table_of(terms.low, rows, n),
        high=table_of(terms.high, rows, n),
        growth=table_of(terms.growth, rows, n),
        units=table_of(terms.units, rows, n),
        impact=table_of(terms.impact, rows, n),
        exponent=terms.exponent,
    )


cdef inline Row terms_at(const Terms *terms, Py_ssize_t t, Py_ssize_t n) noexcept nogil:
    return Row(
        forecast=row_of(&terms.forecast, t, n),
        buy=row_of(&terms.buy, t, n),
        sell=row_of(&terms.sell, t, n),
        short_cost=row_of(&terms.short_cost, t, n),
        long_cost=row_of(&terms.long_cost, t, n),
        low=row_of(&terms.low, t, n),
        high=row_of(&terms.high, t, n),
        growth=row_of(&terms.growth, t, n),
        units=row_of(&terms.units, t, n),
        impact=row_of(&terms.impact, t, n),
        exponent=terms.exponent,
    )
