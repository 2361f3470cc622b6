"""Converts a market to an account's terms: its currency, its shares and contracts, and its fill prices.

A study and a `Book` both come through `in_account`; a book's rows go on from the `MarketState` that it kept.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._checks.findings import Finding
from lintrade._checks.overrides import Allowed
from lintrade._models.costs import HoldingCost
from lintrade._models.trading_terms import Instruments
from lintrade._study.market.arrays import forward_filled, nan_as
from lintrade._study.market.arrivals import Arrivals, read_fill
from lintrade._study.market.financing import elapsed_years, interest_of, read_cash_rate, usual_holding_cost
from lintrade._study.market.instruments import (
    Contracts,
    Valuation,
    read_quoted,
    splits_of,
    valuation_at,
)
from lintrade._study.market.market import Market, ShareChanges
from lintrade._study.market.rates import read_rates
from lintrade._study.market.tables import Grid


class AccountTables(NamedTuple):
    """The account's inputs that differ from row to row. Each is None if it was not given."""

    rates: Floats | None = None
    quoted: Floats | None = None
    fill: Floats | None = None
    cash_rate: Floats | None = None
    """A column."""
    years: Floats | None = None
    """A column of the time since the row before, if there is a cash rate."""
    findings: tuple[Finding, ...] = ()
    """What the gate found in the exchange rates."""

    def adjusted_by(self, factors: Floats) -> AccountTables:
        """Return the tables that go with prices that have been multiplied by these factors."""
        quoted, fill = (None if table is None else table * factors for table in (self.quoted, self.fill))
        return self._replace(quoted=quoted, fill=fill)

    def unquoted(self, prices: Floats) -> NDArray[np.bool_] | None:
        """Return the assets that have a price on the last row, but no quoted price."""
        return None if self.quoted is None else np.isnan(self.quoted[-1]) & ~np.isnan(prices[-1])


class MarketState(NamedTuple):
    """What later rows need of earlier ones. Each array has a value for each asset, as of its last price."""

    contracts: Contracts
    price: Floats
    """As the study takes it, which may be adjusted."""
    quoted: Floats
    rate: Floats
    latest_rate: Floats
    """The exchange rate of the last row, even if the asset had no price on it."""
    cash_rate: float | None
    accrued: Floats
    """The interest on a unit of money since that price."""
    usual_holding: HoldingCost | None
    basis: Floats
    """Which actions the prices allow for as they are given, in the terms of `price_basis`."""

    @classmethod
    def initial(cls, contracts: Contracts) -> MarketState:
        unknown = np.full(len(contracts.lot), np.nan)
        return cls(contracts, unknown, unknown, unknown, unknown, None, np.zeros(len(unknown)), None, unknown)

    def valuation(self, relative: bool) -> Valuation:
        """Return the valuation of the last row, as tables of one row."""
        rate = self.rate[np.newaxis] if any(self.contracts.currency) else None
        return valuation_at(self.quoted[np.newaxis], rate, self.contracts, relative)


def read_account_tables(
    prices: Floats,
    grid: Grid,
    before: MarketState,
    relative: bool,
    periods_per_year: float,
    *,
    instruments: Instruments | None,
    fill: Any,
    cash_rate: Any,
    allowed: Allowed,
) -> AccountTables:
    """Put the exchange rates, the quoted prices, the fill prices and the cash rate on the prices' rows."""
    fx, quoted = (None, None) if instruments is None else (instruments.fx, instruments.quoted)
    cash_rate = read_cash_rate(cash_rate, grid, relative, before.cash_rate)
    findings: list[Finding] = []
    rates = read_rates(fx, before.contracts, prices, grid, before.latest_rate, allowed, findings)
    return AccountTables(
        rates=rates,
        findings=tuple(findings),
        quoted=read_quoted(quoted, prices, grid, relative),
        fill=read_fill(fill, prices, grid, relative),
        cash_rate=cash_rate,
        years=None if cash_rate is None else elapsed_years(grid, periods_per_year),
    )


def dated_inputs(market: Market, instruments: Any, fill: Any, cash_rate: Any) -> tuple[str, ...]:
    """Return the names of the arguments that differ, or may differ, from row to row."""
    constraints, holding = market.constraints, market.costs.holding
    fx = getattr(instruments, "fx", None)
    found = {
        "fx": fx is not None and not (isinstance(fx, Mapping) and not any(map(np.ndim, fx.values()))),
        "quoted": getattr(instruments, "quoted", None) is not None,
        "fill": fill is not None,
        "cash_rate": cash_rate is not None and np.ndim(cash_rate) > 0,
        "holding_cost": holding is not None and holding.long.ndim == 2,
        "max_position": max(constraints.low.ndim, constraints.high.ndim) == 2,
        "neutral": constraints.exposures is not None and constraints.exposures.ndim == 3,
    }
    for name in ("members", "can_buy", "can_sell"):
        flags = getattr(constraints, name)
        found[name] = flags is not None and bool((flags != flags[0]).any())
    return tuple(name for name, dated in found.items() if dated)


def in_account(
    market: Market, tables: AccountTables, before: MarketState, relative: bool, periods_per_year: float
) -> tuple[Market, MarketState]:
    """Return the market with all that the account adds to it, and the state after its last row."""
    contracts, prices = before.contracts, market.prices
    rates = (
        None
        if tables.rates is None
        else forward_filled(np.where(np.isnan(prices), np.nan, tables.rates), before.rate)
    )
    # Prices without gaps are not copied, unless something needs the row before them as well.
    has_lots = bool(np.count_nonzero(contracts.lot))
    needs_more = has_lots or any(x is not None for x in (rates, tables.quoted, tables.fill))
    first = int(needs_more or np.isnan(prices).any())
    price = quoted = forward_filled(prices, before.price) if first else prices
    changes = adjustment = None
    in_lots = relative and has_lots
    if tables.quoted is not None or (in_lots and (abs(before.quoted - before.price) > 0).any()):
        given = prices if tables.quoted is None else tables.quoted
        apart = np.divide if relative else np.subtract
        adjustment = forward_filled(apart(given, prices), apart(before.quoted, before.price))
        # Before an asset's first quoted price, its adjustment is that of the first.
        adjustment = forward_filled(adjustment[::-1])[::-1]
        known = np.where(
            np.isnan(given), prices * adjustment[1:] if relative else prices + adjustment[1:], given
        )
        quoted = forward_filled(np.where(np.isnan(prices), np.nan, known), before.quoted)
    whole = valuation_at(quoted, rates, contracts, relative)
    valuation = Valuation._make(None if x is None else x[1:] for x in whole) if first else whole
    if adjustment is not None and relative:
        splits = splits_of(adjustment[1:], adjustment[0], market.stated_splits)
        in_whole_shares = (splits != 1) & (contracts.lot > 0)
        changes = ShareChanges(
            splits=splits,
            growth=splits * (valuation.unit / whole.unit[:-1]),
            whole_share=np.where(in_whole_shares, np.minimum(contracts.lot, 1) * valuation.unit, 0.0),
        )
    elif in_lots:
        ones, zeros = (np.broadcast_to(x, prices.shape) for x in (1.0, 0.0))
        changes = ShareChanges(splits=ones, growth=valuation.unit / whole.unit[:-1], whole_share=zeros)
    market = market._replace(
        valuation=valuation,
        changes=changes,
        constraints=market.constraints._replace(lot=contracts.lot * valuation.unit if has_lots else None),
    )
    after = before._replace(
        price=price[-1].copy(),
        quoted=quoted[-1].copy(),
        rate=before.rate if rates is None else rates[-1].copy(),
        latest_rate=before.latest_rate if tables.rates is None else tables.rates[-1].copy(),
    )
    if tables.cash_rate is not None and tables.years is not None:
        interest, accrued = interest_of(
            tables.cash_rate, tables.years, prices, periods_per_year, before.cash_rate or 0.0, before.accrued
        )
        market = market._replace(interest=interest)
        after = after._replace(cash_rate=float(tables.cash_rate[-1, 0]), accrued=accrued)
    if (holding := market.costs.holding) is not None and (holding.long.ndim == 2 or before.usual_holding):
        usual = usual_holding_cost(holding, len(prices), before.usual_holding)
        market = market._replace(usual_holding=usual)
        after = after._replace(usual_holding=HoldingCost(usual.short[-1].copy(), usual.long[-1].copy()))
    if tables.fill is not None:
        market = market._replace(arrivals=_arrivals(market, tables, contracts, price, whole, relative))
    return market, after


def _arrivals(
    market: Market,
    tables: AccountTables,
    contracts: Contracts,
    price: Floats,
    whole: Valuation,
    relative: bool,
) -> Arrivals:
    """Return what each order meets at its fill. `price` and `whole` start one row before the market does."""
    assert tables.fill is not None
    fill = np.ascontiguousarray(tables.fill)
    rate = np.broadcast_to(1.0, price.shape) if whole.rate is None else whole.rate
    splits = 1.0 if market.changes is None else market.changes.splits
    last_fill = forward_filled(fill * rate[1:] if relative else fill, np.full(fill.shape[1], np.nan))[:-1]
    quoted = fill * (whole.price[1:] / price[1:]) if relative else fill + (whole.price[1:] - price[1:])
    valuation = valuation_at(quoted, None if whole.rate is None else rate[1:], contracts, relative)
    if relative:
        # The shares are fixed by the order, so the money that they come to moves with the price.
        paid = np.where(np.isnan(quoted), 1.0, valuation.unit * splits / whole.unit[:-1])
        valuation = valuation._replace(unit=whole.unit[:-1] / splits, money=paid, cost_scale=paid)
        total = price[1:] * rate[1:] / (price[:-1] * rate[:-1])
        dividend = 0.0 if market.changes is None else total - market.changes.growth
        slippage, returns = paid - 1 + dividend, fill * rate[1:] / last_fill - 1
    else:
        slippage, returns = (fill - price[:-1]) * rate[1:], (fill - last_fill) * rate[1:]
    if market.interest is not None:
        slippage, returns = slippage - market.interest.step, returns - market.interest.accrued
    # Whole shares before a split need not be whole after it, and brokers cancel or restate such orders.
    is_open = ~np.isnan(fill) & ~((splits != 1) & (contracts.lot > 0))
    return Arrivals(valuation, nan_as(slippage), is_open, returns)
