"""The horizon of the aim and the width of the band, by replaying past signals.

The forecast stands in for the returns, so the choice holds no return noise.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.parallel import check_stop
from lintrade._kernels.replay import BANDS, replay_assets
from lintrade._models.predictors import OU
from lintrade._solvers.aim.search import aim_weights, best_of
from lintrade._solvers.threshold.solve import solve
from lintrade._study.features.features import Features
from lintrade._study.forecast.regression import Forecast

# Costs in volatilities, at which a band's half-width is tabulated.
COSTS = np.geomspace(1e-6, 1e2, 17)
_HORIZONS = (1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 128.0)
_MULTIPLES = 1.25 ** (np.arange(BANDS) - 9.0)
_GRADES = 64  # the replay rounds each cost to one of this many steps for each factor of e


class AimBand(NamedTuple):
    """An aim, which is the forecast averaged over a horizon, and the no-trade band around it."""

    horizon: float
    aim: Floats
    """Weights on the state, sized so that the forecast has a slope of 1 on the aim."""
    widths: Floats
    """The half-width at each of `COSTS`."""
    epsilon: float = 1.0
    std: float = 1.0
    """`epsilon` and `std` are those of the OU predictor that is most like the aim."""
    size: float = 1.0
    """The root mean square of its positions, over that of the forecast's own, one asset at a time."""

    @property
    def shock(self) -> float:
        """The size of the aim's change from one row to the next."""
        return self.std * math.sqrt(self.epsilon * (2 - self.epsilon))


def widths_at(costs: Floats, widths: Floats) -> Floats:
    """Interpolate the widths in logs. Beyond the table they go as cost^(1/3) below and as the cost above."""
    if not widths.any():
        return np.zeros_like(costs)
    knots = np.concatenate([[-700.0], np.log(COSTS), [700.0]])
    logs = np.log(widths)
    values = np.concatenate([[logs[0] + (knots[0] - knots[1]) / 3], logs, [logs[-1] + knots[-1] - knots[-2]]])
    return np.where(costs > 0, np.exp(np.interp(np.log(np.maximum(costs, 1e-300)), knots, values)), 0.0)


def choose_band(
    forecast: Forecast, history: Sequence[Features], long_only: bool, cost_of: Callable[[Features], Floats]
) -> AimBand:
    """Return the horizon and the multiple of the exact widths with the best expected net P&L for its risk.

    The 8 horizons times 16 widths are searched one asset at a time, in a vector kernel without correlations.
    `cost_of` gives the average cost of trading a unit of risk.
    """
    loadings = np.append(forecast.weights, np.zeros(len(forecast.weights)))
    if not loadings @ forecast.moments @ loadings > 0:
        return AimBand(1.0, 0 * loadings, np.zeros(len(COSTS)))
    candidates = [_candidate(forecast, loadings, horizon) for horizon in _HORIZONS]
    graded = np.append(0.0, np.exp(np.arange(-20 * _GRADES, 10 * _GRADES) / _GRADES))
    tables = [widths_at(graded, one.widths) for one in candidates]
    totals = np.zeros((len(candidates), 3, BANDS))
    positions = np.zeros((len(candidates), history[0].returns.shape[1], BANDS))
    free = 0.0
    for features in history:
        check_stop()
        now, before = features.now, features.before
        cost = cost_of(features) * now.known
        grades = np.log(np.maximum(cost, 1e-300)) * _GRADES + (20 * _GRADES + 1.5)
        growth = features.growth * features.listed * now.volatility / before.volatility  # in units of risk
        market: dict[str, Any] = {
            "returns": features.weighted_state(forecast.weights) * features.priced,
            "growth": np.where(before.known, growth, 0.0),
            "costs": cost,
            "grades": np.clip(grades, 0, len(graded) - 1).astype(np.int16),
        }
        market = {name: np.ascontiguousarray(table.T) for name, table in market.items()}
        free += float(np.vdot(market["returns"], market["returns"]))
        aimed = features.weighted_state(np.array([one.aim for one in candidates])).swapaxes(1, 2)
        if not features.listed.all():
            aimed *= features.listed.T
        for k, aims in enumerate(aimed):
            totals[k] += replay_assets(
                aims,
                **market,
                widths=tables[k],
                multiples=_MULTIPLES,
                long_only=long_only,
                positions=positions[k],
            )
    gross, costs, squares = totals.swapaxes(0, 1)
    places, ratios = np.transpose(
        [best_of(row) for row in (gross - costs) / np.sqrt(np.maximum(squares, 1e-300))]
    )
    best = int(np.argmax(ratios.round(9)))
    if not ratios[best] > 0:  # nothing pays, so trade as little as can be
        best, places = len(candidates) - 1, np.full(len(candidates), BANDS - 1)
    own = np.interp(places[best], np.arange(BANDS), squares[best])
    return candidates[best]._replace(
        widths=candidates[best].widths * _MULTIPLES[0] * 1.25 ** places[best],
        size=math.sqrt(own / free) if own > 0 and free > 0 else 1.0,
    )


def _candidate(forecast: Forecast, loadings: Floats, horizon: float) -> AimBand:
    """Return the aim for a horizon, with the exact thresholds of the OU predictor that is most like it."""
    aim = aim_weights(forecast.transition, loadings, horizon)
    aim *= (loadings @ forecast.moments @ aim) / max(float(aim @ forecast.moments @ aim), 1e-300)
    spread = forecast.moments @ aim
    variance = max(float(aim @ spread), 1e-300)
    power, lag = forecast.transition, 1
    while (left := float(aim @ power @ spread) / variance) > 0.8 and lag < 4096:
        power, lag = power @ power, 2 * lag
    epsilon = min(max(1 - max(left, 0.0) ** (1 / lag), 1e-5), 1.0)
    model = OU(epsilon, math.sqrt(variance * epsilon * (2 - epsilon)))
    return AimBand(
        horizon,
        aim,
        np.array([solve(model, cost).threshold for cost in COSTS.tolist()]),
        epsilon,
        math.sqrt(variance),
    )
