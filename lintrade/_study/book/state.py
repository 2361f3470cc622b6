"""All that a book remembers."""

from __future__ import annotations

import copy
import functools
from typing import Any, NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.extras import require
from lintrade._checks.calendars import Calendars
from lintrade._checks.findings import Finding
from lintrade._checks.signals import Habits
from lintrade._models.costs import Costs
from lintrade._study.book.recent import RecentRows
from lintrade._study.features.state import FeatureState
from lintrade._study.ledger import in_shares
from lintrade._study.market.arrays import forward_filled, rows_of
from lintrade._study.market.constraints import Constraints
from lintrade._study.market.conversion import MarketState
from lintrade._study.market.costs import standing_costs
from lintrade._study.market.market import Market
from lintrade._study.market.rolls import RollDays
from lintrade._study.record.full_size import FullSizeBook
from lintrade._study.rule.rule import PortfolioRule
from lintrade._study.spec import CheckSpec


class PaperPositions(NamedTuple):
    """What the study's own book holds. The fields are those of `BookState`."""

    positions: Floats
    before_orders: Floats
    equity: float | None

    def at_equity(self, equity: float | None) -> Floats:
        """Return the positions, scaled to an account's equity if the study compounds."""
        if equity is None or self.equity is None:
            return self.positions
        return self.positions * (equity / self.equity if self.equity else 0.0)


class BookState(NamedTuple):
    """A book after its last row. Each array has a value for each asset. `schema` says how it is saved."""

    names: tuple[Any, ...] | None
    """The assets' names; None for a study of arrays."""
    time: str | None
    """The last row's date, in ISO 8601."""
    features: FeatureState
    rule: PortfolioRule
    full_size: FullSizeBook | None
    """What sets the size. A book from a release without one always trades at full size."""
    rows_to_refit: int
    market: MarketState
    costs: Costs
    constraints: Constraints
    volume: Floats | None
    dated: tuple[str, ...]
    """The names of the inputs that came by date, which later rows need too."""
    periods_per_year: float
    positions: Floats
    orders: Floats
    """What the last update traded over all its rows, at the last row's prices."""
    before_orders: Floats
    """What was held before the last row's own orders, and so is still held where they lapse."""
    equity: float | None
    """With compounding, what the account was worth at the last row's prices, before its orders."""
    capital: float
    target_volatility: float
    """The checks measure an order against the capital and the target. An old file may have NaN for each."""
    checks: CheckSpec
    recent: RecentRows
    calendars: Calendars | None
    rolls: RollDays | None
    """The rolls that are still to come, if the study charged any. `costs` has those of the last row."""
    habits: dict[str, Habits]
    """For each table of signals. A book from an older file has none until its study is run again."""
    faults: tuple[Finding, ...] = ()
    """What voided the study's edge. These stop the first update, unless it allows them."""
    updated: bool = False
    """Whether it has traded since its study, and so holds what no study can make again."""
    holdings_given: bool = False
    """Whether the last row was traded from real holdings, so that the next ones must follow from them."""
    equity_given: bool = False
    """Whether `equity` is the real account's, and not the book's own estimate."""
    paper: PaperPositions | None = None
    """The study's own book, once real holdings or a real equity have taken this one off it."""

    @property
    def own_positions(self) -> PaperPositions:
        return PaperPositions(self.positions, self.before_orders, self.equity)

    @property
    def assets(self) -> tuple[Any, ...]:
        return _numbers(len(self.positions)) if self.names is None else self.names

    @property
    def date(self) -> Any:
        return timestamp(self.time)

    @property
    def unit(self) -> Floats:
        """The position that one share or contract is, at the last prices."""
        return np.asarray(self.market.valuation(self.features.relative).unit[0])

    @property
    def target_risk(self) -> float:
        """The standard deviation of one row's P&L that the book aims for; NaN if an old file lacks it."""
        return float((self.equity or self.capital) * self.target_volatility / self.rule.periods_per_year**0.5)

    def in_shares(self, positions: Floats) -> Floats:
        return in_shares(positions, self.unit, self.market.contracts.lot)

    def last_market(self) -> Market:
        """Return the last row, as far as it is needed to trade it again or to book its orders."""
        valuation, lot = self.market.valuation(self.features.relative), self.market.contracts.lot
        return Market(
            prices=self.market.price[np.newaxis],
            signals={},
            costs=self.costs._replace(linear=self.costs.linear[np.newaxis]),
            constraints=self.constraints._replace(
                members=None if self.constraints.members is None else self.constraints.members[np.newaxis],
                lot=lot * valuation.unit if lot.any() else None,
            ),
            volume=None if self.volume is None else self.volume[np.newaxis],
            valuation=valuation,
            usual_holding=self.market.usual_holding,
        )


@functools.lru_cache(maxsize=8)
def _numbers(count: int) -> tuple[int, ...]:
    return tuple(range(count))


@functools.lru_cache(maxsize=8)
def timestamp(text: str | None) -> Any:
    return None if text is None else require("pandas", "data").Timestamp(text)


def last_costs(costs: Costs, earlier: Costs | None = None) -> Costs:
    """Return the costs that stand after the last row, which is all that a book keeps of them."""
    last = copy.deepcopy(rows_of(costs, -1))
    if costs.impact is None or not last.halted.any():
        return last
    # A row without volume says nothing of the next one.
    gap = np.full(last.linear.shape, np.nan)
    table = np.vstack(
        [earlier.impact.coefficient if earlier and earlier.impact else gap, costs.impact.coefficient, gap]
    )
    return last._replace(impact=costs.impact._replace(coefficient=standing_costs(table)[-1].copy()))


def last_volume(volume: Floats | None, earlier: Floats | None = None) -> Floats | None:
    """Return each asset's last volume that was not zero."""
    if volume is None:
        return None
    table = np.vstack([0 * volume[0] if earlier is None else earlier, np.where(volume > 0, volume, np.nan)])
    return np.array(forward_filled(table)[-1])
