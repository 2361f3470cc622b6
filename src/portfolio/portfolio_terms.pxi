# The fields of the Python class `Terms`, a row at a time.


cdef struct Terms:
    Stage forecast, buy, sell, short_cost, long_cost, low, high, growth, units, impact, scale
    double exponent
    bint one_cost  # whether buying and selling share their table
    const flag *known  # these three are NULL together
    const flag *listed
    const flag *tradable
    double *restricted  # a row each of forecasts, low bounds and high bounds


cdef int bind_terms(Terms *own, terms, Step step) except -1:
    """The padding is of assets that have no forecast."""
    cdef Py_ssize_t rows = step.rows, n = step.n
    own.one_cost, own.exponent = terms.sell is terms.buy, terms.exponent
    own.forecast, own.buy = step.reader(terms.forecast, rows, n, NAN), step.reader(terms.buy, rows, n, 0.0)
    if not own.one_cost:
        own.sell = step.reader(terms.sell, rows, n, 0.0)
    own.short_cost = step.reader(terms.short_cost, rows, n, 0.0)
    own.long_cost = step.reader(terms.long_cost, rows, n, 0.0)
    own.low, own.high = step.reader(terms.low, rows, n, 0.0), step.reader(terms.high, rows, n, 0.0)
    own.growth, own.units = step.reader(terms.growth, rows, n, 1.0), step.reader(terms.units, rows, n, 1.0)
    own.impact, own.scale = step.reader(terms.impact, rows, n, 0.0), step.reader(terms.scale, rows, 1, 1.0)
    standing = terms.standing
    if standing is not None:
        own.known = <flag *>step.memory_of(standing.known, rows * n, 1, False)
        own.listed = <flag *>step.memory_of(standing.listed, rows * n, 1, False)
        own.tradable = <flag *>step.memory_of(standing.tradable, rows * n, 1, False)
        own.restricted = step.doubles(3 * padded(n))
    return 0


cdef inline lt_terms terms_at(Terms *terms, Py_ssize_t t) noexcept nogil:
    cdef const double *buy = row_in(&terms.buy, t)
    cdef const double *sell = buy if terms.one_cost else row_in(&terms.sell, t)
    cdef lt_terms row = lt_terms(
        forecast=row_in(&terms.forecast, t),
        buy=buy,
        sell=sell,
        short_cost=row_in(&terms.short_cost, t),
        long_cost=row_in(&terms.long_cost, t),
        low=row_in(&terms.low, t),
        high=row_in(&terms.high, t),
        growth=row_in(&terms.growth, t),
        units=row_in(&terms.units, t),
        impact=row_in(&terms.impact, t),
        exponent=terms.exponent,
        scale=row_in(&terms.scale, t)[0],
    )
    if terms.known != NULL:
        restrict(&row, terms, t, terms.forecast.n)
    return row


cdef inline void restrict(lt_terms *row, Terms *terms, Py_ssize_t t, Py_ssize_t n) noexcept nogil:
    """Apply each asset's `Standing` to a row."""
    cdef Py_ssize_t i, width = padded(n), size = width * sizeof(double)
    cdef const flag *known = terms.known + t * n
    cdef const flag *listed = terms.listed + t * n
    cdef const flag *tradable = terms.tradable + t * n
    if memchr(known, 0, n) == NULL and memchr(listed, 0, n) == NULL and memchr(tradable, 0, n) == NULL:
        return
    cdef double *forecast = <double *>memcpy(terms.restricted, row.forecast, size)
    cdef double *low = <double *>memcpy(forecast + width, row.low, size)
    cdef double *high = <double *>memcpy(low + width, row.high, size)
    for i in range(n):
        if not (known[i] & listed[i]):
            low[i] = high[i] = 0.0
        if listed[i] and not tradable[i]:
            forecast[i] = NAN
    row.forecast, row.low, row.high = forecast, low, high
