"""Policy iteration on one grid, and the refinement of the grids."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.parallel import worker
from lintrade._kernels import impact as kernel
from lintrade._solvers.impact.grids import GROWTH, Chain, MeshChain, NormalChain, Scales

_MOST_STEPS = 150
_MOST_WORK = 8e7  # in multiplications, of one application of the operator
_WANTED = {True: 1e-5, False: 1e-4}  # relative error of the utility rate: Gaussian OU, other laws
_WORST = 1e-2  # a larger relative error raises
_RESIDUAL, _LAST_MOVE = 3e-8, 2e-5  # at which Newton's method stops, as shares of the gain


class Levels(NamedTuple):
    """How many times each axis of the grid has been refined."""

    predictor: int
    position: int


class Stage:
    """The solution on one grid, started from a coarser one's."""

    def __init__(self, scales: Scales, levels: Levels, coarser: Stage | None) -> None:
        self.scales, self.levels = scales, levels
        same = coarser is not None and coarser.levels.predictor == levels.predictor
        self.chain: Chain = (
            coarser.chain
            if coarser and same
            else (NormalChain if scales.normal else MeshChain)(scales, levels.predictor)
        )
        self.x = scales.positions(levels.position)
        self.positions = kernel.Positions(self.x, scales.cost, scales.coefficient, scales.exponent)
        self.operator = kernel.Operator(self.positions, *self.chain.transition, self.chain.birth_death_rates)
        source = self.source(self.chain.nodes)
        self.norm_weights = 1 / (scales.unit + abs(source)) ** 2
        start = (
            source
            if coarser is None
            else coarser.positions.trades(coarser.gain_at(self.chain.nodes), self.x)[0]
        )
        self.gain = self._newton(source, start, 1.0 if coarser is None else 0.003 * scales.epsilon)
        first = np.clip(self.positions.trades(self.gain, np.zeros(1))[1, :, 0], self.x[0], self.x[-1])
        sizes = abs(first)
        # The utility rate, less that of being flat, is the mean value of the best trade from flat.
        self.utility = float(
            self.chain.mass
            @ (
                self.positions.integrals(self.gain, first)
                - scales.cost * sizes
                - scales.coefficient * sizes**scales.exponent
            )
        )

    def source(self, p: Floats) -> Floats:
        return self.scales.problem.source(p)[:, np.newaxis] - self.scales.marginal_risk(self.x)

    def gain_at(self, p: Floats) -> Floats:
        """Return g at any p by one more Bellman step, which is valid between the nodes too."""
        return self.source(p) + kernel.expect(
            *self.chain.transition_from(np.clip(p, self.chain.nodes[0], self.chain.nodes[-1])),
            self.operator.marginal_value(),
        )

    def _norm(self, values: Floats) -> float:
        return math.sqrt(float(np.mean(values * values * self.norm_weights)))

    def _newton(self, source: Floats, gain: Floats, damping: float) -> Floats:
        """Solve g = source + E[m'] by Newton's method, damped by a discount so that it cannot cycle."""
        least, before, moved = 1e-5 * self.scales.epsilon, math.inf, math.inf
        for _ in range(_MOST_STEPS):
            residual = source + self.operator.apply(gain) - gain
            size, scale = self._norm(residual), self._norm(gain)
            if size <= _RESIDUAL * self.scales.epsilon * scale or moved <= _LAST_MOVE * scale:
                return gain
            if not math.isfinite(size):
                break
            damping = (
                max(damping / 5, least)
                if size < 1.2 * before
                else min(max(10 * damping, self.scales.epsilon), 1.0)
            )
            step, solved = self.operator.solve(residual, self.norm_weights, damping, 0.02, worker.stop)
            gain, before = gain + step, size
            moved = self._norm(step) if solved and damping <= 0.01 * self.scales.epsilon else math.inf
        raise RuntimeError(f"the impact policy did not converge in {_MOST_STEPS} steps of policy iteration")

    @property
    def work(self) -> float:
        return self.chain.transition.probabilities.size * len(self.x) + 150.0 * self.gain.size


def refine(scales: Scales) -> tuple[Stage, float]:
    """Refine the grids until the utility rate settles; return the finest stage and that rate's error.

    Each round refines the predictors or the positions, whichever last changed the rate more. Kinks make the
    changes erratic, so an axis's error is max(its last change, the one before / GROWTH³).
    """
    stage = Stage(scales, Levels(0, 0), None)
    floor, wanted = 1e-9 * scales.unit * scales.position, _WANTED[scales.normal]
    changes = [[math.inf, math.inf], [math.inf, math.inf]]
    while True:
        errors = [max(last, earlier / GROWTH**3) for *_, earlier, last in changes]
        error = sum(errors) + 1e-6 * abs(stage.utility) + floor
        exhausted = math.isfinite(error) and stage.work > _MOST_WORK
        if error <= wanted * abs(stage.utility) + 2 * floor or exhausted:
            break
        # The larger error is refined; in a tie, the coarser axis, and then the positions.
        (predictor_error, position_error), (predictor, position) = errors, stage.levels
        axis = int((position_error, predictor) >= (predictor_error, position))
        coarser, stage = stage, Stage(scales, Levels(predictor + 1 - axis, position + axis), stage)
        changes[axis].append(abs(stage.utility - coarser.utility))
    if not error <= _WORST * abs(stage.utility) + 1e2 * floor:
        raise RuntimeError(
            f"the impact policy did not converge: its utility rate {stage.utility:.3g} is uncertain by "
            f"{error:.1g}"
        )
    # So rare a trade may fall between the nodes of every grid.
    return stage, error if stage.utility > 1e2 * floor else max(error, 1e2 * floor)
