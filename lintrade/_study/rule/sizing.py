"""One refit's rule, scaled to the target volatility by replaying it on the rows before."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._study.features.features import Features
from lintrade._study.fill import trade
from lintrade._study.forecast.learned import Learned
from lintrade._study.forecast.regression import Forecast
from lintrade._study.forecast.training import Training
from lintrade._study.market.arrays import only
from lintrade._study.order import Objective, OrderRule, optimal_orders
from lintrade._study.rule.band import Bands, choose_bands
from lintrade._study.rule.coverage import Coverage
from lintrade._study.rule.fees import average_cost
from lintrade._study.rule.impact import ImpactHorizons
from lintrade._study.rule.rule import PortfolioRule
from lintrade._trading.ledger import Fills, settle_sums

# A band leaves a book with less risk than it would have without costs. To restore the target volatility,
# its aversion is lowered by at most this factor, or as far as a volatility of target * Sharpe / 0.3 allows.
_MOST_LEVERAGE, _FULL_SIZE_SHARPE = 3.0, 0.3


class BaselineSizes(NamedTuple):
    """What gives each baseline the target volatility. Positions are in units of risk over `breadth_scale`."""

    aversion: float
    """The risk aversion of a book that ignores costs."""
    mean_position: float
    """The mean size of an asset's position in that book."""
    long_position: float
    """Each asset's position in a book that is long everything."""


class Draft(NamedTuple):
    """The part of a refit that does not depend on the book's record."""

    capital: float
    target: float
    """The standard deviation of a row's P&L that the book aims for."""
    bands: Bands
    costless_risk: float
    """That of a book which ignores costs, at a risk aversion of 1."""
    baselines: BaselineSizes
    expected: list[Floats]
    """The return that the forecast expects of a unit, on each of the recent blocks."""


class Refit(NamedTuple):
    """All that is decided at the start of a window."""

    rule: PortfolioRule
    forecast: Forecast
    horizon: float
    promise: float
    """The net P&L that is expected on each row at full size, if the forecast is right."""
    promised_costs: float
    """The costs that the promise is net of."""
    baselines: BaselineSizes
    learned: Learned | None
    weights: Floats
    share: float
    """`weights` and `share` are as in `Training`."""
    cost_multiple: float
    """The multiple of the costs that the rule plans with."""

    def promise_if(self, kept: float) -> float:
        """Return the net P&L to expect on each row at full size, if this share of the gross is kept."""
        return kept * (self.promise + self.promised_costs) - self.promised_costs


class _Replay(NamedTuple):
    """What a rule would have done on the recent rows."""

    risk: float
    """The root mean square of a row's gross P&L, at the returns that came."""
    promise: float
    """The mean net P&L of a row, with the forecast for the returns."""
    costs: float
    largest: float
    """The size of the largest position."""

    def scaled(self, divisor: float) -> _Replay:
        return self._replace(
            promise=self.promise / divisor, costs=self.costs / divisor, largest=self.largest / divisor
        )


def draft_rule(training: Training, capital: float, volatility: float) -> Draft:
    """Choose the bands for a fit. `volatility` is the target, as a share of `capital` a year."""
    forecast, correlations, recent = training.forecast, training.correlations, training.recent
    target = capital * volatility / math.sqrt(training.periods_per_year)

    forecasts = [features.expected(forecast.weights) for features in training.history]
    gains = forecasts[-len(recent) :]

    def ignoring_costs(features: Features, gain: Floats) -> OrderRule:
        objective = Objective(gain, 0.0, correlations, aversion=1.0)
        return optimal_orders(features, objective, features.constraints.without_caps()._replace(lot=None))

    costless_risk, baselines = _without_costs(recent, map(ignoring_costs, recent, gains), target)

    def cost_of(features: Features) -> Floats:
        if features.fixed_fee is None:
            return features.cost_per_risk
        return np.asarray(average_cost(features, forecast.shock, baselines.aversion, features.breadth_scale))

    long_only = not any(features.constraints.low.any() for features in recent)
    costs = [cost_of(features) for features in training.history]
    bands = choose_bands(forecast, training.history, forecasts, long_only, costs)
    for features, gain in zip(recent, gains, strict=True):
        gain *= features.now.volatility
    return Draft(capital, target, bands, costless_risk, baselines, expected=gains)


def refit(training: Training, draft: Draft, cost_multiple: float, with_promise: bool) -> Refit:
    """Return the rule for a multiple of the costs, sized to the target.

    No order depends on the promise, and under limits it takes most of the time. Without it, it is NaN.
    """
    forecast, correlations, recent = training.forecast, training.correlations, training.recent
    capital, target, baselines, last = draft.capital, draft.target, draft.baselines, recent[-1]
    # The rule's aim is the forecast over the multiple, so its risk aversion is smaller by as much.
    band, costless_risk = draft.bands.at(cost_multiple), draft.costless_risk / cost_multiple
    impact, discrete = last.costs.impact, last.fixed_fee is not None or last.constraints.lot is not None
    # The aims are worth keeping only for several replays.
    aims = [features.weighted_states(band.aim)[0] if discrete and not impact else None for features in recent]

    def replay(rule: PortfolioRule, capped: bool = False) -> _Replay:
        def orders(features: Features, aim: Floats | None) -> OrderRule:
            constraints = rule.constraints(features) if capped else features.constraints.without_caps()
            return rule.orders(features, constraints, aim)

        return _replay(recent, map(orders, recent, aims), draft.expected)

    def excess(own: _Replay, aversion: float) -> float:
        """Return how many times too large the book is."""
        sharpe = max(own.promise, 0.0) / max(own.risk, 1e-300) * math.sqrt(training.periods_per_year)
        floor = costless_risk / _MOST_LEVERAGE / aversion
        floor = min(floor, own.risk * _FULL_SIZE_SHARPE / sharpe) if sharpe else floor
        return max(own.risk, floor) / target or 1.0

    rule = PortfolioRule(
        band.aim,
        band.widths,
        correlations,
        aversion=1.0,
        shock=band.shock,
        capital=capital,
        periods_per_year=training.periods_per_year,
        responses=training.responses,
    )
    if impact is None and not discrete:  # then, without caps, positions go as 1 / aversion
        own = replay(rule)
        rule = rule._replace(aversion=excess(own, 1.0))
        own = own.scaled(rule.aversion)
    else:
        horizons = impact and ImpactHorizons.of(band, forecast.transition, impact.exponent)
        rule = rule._replace(
            aversion=baselines.aversion
            / cost_multiple
            * (max(band.size, 1 / _MOST_LEVERAGE) if discrete else 1.0),
            impact_horizons=horizons,
        )
        rule, own = _sized(rule, replay, excess, discrete)
    binds = own.largest > min(last.constraints.default_caps) * capital
    if not with_promise:
        own = own.scaled(math.nan)
    elif binds or any(features.constraints.has_caps for features in recent):
        own = replay(rule, capped=True)
    # The promise is for the signals as they stand on the last row.
    standing = float(recent[-1].now.known[-1].any())
    if (coverage := Coverage.of(band.aim, recent, _warm_up(recent))) is not None:
        rule = rule._replace(coverage=coverage)
        covered = np.asarray(coverage.scale(last)) * np.asarray(coverage.on(last))
        standing *= float(covered[-1, 0] / (coverage.sized_for or 1))
    return Refit(
        rule=rule,
        forecast=forecast,
        horizon=band.horizon,
        promise=own.promise * standing,
        promised_costs=own.costs * standing,
        baselines=baselines,
        learned=training.learned,
        weights=training.weights,
        share=training.share,
        cost_multiple=cost_multiple,
    )


def _sized(
    rule: PortfolioRule,
    replay: Callable[[PortfolioRule], _Replay],
    excess: Callable[[_Replay, float], float],
    discrete: bool,
) -> tuple[PortfolioRule, _Replay]:
    """Find the aversion at which the excess is 1, by secants in logs.

    With lots or fees the excess is rough on a small scale, so a last small step is taken without a replay.
    """
    miss, slope = math.log(excess(own := replay(rule), rule.aversion)), 1.0 if discrete else 0.8
    for _ in range(8):
        if abs(miss) < (0.1 if discrete else 0.01):
            break
        step, before = min(max(miss / slope, -2.5), 2.5), miss
        rule = rule._replace(aversion=rule.aversion * math.exp(step))
        miss = math.log(excess(own := replay(rule), rule.aversion))
        slope = min(max((before - miss) / step, 0.3), 4.0 if discrete else 1.0)
    if discrete:
        change = min(max(miss, -0.1), 0.1)
        rule = rule._replace(aversion=rule.aversion * math.exp(change / max(slope, 1.0)))
        own = own.scaled(math.exp(change))
    return rule, own


def equal_risk_long(features: Features) -> Floats:
    """Return the positions that hold `breadth_scale` units of risk in every active asset."""
    return only(features.now.known & features.listed, features.breadth_scale / features.now.volatility)


def _traded(history: Sequence[Features], orders: Iterable[OrderRule]) -> Iterator[Fills]:
    """Trade each block by its own `orders`, from a flat start."""
    held = np.zeros(history[0].returns.shape[1])
    for rule in orders:
        fills = trade(rule, held)
        held = fills.positions[-1].copy()
        yield fills


def _without_costs(
    history: Sequence[Features], orders: Iterable[OrderRule], target: float
) -> tuple[float, BaselineSizes]:
    """Return the risk of the `orders` of a book that ignores costs, and the baselines' sizes."""
    own, long, sizes, count = _Risk(history), _Risk(history), 0.0, 0
    for features, fills in zip(history, _traded(history, orders), strict=True):
        own.add(features, fills.positions)
        long.add(features, equal_risk_long(features))
        active = features.now.known & features.priced
        held = only(active, np.abs(fills.positions, out=fills.positions))
        sizes += float(
            np.einsum("ta,ta->t", held, features.now.volatility) @ (1 / features.breadth_scale[:, 0])
        )
        count += int(np.count_nonzero(active))
    aversion, long_risk = own.value / target or 1.0, long.value
    return own.value, BaselineSizes(
        aversion=aversion,
        mean_position=sizes / max(count, 1) / aversion,
        long_position=target / long_risk if long_risk else 0.0,
    )


def _replay(history: Sequence[Features], orders: Iterable[OrderRule], expected: Sequence[Floats]) -> _Replay:
    """`orders` and the `expected` returns are those of each block."""
    risk, by_row, largest = _Risk(history), [], 0.0
    for features, fills, returns in zip(history, _traded(history, orders), expected, strict=True):
        risk.add(features, fills.positions)
        largest = max(largest, fills.positions.max(), -fills.positions.min())
        # A fit promises no cost for a delisting, which it cannot foresee.
        only(features.listed, fills.quantities)
        ledger = settle_sums(fills, returns, features.costs).by_row
        by_row.append([ledger.pnl, ledger.costs])
    promise, costs = np.hstack(by_row)[:, _warm_up(history) :].mean(axis=1).tolist()
    return _Replay(risk.value, promise, costs, largest)


class _Risk:
    """The root mean square of what positions earned on a row of a history, with the returns clipped."""

    def __init__(self, history: Sequence[Features]) -> None:
        self._first, self._held = _warm_up(history), np.zeros(history[0].returns.shape[1])
        self._earned: list[Floats] = []

    def add(self, features: Features, positions: Floats) -> None:
        returns = features.clipped_returns
        self._earned += [returns[:1] @ self._held, np.einsum("ta,ta->t", positions[:-1], returns[1:])]
        self._held = positions[-1].copy()

    @property
    def value(self) -> float:
        return math.sqrt(np.mean(np.concatenate(self._earned)[self._first :] ** 2))


def _warm_up(history: Sequence[Features]) -> int:
    """Count the rows before any signal, and a tenth of the rest, in which the book is bought from nothing."""
    active = np.concatenate([features.now.known.any(axis=1) for features in history])
    first = int(active.argmax())
    return first + (len(active) - first) // 10
