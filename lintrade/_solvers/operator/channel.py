"""The linear problem inside a channel: u = source + E[u(p')], with given values outside it."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from lintrade._base.checks import ArrayFunction, Floats
from lintrade._models.laws import Law
from lintrade._solvers.operator.mesh import Mesh, refine, require_resolved
from lintrade._solvers.operator.transition import both_sides, expectation, generator, solve_linear, transition

TOLERANCE = 1e-10
_LONGEST_STAY = 1e11


class HalfChannel:
    """The channel (-q, q) with an odd source, solved on [0, q].

    `gain` is the paper's L, the expected sum of the source until the exit, and `reversal` its P, the
    probability that the exit is through -q. Both are kept at the nodes.
    """

    def __init__(self, law: Law, source: ArrayFunction, mesh: Mesh, *, fine: bool = False) -> None:
        self.law, self.source, self.mesh = law, source, mesh
        p, q = mesh.nodes, mesh.high
        near, mirror = both_sides(law, p, mesh, fine=fine)
        negative = law.below(p, -q) + mirror.sum(axis=1)
        # L is odd and P(-p) = 1 - P(p), so the mirror image folds in; at p = 0 they are 0 and 1/2.
        matrix = generator(near, law.above(p, q) + negative) + mirror
        sides = np.column_stack([source(p), negative])
        matrix[0], sides[0] = np.eye(1, len(p)), (0.0, 0.5)
        solution = solve_linear(matrix, sides)
        self.gain: Floats = solution[:, 0]
        self.reversal: Floats = solution[:, 1]

    @staticmethod
    def mesh_to(law: Law, threshold: float) -> Mesh:
        return Mesh.graded([0.0, threshold], [math.inf, law.spread_at(threshold)])

    @classmethod
    def resolved(cls, law: Law, source: ArrayFunction, threshold: float) -> HalfChannel:
        """Solve the channel on a mesh that is refined until L and P are each accurate."""

        def solve(mesh: Mesh) -> tuple[HalfChannel, Floats]:
            channel = cls(law, source, mesh)
            values = np.column_stack([channel.gain, channel.reversal])
            return channel, mesh.error_ratio(
                values, 0.0, TOLERANCE * abs(values).max(axis=0), law.spread_at(0.0)
            )

        _, channel, left = refine(cls.mesh_to(law, threshold), solve, 100)
        require_resolved(left, "the exit problem")
        return channel

    @property
    def implied_cost(self) -> float:
        """The cost for which this threshold is the optimal one: L(q) = 2 cost P(q)."""
        return float(self.gain[-1] / (2 * self.reversal[-1])) if self.reversal[-1] > 0 else math.inf

    def marginal_gain(self, cost: float) -> Floats:
        """Return g = L + cost (1 - 2 P) at the nodes."""
        return self.gain + cost * (1 - 2 * self.reversal)

    def marginal_gain_at(self, p: Floats, cost: float) -> Floats:
        values = expectation(self.law, p, self.mesh, self.marginal_gain(cost), -1, cost)
        values += self.source(p)
        return values

    def exits_at(self, p: Floats) -> Floats:
        """Return L and P, as columns, from any p >= 0. The first step counts even if p is outside."""
        near, mirror = both_sides(self.law, p, self.mesh)
        return np.column_stack(
            [
                self.source(p) + (near - mirror) @ self.gain,
                near @ self.reversal + mirror @ (1 - self.reversal) + self.law.below(p, -self.mesh.high),
            ]
        )


class Channel:
    """A channel with two free edges, in which a position of marginal risk c is held."""

    def __init__(self, law: Law, source: ArrayFunction, mesh: Mesh) -> None:
        self.law, self.source, self.mesh = law, source, mesh
        self._above, self._below = law.above(mesh.nodes, mesh.high), law.below(mesh.nodes, mesh.low)
        self._matrix = generator(transition(law, mesh.nodes, mesh), self._above + self._below)
        self._values: Floats = source(mesh.nodes)

    @staticmethod
    def mesh_between(law: Law, low: float, high: float) -> Mesh:
        return Mesh.graded([low, high], law.spread(np.array([low, high])).tolist())

    @cached_property
    def _parts(self) -> Floats:
        """The solutions for the source and for a unit of cost, with g = cost on the upper edge.

        The last row holds c - f(high) in place of g(high).

        Taking c as an unknown keeps this well conditioned even when the predictor hardly ever leaves the
        channel, where I - K alone is singular.
        """
        matrix = self._matrix.copy()
        sides = np.column_stack([self._values - self._values[-1], self._above - self._below - matrix[:, -1]])
        matrix[:, -1] = 1.0
        return solve_linear(matrix, sides)

    def implied_cost(self) -> float:
        """Return the cost for which g = cost on the upper edge and g = -cost on the lower."""
        source, unit = self._parts[0].tolist()
        return float(-source / (1 + unit)) if unit > -1 else math.inf

    def buying(self, cost: float) -> tuple[float, Floats]:
        """Return the c for which g = cost on the upper edge, and g at the nodes."""
        solution = self._parts @ (1.0, cost)
        return float(solution[-1] + self._values[-1]), np.append(solution[:-1], cost)

    def exits(self) -> tuple[Floats, Callable[[Floats], Floats]]:
        """Return the exit time, L and P as columns: at the nodes, and as a function of any p."""
        inside = solve_linear(
            self._matrix, np.column_stack([np.ones(len(self._values)), self._values, self._below])
        )
        if not 0 < inside[:, 0].min() <= inside[:, 0].max() < _LONGEST_STAY:
            raise ValueError(
                f"this rule trades less than once in {_LONGEST_STAY:.0e} steps: it has no usable rates"
            )

        def at(p: Floats) -> Floats:
            first = np.column_stack([np.ones(len(p)), self.source(p), self.law.below(p, self.mesh.low)])
            return first + transition(self.law, p, self.mesh) @ inside

        return inside, at


def log_ratio(implied: float, cost: float) -> float:
    return math.log(implied) - math.log(cost) if implied > 0 else -math.inf
