# Powers of a trade's size, with the usual exponents kept out of pow.
from libc.math cimport exp, fabs, log, pow, sqrt


cdef inline double raised(double size, double power) noexcept nogil:
    if power == 0.5:
        return sqrt(size)
    if power == 1.0:
        return size
    if power == 1.5:
        return size * sqrt(size)
    if power == 2.0:
        return size * size
    return pow(size, power)


cdef inline double balanced_trade(double excess, double slope, double scale, double power) noexcept nogil:
    """Return the size d at which slope d + scale d^power = excess, for positive arguments."""
    cdef double size, first, second, step
    cdef int _iteration
    if power == 0.5:
        size = 2 * excess / (scale + sqrt(scale * scale + 4 * slope * excess))
        return size * size
    if power == 1.0:
        return excess / (slope + scale)
    if power == 2.0:
        return 2 * excess / (slope + sqrt(slope * slope + 4 * scale * excess))
    # The log of the left side is convex in log d, so Newton's method comes down on the root from above.
    size = min(excess / slope, pow(excess / scale, 1 / power))
    for _iteration in range(60 if size > 0.0 else 0):
        first, second = slope * size, scale * pow(size, power)
        step = log((first + second) / excess) * (first + second) / (first + power * second)
        size *= exp(-step)
        if not fabs(step) > 1e-9:
            break
    return size
