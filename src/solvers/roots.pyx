"""The kernels' root search, for functions written in Python."""

from libc.math cimport exp, fabs, isnan, log

from secant cimport MOST_STEPS, Search, advance, start


def find_root(function, double guess, double slope, double low, double high, double tolerance):
    """Find the zero of an increasing function on [low, high], 0 < low, to a relative tolerance.

    slope is a guess of its derivative in log x. Returns (zero, last relative step, slope), with the
    end itself if the function does not change sign.
    """
    cdef Search search = start(log(guess), slope, log(low), log(high))
    cdef double value
    while search.count < MOST_STEPS:
        value = function(exp(search.x))
        if isnan(value):
            break
        if advance(&search, value, tolerance):
            root = high if search.x == log(high) else low if search.x == log(low) else exp(search.x)
            return root, fabs(search.step), search.slope
    raise RuntimeError(f"the root search did not converge near {exp(search.x):.6g}")
