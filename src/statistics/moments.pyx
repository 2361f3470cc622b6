"""The sums behind the fits, a correlation and a unit-root test. NaN is a missing value."""

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs, isnan, sqrt
from libc.string cimport memcpy

from columns cimport STAGE, check_interrupt
from forms cimport active_form, lt_form, lt_products, lt_range, lt_rows, lt_units

import numpy as np

cdef const lt_form *form = active_form()

cdef enum:
    FIELDS = 16  # of fit.Sums

include "moments_unit_root.pxi"
include "moments_blocks.pxi"
include "moments_tables.pxi"


cdef inline Py_ssize_t shared_length(const double[::1] x, const double[::1] y) except -1:
    if x.shape[0] != y.shape[0]:
        raise ValueError("columns of unequal lengths")
    return x.shape[0]


cdef inline double scale_of(lt_range seen) noexcept nogil:
    return 1 / max(seen.high - seen.low, DBL_MIN)


cdef inline lt_range widened(lt_range seen, double value) noexcept nogil:
    return lt_range(min(seen.low, value), max(seen.high, value), seen.total + value)


def regressions(signal, returns, const Py_ssize_t[:, :] windows not None, stop):
    """Return a row of the fields of fit.Sums for each window (first row, row after the last)."""
    cdef const double[::1] x = np.ascontiguousarray(signal), y = np.ascontiguousarray(returns)
    cdef Py_ssize_t k, first, n, steps = shared_length(x, y)
    cdef double[:, ::1] out = np.zeros((windows.shape[0], FIELDS))
    for k in range(windows.shape[0]):
        if not (windows.shape[1] == 2 and 0 <= windows[k, 0] <= windows[k, 1] <= steps):
            raise ValueError("a window lies outside the columns")
        first, n = windows[k, 0], windows[k, 1] - windows[k, 0]
        if n:
            with nogil:
                regress(&x[first], &y[first], n, &out[k, 0])
        check_interrupt(stop)
    return out.base


cdef void regress(const double *x, const double *y, Py_ssize_t n, double *out) noexcept nogil:
    cdef Py_ssize_t known, pairs, rows
    cdef lt_range whole[2]
    cdef lt_range lagged[2]
    cdef lt_range paired[2]
    cdef bint gappy
    cdef lt_units units
    cdef lt_products slope, auto_sums
    cdef double center, unit, coefficient, squares, score_squares, neighbours
    rows = form.ranges(x, y, n - 1, paired)
    gappy, lagged[0], pairs = rows < n - 1 or isnan(x[n - 1] + y[n - 1]), paired[0], n - 1
    if not isnan(x[n - 1] + y[n - 1]):
        rows, paired[0], paired[1] = rows + 1, widened(paired[0], x[n - 1]), widened(paired[1], y[n - 1])
    known, whole[0] = rows, paired[0]
    if gappy:
        known, pairs = form.ranges(x, x, n, whole), form.ranges(x, x + 1, n - 1, lagged)
    center = whole[0].total / known
    unit = max(whole[0].high - center, center - whole[0].low)
    units = lt_units(paired[0].total / rows, 1 / unit, paired[1].total / rows, 1.0)
    slope = form.products(x, y, n, &units)
    units = lt_units(center, 1 / unit, center, 1 / unit)
    auto_sums = form.products(x, x + 1, n - 1, &units)
    coefficient = auto_sums.xy / auto_sums.xx
    squares, score_squares, neighbours = residual_sums(x, n - 1, center, 1 / unit, coefficient, gappy)
    out[:16] = [
        known, pairs, rows, center, unit,
        min(lagged[0].high - lagged[0].low, paired[0].high - paired[0].low), paired[1].low, paired[1].high,
        auto_sums.xx, coefficient, squares, score_squares, neighbours, auto_sums.yy, slope.xx, slope.xy,
    ]


cdef (double, double, double) residual_sums(
    const double *x, Py_ssize_t steps, double center, double scale, double estimate, bint gappy
) noexcept nogil:
    """Return the sums of e[t]², of (x[t] e[t])² and of e[t] e[t - 1], for an AR(1)'s residuals e."""
    cdef double residuals[STAGE + 1]
    cdef double scores[STAGE]
    cdef double before, squares = 0.0, score_squares = 0.0, neighbours = 0.0
    cdef Py_ssize_t t, n, kept
    residuals[0] = 0.0
    while steps:
        kept = n = min(steps, <Py_ssize_t>STAGE)
        for t in range(n):
            before = (x[t] - center) * scale
            residuals[t + 1] = (x[t + 1] - center) * scale - estimate * before
            scores[t] = before * residuals[t + 1]
        if gappy:
            kept = 0
            for t in range(n):
                residuals[kept + 1], scores[kept] = residuals[t + 1], scores[t]
                kept += scores[t] == scores[t]
        squares += form.dot(&residuals[1], &residuals[1], kept)
        score_squares += form.dot(scores, scores, kept)
        neighbours += form.dot(residuals, &residuals[1], kept)
        residuals[0] = residuals[kept]
        x, steps = x + n, steps - n
    return squares, score_squares, neighbours


def correlation(x, y):
    """Return the correlation over the rows that have both, and its robust standard error."""
    cdef const double[::1] xs = np.ascontiguousarray(x), ys = np.ascontiguousarray(y)
    cdef Py_ssize_t count = 0, n = shared_length(xs, ys)
    cdef lt_range seen[2]
    cdef lt_units units
    cdef lt_products sums
    if n:
        with nogil:
            count = form.ranges(&xs[0], &ys[0], n, seen)
    if count < 10 or seen[0].low == seen[0].high or seen[1].low == seen[1].high:
        return 0.0, INFINITY
    units.x_mean, units.x_scale = seen[0].total / count, scale_of(seen[0])
    units.y_mean, units.y_scale = seen[1].total / count, scale_of(seen[1])
    with nogil:
        sums = form.products(&xs[0], &ys[0], n, &units)
    return (
        sums.xy / sqrt(sums.xx * sums.yy),
        sqrt(fabs(sums.squares - sums.xy * sums.xy / count) / (sums.xx * sums.yy)),
    )
