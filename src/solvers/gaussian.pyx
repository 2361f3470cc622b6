"""The transition operator of the Gaussian OU predictor, with the source f(p) = p.

Everything here is in units of beta. For a channel (low, high), the operator restricted to it gives
the expected sum L of p until the next exit, the exit time T and the exit probabilities. From those
follows the cost for which that channel is the optimal one, and the solvers search for the channel
whose cost is the given one.
"""

from libc.math cimport INFINITY, NAN, cbrt, exp, expm1, fabs, log
from libc.stdlib cimport free, malloc

from secant cimport MOST_STEPS, Search, advance, start

import numpy as np

include "nystrom.pxi"

cdef enum:
    NARROW = 24  # wider half-channels are solved on a boundary layer
    LAYER = 12  # its width: what is not smooth decays as exp(-2.5 distance)
    LAYER_NODES = 40
    MOST_TERMS = 200
    WIDEST = 1000

# Widest two-edged channel; the work grows with the width, and with its square under a strong drift.
WIDEST_CHANNEL = WIDEST

cdef enum:
    UP, DOWN, TIME, SOURCE, SIDES  # the right-hand sides, and their number, LT_SIDES


cdef struct System:
    # u = rhs + K u on n nodes. Row i of K is kept on spans[i], at rows[i][column].
    Py_ssize_t n
    double *nodes
    double *weights
    double *pivots
    double *rhs  # [node][side], and the solution after solve_system
    double **rows
    Span *spans
    double *entries


cdef int allocate(System *system, double low, double high, Py_ssize_t n) except -1 nogil:
    cdef char *memory = <char *>malloc(n * ((3 + SIDES) * sizeof(double) + sizeof(double *) + sizeof(Span)))
    if memory == NULL:
        with gil:
            raise MemoryError
    system.n, system.entries = n, NULL
    system.nodes = <double *>memory
    system.weights, system.pivots, system.rhs = system.nodes + n, system.nodes + 2 * n, system.nodes + 3 * n
    system.spans = <Span *>(system.rhs + SIDES * n)
    system.rows = <double **>(system.spans + n)
    place_nodes(low, high, n, system.nodes, system.weights)
    return 0


cdef void release(System *system) noexcept nogil:
    free(system.nodes)
    free(system.entries)


cdef int fill_rows(System *system, double decay, double shift, bint odd) except -1 nogil:
    """Fill in K for a step from x to decay * x + shift + xi. `odd` subtracts the nodes' mirror image."""
    cdef Py_ssize_t i, j, n = system.n, size = 0
    cdef double mean
    cdef double image[RULES * LT_LANES]
    cdef Span span
    for i in range(n):
        span = within_reach(system.nodes, n, decay * system.nodes[i] + shift)
        j = i - i % LT_LANES
        system.spans[i] = Span(min(span.first, j), max(span.last, j + LT_LANES))
        size += system.spans[i].last - system.spans[i].first
    system.entries = <double *>malloc(size * sizeof(double))
    if system.entries == NULL:
        release(system)
        with gil:
            raise MemoryError
    size = 0
    for i in range(n):
        span, mean = system.spans[i], decay * system.nodes[i] + shift
        # Each earlier row is at least one vector long, so this never points before the entries.
        system.rows[i] = system.entries + (size - span.first)
        size += span.last - span.first
        form.bell(
            system.nodes + span.first, system.weights + span.first, span.last - span.first, mean,
            system.rows[i] + span.first,
        )
        if odd and mean < <double>REACH:  # a narrow half-channel is one panel, and this row starts at 0
            span.last = within_reach(system.nodes, n, -mean).last
            form.bell(system.nodes, system.weights, span.last, -mean, image)
            for j in range(span.last):
                system.rows[i][j] -= image[j]
    return 0


cdef void solve_system(System *system) noexcept nogil:
    """Solve (I - K) u = rhs by banded elimination, in the form of Grassmann, Taksar and Heyman.

    The UP and DOWN sides together must hold the probability of leaving the nodes. Each pivot is then a
    sum of probabilities rather than one minus such a sum, so rare exits keep their relative accuracy.
    """
    cdef Py_ssize_t i, j, side, last_row = 0
    cdef double total, other
    cdef double sums[SIDES]
    cdef const double *row
    for i in range(system.n):
        row, total, other = system.rows[i], system.rhs[SIDES * i + UP], system.rhs[SIDES * i + DOWN]
        for j in range(system.spans[i].last - 1, i, -1):
            total, other = other + row[j], total  # two sums by turns
        system.pivots[i] = 1.0 / (total + other)
        while last_row < system.n and system.spans[last_row].first <= i:
            last_row += 1
        form.eliminate(system.rows, system.rhs, i, last_row, system.spans[i].last, system.pivots[i])
    for i in range(system.n - 1, -1, -1):
        row = system.rows[i]
        for side in range(SIDES):
            sums[side] = system.rhs[SIDES * i + side]
        for j in range(system.spans[i].last - 1, i, -1):  # the newest solution last
            for side in range(SIDES):
                sums[side] += row[j] * system.rhs[SIDES * j + side]
        for side in range(SIDES):
            system.rhs[SIDES * i + side] = sums[side] * system.pivots[i]


cdef const double *masses_of(System *system, int side) noexcept nogil:
    """Return weights * solution for one side, overwriting the pivots."""
    cdef Py_ssize_t i
    for i in range(system.n):
        system.pivots[i] = system.weights[i] * system.rhs[SIDES * i + side]
    return system.pivots


cdef inline double expect(System *system, int side, double mean) noexcept nogil:
    return integrate(system.nodes, masses_of(system, side), system.n, mean)


include "gaussian_threshold.pxi"
include "gaussian_channel.pxi"
