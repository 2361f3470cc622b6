"""The transition operator of any law, on continuous piecewise polynomials.

From the point p the next value is p + shift + scale * z. The law's density in z is smooth between its
breaks, and a polynomial is smooth within its element, so each panel cut out by both gets a Gauss rule.
Python evaluates the density between `cut_panels` and `accumulate`.
"""

from libc.string cimport memset

from forms cimport LT_LANES, LT_ORDER as ORDER, LT_POINTS as POINTS, active_form, lt_form

import numpy as np

cdef const lt_form *form = active_form()

ELEMENT_NODES = ORDER

# The nodes and weights of the Gauss-Legendre rule on [0, 1].
cdef double gauss_nodes[POINTS]
cdef double gauss_weights[POINTS]
_nodes, _weights = np.polynomial.legendre.leggauss(POINTS)
gauss_nodes, gauss_weights = ((1 + _nodes) / 2).tolist(), (_weights / 2).tolist()


def quadrature_points(const double[:, :] ends not None):
    """Return the Gauss nodes of each panel, one row for each pair of ends."""
    if ends.shape[1] != 2:
        raise ValueError("a panel has two ends")
    cdef double[:, ::1] out = np.empty((ends.shape[0], POINTS))
    cdef Py_ssize_t panel, k
    cdef double left, width
    for panel in range(ends.shape[0]):
        left, width = ends[panel, 0], ends[panel, 1] - ends[panel, 0]
        for k in range(POINTS):
            out[panel, k] = left + width * gauss_nodes[k]
    return out.base


def cut_panels(
    const double[::1] points not None,
    const double[::1] shift not None,
    const double[::1] scale not None,
    const double[:, :] breaks not None,
    const double[::1] edges not None,
):
    """Return each panel's owners and its ends in z.

    The owners are its point, its element, and its interval between breaks, or -1 if an element cuts that.
    """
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


cdef inline void add_panel(
    double point, double *moves, const double *masses, const double *nodes, double (*sums)[LT_LANES]
) noexcept nogil:
    # Lagrange polynomials as products of (point - node) + move. When the point is a node, the other
    # nodes' polynomials have the move itself as a factor: it keeps its digits however small it is.
    cdef double offsets[ORDER]
    cdef int k
    if not nodes[0] <= point <= nodes[ORDER - 1]:
        # Round a long move once, not once for each node, or the polynomials would not sum to 1.
        for k in range(POINTS):
            moves[k] += point - nodes[0]
        point = nodes[0]
    for k in range(ORDER):
        offsets[k] = point - nodes[k]
    form.lagrange(offsets, 1.0 / (nodes[ORDER - 1] - nodes[0]), moves, masses, sums)


def accumulate(
    const double[::1] points not None,
    const double[::1] shift not None,
    const double[::1] scale not None,
    const Py_ssize_t[:, ::1] owners not None,
    const double[:, ::1] ends not None,
    const double[:, ::1] densities not None,
    const double[::1] nodes not None,
):
    """Return the matrix that takes u at the nodes to E[u(p'); p' within the mesh] at the points.

    Each row of `owners` holds a panel's point, its element, and its row of `densities`.
    """
    cdef double[:, ::1] weights = weights_of(nodes)
    cdef double[:, ::1] matrix = np.zeros((points.shape[0], nodes.shape[0]))
    cdef Py_ssize_t panel, row, element, piece, j, k, panels = owners.shape[0]
    cdef double moves[POINTS]
    cdef double masses[POINTS]
    cdef double sums[ORDER][LT_LANES]
    cdef double first, width, total
    if not (points.shape[0] == shift.shape[0] == scale.shape[0] and densities.shape[1] == POINTS):
        raise ValueError("points, shift, scale and densities disagree in shape")
    if owners.shape[1] != 3 or ends.shape[0] != panels or ends.shape[1] != 2:
        raise ValueError("owners must come from cut_panels")
    memset(sums, 0, sizeof(sums))
    with nogil:
        for panel in range(panels):
            row, element, piece = owners[panel, 0], owners[panel, 1], owners[panel, 2]
            if not (
                0 <= row < points.shape[0] and 0 <= element < weights.shape[0]
                and 0 <= piece < densities.shape[0]
            ):
                raise ValueError("owners must come from cut_panels")
            first, width = shift[row] + scale[row] * ends[panel, 0], ends[panel, 1] - ends[panel, 0]
            for k in range(POINTS):
                moves[k] = first + scale[row] * width * gauss_nodes[k]
                masses[k] = densities[piece, k] * (width * gauss_weights[k])
            add_panel(points[row], moves, masses, &nodes[element * (ORDER - 1)], sums)
            if panel + 1 < panels and owners[panel + 1, 0] == row and owners[panel + 1, 1] == element:
                continue
            for j in range(ORDER):
                total = 0.0
                for k in range(LT_LANES // 2):
                    total += sums[j][k] + sums[j][LT_LANES - 1 - k]
                matrix[row, element * (ORDER - 1) + j] += total * weights[element, j]
            memset(sums, 0, sizeof(sums))
    return np.asarray(matrix)


def interpolate(
    const double[::1] nodes not None, const double[::1] values not None, const double[::1] x not None
):
    """Return the piecewise polynomial through the values at each x; it is constant beyond the ends."""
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
