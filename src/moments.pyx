"""The sums behind a signal's fit, a correlation and a bootstrap. NaN is a missing value."""

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport uint64_t

import numpy as np


cdef struct Range:
    double low, high, total
    Py_ssize_t count


cdef inline void widen(Range *seen, double value) noexcept nogil:
    seen.low, seen.high = min(seen.low, value), max(seen.high, value)
    seen.total += value
    seen.count += 1


cdef inline Range nothing() noexcept nogil:
    return Range(INFINITY, -INFINITY, 0.0, 0)


def regressions(const double[:] signal not None, const double[:] returns not None):
    """The fields of fit.Sums."""
    cdef Py_ssize_t t, n = signal.shape[0]
    cdef Range known = nothing(), befores = nothing(), xs = nothing(), ys = nothing()
    cdef double center, unit, scale, x_mean, y_mean, before, after, estimate, residual, last = 0.0
    cdef double power = 0.0, product = 0.0, afters = 0.0, xx = 0.0, xy = 0.0
    cdef double squares = 0.0, robust = 0.0, carried = 0.0
    if returns.shape[0] != n:
        raise ValueError("columns of unequal lengths")
    with nogil:
        for t in range(n):
            if signal[t] == signal[t]:
                widen(&known, signal[t])
                if t + 1 < n and signal[t + 1] == signal[t + 1]:
                    widen(&befores, signal[t])
                if returns[t] == returns[t]:
                    widen(&xs, signal[t])
                    widen(&ys, returns[t])
        center, x_mean, y_mean = known.total / known.count, xs.total / xs.count, ys.total / ys.count
        unit = max(known.high - center, center - known.low)
        scale = 1 / unit
        for t in range(n):
            before, after = (signal[t] - x_mean) * scale, returns[t] - y_mean
            if before == before and after == after:
                xx += before * before
                xy += before * after
        for t in range(n - 1):
            before, after = (signal[t] - center) * scale, (signal[t + 1] - center) * scale
            if before == before and after == after:
                power += before * before
                product += before * after
                afters += after * after
        estimate = product / power
        for t in range(n - 1):
            before = (signal[t] - center) * scale
            residual = (signal[t + 1] - center) * scale - estimate * before
            if residual == residual:
                squares += residual * residual
                robust += before * residual * before * residual
                carried += residual * last
                last = residual
    return (
        befores.count, xs.count, center, unit, min(befores.high - befores.low, xs.high - xs.low),
        ys.low, ys.high, power, estimate, squares, robust, carried, afters, xx, xy,
    )


def correlation(const double[:] x not None, const double[:] y not None):
    """Over the rows that have both, with a standard error that allows for changing volatility."""
    cdef Py_ssize_t t
    cdef Range xs = nothing(), ys = nothing()
    cdef double a, b, x_mean, y_mean, x_scale, y_scale, xx = 0.0, yy = 0.0, xy = 0.0, squares = 0.0
    if y.shape[0] != x.shape[0]:
        raise ValueError("columns of unequal lengths")
    with nogil:
        for t in range(x.shape[0]):
            if x[t] == x[t] and y[t] == y[t]:
                widen(&xs, x[t])
                widen(&ys, y[t])
    if xs.count < 10 or xs.low == xs.high or ys.low == ys.high:
        return 0.0, INFINITY
    x_mean, y_mean = xs.total / xs.count, ys.total / ys.count
    x_scale, y_scale = 1 / (xs.high - xs.low), 1 / (ys.high - ys.low)
    with nogil:
        for t in range(x.shape[0]):
            a, b = (x[t] - x_mean) * x_scale, (y[t] - y_mean) * y_scale
            if a * b == a * b:
                xx += a * a
                yy += b * b
                xy += a * b
                squares += a * b * a * b
    return xy / sqrt(xx * yy), sqrt(fabs(squares - xy * xy / xs.count) / (xx * yy))


def block_sums(
    const double[:] values not None, Py_ssize_t length, const uint64_t[::1] draws not None, Py_ssize_t samples
):
    """Each sample's sum of the values, and of their squares, over its circular blocks.

    A draw is a block's start, shifted up 16 bits, and its sample. Sorted, they read the memory in order.
    """
    cdef Py_ssize_t t, start, sample, n = values.shape[0]
    cdef double[:, ::1] totals = np.empty((n + length + 1, 2)), out = np.zeros((samples, 2))
    cdef double value, total = 0.0, squares = 0.0
    if not 0 < length <= n:
        raise ValueError("the blocks must fit in the values")
    with nogil:
        totals[0, 0] = totals[0, 1] = 0.0
        for t in range(n + length):
            value = values[t if t < n else t - n]
            total, squares = total + value, squares + value * value
            totals[t + 1, 0], totals[t + 1, 1] = total, squares
        for t in range(draws.shape[0]):
            start, sample = draws[t] >> 16, draws[t] & 0xffff
            if start < n and sample < samples:
                out[sample, 0] += totals[start + length, 0] - totals[start, 0]
                out[sample, 1] += totals[start + length, 1] - totals[start, 1]
    return np.asarray(out).T
