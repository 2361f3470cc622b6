"""The best horizon and width for an aim, and what they earn, on paths from fixed seeds.

The forecast stands in for the returns, so the paths hold no return noise, and all candidates share them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._kernels import accounts
from lintrade._kernels.replay import BANDS, Bands
from lintrade._models.factors import Factors
from lintrade._models.predictors import OU
from lintrade._solvers.band.table import straight_band
from lintrade._solvers.threshold.solve import solve

# By how many of its steps a Gaussian walk overshoots a barrier, on average.
_OVERSHOOT = 0.5826
_RUNGS = np.arange(BANDS) - (BANDS - 1) / 2
_BATCHES = 128
_BURN_IN = 2  # batches that are dropped, so that the flat start is forgotten


class Candidate(NamedTuple):
    horizon: float
    width: float
    """The band's half-width, as a multiple of `Search.guess`."""
    size: float = 1.0
    """The position, as a multiple of what the aim's forecast calls for; used only under a risk penalty."""


class Moments(NamedTuple):
    """The stationary moments of an aim."""

    variance: float
    slope: float
    """The predictor's regression slope on the aim."""
    squared_change: float
    """The mean square of the aim's change in one step."""


class Rates(NamedTuple):
    """Long-run rates per step, or their standard errors."""

    utility: float
    pnl: float
    turnover: float


def aim_weights(transition: Floats, loadings: Floats, horizon: float) -> Floats:
    """Return the factors' weights in the aim Σ (1 - 1/h)^k E[p at step k] / h, for the horizon h."""
    decayed = np.eye(len(loadings)) - (1 - 1 / horizon) * transition
    return np.linalg.solve(decayed.T, loadings) / horizon


def best_of(utilities: Floats) -> tuple[float, float]:
    """Return the index and height of a curve's maximum, by a parabola through its best three points."""
    top, last = int(utilities.argmax()), len(utilities) - 1
    if top in (0, last):
        return float(top), float(utilities[top])
    left, middle, right = utilities[top - 1 : top + 2].tolist()
    bend = 2 * middle - left - right
    shift = (right - left) / (2 * bend) if bend > 0 else 0.0
    return top + shift, middle + (right - left) * shift / 4


class Search:
    """The search for an aim, under a cap or a risk penalty: a threshold is a band of an enormous scale."""

    def __init__(
        self, model: Factors, cost: float, aversion: float | None, caps: tuple[float, float]
    ) -> None:
        self.model, self.cost, self.aversion, self.caps = model, cost, aversion, caps
        self.memory = 1 / (1 - model._radius)
        # A slow model is sampled every `stride` steps, as long as a stride earns little beside the cost.
        self.stride, self.coarse = 1, model
        while 2 * self.stride <= 0.003 * self.memory:
            longer = Factors.from_var(*model._over(2 * self.stride))
            if longer.std > cost / 30:
                break
            self.stride, self.coarse = 2 * self.stride, longer

    def weights(self, horizon: float) -> Floats:
        return aim_weights(self.model.transition, self.model.loadings, horizon)

    def _moments(self, weights: Floats, model: Factors) -> Moments:
        spread = model.stationary_covariance @ weights
        moved = weights - weights @ model.transition
        change = float(moved @ model.stationary_covariance @ moved + weights @ model.covariance @ weights)
        variance = float(weights @ spread)
        return Moments(variance, float(self.model.loadings @ spread) / variance, change)

    def guess(self, horizon: float) -> float:
        """Return the optimal threshold if the aim were an OU predictor."""
        variance, slope, change = self._moments(self.weights(horizon), self.model)
        epsilon = min(change / (2 * variance), 1.0)
        return solve(
            OU(epsilon, math.sqrt(variance * epsilon * (2 - epsilon))), self.cost / abs(slope)
        ).threshold

    def scale(self, candidate: Candidate) -> float:
        variance, slope, _ = self._moments(self.weights(candidate.horizon), self.model)
        if self.aversion is None:
            return 1e30 * max(self.caps) / math.sqrt(variance)
        return candidate.size * slope / (2 * self.aversion)

    def half_width(self, candidate: Candidate) -> float:
        """Return the half-width for a rule that trades at every step, which overshoots less than a stride."""
        weights = self.weights(candidate.horizon)
        fine, coarse = (
            math.sqrt(self._moments(weights, model).squared_change) for model in (self.model, self.coarse)
        )
        return candidate.width * self.guess(candidate.horizon) + _OVERSHOOT * (coarse - fine)

    def _paths(self, weights: Floats, steps: int, seed: int, length: int = 8192) -> Iterator[Floats]:
        """Yield pieces of a path, as rows: the forecast, its news, and the aim for each row of `weights`.

        The news is the innovation in the sum of all future forecasts. It earns nothing on average, whatever
        the position, but explains much of a path's P&L, so it serves as a control variate.
        """
        rng, coarse = np.random.default_rng(seed), self.coarse
        integrated = np.linalg.solve((np.eye(len(coarse.loadings)) - coarse.transition).T, coarse.loadings)
        rows = np.vstack([coarse.loadings, integrated, weights])
        for piece in coarse._pieces(rng, coarse._stationary_start(rng), steps, length):
            values = rows @ piece.T
            values[1] = np.append(np.diff(values[1]) + values[0, :-1], 0.0)
            yield values

    def _totals(
        self, candidates: list[Candidate], spacing: float, steps: int, seed: int
    ) -> tuple[Floats, Floats]:
        """Return each candidate's net P&L and risk penalty, at widths that rise by the factor `spacing`."""
        bands = [
            Bands(one.width * self.guess(one.horizon) * spacing**_RUNGS, self.scale(one), *self.caps)
            for one in candidates
        ]
        totals = np.zeros((len(candidates), 3, BANDS))
        # The control variate helps a position that is seldom traded, and only adds noise to a busy one.
        middle = candidates[len(candidates) // 2]
        spread = math.sqrt(2 * self._moments(self.weights(middle.horizon), self.model).variance)
        idle = math.erf(middle.width * self.guess(middle.horizon) / spread)
        for forecast, news, *aims in self._paths(
            np.array([self.weights(one.horizon) for one in candidates]), steps, seed
        ):
            returns = forecast - idle * news
            totals += [one.feed(aim, returns) for one, aim in zip(bands, aims, strict=True)]
        gross, turnover, squares = totals.swapaxes(0, 1)
        return gross - self.cost * turnover, (self.aversion or 0.0) * self.stride * squares

    def _best(
        self, candidates: list[Candidate], spacing: float, steps: int, seed: int, resize: bool = False
    ) -> Candidate:
        """Return the best point on a line of candidates, evenly spaced in their logarithms.

        With `resize`, each is first shrunk to its best size, net / (2 penalty).
        """
        net, penalty = self._totals(candidates, spacing, steps, seed)
        shrink = np.clip(net / np.maximum(2 * penalty, 1e-300), 1e-3, 1) if resize else np.ones(net.shape)
        rungs, heights = np.transpose([best_of(row) for row in shrink * (net - shrink * penalty)])
        logs = np.log(candidates)
        logs[:, 1] += math.log(spacing) * (rungs + _RUNGS[0])
        logs[:, 2] += np.log(shrink[range(len(logs)), rungs.round().astype(int)])
        place = best_of(heights)[0]
        return Candidate(*(math.exp(np.interp(place, range(len(logs)), column)) for column in logs.T))

    def best(self, steps: int) -> Candidate:
        horizons = np.geomspace(1, 4 * self.memory, min(3 + int(math.log(4 * self.memory)), 14))
        banded = self.aversion is not None
        found = self._best([Candidate(h, 0.8) for h in horizons.tolist()], 1.25, steps // 10, 0, banded)
        if banded:
            found = self._best(
                [found._replace(size=found.size * 1.3**k) for k in range(-2, 3)], 1.12, steps // 10, 0
            )
        middle = max(found.horizon, 1.7**2)
        line = [found._replace(horizon=max(middle * 1.7**k, 1.0)) for k in range(-2, 3)]
        return self._best(line, 1.1, steps // 2, 1)

    def cautious(self) -> Candidate:
        """Return a rule that cannot lose on average: trade once all future forecasts sum to the cost."""
        horizon = 1000 * self.memory
        return Candidate(horizon, self.cost / horizon / self.guess(horizon), 1e-3)

    def rates(self, candidate: Candidate, steps: int) -> tuple[Rates, Rates]:
        """Estimate a candidate's rates and their standard errors on a fresh path, with control variates."""
        weights, length = self.weights(candidate.horizon), max(steps // _BATCHES, 1)
        variance = self._moments(weights, self.model).variance
        spread, mean_size = math.sqrt(variance), math.sqrt(2 / math.pi)
        width = candidate.width * self.guess(candidate.horizon)
        along = float(self.coarse.loadings @ self.coarse.stationary_covariance @ weights) / spread
        table, edge = straight_band(self.scale(candidate) * spread, width / spread), width / spread
        rows, recorded = np.array([weights, weights @ self.coarse.transition]) / spread, np.zeros((2, length))
        position, _ = recorded
        totals, controls = [], []
        for forecast, news, z, next_z in self._paths(rows, length * (_BATCHES + _BURN_IN), 2, length):
            run = accounts.backtest(z, forecast, 0.0, *self.caps, position[-1], band=table, out=recorded)
            assert run is not None
            totals.append(np.array([run.gross, run.turnover, run.penalty]) / length)
            size, sign = abs(z), np.sign(z)
            inside = position * (size < edge)
            # Anything known now, times an innovation, has a mean of zero.
            known = np.array([position, inside, inside * z, z, sign, np.clip(z, -edge, edge)])
            surprises = (
                known @ np.array([news / self.coarse.std, np.append(z[1:] - next_z[:-1], 0.0)]).T / length
            )
            moments = np.array([z.sum(), size.sum(), z @ z, sign @ forecast, z @ forecast]) / length
            controls.append(
                [
                    1.0,
                    *surprises.ravel(),
                    *((moments - [0, mean_size, 1, along * mean_size, along]) / [1, 1, 1, along, along]),
                ]
            )
        gross, turnover, squares = np.transpose(totals[_BURN_IN:])
        pnl = gross - self.cost * turnover
        observed = (
            np.column_stack([pnl - (self.aversion or 0.0) * self.stride * squares, pnl, turnover])
            / self.stride
        )
        design = np.array(controls[_BURN_IN:])
        design /= np.maximum(abs(design).max(axis=0), 1e-5)  # news may be nothing but rounding
        inverse = np.linalg.pinv(design, 1e-8)
        means, residuals = inverse[0] @ observed, observed - design @ (inverse @ observed)
        errors = residuals.std(axis=0, ddof=design.shape[1]) * np.linalg.norm(inverse[0])
        # Batches shorter than the slowest factor's memory are not independent, and a stride blurs the rule.
        errors *= math.sqrt(1 + 2 * self.memory / (self.stride * length))
        errors += 0.002 * abs(means) * (self.stride > 1)
        return Rates(*means.tolist()), Rates(*errors.tolist())
