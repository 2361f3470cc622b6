# Putting a row of a signal on one scale for all its assets. NaN is no value, and pads each row.

cdef double POOLED_CLIP = 6.0
# Until a scale has this many values, it is at most this multiple of their geometric mean.
cdef double FEW_VALUES = 40, MOST_SPREAD = 2.5


cdef struct PoolState:  # saved books hold these fields in this order
    double mean, mean_weight  # the running mean, and the running sum of ones that goes with it
    double squares, weight  # the running sums of squares and of ones, over the values that are not zero
    double logs  # the sum of the logarithms of the first values' sizes


cdef inline double clipped(double value, double most) noexcept nogil:
    """NaN stays NaN."""
    return most if value > most else -most if value < -most else value


cdef void pool(double *values, Py_ssize_t n, bint centred, PoolState *past) noexcept nogil:
    """Divide a row by the past root mean square of the values that are not zero, in place."""
    cdef Py_ssize_t i
    cdef double reach = INFINITY, most
    if past.weight > 20 and past.squares > 0.0:
        reach = POOLED_CLIP * sqrt(past.squares / past.weight)
    cdef lt_pooled sums = form.pool_sums(values, n, past.mean, reach)
    past.mean_weight = DECAY * past.mean_weight + sums.count
    if centred and sums.count:
        past.mean += sums.total / past.mean_weight
        sums = form.pool_sums(values, n, past.mean, reach)
    past.squares = DECAY * past.squares + sums.squares
    if past.weight >= FEW_VALUES:
        past.weight = max(DECAY * past.weight + sums.nonzero, FEW_VALUES)
    elif sums.nonzero:  # a wild value among the first has nothing to be clipped by
        for i in range(n):
            if fabs(values[i]) > 0.0:
                past.logs += log(max(fabs(values[i] - past.mean), 1e-3 * fabs(values[i])))
        past.weight += sums.nonzero
        most = MOST_SPREAD * exp(past.logs / past.weight)
        past.squares = min(past.squares, past.weight * most**2)
    form.standardise(
        values, n, past.mean, sqrt(past.weight / past.squares) if past.squares > 0.0 else 0.0, POOLED_CLIP
    )


cdef const double *standardised_across(const double *ranks, double *out, Py_ssize_t n) noexcept nogil:
    """Write a row less its own mean and over its own spread, which is 0 if all its values are alike."""
    cdef Py_ssize_t i
    cdef lt_pooled sums = form.pool_sums(ranks, n, 0.0, INFINITY)
    cdef double count = max(sums.count, 1.0), mean = sums.total / count, squares = 0.0, sizes = 0.0
    for i in range(n):
        if not isnan(ranks[i]):
            squares += (ranks[i] - mean) * (ranks[i] - mean)
            sizes += fabs(ranks[i])
    cdef double spread = sqrt(squares / count)
    spread = spread if spread > 1e-9 * sizes else INFINITY
    for i in range(n):
        out[i] = (ranks[i] - mean) / spread
    return out
