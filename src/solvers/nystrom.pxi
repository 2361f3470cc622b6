# Gauss-Legendre nodes for integrals against a normal density of unit variance.
from libc.math cimport M_PI, M_SQRT1_2, ceil, cos, erfc, sqrt

from forms cimport LT_LANES, active_form, lt_form

cdef const lt_form *form = active_form()

cdef enum:
    RULES = 8  # of 8, 16, ..., 64 nodes: whole vectors
    REACH = 9  # the density beyond this many standard deviations holds 1e-19

cdef double DENSITY = 1.0 / sqrt(2.0 * M_PI)
cdef double rule_nodes[RULES][RULES * LT_LANES]
cdef double rule_weights[RULES][RULES * LT_LANES]


cdef void make_rules() noexcept nogil:
    cdef int rule, n, i, k, _sweep
    cdef double x, older, old, derivative = 1.0
    for rule in range(RULES):
        n = (rule + 1) * LT_LANES
        for i in range(n):
            x = -cos(M_PI * (i + 0.75) / (n + 0.5))
            for _sweep in range(5):  # Newton on the Legendre polynomial
                older, old = 1.0, x
                for k in range(2, n + 1):
                    older, old = old, ((2 * k - 1) * x * old - (k - 1) * older) / k
                derivative = n * (older - x * old) / ((1.0 - x) * (1.0 + x))
                x -= old / derivative
            rule_nodes[rule][i] = 0.5 * (1.0 + x)
            rule_weights[rule][i] = DENSITY / ((1.0 - x) * (1.0 + x) * derivative * derivative)


make_rules()


cdef inline Py_ssize_t node_count(double width) noexcept nogil:
    """Return how many nodes give 14 digits: 2.2 per unit of width and 8 more, in panels of at most 64."""
    cdef Py_ssize_t panels = max(<Py_ssize_t>ceil(width / 25.0), 1)
    return panels * LT_LANES * <Py_ssize_t>max(ceil((2.2 * width / panels + 8.0) / LT_LANES), 2.0)


cdef void place_nodes(double low, double high, Py_ssize_t n, double *nodes, double *weights) noexcept nogil:
    """Fill in n nodes and weights, where n is a `node_count`. The weights include 1 / sqrt(2 pi)."""
    cdef Py_ssize_t panel, i, panels = (n + RULES * LT_LANES - 1) // (RULES * LT_LANES)
    cdef Py_ssize_t size, rule
    cdef double width
    while n % (panels * LT_LANES):
        panels += 1
    size, width = n // panels, (high - low) / panels
    rule = size // LT_LANES - 1
    for panel in range(panels):
        for i in range(size):
            nodes[panel * size + i] = low + width * (panel + rule_nodes[rule][i])
            weights[panel * size + i] = width * rule_weights[rule][i]


cdef struct Span:
    Py_ssize_t first, last


cdef inline Py_ssize_t vectors_below(const double *nodes, Py_ssize_t n, double x) noexcept nogil:
    cdef Py_ssize_t middle, low = 0, high = n // LT_LANES
    while low < high:
        middle = (low + high) >> 1
        if nodes[middle * LT_LANES] < x:
            low = middle + 1
        else:
            high = middle
    return low


cdef inline Span within_reach(const double *nodes, Py_ssize_t n, double mean) noexcept nogil:
    """Return the nodes within REACH of `mean`, rounded out to whole vectors."""
    return Span(
        max(vectors_below(nodes, n, mean - <double>REACH) - 1, 0) * LT_LANES,
        vectors_below(nodes, n, mean + <double>REACH) * LT_LANES,
    )


cdef inline double integrate(
    const double *nodes, const double *masses, Py_ssize_t n, double mean
) noexcept nogil:
    """Return the part of E[u(mean + xi)] that the nodes cover, where masses = weights * u."""
    cdef Span span = within_reach(nodes, n, mean)
    if span.last == span.first:
        return 0.0
    return form.bell_sum(nodes + span.first, masses + span.first, span.last - span.first, mean)


cdef inline double tail(double z) noexcept nogil:
    """Return Pr(xi > z), or 0 beyond REACH."""
    return 0.0 if z > <double>REACH else 0.5 * erfc(z * M_SQRT1_2)
