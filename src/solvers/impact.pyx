"""Bellman's equation under linear plus impact costs, on a grid of predictors (rows) and positions (columns).

    g = source + E[m'],    m(p, old) = g(p, new),    g(p, new) = C'(new - old)

with no trade while |g(p, old)| is within the linear cost, and m = C'(cap - old) where a cap binds. Between
positions, g is a cubic. Each node's gain says from where a trade would end on it (the endogenous grid), which
brackets the trade from any start.
"""

from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.math cimport fabs, isfinite, sqrt
from libc.stdint cimport int32_t
from libc.string cimport memcpy, memset

from columns cimport check_interrupt
from forms cimport active_form, lt_form, lt_rows
from powers cimport balanced_trade, raised

import numpy as np

cdef const lt_form *form = active_form()

include "impact_lines.pxi"


cdef struct Stencil:
    Py_ssize_t first  # of dot4 nodes
    double weights[4]
    double slopes[4]


cdef struct Trade:
    double size  # signed; where a cap binds, what it would be without one
    double marginal  # m
    double sensitivity  # dm / dg


cdef class Positions:
    """The grid of positions, whose ends are the caps, and the cost of trading between them."""

    cdef const double[::1] x
    cdef double[:, ::1] denominators
    cdef unsigned char[::1] straight
    cdef double[::1] reach
    cdef Py_ssize_t n
    cdef double cost, scale, power  # C'(d) = cost + scale d^power

    def __init__(self, const double[::1] nodes not None, double cost, double coefficient, double exponent):
        cdef Py_ssize_t cell, first, a, b
        gaps = np.diff(nodes)
        if not (len(gaps) >= 3 and gaps.min() > 0 and coefficient > 0 and exponent > 1):
            raise ValueError("there must be dot4 rising nodes, and a convex impact")
        self.x, self.n, self.reach = nodes, nodes.shape[0], np.empty(nodes.shape[0])
        self.cost, self.scale, self.power = cost, exponent * coefficient, exponent - 1
        self.denominators, self.straight = np.ones((self.n - 1, 4)), np.zeros(self.n - 1, np.uint8)
        for cell in range(self.n - 1):
            first = min(max(cell - 1, 0), self.n - 4)
            # Where the spacing jumps, as at a kink of the risk, a cubic would swing.
            self.straight[cell] = gaps[first : first + 3].max() > 8 * gaps[first : first + 3].min()
            # So it would at a cap, where an impact that is nearly linear makes g jump.
            self.straight[cell] |= exponent < 1.25 and (first == 0 or first == self.n - 4)
            for a in range(4):
                for b in range(4):
                    if a != b:
                        self.denominators[cell, a] /= nodes[first + a] - nodes[first + b]

    cdef inline Py_ssize_t cell_of(self, double at) noexcept nogil:
        cdef Py_ssize_t middle, low = 0, high = self.n - 1
        while high - low > 1:
            middle = (low + high) >> 1
            if self.x[middle] <= at:
                low = middle
            else:
                high = middle
        return low

    cdef inline double value(self, const double *g, Py_ssize_t cell, double at, Stencil *out) noexcept nogil:
        """Return g at a position in `cell`, and fill in the interpolation's stencil."""
        cdef Py_ssize_t k, first = min(max(cell - 1, 0), self.n - 4)
        cdef const double *x = &self.x[first]
        cdef const double *scale = &self.denominators[cell, 0]
        cdef double a = at - x[0], b = at - x[1], c = at - x[2], d = at - x[3], width
        out.first = first
        if self.straight[cell]:
            memset(out.weights, 0, sizeof(out.weights))
            memset(out.slopes, 0, sizeof(out.slopes))
            k, width = cell - first, self.x[cell + 1] - self.x[cell]
            out.weights[k], out.weights[k + 1] = (x[k + 1] - at) / width, (at - x[k]) / width
            out.slopes[k], out.slopes[k + 1] = -1 / width, 1 / width
        else:
            out.weights[0], out.slopes[0] = scale[0] * b * c * d, scale[0] * (c * d + b * (c + d))
            out.weights[1], out.slopes[1] = scale[1] * a * c * d, scale[1] * (c * d + a * (c + d))
            out.weights[2], out.slopes[2] = scale[2] * a * b * d, scale[2] * (a * b + d * (a + b))
            out.weights[3], out.slopes[3] = scale[3] * a * b * c, scale[3] * (a * b + c * (a + b))
        return dot4(out.weights, g + first)

    cdef void find_reach(self, const double *g) noexcept nogil:
        """Fill `reach` with the size d of the trade that ends on each node: C'(d) = |g|."""
        cdef Py_ssize_t k
        cdef double excess
        for k in range(self.n):
            excess = fabs(g[k]) - self.cost
            self.reach[k] = min(raised(excess / self.scale, 1 / self.power), 1e200) if excess > 0.0 else 0.0

    cdef Trade trade(
        self, const double *g, double old, Py_ssize_t cell, double gain, Stencil *at
    ) noexcept nogil:
        """Return the best trade from `old`, which lies in `cell` and has the given gain.

        `at` receives the stencil of the position where the trade ends.
        """
        cdef double sign = 1.0 if gain > 0.0 else -1.0, near, far, size, excess, slope, impact, curve, guess
        cdef Py_ssize_t middle, leap, way = 1 if gain > 0.0 else -1, passed, stop
        cdef int _iteration
        if fabs(gain) <= self.cost:
            return Trade(0.0, gain, 1.0)
        passed, stop = cell + (way < 0), (self.n - 1) * (way > 0)
        far = sign * (self.x[stop] - old)
        if sign * g[stop] > self.cost and self.reach[stop] >= far:
            impact = self.scale * raised(max(far, 0.0), self.power)
            return Trade(sign * self.reach[stop], sign * (self.cost + impact), 0.0)
        leap = 1  # most trades end nearby
        while way * (stop - passed) > 1:
            middle = passed + way * min(leap, way * (stop - passed) >> 1)
            leap *= 2
            if sign * g[middle] > self.cost and self.reach[middle] >= sign * (self.x[middle] - old):
                passed = middle
            else:
                stop = middle
        cell = min(passed, stop)
        near, far = max(sign * (self.x[passed] - old), 0.0), max(sign * (self.x[stop] - old), 0.0)
        size = near
        # Each round takes g as straight, and solves for the impact exactly.
        for _iteration in range(40):
            excess = sign * self.value(g, cell, old + sign * size, at) - self.cost
            slope = max(-dot4(at.slopes, g + at.first), 1e-300)
            impact = self.scale * raised(size, self.power)
            if excess > impact:
                near = size
            else:
                far = size
            guess = excess + slope * size
            guess = balanced_trade(guess, slope, self.scale, self.power) if guess > 0.0 else -1.0
            if not near <= guess <= far:
                guess = (near + far) / 2
            if fabs(guess - size) <= 1e-4 * guess or far - near <= 1e-7 * far:
                break
            size = guess
        curve = self.power * impact / size if size > 0.0 else 1e300 * (self.power <= 1.0)
        curve = curve / (curve + slope)
        # Weighted so that the error in the size drops out.
        return Trade(sign * guess, sign * (self.cost + curve * excess + (1 - curve) * impact), curve)

    def trades(self, const double[:, ::1] gains not None, const double[::1] olds not None):
        """Return two tables: the gain at each old position, and the trade from it before any cap."""
        cdef double[:, :, ::1] out = np.empty((2, gains.shape[0], olds.shape[0]))
        cdef Py_ssize_t row, k, cell
        cdef Stencil at
        if gains.shape[1] != self.n:
            raise ValueError("gains has the wrong shape")
        with nogil:
            for row in range(gains.shape[0]):
                self.find_reach(&gains[row, 0])
                for k in range(olds.shape[0]):
                    cell = self.cell_of(olds[k])
                    out[0, row, k] = self.value(&gains[row, 0], cell, olds[k], &at)
                    out[1, row, k] = self.trade(&gains[row, 0], olds[k], cell, out[0, row, k], &at).size
        return np.asarray(out)

    def integrals(self, const double[:, ::1] values not None, const double[::1] ends not None):
        """Return the integral of each row from 0 to its end, by a two-point Gauss rule in each cell."""
        cdef double[::1] out = np.zeros(values.shape[0])
        cdef Py_ssize_t row, cell
        cdef double low, high, middle, offset
        cdef Stencil at
        if values.shape[1] != self.n or ends.shape[0] != values.shape[0]:
            raise ValueError("values has the wrong shape")
        with nogil:
            for row in range(values.shape[0]):
                for cell in range(self.cell_of(min(ends[row], 0.0)), self.cell_of(max(ends[row], 0.0)) + 1):
                    low = max(self.x[cell], min(ends[row], 0.0))
                    high = min(self.x[cell + 1], max(ends[row], 0.0))
                    middle, offset = (low + high) / 2, (high - low) / sqrt(12.0)
                    out[row] += (high - low) / (2 if ends[row] > 0.0 else -2) * (
                        self.value(&values[row, 0], cell, middle - offset, &at)
                        + self.value(&values[row, 0], cell, middle + offset, &at)
                    )
        return np.asarray(out)


cdef inline double dot4(const double *a, const double *b) noexcept nogil:
    return (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3])


def expect(
    const double[:, ::1] probabilities not None,
    const int32_t[::1] starts not None,
    const double[:, ::1] values not None,
):
    """Return E[values'], where row i goes to row starts[i] + k with probabilities[i, k]."""
    cdef double[:, ::1] out = np.empty((probabilities.shape[0], values.shape[1]))
    check_band(probabilities, starts, values.shape[0])
    if out.shape[0] and out.shape[1]:
        with nogil:
            expect_into(probabilities, starts, values, &out[0, 0])
    return np.asarray(out)


cdef int check_band(const double[:, ::1] probabilities, const int32_t[::1] starts, Py_ssize_t rows) except -1:
    cdef Py_ssize_t width = probabilities.shape[1]
    if starts.shape[0] != probabilities.shape[0] or np.min(starts) < 0 or np.max(starts) + width > rows:
        raise ValueError("the transition leaves the grid")
    return 0


cdef int expect_into(
    const double[:, ::1] probabilities, const int32_t[::1] starts, const double[:, ::1] values, double *out
) except -1 nogil:
    cdef Py_ssize_t row, n = values.shape[1], width = probabilities.shape[1]
    if width == values.shape[0] > 100:  # not banded, and large enough for BLAS to pay
        with gil:
            np.matmul(probabilities, values, out=np.asarray(<double[:probabilities.shape[0], :n]>out))
        return 0
    for row in range(probabilities.shape[0]):
        form.combine_rows(
            out + row * n, lt_rows(<double *>&values[starts[row], 0], n), n, &probabilities[row, 0], width
        )
    return 0


cdef class Operator:
    """Bellman's operator, and its derivative at the gain that it was last applied to."""

    cdef Positions positions
    cdef Lines lines
    cdef const double[:, ::1] probabilities
    cdef const int32_t[::1] starts
    cdef int32_t[:, ::1] firsts
    cdef double[:, :, ::1] weights
    cdef double[:, ::1] marginals, inner, space
    cdef Py_ssize_t rows, n

    def __init__(
        self, Positions positions not None, const double[:, ::1] probabilities not None, starts, rates
    ):
        """`rates` are the down and up rates of a birth-death chain with the drift and variance of a step."""
        self.positions, self.probabilities, self.starts = positions, probabilities, starts
        self.rows, self.n = probabilities.shape[0], positions.n
        check_band(probabilities, starts, self.rows)
        self.lines = Lines(rates, self.n)
        if self.lines.rows != self.rows:
            raise ValueError("rates has the wrong shape")
        self.firsts, self.weights = np.zeros((self.rows, self.n), np.int32), np.zeros((self.rows, self.n, 4))
        self.marginals, self.inner = np.zeros((2, self.rows, self.n))
        self.space = np.empty((9, self.rows * self.n))

    def apply(self, const double[:, ::1] gains not None):
        """Return E[m'] for the gains g, and keep the operator's derivative there."""
        cdef Py_ssize_t row, j, k, n = self.n
        cdef Positions grid = self.positions
        cdef Stencil at
        cdef Trade trade
        if gains.shape[0] != self.rows or gains.shape[1] != n:
            raise ValueError("gains has the wrong shape")
        with nogil:
            for row in range(self.rows):
                grid.find_reach(&gains[row, 0])
                for j in range(n):
                    at.first = min(j, n - 4)
                    for k in range(4):
                        at.weights[k] = k == j - at.first
                    k = min(max(j - (gains[row, j] < 0.0), 0), n - 2)
                    trade = grid.trade(&gains[row, 0], grid.x[j], k, gains[row, j], &at)
                    self.marginals[row, j] = trade.marginal
                    self.firsts[row, j] = <int32_t>at.first
                    for k in range(4):
                        self.weights[row, j, k] = trade.sensitivity * at.weights[k]
        return expect(self.probabilities, self.starts, self.marginals)

    def marginal_value(self):
        """Return m, the marginal value of the inherited position, from the last `apply`."""
        return np.asarray(self.marginals)

    cdef int apply_jacobian(self, const double *change, double diagonal, double *out) except -1 nogil:
        """Fill `out` with (diagonal I - J) change, where J is the derivative of E[m'] in g."""
        cdef Py_ssize_t row, j, n = self.n
        for row in range(self.rows):
            for j in range(n):
                self.inner[row, j] = -dot4(&self.weights[row, j, 0], change + row * n + self.firsts[row, j])
        expect_into(self.probabilities, self.starts, self.inner, out)
        form.add_multiple(out, change, self.rows * n, diagonal)
        return 0

    def solve(
        self,
        const double[:, ::1] side,
        const double[:, ::1] norm_weights,
        double damping,
        double tolerance,
        stop,
    ):
        """Solve ((1 + damping) I - J) d = side by BiCGSTAB (van der Vorst 1992).

        It stops once |residual| <= tolerance |side|, where |x|² = sum(norm_weights x²). Return the best d,
        and whether it got that far.
        """
        cdef Py_ssize_t size = self.rows * self.n, k, iteration = 0
        cdef double[:, ::1] space = self.space
        cdef double *d = &space[0, 0]
        cdef double *r = &space[1, 0]
        cdef double *shadow = &space[2, 0]
        cdef double *p = &space[3, 0]
        cdef double *v = &space[4, 0]
        cdef double *t = &space[5, 0]
        cdef double *weighted = &space[6, 0]
        cdef double *best = &space[7, 0]
        cdef double *preconditioned = &space[8, 0]
        cdef double rho = 1.0, alpha = 1.0, omega = 1.0, beta, left, least, wanted
        if not (
            side.shape[0] == norm_weights.shape[0] == self.rows
            and side.shape[1] == norm_weights.shape[1] == self.n
        ):
            raise ValueError("side has the wrong shape")
        cdef const double *weight = &norm_weights[0, 0]
        memcpy(r, &side[0, 0], size * sizeof(double))
        for k in range(size):
            shadow[k], d[k], p[k], v[k], best[k] = weight[k] * r[k], 0.0, 0.0, 0.0, 0.0
        least = left = form.dot(shadow, r, size)
        wanted = tolerance * tolerance * left
        with nogil:
            self.lines.factorise(&self.firsts[0, 0], &self.weights[0, 0, 0], 1 + damping)
        while left > wanted and iteration < 1500:
            with nogil:
                beta, rho = alpha / omega / rho, form.dot(shadow, r, size)
                for k in range(size):
                    p[k] = r[k] + beta * rho * (p[k] - omega * v[k])
                self.lines.solve(p, preconditioned)
                self.apply_jacobian(preconditioned, 1 + damping, v)
                alpha = rho / form.dot(shadow, v, size)
                form.add_multiple(r, v, size, -alpha)
                form.add_multiple(d, preconditioned, size, alpha)
                self.lines.solve(r, preconditioned)
                self.apply_jacobian(preconditioned, 1 + damping, t)
                for k in range(size):
                    weighted[k] = weight[k] * t[k]
                omega = form.dot(weighted, r, size) / max(form.dot(weighted, t, size), 1e-300)
                for k in range(size):
                    d[k] += omega * preconditioned[k]
                    r[k] -= omega * t[k]
                    weighted[k] = weight[k] * r[k]
                left = form.dot(weighted, r, size)
                if left < least and isfinite(left):
                    least = left
                    memcpy(best, d, size * sizeof(double))
            iteration += 1
            check_interrupt(stop)
        return np.array(space[7]).reshape(self.rows, self.n), least <= wanted
