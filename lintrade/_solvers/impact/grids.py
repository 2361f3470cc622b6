"""The predictors and the positions on which an impact problem is solved, at any level of refinement."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._models.impact import equivalent_rule
from lintrade._models.predictors import OU
from lintrade._models.risks import Risk
from lintrade._solvers.band.sizing import TOO_FLAT, sizing_for
from lintrade._solvers.operator.mesh import Mesh
from lintrade._solvers.operator.stationary import reach
from lintrade._solvers.operator.transition import transition
from lintrade._solvers.problem import Problem
from lintrade._solvers.threshold.root import stationary_threshold

GROWTH = 1.5  # of the number of nodes, from one level to the next


class Transition(NamedTuple):
    """A banded transition matrix: point i moves to node ``starts[i] + k`` with ``probabilities[i, k]``."""

    probabilities: Floats
    starts: NDArray[np.int32]


class Chain(ABC):
    """The predictor as a Markov chain on a grid, with its stationary `mass` at each node."""

    nodes: Floats
    mass: Floats
    transition: Transition

    @abstractmethod
    def transition_from(self, points: Floats) -> Transition: ...

    @cached_property
    def birth_death_rates(self) -> Floats:
        """The rates of moving one node down and up that match each node's drift and mean square step.

        Where no non-negative rates do, the mean square is raised until some do.
        """
        nodes, (probabilities, starts) = self.nodes, self.transition
        moves = nodes[starts[:, np.newaxis] + np.arange(probabilities.shape[1])] - nodes[:, np.newaxis]
        drift, square = ((probabilities * moves**power).sum(axis=1) for power in (1, 2))
        below, above = np.pad(np.diff(nodes), (1, 0), "edge"), np.pad(np.diff(nodes), (0, 1), "edge")
        square = np.maximum(square, np.maximum(drift * above, -drift * below))
        rates = np.column_stack([(square - drift * above) / below, (square + drift * below) / above])
        rates[0, 0] = rates[-1, 1] = 0.0
        return np.asarray(rates / (below + above)[:, np.newaxis])


class Scales:
    """The typical sizes in a problem. `low` and `high` are the caps, or positions that are never reached."""

    def __init__(
        self,
        problem: Problem,
        cost: float,
        coefficient: float,
        exponent: float,
        risk: Risk | None,
        caps: tuple[float, float] | None,
    ) -> None:
        law, self.problem, self.cost, self.exponent = problem.law, problem, cost, exponent
        if law.reversion is None:
            raise ValueError("this predictor does not revert to zero, so it has no long-run utility")
        self.epsilon, self.spread = law.reversion, law.scale
        self.normal = isinstance(problem.model, OU) and problem.model.noise is None
        self.threshold = stationary_threshold(problem, cost).threshold
        self.end = (
            min(max(6 * self.spread, self.threshold + 4 * self.spread), 12 * self.spread)
            if self.normal
            else min(reach(law), 1e6 * self.spread)
        )
        self.unit = float(problem.source(np.array([self.spread]))[0])
        self.sizing = None if risk is None else sizing_for(risk, self.unit, caps)
        self.caps = short, long = caps or (math.inf, math.inf)
        ideals = (
            [-math.inf, math.inf]
            if self.sizing is None
            else self.sizing.ideal(problem.source(np.array([-self.end, self.end]))).tolist()
        )
        typical = max(short, long) if self.sizing is None else self.sizing.size
        self.low, self.high = (
            max(min(ideals[0], -1e-3 * typical), 0.0 - short),
            min(max(ideals[1], 1e-3 * typical), long),
        )
        if not self.high - self.low < 1e100:
            raise ValueError(TOO_FLAT)
        # No impact at all is the limit of one that is too small to show.
        self.coefficient = max(coefficient, 1e-13 * self.unit * typical ** (1 - exponent))
        self.position = typical
        if self.sizing is not None:
            self.position = float(
                equivalent_rule(
                    self.epsilon, self.unit, self.unit / (2 * typical), self.coefficient, exponent
                ).position
            )

    def marginal_risk(self, positions: Floats) -> Floats:
        return np.zeros_like(positions) if self.sizing is None else self.sizing.marginal(positions)

    def positions(self, level: int) -> Floats:
        """Return the grid of positions: denser at typical sizes, where marginal risk climbs, and at a cap."""
        size, low, high = 0.5 * self.position, self.low, self.high
        ends = (high - low) * np.geomspace(1e-11, 0.01, 400)
        inner = size * np.sinh(np.linspace(math.asinh(low / size), math.asinh(high / size), 4001)[1:-1])
        x = np.unique(np.concatenate([[low, high], low + ends, high - ends, inner]))
        measure = np.arcsinh(x / size)
        if self.sizing is not None:
            marginal = self.marginal_risk(x)
            measure += 0.5 * np.arcsinh(
                marginal / max(float(np.ptp(marginal[abs(x) <= 2 * size])) / 4, 1e-3 * self.unit)
            )
        # At a cap that binds, g bends over every distance down to that of one step's trade.
        ratio = min(self.unit / (self.exponent * self.coefficient) / (high - low) ** (self.exponent - 1), 0.7)
        trade = max(ratio ** (1 / (self.exponent - 1)), 1e-8)
        for cap, sign, binds in ((low, 1, low == -self.caps[0]), (high, -1, high == self.caps[1])):
            root, weight = np.sqrt(abs(x - cap) / (high - low)), min(6 * size / max(abs(cap), size), 1)
            measure += binds * sign * weight * (root + np.log1p(root / math.sqrt(trade)))
        count = 8 * round(max(4, np.ptp(measure) / 5) * GROWTH**level)
        return np.asarray(
            np.interp(np.linspace(measure[0], measure[-1], count), np.maximum.accumulate(measure), x)
        )


class NormalChain(Chain):
    """A Gaussian OU on evenly spaced nodes. Sampling its density there keeps its moments to seven digits."""

    def __init__(self, scales: Scales, level: int) -> None:
        model = scales.problem.model
        assert isinstance(model, OU)
        self.model, self.step = model, min(model.beta, model.std / 4) / GROWTH**level
        half = math.ceil(scales.end / self.step)
        self.nodes = self.step * np.arange(-half, half + 1.0)
        self.mass = np.exp(-0.5 * (self.nodes / model.std) ** 2)
        self.mass /= self.mass.sum()
        self.width = min(2 * math.ceil(6 * model.beta / self.step) + 1, len(self.nodes))
        self.transition = self.transition_from(self.nodes)

    def transition_from(self, points: Floats) -> Transition:
        means = (1 - self.model.epsilon) * points
        starts = np.clip(
            np.rint((means - self.nodes[0]) / self.step) - self.width // 2, 0, len(self.nodes) - self.width
        ).astype(np.int32)
        probabilities = np.exp(
            -0.5
            * (
                (self.nodes[starts[:, np.newaxis] + np.arange(self.width)] - means[:, np.newaxis])
                / self.model.beta
            )
            ** 2
        )
        return Transition(probabilities / probabilities.sum(axis=1, keepdims=True), starts)


class MeshChain(Chain):
    """Any law on a mesh whose elements widen into the tails, and which reaches further at each level."""

    def __init__(self, scales: Scales, level: int) -> None:
        self.law, size = scales.problem.law, scales.spread + scales.threshold
        end, pace = min(scales.end, 300 * size * 8.0**level), GROWTH**level
        near = np.linspace(0, min(3 * size, end / 2), math.ceil(3 * pace) + 1)
        far = np.geomspace(near[-1], end, math.ceil(math.log(end / near[-1]) / math.log(3) * pace**0.5) + 1)
        edges = np.append(near, far[1:])
        self.mesh = Mesh(np.append(-edges[:0:-1], edges))
        self.nodes = self.mesh.nodes
        self.transition = self.transition_from(self.nodes)
        balance = np.eye(len(self.nodes)) - self.transition.probabilities.T
        balance[len(balance) // 2] = 1.0
        self.mass = np.linalg.solve(balance, np.eye(1, len(balance), len(balance) // 2)[0])

    def transition_from(self, points: Floats) -> Transition:
        probabilities = transition(self.law, points, self.mesh)
        probabilities[:, 0] += self.law.below(points, self.mesh.low)
        probabilities[:, -1] += self.law.above(points, self.mesh.high)
        return Transition(
            probabilities / probabilities.sum(axis=1, keepdims=True), np.zeros(len(points), np.int32)
        )
