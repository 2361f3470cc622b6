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
from lintrade._solvers.operator.channel import Channel, log_ratio
from lintrade._solvers.operator.mesh import Mesh, approximate, refine, require_resolved
from lintrade._solvers.problem import Problem


class _Edges:
    """Finds c at one upper edge after another, starting from the widths already found nearby."""

    def __init__(self, problem: Problem, cost: float, threshold: float) -> None:
        self.problem, self.cost, self.threshold = problem, cost, threshold
        self.general = problem.gaussian is None
        self._tried, self._widths = np.array([threshold]), np.array([2 * threshold])

    def __call__(self, highs: Floats) -> Floats:
        marginals, widths = np.zeros(len(highs)), np.interp(highs, self._tried, self._widths)
        outwards = [np.flatnonzero(highs > self.threshold), np.flatnonzero(highs < self.threshold)[::-1]]
        for side in outwards:
            correction = 1.0
            for i in side.tolist():
                marginals[i], width = self._solve(float(highs[i]), widths[i] * correction)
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

    def _solve_on_mesh(self, high: float, width: float) -> tuple[float, float]:
        law, source, cost = self.problem.law, self.problem.source, self.cost
        # Under a bounded expected return there may be no lower edge; one this far away is as good as none.
        widest = (
            2 * cost
            if self.problem.expected_return is None
            else 1e3 * (law.scale + abs(high) + self.threshold)
        )
        narrowest, slope = 1e-11 * abs(high) + 1e-6 * self.threshold, 2.0
        template: Mesh | None = None

        def mesh_for(width: float) -> Mesh:
            low = high - width
            return Channel.mesh_between(law, low, high) if template is None else template.stretched(low, high)

        def solve(mesh: Mesh) -> tuple[float, Floats]:
            marginal, gain = Channel(law, source, mesh).buying(cost)
            return marginal, mesh.shortfall(gain, 0.0, 1e-8 * cost, law.spread_at(high))

        for _ in range(2):
            # c is stationary in the lower edge, so five digits of the width give it ten.
            width, _, slope = find_root(
                lambda w: log_ratio(Channel(law, source, mesh_for(w)).implied_cost(), cost),
                width,
                slope,
                min(narrowest, widest),
                widest,
                1e-5,
            )
            first = mesh_for(width)
            template, marginal, left = refine(first, solve, 100)
            if template is first:
                break
        require_resolved(left, "the band")
        return marginal, width


def exact_marginal(
    problem: Problem, cost: float, threshold: float, spread: float, end: float, unit: float, stiffness: float
) -> ArrayFunction:
    """c(p), solved for |p| <= end and parallel to f(p) beyond.

    `spread` and `unit` are typical sizes of p and of c.
    """
    edges = _Edges(problem, cost, threshold)
    tolerance, bulk = 1e-7 * min(max(stiffness, 1e-2), 1), threshold + 8 * spread

    def noise() -> float:
        return (1e-11 if edges.general else 1e-16) * unit

    def shortfall(mesh: Mesh, values: Floats) -> Floats:
        # Relative to c itself too: near zero, a high exponent makes a large position of a tiny c.
        far = np.maximum(np.minimum(abs(mesh.edges[1:]), abs(mesh.edges[:-1])) / bulk, 1)
        return np.maximum(
            mesh.shortfall(values, tolerance, noise()), mesh.shortfall(values, 0.0, tolerance * unit) / far
        )

    mesh = Mesh.graded([-end, threshold, end], [math.inf, spread, math.inf])
    mesh, values = approximate(edges, mesh, shortfall, "the band", 400)
    offsets, floor = values[[0, -1]] - problem.source(np.array([-end, end])), noise()

    def marginal(p: Floats) -> Floats:
        c = mesh.interpolate(values, p)
        if (beyond := abs(p) > end).any():
            c[beyond] = problem.source(p[beyond], finite=False) + offsets[(p[beyond] > 0).astype(np.intp)]
        return c - np.clip(c, -floor, floor)

    return marginal
