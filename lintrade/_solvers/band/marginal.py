"""The exact band, before any penalty is chosen.

A position π enters the equation only through its marginal risk c = R'(π), as the source f(p) - c. So one
curve serves every penalty: c(p), the marginal risk up to which one buys at p. By symmetry one sells down
to -c(-p), and c is zero at the threshold of the capped problem.
"""

from __future__ import annotations

import math

import numpy as np

from lintrade._base.checks import ArrayFunction, Floats
from lintrade._kernels import gaussian
from lintrade._kernels.roots import find_root
from lintrade._models.predictors import OU
from lintrade._solvers.operator.channel import Channel, log_ratio
from lintrade._solvers.operator.mesh import Mesh, approximate, refine, require_resolved
from lintrade._solvers.problem import Problem

# With a threshold of this many standard deviations, the work is limited to several seconds' worth.
_REMOTE, _MOST_WORK = 20, 8e7


class _Edges:
    """Solves for c at each upper edge in turn, starting from the channel widths found nearby."""

    def __init__(self, problem: Problem, cost: float, threshold: float, most_work: float) -> None:
        self.problem, self.cost, self.threshold = problem, cost, threshold
        self.work_left = most_work
        """In entries of the matrices that may still be built."""
        self.general = problem.gaussian is None
        self._tried, self._widths = np.array([threshold]), np.array([2 * threshold])
        # The last edge's mesh and slope, which its neighbour starts from.
        self._mesh: Mesh | None = None
        self._slope = 2.0

    def __call__(self, highs: Floats) -> Floats:
        marginals, widths = np.zeros(len(highs)), np.interp(highs, self._tried, self._widths)
        outwards = [np.flatnonzero(highs > self.threshold), np.flatnonzero(highs < self.threshold)[::-1]]
        for side in outwards:
            correction, solved = 1.0, list[int]()
            for i in side.tolist():
                guess = widths[i] * correction
                if self.general and len(near := solved[-6:]) >= 3:
                    guess = _extrapolated_width(highs[near], widths[near], highs[i]) or guess
                marginals[i], width = self._solve(float(highs[i]), guess)
                solved.append(i)
                correction, widths[i] = min(max(width / widths[i], 1e-3), 1e3), width
        order = np.argsort(tried := np.append(self._tried, highs))
        self._tried, self._widths = tried[order], np.append(self._widths, widths)[order]
        return marginals

    def _solve(self, high: float, width: float) -> tuple[float, float]:
        model = self.problem.gaussian
        if model is not None and width < 0.9 * gaussian.WIDEST_CHANNEL * model.beta:
            beta = model.beta
            if (
                found := gaussian.buying_edge(model.epsilon, self.cost / beta, high / beta, width / beta)
            ) is not None:
                return found[0] * beta, found[1] * beta
        self.general = True
        return self._solve_on_mesh(high, width)

    def _channel(self, mesh: Mesh) -> Channel:
        self.work_left -= len(mesh.nodes) ** 2
        if self.work_left < 0:
            raise RuntimeError("the band takes too long to solve")
        return Channel(self.problem.law, self.problem.source, mesh)

    def _solve_on_mesh(self, high: float, width: float) -> tuple[float, float]:
        law, cost = self.problem.law, self.cost
        # Under a bounded expected return there may be no lower edge; one this far away is as good as none.
        widest = (
            2 * cost
            if self.problem.expected_return is None
            else 1e3 * (law.scale + abs(high) + self.threshold)
        )
        narrowest, template = 1e-11 * abs(high) + 1e-6 * self.threshold, self._mesh
        if template is not None and not 0.8 < width / (template.high - template.low) < 1.25:
            template = self._mesh = None
        last: list[Channel] = []

        def mismatch(width: float) -> float:
            low = high - width
            mesh = Channel.mesh_between(law, low, high) if template is None else template.stretched(low, high)
            last[:] = [self._channel(mesh)]
            return log_ratio(last[0].implied_cost(), cost)

        def solve(mesh: Mesh) -> tuple[float, Floats]:
            marginal, gain = (last[0] if mesh is last[0].mesh else self._channel(mesh)).buying(cost)
            return marginal, mesh.error_ratio(gain, 0.0, 1e-8 * cost, law.spread_at(high))

        for _ in range(2):
            # c is stationary in the lower edge, so five digits of the width give it ten.
            width, _, self._slope = find_root(
                mismatch, width, self._slope, min(narrowest, widest), widest, 1e-5
            )
            if abs(high - last[0].mesh.low - width) > 2e-5 * width:
                mismatch(width)
            first = last[0].mesh
            template, marginal, left = refine(first, solve, 100)
            if template is first:
                break
            self._mesh = template
        require_resolved(left, "the band")
        return marginal, width


def _extrapolated_width(highs: Floats, widths: Floats, high: float) -> float | None:
    """Extrapolate the width by a polynomial through the last few; None if that is not near them."""
    if not abs(high - highs[-1]) < 2 * np.ptp(highs):
        return None
    gaps = highs[:, np.newaxis] - highs + np.eye(len(highs))
    guess = float(widths @ (np.prod(high - highs) / (high - highs) / gaps.prod(axis=1)))
    return guess if 0.7 < guess / widths[-1] < 1.4 else None


def _noiseless_marginal(epsilon: float, cost: float, p: Floats) -> Floats:
    """Return the most that a unit bought at p earns on each step, after a round trip, if p only decays.

    Held for n steps it earns ``(p (1 - a^n) / ε - 2 cost) / n``, with a = 1 - ε; n may be any real from 1.
    """
    from scipy.special import gammaincinv

    if epsilon == 1:
        return np.maximum(p - 2 * cost, 0.0)
    rate = -math.log1p(-epsilon)
    steps = np.maximum(gammaincinv(2, np.minimum(2 * cost * epsilon / p, 1.0)) / rate, 1.0)
    return np.asarray(np.maximum((-p * np.expm1(-rate * steps) / epsilon - 2 * cost) / steps, 0.0))


def exact_marginal(
    problem: Problem, cost: float, threshold: float, spread: float, end: float, unit: float, stiffness: float
) -> ArrayFunction:
    """Return the curve c(p), solved for |p| <= end.

    Beyond that it is parallel to f(p); or, where an OU predictor can jump that far, to its noiseless limit.

    `spread` and `unit` are typical sizes of p and of c.
    """
    remote = problem.gaussian is None and threshold > _REMOTE * spread
    edges = _Edges(problem, cost, threshold, _MOST_WORK if remote else math.inf)
    tolerance, bulk = 1e-7 * min(max(stiffness, 1e-2), 1), threshold + 8 * spread

    def noise() -> float:
        return (1e-11 if edges.general else 1e-16) * unit

    def error_ratio(mesh: Mesh, values: Floats) -> Floats:
        # Relative to c itself too: near zero, a high exponent makes a large position of a tiny c.
        far = np.maximum(np.minimum(abs(mesh.edges[1:]), abs(mesh.edges[:-1])) / bulk, 1)
        return np.maximum(
            mesh.error_ratio(values, tolerance, noise()),
            mesh.error_ratio(values, 0.0, tolerance * unit) / far,
        )

    mesh = Mesh.graded([-end, threshold, end], [math.inf, spread, math.inf])
    try:
        mesh, values = approximate(edges, mesh, error_ratio, "the band", 400)
    except RuntimeError as error:
        if not remote:
            raise
        raise RuntimeError(
            f"the band did not converge: the cost puts the first trade {threshold / spread:.0f} "
            "times the predictor's usual size away; check its units, or use method='symmetric'"
        ) from error

    def limit(p: Floats) -> Floats:
        model = problem.model
        if isinstance(model, OU) and problem.gaussian is None and problem.expected_return is None:
            return np.where(p > 0, _noiseless_marginal(model.epsilon, cost, np.maximum(p, end)), p)
        return problem.source(p, finite=False)

    offsets, floor = values[[0, -1]] - limit(np.array([-end, end])), noise()

    def marginal(p: Floats) -> Floats:
        c = mesh.interpolate(values, p)
        if (beyond := abs(p) > end).any():
            c[beyond] = limit(p[beyond]) + offsets[(p[beyond] > 0).astype(np.intp)]
        return c - np.clip(c, -floor, floor)

    return marginal
