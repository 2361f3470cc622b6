"""The walk forward: fit on the past, trade the next window, book the fills, and go on."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.parallel import SERIAL, Pool
from lintrade._base.progress import track
from lintrade._models.costs import ImpactCost
from lintrade._study import baselines
from lintrade._study.attribution import Attribution
from lintrade._study.breaches import breaches_of
from lintrade._study.features.features import Features
from lintrade._study.features.state import FeatureState
from lintrade._study.forecast.evidence import evidence_by_window
from lintrade._study.ledger import Account, Block, Traded, TradeLog
from lintrade._study.liquidity import Liquidity
from lintrade._study.market.arrays import only, row_blocks
from lintrade._study.market.market import Market
from lintrade._study.market.returns import Returns
from lintrade._study.order import OrderRule
from lintrade._study.plan import PlannedBlock, PlannedWindow, planned_windows
from lintrade._study.record.kept import KeptShare
from lintrade._study.record.record import TrackRecord
from lintrade._study.rule.rule import PortfolioRule
from lintrade._study.rule.sizing import Refit
from lintrade._study.settings import StudySettings
from lintrade._study.timing import Untimed
from lintrade._trading.ledger import gross_by_row
from lintrade._trading.limits import Breach


class Window(NamedTuple):
    """The rows that one fit traded."""

    rows: slice
    refit: Refit
    kept: KeptShare
    size: float
    """`kept` and the lasting `size` are what the record said at the refit."""
    weight_variance: float
    """The variance that the errors of the fitted weights give the P&L of these rows."""


@dataclass
class Walk:
    """The record of a walk forward. Tables have shape (rows, assets), and P&L is at a constant capital."""

    market: Market
    settings: StudySettings
    prices: Returns
    """The volatilities and returns of all rows. They include later ones, so no fit is given them."""
    own_volatility: Floats
    """The same volatilities, but a future's are in its own currency."""
    lot: Floats
    book: Account
    baselines: dict[str, Account]
    forecasts: Floats
    """The expected return of a unit, as fitted at the time; NaN where there is none."""
    asset_pnl: Floats
    """The book's net P&L."""
    expected_pnl: Floats
    """For each row, the book's net P&L with the forecasts for the returns."""
    attribution: Attribution
    sizes: Floats
    kept: Floats
    """For each row, the book's size and the share of their promise that the fits had kept, or NaN."""
    record: TrackRecord = field(init=False)
    """The record after the last row that was traded."""
    liquidity: Liquidity = field(default_factory=Liquidity)
    windows: list[Window] = field(default_factory=list)
    trades: TradeLog = field(default_factory=TradeLog)
    breaches: list[Breach] = field(default_factory=list)
    missing_forecasts: int = 0
    missing_returns: int = 0

    @property
    def tested(self) -> slice:
        return slice(self.windows[0].rows.start, len(self.forecasts))

    def blocks(self, rows: slice | None = None) -> Iterator[slice]:
        """Cut rows, by default the tested ones, into blocks whose temporaries fit the cache."""
        return row_blocks(rows or self.tested, len(self.lot))

    @cached_property
    def untimed(self) -> Untimed:
        return Untimed.of(self.book.positions, ~np.isnan(self.forecasts), self.prices, self.tested)

    @property
    def periods_per_year(self) -> float:
        """The rows in a year, as counted on the tested ones."""
        return self.settings.schedule.periods_per_year(self.tested)


def walk_forward(
    market: Market, lot: Floats, settings: StudySettings, pool: Pool, progress: bool, book_only: bool = False
) -> tuple[Walk, FeatureState]:
    """Return the record of the book and its baselines, and the features' state after the last row.

    With `book_only` there are no baselines, and the P&L is not credited to the signals.
    """
    walk, delayed = _blank_walk(market, lot, settings, book_only), baselines.Delayed(len(lot))
    count = len(settings.schedule.trading_windows(len(market.prices)))
    # A plan depends on no position, so a pool may make it ahead of the trading, unless it needs the equity.
    pool = SERIAL if settings.compound else pool
    evidence = evidence_by_window(market, walk.own_volatility, settings)
    with (
        closing(
            planned_windows(market, evidence, settings, pool, walk.book.equity, with_promise=True)
        ) as plans,
        closing(pool.ahead(plans)) as windows,
    ):
        for window in track(windows, count, "refits", progress):
            state = window.trained.state
            _trade_window(walk, window, delayed)
            del window  # and its history with it, before the next fit
    walk.forecasts[: walk.tested.start] = np.nan
    return walk, state


def _blank_walk(market: Market, lot: Floats, settings: StudySettings, book_only: bool) -> Walk:
    shape, own = market.prices.shape, market.price_history(settings.relative, settings.schedule.delist_after)
    prices, own_volatility = Returns.of(market.earned(own, settings.relative)), own.volatility
    del own
    names = () if book_only else baselines.NAMES
    return Walk(
        market=market,
        settings=settings,
        prices=prices,
        own_volatility=own_volatility,
        lot=lot,
        book=Account(shape, settings.capital, settings.compound),
        baselines={name: Account(shape, settings.capital, settings.compound) for name in names},
        forecasts=np.empty(shape),
        asset_pnl=np.zeros(shape),
        expected_pnl=np.zeros(shape[0]),
        attribution=Attribution(len(settings.specs), shape[1]),
        sizes=np.full(shape[0], np.nan),
        kept=np.full(shape[0], np.nan),
    )


def _trade_window(walk: Walk, window: PlannedWindow, delayed: baselines.Delayed) -> None:
    fitted, before, walk.record = window.refit, window.before, window.after
    exposures = np.zeros(len(fitted.forecast.weights))
    for plan in window.blocks:
        walk.sizes[plan.rows], walk.kept[plan.rows] = plan.size.ravel(), plan.kept
        block = Block.of(walk.market, walk.prices, plan.rows, plan.features.listed, fitted.rule.capital)
        book = _trade_book(walk, block, plan, fitted.rule)
        if walk.baselines:
            _trade_baselines(walk, block, plan, fitted, delayed)
            walk.attribution.add(plan.features, fitted.rule, plan.size, block, book)
            exposures += _exposures(plan.features, walk.book.positions[plan.rows])
    scale = walk.settings.capital / fitted.rule.capital
    fitted = fitted._replace(promise=fitted.promise * scale, promised_costs=fitted.promised_costs * scale)
    variance = float(exposures @ fitted.forecast.covariance @ exposures)
    walk.windows.append(
        Window(window.trained.rows, fitted, before.kept, before.full_size.lasting_size, variance)
    )


def _trade_baselines(
    walk: Walk, block: Block, plan: PlannedBlock, fitted: Refit, delayed: baselines.Delayed
) -> None:
    """Trade and book some rows for each baseline, once the book has traded them."""
    features = plan.features

    def run(name: str, orders: OrderRule) -> Traded:
        return walk.baselines[name].trade(orders, block)

    others = baselines.Baselines(features, plan.forecast, fitted, plan.size)
    free = run("frictionless", others.frictionless())
    targets = free.fills.positions
    if walk.settings.compound:
        targets = targets / np.maximum(free.size, 1e-100)
    run("buffer", others.buffer(targets))
    run("myopic", others.myopic())
    run("delayed", delayed.orders(features, walk.book.in_money.positions[block.rows]))
    run("long", others.long())


def _trade_book(walk: Walk, block: Block, plan: PlannedBlock, rule: PortfolioRule) -> Traded:
    rows, costs, features, forecast = block.rows, block.execution.costs, plan.features, plan.forecast
    orders = rule.orders(features, rule.constraints(features), plan.aims, plan.size)
    book = walk.book.trade(orders, block, itemised=True)
    ledger = book.settled.entries
    assert ledger is not None
    np.subtract(ledger.gross, ledger.costs, out=walk.asset_pnl[rows])
    if walk.settings.compound:
        walk.asset_pnl[rows] *= book.to_constant
    active = features.now.known & features.priced
    only(active, np.multiply(forecast, features.now.volatility, out=walk.forecasts[rows]), np.nan)
    walk.missing_forecasts += int(np.count_nonzero(~active))
    walk.missing_returns += int(np.count_nonzero(np.isnan(block.forward_returns)))
    expected = gross_by_row(book.fills.positions, walk.forecasts[rows]) - book.settled.by_row.costs
    walk.expected_pnl[rows] = expected * np.ravel(book.to_constant)
    walk.trades.add(block, book.fills, ledger, walk.lot)
    if costs.impact is not None:
        walk.liquidity.record(
            rows.start, book.fills, _volume(walk, rows, costs.impact), features.now.volatility
        )
    found = breaches_of(features, rule, orders, book.fills.positions, book.size)
    walk.breaches += [breach._replace(row=rows.start + breach.row) for breach in found]
    return book


def _exposures(features: Features, positions: Floats) -> Floats:
    """Return what the positions would gain for each unit that a signal's weight was higher."""
    risks = only(features.priced, positions * features.now.volatility)
    return np.asarray(
        sum(x.levels.reshape(len(x.levels), -1) @ risks[x.rows].ravel() for x in features.runs())
    )


def _volume(walk: Walk, rows: slice, impact: ImpactCost) -> Floats:
    """Return the volumes. Without any, they are the trade whose impact moves the price by one volatility."""
    if walk.market.volume is not None:
        return walk.market.volume[rows]
    with np.errstate(all="ignore"):
        return np.nan_to_num(
            (walk.prices.volatility[rows] / impact.coefficient) ** (1 / (impact.exponent - 1))
        )
