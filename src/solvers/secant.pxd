# A bracketed secant search for the zero of an increasing function. The caller does the evaluating:
#
#     while not advance(&search, f(search.x), tolerance): ...
#
# Implied costs are close to powers of the channel's width, so x is a logarithm throughout.
from libc.math cimport INFINITY, fabs, isfinite


cdef enum:
    MOST_STEPS = 200


cdef struct Search:
    double x, step, slope
    double tangent  # the slope at x, if the caller knows it; otherwise 0
    double low, high
    double last_x, last_value
    bint low_tried, high_tried
    int count


cdef inline Search start(double guess, double slope, double low, double high) noexcept nogil:
    return Search(min(max(guess, low), high), INFINITY, slope, 0.0, low, high, 0.0, 0.0, False, False, 0)


cdef inline bint advance(Search *search, double value, double tolerance) noexcept nogil:
    """Move x, and say whether it has settled. With no zero in the bracket, it settles on an end."""
    cdef double slope, target, x = search.x
    cdef double stride = 2.0 * max(1.0, fabs(search.step)) if search.count else 2.0
    if value > 0.0:
        search.high, search.high_tried = x, True
    else:
        search.low, search.low_tried = x, True
    if 0.0 < search.tangent < INFINITY:
        search.slope = search.tangent
    elif search.count:
        slope = (value - search.last_value) / (x - search.last_x)
        search.slope = slope if slope > 0.0 and isfinite(slope) else 0.25 * search.slope
    if isfinite(value):
        target = x + min(max(-value / search.slope, -stride), stride)
    else:
        target = x - stride if value > 0.0 else x + stride
    if search.low_tried and search.high_tried:
        if not search.low <= target <= search.high or (search.count > 8 and search.count % 2):
            target = 0.5 * (search.low + search.high)
    else:
        target = min(max(target, search.low), search.high)
    search.last_x, search.last_value = x, value
    search.x, search.step = target, target - x
    search.count += 1
    return fabs(search.step) <= tolerance
