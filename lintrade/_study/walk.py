"""The walk forward: fit on the past, trade the next window, book the fills, and go on."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.parallel import Pool
from lintrade._base.progress import track
from lintrade._models.costs import ImpactCost
from lintrade._research.signals import forward_returns
from lintrade._research.volatility import PriceHistory, price_history
from lintrade._study import baselines
from lintrade._study.features.features import Features
from lintrade._study.features.state import FeatureState
from lintrade._study.fill import trade
from lintrade._study.forecast.training import TrainedWindow, trained_windows
from lintrade._study.ledger import Account
from lintrade._study.liquidity import Liquidity
from lintrade._study.market.market import Market
from lintrade._study.market.tables import forward_filled
from lintrade._study.order import OrderRule
from lintrade._study.rule.sizing import Refit, refit
from lintrade._study.settings import StudySettings
from lintrade._trading.ledger import Fills, settle


class Window(NamedTuple):
    """The rows that one fit traded."""

    rows: slice
    refit: Refit
    weight_variance: float
    """The variance that the errors of the fitted weights give the P&L of these rows."""


@dataclass
class Walk:
    """The record of a walk forward. Tables have shape (rows, assets)."""

    market: Market
    settings: StudySettings
    prices: PriceHistory
    forward_returns: Floats
    """The return that each row's position goes on to earn. No fit sees it."""
    book: Account
    baselines: dict[str, Account]
    forecasts: Floats
    """The expected return of a unit, as fitted at the time; NaN where there is none."""
    asset_pnl: Floats
    """The book's net P&L."""
    expected_pnl: Floats
    """For each row, the book's net P&L with the forecasts for the returns."""
    contributions: Floats
    """For each signal, the gross P&L of the part of the positions that goes with it."""
    liquidity: Liquidity = field(default_factory=Liquidity)
    windows: list[Window] = field(default_factory=list)

    @property
    def tested(self) -> slice:
        return slice(self.windows[0].rows.start, len(self.forecasts))

    @property
    def periods_per_year(self) -> float:
        """The rows in a year, as counted on the tested ones."""
        return self.settings.schedule.periods_per_year(self.tested)

    def last_prices(self) -> Floats:
        """Return the size of each asset's latest price on each row, or 0 before its first."""
        return np.nan_to_num(abs(forward_filled(self.market.prices)))


def walk_forward(
    market: Market, settings: StudySettings, pool: Pool, progress: bool
) -> tuple[Walk, FeatureState]:
    """Return the record of the book and its baselines, and the features' state after the last row."""
    walk, waiting = _blank_walk(market, settings), deque[TrainedWindow]()

    def tasks() -> Iterator[tuple[Any, ...]]:
        for window in trained_windows(market, walk.prices.volatility, settings):
            waiting.append(window)
            yield window.training, settings.constraints, settings.capital * settings.volatility

    # Refits depend on no position, so a pool may run them ahead of the trading.
    count = len(settings.schedule.trading_windows(len(market.prices)))
    delayed = baselines.Delayed(market.prices.shape[1])
    for fitted in track(pool.map(refit, tasks()), count, "refits", progress):
        window = waiting.popleft()
        _trade_window(walk, window, fitted, delayed)
    return walk, window.state


def _blank_walk(market: Market, settings: StudySettings) -> Walk:
    shape, kind = market.prices.shape, "simple" if settings.relative else "difference"
    return Walk(
        market=market,
        settings=settings,
        prices=price_history(market.prices, settings.relative),
        forward_returns=np.asfortranarray(forward_returns(market.prices, kind)),
        book=Account(*shape),
        baselines={name: Account(*shape) for name in baselines.NAMES},
        forecasts=np.full(shape, np.nan, order="F"),
        asset_pnl=np.zeros(shape, order="F"),
        expected_pnl=np.zeros(shape[0]),
        contributions=np.zeros(len(settings.specs)),
    )


def _trade_window(walk: Walk, window: TrainedWindow, fitted: Refit, delayed: baselines.Delayed) -> None:
    start, exposures = window.rows.start, np.zeros(len(walk.contributions))
    for features in window.blocks:
        rows = slice(start, start := start + len(features))
        positions = _trade_block(walk, rows, features, fitted, delayed)
        signals = (features.now.levels.swapaxes(1, 2) * features.priced.T).reshape(len(exposures), -1)
        risks = (positions * features.now.volatility).ravel("F")
        exposures += signals @ risks
        walk.contributions += _attribution(features, signals, risks, walk.forward_returns[rows])
    walk.windows.append(
        Window(window.rows, fitted, float(exposures @ fitted.forecast.covariance @ exposures))
    )


def _trade_block(
    walk: Walk, rows: slice, features: Features, fitted: Refit, delayed: baselines.Delayed
) -> Floats:
    """Trade and book some rows for the book and each baseline, and return the book's positions."""
    constraints, forecast = walk.settings.constraints, features.weighted_state(fitted.forecast.weights)
    # What is charged goes by the row's own volatility, even if the rule saw a delayed one.
    costs = walk.market.costs.take(rows).at_volatility(walk.prices.volatility[rows])
    returns = np.ascontiguousarray(walk.forward_returns[rows])

    def run(name: str, orders: OrderRule) -> Fills:
        fills = trade(orders, walk.baselines[name].holdings(rows.start))
        walk.baselines[name].record(rows, fills, returns, costs)
        return fills

    book = trade(fitted.rule.orders(features, constraints), walk.book.holdings(rows.start))
    walk.asset_pnl[rows] = walk.book.record(rows, book, returns, costs).pnl
    active = features.now.known & features.priced
    walk.forecasts[rows] = np.where(active, forecast * features.now.volatility, np.nan)
    walk.expected_pnl[rows] = settle(book, walk.forecasts[rows], costs).pnl.sum(axis=1)
    if costs.impact is not None:
        walk.liquidity.record(rows.start, book, _volume(walk, rows, costs.impact), features.now.volatility)

    others = baselines.Baselines(features, forecast, fitted, constraints)
    run("buffer", others.buffer(run("frictionless", others.frictionless()).positions))
    run("myopic", others.myopic())
    run("delayed", delayed.orders(features, book.positions))
    run("long", others.long())
    return book.positions


def _volume(walk: Walk, rows: slice, impact: ImpactCost) -> Floats:
    """Return the volumes. Without any, they are the trade whose impact moves the price by one volatility."""
    if walk.market.volume is not None:
        return walk.market.volume[rows]
    with np.errstate(all="ignore"):
        return np.nan_to_num(
            (walk.prices.volatility[rows] / impact.coefficient) ** (1 / (impact.exponent - 1))
        )


def _attribution(features: Features, signals: Floats, risks: Floats, returns: Floats) -> Floats:
    """Regress the positions on the signals, both in units of risk, and return what each term earned."""
    signals = signals * np.tile(features.breadth_scale.ravel(), returns.shape[1])
    loadings = np.linalg.lstsq(signals @ signals.T, signals @ risks, rcond=1e-10)[0]
    return np.asarray(loadings * (signals @ (np.nan_to_num(returns) / features.now.volatility).ravel("F")))
