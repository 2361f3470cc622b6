"""The transition operator of any law, on continuous piecewise polynomials.

From the point p the next value is p + shift + scale * z. The law's density in z is smooth between its
breaks, and a polynomial is smooth within its element, so each panel cut out by both gets a Gauss rule.
Python evaluates the density between `cut_panels` and `accumulate`.
"""

import numpy as np

cdef enum:
    ORDER = 13  # nodes of an element, its ends included
    POINTS = 16  # quadrature points of a panel

ELEMENT_NODES = ORDER
PANEL_POINTS = POINTS


def cut_panels(
    const double[::1] points not None,
    const double[::1] shift not None,
    const double[::1] scale not None,
    const double[:, :] breaks not None,
    const double[::1] edges not None,
):
    """Return each panel's (row, element, interval between breaks or -1 if cut short) and its ends in z."""
    cdef Py_ssize_t rows = points.shape[0], pieces = breaks.shape[1] - 1, elements = edges.shape[0] - 1
    if not rows == shift.shape[0] == scale.shape[0] == breaks.shape[0] or pieces < 1 or elements < 1:
        raise ValueError("points, shift, scale, breaks and edges disagree in shape")
    cdef Py_ssize_t[:, ::1] owners = np.empty((rows * (pieces + elements), 3), np.intp)
    cdef double[:, ::1] ends = np.empty((rows * (pieces + elements), 2))
    cdef Py_ssize_t row, piece, element, count = 0
    cdef double left, right, element_right
    with nogil:
        for row in range(rows):
            piece = element = 0
            while piece < pieces and element < elements:
                element_right = ((edges[element + 1] - points[row]) - shift[row]) / scale[row]
                left = max(breaks[row, piece], ((edges[element] - points[row]) - shift[row]) / scale[row])
                right = min(breaks[row, piece + 1], element_right)
                if left < right:
                    owners[count, 0], owners[count, 1] = row, element
                    owners[count, 2] = (
                        piece if left == breaks[row, piece] and right == breaks[row, piece + 1] else -1
                    )
                    ends[count, 0], ends[count, 1] = left, right
                    count += 1
                if element_right < breaks[row, piece + 1]:
                    element += 1
                else:
                    piece += 1
    return np.asarray(owners)[:count], np.asarray(ends)[:count]


cdef void barycentric_weights(const double *nodes, double *weights) noexcept nogil:
    # From the nodes as rounded, so that narrow elements far from zero interpolate exactly too.
    cdef double product, unit = 1.0 / (nodes[ORDER - 1] - nodes[0])
    cdef int j, k
    for j in range(ORDER):
        product = 1.0
        for k in range(ORDER):
            if k != j:
                product *= (nodes[j] - nodes[k]) * unit
        weights[j] = 1.0 / product


cdef double[:, ::1] weights_of(const double[::1] nodes):
    cdef Py_ssize_t element, elements = (nodes.shape[0] - 1) // (ORDER - 1)
    if elements < 1 or nodes.shape[0] != elements * (ORDER - 1) + 1:
        raise ValueError("nodes do not make whole elements")
    cdef double[:, ::1] weights = np.empty((elements, ORDER))
    for element in range(elements):
        barycentric_weights(&nodes[element * (ORDER - 1)], &weights[element, 0])
    return weights


cdef void add_panel(
    double point, const double *moves, const double *masses, const double *nodes, const double *weights,
    double *out,
) noexcept nogil:
    # Lagrange polynomials as products of (point - node) + move. When the point is a node, the other
    # nodes' polynomials have the move itself as a factor: it keeps its digits however small it is.
    cdef double distances[ORDER][POINTS]
    cdef double before[ORDER][POINTS]
    cdef double product[POINTS]
    cdef double offsets[POINTS]
    cdef double total, unit = 1.0 / (nodes[ORDER - 1] - nodes[0])
    cdef int j, k
    if not nodes[0] <= point <= nodes[ORDER - 1]:
        # Round a long move once, not once for each node, or the polynomials would not sum to 1.
        for k in range(POINTS):
            offsets[k] = (point - nodes[0]) + moves[k]
        point, moves = nodes[0], offsets
    for k in range(POINTS):
        product[k] = masses[k]
    for j in range(ORDER):
        for k in range(POINTS):
            distances[j][k] = ((point - nodes[j]) + moves[k]) * unit
            before[j][k] = product[k]
            product[k] *= distances[j][k]
    for k in range(POINTS):
        product[k] = 1.0
    for j in range(ORDER - 1, -1, -1):
        for k in range(POINTS):
            before[j][k] *= product[k]
            product[k] *= distances[j][k]
        total = 0.0
        for k in range(POINTS // 2):
            total += before[j][k] + before[j][POINTS - 1 - k]
        out[j] += total * weights[j]


def accumulate(
    const double[::1] points not None,
    const Py_ssize_t[:, ::1] owners not None,
    const double[:, ::1] moves not None,
    const double[:, ::1] masses not None,
    const double[::1] nodes not None,
):
    """The matrix that takes values at the nodes to E[u(p'); p' within the mesh] at the points."""
    cdef double[:, ::1] weights = weights_of(nodes)
    cdef double[:, ::1] matrix = np.zeros((points.shape[0], nodes.shape[0]))
    cdef Py_ssize_t panel, row, element, panels = owners.shape[0]
    if not (panels == moves.shape[0] == masses.shape[0] and moves.shape[1] == masses.shape[1] == POINTS):
        raise ValueError("owners, moves and masses disagree in shape")
    if owners.shape[1] != 3:
        raise ValueError("owners must come from cut_panels")
    with nogil:
        for panel in range(panels):
            row, element = owners[panel, 0], owners[panel, 1]
            if not (0 <= row < points.shape[0] and 0 <= element < weights.shape[0]):
                raise ValueError("owners must come from cut_panels")
            add_panel(
                points[row], &moves[panel, 0], &masses[panel, 0], &nodes[element * (ORDER - 1)],
                &weights[element, 0], &matrix[row, element * (ORDER - 1)],
            )
    return np.asarray(matrix)


def interpolate(
    const double[::1] nodes not None, const double[::1] values not None, const double[::1] x not None
):
    """The piecewise polynomial through the values, at x; constant beyond the ends."""
    cdef double[:, ::1] weights = weights_of(nodes)
    cdef double[::1] out = np.empty(x.shape[0])
    cdef Py_ssize_t i, j, low, high, middle, first
    cdef double at, term, top, bottom, width
    if values.shape[0] != nodes.shape[0]:
        raise ValueError("nodes and values disagree in shape")
    with nogil:
        for i in range(x.shape[0]):
            at = min(max(x[i], nodes[0]), nodes[nodes.shape[0] - 1])
            low, high = 0, weights.shape[0]
            while high - low > 1:
                middle = (low + high) >> 1
                if nodes[middle * (ORDER - 1)] <= at:
                    low = middle
                else:
                    high = middle
            first, top, bottom = low * (ORDER - 1), 0.0, 0.0
            width = nodes[first + ORDER - 1] - nodes[first]
            for j in range(ORDER):
                term = (at - nodes[first + j]) / width
                if -1e-200 < term < 1e-200:
                    top, bottom = values[first + j], 1.0
                    break
                term = weights[low, j] / term
                top += term * values[first + j]
                bottom += term
            out[i] = top / bottom
    return np.asarray(out)
