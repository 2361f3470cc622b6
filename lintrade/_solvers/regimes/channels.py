"""One channel for each state, coupled by the chain: the linear problem for given thresholds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.types import Integers
from lintrade._models.laws import LinearLaw
from lintrade._solvers.operator.mesh import Mesh
from lintrade._solvers.operator.transition import generator, solve_linear, transition


class Regimes(NamedTuple):
    """Each state's law and finite cost, and the chain between the states."""

    laws: Sequence[LinearLaw]
    cost: Floats
    chain: Floats

    @property
    def epsilon(self) -> Floats:
        return np.array([law.epsilon for law in self.laws])

    @property
    def spread(self) -> Floats:
        """The size of a step in each state."""
        return np.array([law.beta * law.noise.spread for law in self.laws])


class Step(NamedTuple):
    """Where one step leads from some points, each in a state of its own. Each field has a row a point."""

    near: Floats
    """The weights on the nodes of all the channels."""
    mirror: Floats
    """The weights on the mirror images of those nodes."""
    above: Floats
    """For each next state, the probability of entering it above its channel."""
    below: Floats
    """For each next state, the probability of entering it below its channel."""


class Channels:
    """The channels (-q, q) of all the states, on [0, q]. A state whose threshold is 0 has no mesh."""

    def __init__(self, regimes: Regimes, meshes: dict[int, Mesh]) -> None:
        self.regimes, self.meshes = regimes, meshes
        counts = [len(mesh.nodes) for mesh in meshes.values()]
        ends = np.cumsum(counts, dtype=int)
        self.rows = {s: slice(end - count, end) for s, end, count in zip(meshes, ends, counts, strict=True)}
        self.edge_rows, self._zero_rows = ends - 1, ends - np.array(counts, int)
        self.nodes = np.concatenate([np.empty(0), *(mesh.nodes for mesh in meshes.values())])
        self.thresholds = np.zeros(len(regimes.cost))
        self.thresholds[list(meshes)] = self.nodes[self.edge_rows]
        self._states = np.repeat(np.array(list(meshes), int), counts)
        self._step = self.step_from(self.nodes, self._states)

    def step_from(self, p: Floats, states: Integers) -> Step:
        chain, count = self.regimes.chain, len(p)
        p, states = np.concatenate([p, -p]), np.concatenate([states, states])
        inside, outside = np.zeros((2 * count, len(self.nodes))), np.zeros((2 * count, len(chain)))
        laws = self.regimes.laws
        # A law with an ε and a β for each point lets one call of the operator serve all states of one noise.
        for noise in dict.fromkeys(law.noise for law in laws):
            rows = np.flatnonzero(np.array([law.noise is noise for law in laws])[states])
            epsilon: Any = self.regimes.epsilon[states[rows]]
            beta: Any = np.array([law.beta for law in laws])[states[rows]]
            mean, weights, farthest = (1 - epsilon) * p[rows], chain[states[rows]], noise.breaks[-1]
            z = ((p[rows, None] - self.thresholds) - (epsilon * p[rows])[:, None]) / beta[:, None]
            outside[rows] = weights * noise.cdf(z)
            for state, mesh in self.meshes.items():
                reached = (weights[:, state] > 0) & (z[:, state] < farthest) & (mean > -farthest * beta)
                if reached.any():
                    own = LinearLaw(epsilon[reached], beta[reached], noise)
                    block = transition(own, p[rows[reached]], mesh)
                    inside[rows[reached], self.rows[state]] = weights[reached, state, None] * block
        return Step(inside[:count], inside[count:], outside[:count], outside[count:])

    def gain(self) -> Floats:
        """Return g at the nodes, if it is ± each state's cost beyond that state's channel."""
        step = self._step
        return self._solve_odd(self.nodes + (step.above - step.below) @ self.regimes.cost, 0.0)

    def exits(self) -> Floats:
        """Return g and the paper's L and P at the nodes, as columns."""
        return self._solve_odd(self._first_terms(self.nodes, self._step), (0.0, 0.0, 0.5))

    def exits_at(self, p: Floats, state: int, exits: Floats) -> Floats:
        """Return g, L and P at any p >= 0, from their values at the nodes."""
        step = self.step_from(p, np.full(len(p), state))
        return self._first_terms(p, step) + (step.near - step.mirror) @ exits

    def sensitivities(self) -> tuple[Floats, Floats]:
        """Return the slope of g at each edge under optimal thresholds, and each node's weight in g there.

        Differentiating the equation gives g' = 1 + (1 - ε) E[g'(p'); p' within its channel]. So the slope is
        the discounted number of steps from the edge until an exit, which the transposed system gives node
        by node. The weights have a column for each edge.
        """
        step, epsilon = self._step, self.regimes.epsilon[self._states]
        leaving = epsilon + (1 - epsilon) * (step.above + step.below).sum(axis=1)
        matrix = generator((1 - epsilon)[:, None] * (step.near + step.mirror), leaving)
        visits = solve_linear(matrix.T, np.equal.outer(np.arange(len(matrix)), self.edge_rows) * 1.0)
        return np.maximum(visits.sum(axis=0), 1.0), abs(visits * matrix.diagonal()[:, None])

    def _first_terms(self, p: Floats, step: Step) -> Floats:
        # P(-p) = 1 - P(p), so the mirror image adds its whole weight to P and is then subtracted.
        reversal = step.below.sum(axis=1) + step.mirror.sum(axis=1)
        return np.column_stack([p + (step.above - step.below) @ self.regimes.cost, p, reversal])

    def _solve_odd(self, sides: Floats, at_zero: Any) -> Floats:
        if not self.meshes:
            return sides
        step, zero = self._step, self._zero_rows
        matrix = generator(step.near, (step.above + step.below).sum(axis=1) + step.mirror.sum(axis=1))
        matrix += step.mirror
        # The values at p = 0 are known, so they move to the right side.
        sides -= np.multiply.outer(matrix[:, zero].sum(axis=1), at_zero)
        matrix[zero], matrix[:, zero], sides[zero] = 0.0, 0.0, at_zero
        matrix[zero, zero] = 1.0
        return solve_linear(matrix, sides)
