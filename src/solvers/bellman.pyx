"""Bellman's backward recursion for the Gaussian OU predictor, in units of beta.

A function on the half-line is carried as quadrature nodes on [0, end], masses (weights times values)
and its constant value beyond the end.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport exp, log

from secant cimport MOST_STEPS, Search, advance, start

import numpy as np

include "nystrom.pxi"

cdef enum:
    WIDEST = 10000000  # bounds the memory of one function


cdef struct Function:
    const double *nodes
    const double *masses
    Py_ssize_t n
    double end, beyond, parity


cdef inline double expected(const Function *u, double mean) noexcept nogil:
    """Return E[u(mean + xi)], for mean >= 0."""
    cdef double total = integrate(u.nodes, u.masses, u.n, mean) + u.beyond * tail(u.end - mean)
    if mean < <double>REACH:
        total += u.parity * (integrate(u.nodes, u.masses, u.n, -mean) + u.beyond * tail(u.end + mean))
    return total


cdef Function function_of(
    const double[::1] nodes, const double[::1] masses, double end, double beyond, double parity
) except *:
    if nodes.shape[0] != masses.shape[0] or nodes.shape[0] % LT_LANES or not nodes.shape[0]:
        raise ValueError("nodes and masses must come from grid")
    return Function(&nodes[0], &masses[0], nodes.shape[0], end, beyond, parity)


cdef Py_ssize_t checked_count(double width) except -1:
    if not 0.0 <= width <= <double>WIDEST:
        raise ValueError(f"a grid {width:.3g} beta wide is out of range")
    return node_count(width)


def grid(double low, double high, double fineness):
    """Return nodes and weights that resolve a normal density of standard deviation 1 / fineness."""
    cdef Py_ssize_t n = checked_count((high - low) * fineness)
    cdef double[:, ::1] out = np.empty((2, n))
    place_nodes(low, high, n, &out[0, 0], &out[1, 0])
    return np.asarray(out)


def expect(
    const double[::1] nodes not None,
    const double[::1] masses not None,
    double end,
    double beyond,
    double parity,
    const double[::1] means not None,
):
    """Return E[u(mean + xi)] for each mean."""
    cdef Function u = function_of(nodes, masses, end, beyond, parity)
    cdef double[::1] out = np.empty(means.shape[0])
    cdef Py_ssize_t i
    with nogil:
        for i in range(means.shape[0]):
            out[i] = expected(&u, means[i]) if means[i] >= 0.0 else parity * expected(&u, -means[i])
    return np.asarray(out)


def recurse(
    const double[::1] nodes not None,
    const double[::1] masses not None,
    double threshold,
    double decay,
    double cost,
    double fineness,
    double[::1] thresholds not None,
):
    """Apply g <- p + E[clip(g)] once for each entry of thresholds, which receives the roots of g = cost.

    The clipped gain comes in as (nodes, masses, threshold); its last nodes and masses are returned.
    """
    cdef Function clipped = function_of(nodes, masses, threshold, cost, -1.0)
    cdef double[:, :, ::1] space = np.empty((2, 2, 0))
    cdef double[:, :, ::1] _outgrown  # keeps the last stage alive while the next is built
    cdef double *new_nodes
    cdef double *new_masses
    cdef double p, slope = 1.0, trend = 0.0
    cdef Py_ssize_t step, i, n
    cdef bint settled
    cdef Search search
    for step in range(thresholds.shape[0]):
        search, settled = start(trend, slope, -700.0, log(cost / clipped.end)), False
        with nogil:
            while not settled and search.count < MOST_STEPS:
                p = clipped.end * exp(search.x)
                settled = advance(&search, (p + expected(&clipped, decay * p)) / cost - 1.0, 1e-14)
                if search.count == 2 and search.last_value != 0.0:
                    slope = search.slope  # later secants are mostly rounding
        if not settled:
            raise RuntimeError("a threshold of the backward recursion did not converge")
        trend, threshold = search.x, clipped.end * exp(search.x)
        n = checked_count(threshold * fineness)
        if n > space.shape[2]:
            _outgrown, space = space, np.empty((2, 2, n + n // 2))
        new_nodes, new_masses = &space[step % 2, 0, 0], &space[step % 2, 1, 0]
        with nogil:
            place_nodes(0.0, threshold, n, new_nodes, new_masses)
            for i in range(n):
                new_masses[i] *= new_nodes[i] + expected(&clipped, decay * new_nodes[i])
        clipped = Function(new_nodes, new_masses, n, threshold, cost, -1.0)
        thresholds[step] = threshold
        PyErr_CheckSignals()
    if thresholds.shape[0] == 0:
        return np.array([nodes, masses])
    return np.array(space[(thresholds.shape[0] - 1) % 2, :, :clipped.n])
