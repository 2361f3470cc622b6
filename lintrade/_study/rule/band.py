"""The horizon of the aim and the width of the band, by replaying past signals.

The forecast stands in for the returns, so the choice holds no return noise.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.parallel import check_stop
from lintrade._kernels.formulas import PowerLaw, Product
from lintrade._kernels.replay import BANDS, AssetBands
from lintrade._kernels.rowwise import Formula
from lintrade._models.predictors import OU
from lintrade._solvers.aim.search import aim_weights, best_of
from lintrade._solvers.problem import Problem
from lintrade._solvers.threshold.root import stationary_threshold
from lintrade._study.features.features import Features
from lintrade._study.forecast.regression import Forecast

# Costs in volatilities, at which a band's half-width is tabulated.
COSTS = np.geomspace(1e-6, 1e2, 17)
_KNOTS, _STARTS = np.log2(COSTS), np.append(0, np.arange(len(COSTS)))  # each piece goes through one knot
_HORIZONS = (1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 128.0)
_MULTIPLES = 1.25 ** (np.arange(BANDS) - 9.0)
_GRADED = np.append(0.0, np.exp(np.arange(-20 * 64, 10 * 64) / 64))  # the replay rounds each cost to one
_GRADE = math.log2(math.e) / 64
_LEAST_GAIN = 1e-3  # of the ratio of net P&L to risk, for which the search goes on to another horizon
_STEEP = 0.02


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


class Bands(NamedTuple):
    """The best band at the costs as they are, and the best one for twice its horizon."""

    best: AimBand
    longer: AimBand

    def at(self, multiple: float) -> AimBand:
        """Return the band for a multiple of all costs, which is that for the forecast over that multiple.

        A position lasts about as the costs to the power 2/3, so the horizon grows by as much. The multiple is
        at most 4, so the horizon is at most doubled.
        """
        band = self.longer if round(2 / 3 * math.log2(multiple)) else self.best
        return band._replace(
            aim=band.aim / multiple,
            widths=np.ravel(widths_at(COSTS[np.newaxis] * multiple, band.widths)) / multiple,
            std=band.std / multiple,
        )


def widths_at(costs: Floats | Formula, widths: Floats) -> Formula:
    """Interpolate the widths in logs. Beyond the table they go as cost^(1/3) below and as the cost above."""
    if not widths.any():
        return Product(0.0, costs)
    logs = np.log2(widths)
    slopes = np.concatenate([[1 / 3], (logs[1:] - logs[:-1]) / (_KNOTS[1:] - _KNOTS[:-1]), [1.0]])
    pieces = np.array([logs[_STARTS] - slopes * _KNOTS[_STARTS], slopes]).T.copy()
    return PowerLaw(costs, _KNOTS[0], _KNOTS[1] - _KNOTS[0], pieces)


def choose_bands(
    forecast: Forecast,
    history: Sequence[Features],
    expected: Sequence[Floats],
    long_only: bool,
    costs: Sequence[Floats],
) -> Bands:
    """Find the horizon and the multiples of the exact widths with the best expected net P&L for the risk.

    The search starts from the horizon that a closed form suggests, and goes on while the next one is better.
    `expected` has each block's forecast, and `costs` its average costs of trading a unit of risk.
    """
    loadings = np.append(forecast.weights, np.zeros(len(forecast.weights)))
    if not loadings @ forecast.moments @ loadings > 0:
        nothing = AimBand(1.0, 0 * loadings, np.zeros(len(COSTS)))
        return Bands(nothing, nothing)
    free, last = sum(float(np.vdot(table, table)) for table in expected), len(_HORIZONS) - 1
    tried: dict[int, _Replayed] = {}

    def ratio(*places: int) -> float:
        """Replay the horizons at these places, if that is still to do, and return the first one's ratio."""
        if new := [k for k in places if k not in tried]:
            candidates = [_candidate(forecast, loadings, _HORIZONS[k]) for k in new]
            tried.update(zip(new, _replayed(candidates, history, expected, long_only, costs), strict=True))
        return tried[places[0]].ratio

    best = _best_place(ratio, _first_guess(forecast, history[-1], costs[-1]))
    if not ratio(best) > 0:  # nothing pays, so trade as little as can be
        widest = tried[last].band(free, BANDS - 1)
        return Bands(widest, widest)
    ratio(longer := min(best + 1, last))
    return Bands(tried[best].band(free), tried[longer].band(free))


def _best_place(ratio: Callable[..., float], first: int) -> int:
    """Climb from the `first` place among the horizons.

    The curve is nearly always flat and has one peak. Where it is steep, costs take most of the P&L and it may
    have several, so every horizon is tried.
    """

    def gains(place: int, over: int) -> bool:
        return 0 <= place < len(_HORIZONS) and ratio(place) - ratio(over) > _LEAST_GAIN * abs(ratio(over))

    ratio(first, first + 1)
    best, step = first, -1 if gains(first, first + 1) else 1
    while gains(best + step, best):
        best += step
    is_flat = min(ratio(first), ratio(first + 1)) > (1 - _STEEP) * ratio(best) > 0
    return best if is_flat else max(range(len(_HORIZONS)), key=ratio)


def _first_guess(forecast: Forecast, features: Features, costs: Floats) -> int:
    """Return the place of a horizon, other than the longest, near ``(cost / shock)^(2/3)``."""
    usual = costs[-1][features.now.known[-1]]
    ratio = float(np.median(usual)) / max(forecast.shock, 1e-300) if len(usual) else 0.0
    return min(round(2 / 3 * math.log2(max(ratio, 1.0))), len(_HORIZONS) - 2)


class _Replayed(NamedTuple):
    """What a candidate's bands of each of the `_MULTIPLES` did."""

    candidate: AimBand
    place: float
    ratio: float
    """The best band's `place` among the multiples, and its net P&L over the root of its squared positions."""
    squares: Floats

    def band(self, free_squares: float, place: float | None = None) -> AimBand:
        """Return the best band, or that at another place. `free_squares` are those of the forecast itself."""
        place = self.place if place is None else place
        own = np.interp(place, np.arange(BANDS), self.squares)
        size = math.sqrt(own / free_squares) if own > 0 and free_squares > 0 else 1.0
        return self.candidate._replace(widths=self.candidate.widths * _MULTIPLES[0] * 1.25**place, size=size)


def _replayed(
    candidates: Sequence[AimBand],
    history: Sequence[Features],
    expected: Sequence[Floats],
    long_only: bool,
    costs: Sequence[Floats],
) -> list[_Replayed]:
    """Replay 16 widths of each candidate, one asset at a time, in a vector kernel without correlations."""
    bands = AssetBands(
        aims=np.array([x.aim for x in candidates]),
        widths=np.vstack([np.asarray(widths_at(_GRADED[np.newaxis], x.widths)) for x in candidates]),
        first=math.log2(_GRADED[1]) - _GRADE / 2,
        step=_GRADE,
        multiples=_MULTIPLES,
        long_only=long_only,
        n=history[0].returns.shape[1],
    )
    for features, returns, cost in zip(history, expected, costs, strict=True):
        known, growth = features.now.known, features.growth_of_risk
        cost = np.ascontiguousarray(cost if known.all() else cost * known)
        for run in features.runs():
            check_stop()
            rows = run.rows
            bands.feed(run.now, returns[rows], growth[rows], cost[rows], features.listed[rows])
    return [
        _Replayed(candidate, *best_of(net / np.sqrt(np.maximum(squares, 1e-300))), squares)
        for candidate, (net, squares) in zip(candidates, bands.totals(), strict=True)
    ]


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
    problem = Problem(OU(epsilon, math.sqrt(variance * epsilon * (2 - epsilon))), None)
    return AimBand(
        horizon,
        aim,
        np.array([stationary_threshold(problem, cost).threshold for cost in COSTS.tolist()]),
        epsilon,
        math.sqrt(variance),
    )
