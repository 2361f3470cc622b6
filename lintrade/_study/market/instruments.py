"""Shares and contracts, and what they are worth in the account's money."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from lintrade._base import checks
from lintrade._base.assets import Assets
from lintrade._base.checks import Floats, broadcast
from lintrade._base.dates import dates_of
from lintrade._base.messages import Message, Option
from lintrade._checks.findings import Finding
from lintrade._models.costs import Costs, HoldingCost
from lintrade._models.trading_terms import Instruments
from lintrade._study.market.arrays import log_ratios, nan_as
from lintrade._study.market.currencies import read_currencies
from lintrade._study.market.tables import Grid

# Below 3 for 2, a jump in the adjustment is more often a spin-off or a large dividend, so it must be exact.
_SMALL_SPLITS, _SMALL_SPLIT_TOLERANCE, _SPLIT_TOLERANCE = np.array([5 / 4, 4 / 3]), 0.002, 0.02


class Contracts(NamedTuple):
    """The parts of `Instruments` that never change. Each array has a value for each asset."""

    multiplier: Floats
    lot: Floats
    """0 allows fractions."""
    currency: tuple[str, ...]
    """Empty for the account's own."""
    account: str = ""
    """The account's own currency, if it is known."""

    @classmethod
    def plain(cls, assets: int) -> Contracts:
        return cls(np.ones(assets), np.zeros(assets), ("",) * assets)


class Valuation(NamedTuple):
    """What turns positions into shares and money, at some prices. Tables have shape (rows, assets)."""

    price: Floats
    """As quoted, in the asset's own currency; NaN before the first."""
    unit: Floats
    """The position that one share or contract is."""
    money: Floats
    """The account's money that one unit of position is worth."""
    rate: Floats | None = None
    """The account's money for one unit of the asset's currency, when it had that price."""
    cost_scale: Floats | None = None
    """What brings a cost for a unit of position into the account's money."""

    def charged(self, costs: Costs) -> Costs:
        """Return what one unit of position is charged, in the account's money."""
        if (fees := costs.fees) is not None:
            by_value = {
                name: values * self.money
                for name in ("rate", "buy_tax", "sell_tax")
                if (values := getattr(fees, name)).any()
            }
            per_unit = fees.per_unit / self.unit if fees.per_unit.any() else fees.per_unit
            costs = costs._replace(fees=fees._replace(per_unit=per_unit, **by_value))
        if (scale := self.cost_scale) is None:
            return costs
        if (impact := costs.impact) is not None and not impact.per_volatility:  # which is in that money
            costs = costs._replace(impact=impact._replace(coefficient=impact.coefficient * scale))
        return costs._replace(linear=costs.linear * scale, holding=self.in_money(costs.holding))

    def in_money(self, holding: HoldingCost | None) -> HoldingCost | None:
        if holding is None or self.cost_scale is None:
            return holding
        return HoldingCost(holding.short * self.cost_scale, holding.long * self.cost_scale)


def valuation_at(price: Floats, rate: Floats | None, contracts: Contracts, relative: bool) -> Valuation:
    """Value the instruments at tables of quoted prices and exchange rates. A unit is 1 until it is known."""
    worth = price if rate is None else price * rate
    if relative:
        unit = nan_as(worth * contracts.multiplier if (contracts.multiplier != 1).any() else worth, 1.0)
        return Valuation(price, unit, broadcast(1.0, price.shape), rate)
    unit = broadcast(contracts.multiplier, price.shape)
    scale = None if rate is None else np.nan_to_num(rate, nan=1.0)
    return Valuation(price, unit, np.nan_to_num(abs(worth)), rate, scale)


def splits_of(adjustment: Floats, before: Floats, stated: Floats | None = None) -> Floats:
    """Return the new shares for each old one, from the ratios of the quoted prices to the adjusted ones.

    A fall of that ratio by a simple fraction is a split. Any other fall is a dividend, and is paid in cash.
    A `stated` split, which is NaN where there is none, takes the place of that guess.
    """
    jumps = np.nan_to_num(np.vstack([before, adjustment[:-1]]) / adjustment, nan=1.0)
    splits, places = np.ones(jumps.shape), np.nonzero((jumps > 1.2) | (jumps < 0.85))
    sizes = np.maximum(jumps[places], 1 / jumps[places])
    simple = np.where(sizes < 4, np.round(2 * sizes) / 2, np.round(sizes))
    simple = np.where(abs(sizes / simple - 1) < _SPLIT_TOLERANCE, simple, 1.0)
    for ratio in _SMALL_SPLITS:
        simple[abs(sizes / ratio - 1) < _SMALL_SPLIT_TOLERANCE] = ratio
    # No dividend raises the ratio, so that is a reverse split whatever its size.
    splits[places] = np.where(jumps[places] > 1, simple, 1 / np.where(simple > 1, simple, sizes))
    if stated is not None:
        # If the ratio does not step by the split, the shares were counted in the new ones all along.
        steps, sizes = np.log(jumps[places := np.nonzero(~np.isnan(stated))]), np.log(stated[places])
        shown = (sizes == 0) | (abs(steps - sizes) < abs(steps))
        splits[places] = np.where(shown, stated[places], splits[places])
    return splits


def unstated_adjustments(adjustments: Floats, stated: Floats | None) -> Floats:
    """Take out of the quoted prices' ratios to the adjusted ones the steps of the `stated` actions.

    `stated` is as `Market.stated_splits`, for every row of `adjustments` but the first.
    """
    if stated is None:
        return adjustments
    steps = np.where(np.isnan(stated), 1.0, np.nan_to_num(adjustments[1:] / adjustments[:-1], nan=1.0))
    return np.vstack([adjustments[:1], adjustments[1:] / steps.cumprod(axis=0)])


def read_contracts(instruments: Any, assets: Assets, findings: list[Finding]) -> Contracts:
    if instruments is None:
        return Contracts.plain(assets.count)
    if not isinstance(instruments, Instruments):
        raise TypeError(
            "instruments must be an Instruments, such as Instruments(lot=1) or read_instruments(path), not "
            f"{type(instruments).__name__}"
        )
    multiplier = np.array(assets.each("multiplier", instruments.multiplier))
    checks.refuse("multiplier", multiplier, lambda x: ~((x > 0) & (x < np.inf)), "be positive", assets.labels)
    lot = checks.sizes(
        "lot", assets.each("lot", 0 if instruments.lot is None else instruments.lot), assets.labels
    )
    return Contracts(multiplier, np.array(lot), *read_currencies(instruments, assets, findings))


def read_quoted(quoted: Any, prices: Floats, grid: Grid, relative: bool) -> Floats | None:
    if quoted is None:
        return None
    table = grid.prices("quoted", quoted, prices, positive=relative)
    if dates_of(grid.times) is not None and relative:
        # Prices of other days or assets would be taken for a stream of splits and dividends.
        steps = abs(np.diff(log_ratios(table, prices), axis=0))
        moves = abs(np.diff(np.log(prices), axis=0)) * ~np.isnan(steps)
        apart = (steps > np.maximum(moves / 2, 0.003)).sum(axis=0) > 5 + 0.5 * (~np.isnan(steps)).sum(axis=0)
        if len(assets := np.flatnonzero(apart)):
            text = (
                f" does not move with the prices for {grid.assets.listed(assets)}; it must be the same "
                "closes on the same dates, before any adjustment"
            )
            raise grid.refusal("quoted_mismatch", Message(Option("quoted"), text), assets)
    return table
