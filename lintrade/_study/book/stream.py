"""A book's next rows, each in one call to compiled code.

A `Stream` binds the study's own steps to tables of one row, with lookouts in place of the checks. A row that
a lookout gives up on changes nothing, and goes through `update`, which judges it. Both ways give the same
bits.
"""

from __future__ import annotations

import math
from collections import deque
from typing import Any, Literal

import numpy as np

from lintrade._base.checks import Floats
from lintrade._checks.units import LARGE_COST
from lintrade._checks.volatility import PriceHistory
from lintrade._kernels.formulas import Difference, Product, Ratio
from lintrade._kernels.lookout import CostLookout, HoldingsLookout
from lintrade._kernels.rowwise import Carry, Chain, Compute, Inlet, Step
from lintrade._kernels.volatility import Prices
from lintrade._study.book.clocks import is_on_clock
from lintrade._study.book.holdings import DIVIDEND
from lintrade._study.book.lookouts import RowWatch, order_lookout
from lintrade._study.book.recent import KEPT_ROWS
from lintrade._study.book.rows import in_whole_lots
from lintrade._study.book.state import BookState, PaperPositions, timestamp
from lintrade._study.book.time_checks import is_usual_gap
from lintrade._study.features.features import Features
from lintrade._study.fill import Compounding, Execution, trading
from lintrade._study.market.market import Market
from lintrade._study.order import OrderRule
from lintrade._trading.ledger import Fills

Held = Literal["positions", "shares"] | None
"""The unit in which each row comes with the real holdings, if it does."""


def can_stream(state: BookState, held: Held) -> bool:
    """Say whether all that a book needs for a row follows from the row's prices and signals, step by step."""
    costs, constraints, market, recent = state.costs, state.constraints, state.market, state.recent
    limits, tables = constraints.limits, {x.name for x in state.features.specs if x.needs_table}
    by_row = (
        *(costs.impact, costs.rolls, constraints.can_buy, constraints.can_sell),
        *(market.cash_rate, market.usual_holding, state.volume, state.calendars, state.rolls),
    )
    return (
        all(x is None for x in by_row)
        and not (state.dated or state.faults or any(market.contracts.currency))
        and not (market.contracts.lot.any() and _lots_need_more(state, held))
        and (limits is None or limits.volatility == math.inf)
        and (state.features.relative or not _goes_by_worth(state))
        and (held is None or (state.holdings_given and state.paper is not None))
        and set(state.habits) == set(recent.signals) == tables
        and {len(x) for x in (recent.prices, *recent.signals.values())} == {KEPT_ROWS}
        and min(map(len, (recent.priced, recent.unchanged, *recent.signalled.values()))) >= KEPT_ROWS
    )


def _goes_by_worth(state: BookState) -> bool:
    """Say whether a limit or a fee goes by what the positions are worth in money."""
    fees = state.costs.fees
    by_value = () if fees is None else (fees.rate, fees.buy_tax, fees.sell_tax)
    return state.constraints.limits is not None or any(x.any() for x in by_value)


def _lots_need_more(state: BookState, held: Held) -> bool:
    """Lots set how far from neutral a row may be, round holdings of money, and follow the quoted prices."""
    is_adjusted = (abs(state.market.quoted - state.market.price) > 0).any()
    return bool(state.constraints.exposures is not None or held == "positions" or is_adjusted)


class _Account:
    """What one book holds, and its step from one row to the next."""

    def __init__(self, last: PaperPositions, orders: Floats) -> None:
        self.positions, self.before_orders, self.orders = (
            np.array(x, ndmin=2) for x in (last.positions, last.before_orders, orders)
        )
        self.equity = None if last.equity is None else np.full(2, last.equity, float)
        """The equity on the last row, and then on the new one."""
        self.fills = Fills(np.empty(self.positions.shape), np.empty(self.positions.shape))

    def step(
        self, rule: OrderRule, execution: Execution, returns: Floats, capital: float, held: Any = None
    ) -> Step:
        """Return the step that trades a row, from the account's own positions or from what is `held`.

        `execution` is that of the last row's orders, whose costs come out of the equity with these `returns`.
        """
        fills, sizes, carried = self.fills, None, list[Step]()
        if self.equity is not None:
            last = Fills(self.positions - self.before_orders, self.positions)
            sizes = Compounding(self.equity, capital, returns).sizes(last, execution, first=1)
            traded = Difference(self.positions, self.before_orders)
            carried = [Carry(self.equity[1:], self.equity[:1]), Carry(traded, last.quantities)]
        if held is not None:  # which is at the new prices already
            rule = rule._replace(terms=rule.terms._replace(growth=1.0))
        return Chain(
            trading(rule, self.positions if held is None else held, fills, sizes=sizes),
            Carry(fills.positions, self.positions),
            Carry(fills.quantities, self.orders),
            Carry(Difference(fills.positions, fills.quantities), self.before_orders),
            *carried,
        )

    def last(self) -> PaperPositions:
        equity = None if self.equity is None else float(self.equity[0])
        return PaperPositions(self.positions[0].copy(), self.before_orders[0].copy(), equity)


class Stream:
    """A book that takes the row which has been written to its `prices`, `signals`, `amounts` and `costs`.

    The `inlet` writes all of those from plain arrays, and has `amounts` only if holdings are `held`.
    """

    def __init__(self, state: BookState, held: Held) -> None:
        self._start, self.held = state, held
        self._own = state = state._replace(features=state.features.copy())
        self.rows_to_refit, self.time, self.spacing = state.rows_to_refit, state.time, state.recent.spacing
        self._stamps, self._latest = deque(state.recent.stamps, KEPT_ROWS), state.recent.latest
        self._new_time: tuple[str, int] | None = None
        prices, amounts, *history = np.zeros((5, 1, len(state.positions)))
        signals = {name: np.zeros(prices.shape) for name in state.habits}
        self.prices, self.amounts = prices[0], amounts[0]
        self.signals = {name: table[0] for name, table in signals.items()}
        self._costs, self._last_costs = (np.array([state.costs.linear], float) for _ in range(2))
        self.costs, self.last_costs = self._costs[0], self._last_costs[0]
        rows = [prices, *signals.values(), *[amounts] * (held is not None)]
        self.inlet = Inlet([*rows, self._costs], arrays=len(rows))
        market = state.last_market()._replace(
            prices=prices, signals=signals, costs=state.costs._replace(linear=self._costs)
        )
        own = PriceHistory(*history)
        estimating = state.features.estimating(market, own, own)
        features = state.features.features(estimating, market, own.returns)
        self._watch = RowWatch(state, market, own, features)
        self._last_unit, self._last_fees = np.array([state.unit]), market.valuation.charged(market.costs).fees
        self._unit, valuing = self._valued(features)
        self._account = _Account(state.own_positions, state.orders)
        self._paper = state.paper and _Account(state.paper, state.orders)
        self.positions = self._account.positions[0]
        worth = 1.0 if state.features.relative else self._watch.last_prices
        self._step = Chain(
            Prices(prices, state.features.relative, state.features.prices, *own),
            estimating.step,
            self._watch.step,
            CostLookout(self._costs, self._last_costs, worth, LARGE_COST),
            *valuing,
            *self._trading(market, features, amounts),
            Carry(self._costs, self._last_costs),
            order_lookout(state, self._account.fills, features, own.ages, self._account.equity),
        )

    def _valued(self, features: Features) -> tuple[Floats, list[Step]]:
        """Return the position that one share is, and the steps that keep it and all that goes by it current.

        They are the part of `in_account` that prices alone decide.
        """
        state = self._own
        contracts, unit, last = state.market.contracts, np.array([state.unit]), self._last_unit
        if not state.features.relative:
            return unit, []
        steps: list[Step] = [Compute(Product(contracts.multiplier, self._watch.valued_at), unit)]
        if (lots := features.constraints.lot) is not None:
            steps += [
                Compute(Product(contracts.lot, unit), lots),
                Compute(Ratio(unit, last), features.growth),
            ]
        if (fees := state.costs.fees) is not None and fees.per_unit.any():
            assert features.costs.fees is not None
            assert self._last_fees is not None
            charged = features.costs.fees.per_unit
            steps += [Compute(Ratio(fees.per_unit, unit), charged), Carry(charged, self._last_fees.per_unit)]
        return unit, [*steps, Carry(unit, last)]

    @property
    def rows_taken(self) -> int:
        return self._start.rows_to_refit - self.rows_to_refit

    @property
    def orders(self) -> Floats:
        """The last row's orders."""
        orders = self._account.orders[0]
        if self.held is not None or not self.rows_taken:
            return np.array(orders)
        return in_whole_lots(orders, self._last_unit[0], self._own.market.contracts.lot)

    def _trading(self, market: Market, features: Features, amounts: Floats) -> list[Step | None]:
        """Return the steps from the features to the orders, as `trade_new_rows` takes them."""
        rule, full_size, account, responding = self._own.rule, self._own.full_size, self._account, None
        if rule.responses is not None:
            responding, features = rule.responses.applying(features)
        self._full_size = full_size and full_size.following(rule, features)
        size = 1.0 if self._full_size is None else self._full_size.rows.size
        orders = rule.orders(features, rule.constraints(features), size=size)
        last = Execution(
            market.valuation, market.costs._replace(linear=self._last_costs, fees=self._last_fees)
        )
        steps = [responding, self._full_size and self._full_size.step]
        if self._paper is not None:
            steps.append(self._paper.step(orders, last, features.returns, rule.capital))
        if self.held is None:
            return [*steps, account.step(orders, last, features.returns, rule.capital)]
        held = amounts if self.held == "positions" else Product(self._unit, amounts)
        checked = HoldingsLookout(
            held=held,
            shares=math.nan if held is amounts else amounts,
            before=Difference(account.positions, account.orders),
            after=account.positions,
            growth=features.growth,
            unit=self._unit,
            lots=self._own.market.contracts.lot,
            tolerance=DIVIDEND,
        )
        return [*steps, checked, account.step(orders, last, features.returns, rule.capital, held)]

    def attempt(self, time: Any) -> bool:
        """Work the row out, and say whether it can be taken. `time` is its Timestamp, if it has one."""
        self._new_time = None
        if time is not None:
            stamp, last = time.as_unit("ns").value, timestamp(self.time)
            if last is None or not is_usual_gap(self._stamps, stamp, self.spacing):
                return False
            if not is_on_clock(last, self.spacing, time):
                return False
            self._new_time = time.isoformat(), stamp
        return self._step.attempt()

    def confirm(self) -> None:
        """Take the row of a successful `attempt`."""
        self._step.confirm()
        self.rows_to_refit -= 1
        if self._new_time is None:
            self.time = None
            self._stamps.clear()
        else:
            self.time, self._latest = self._new_time
            self._stamps.append(self._latest)

    def state(self) -> BookState:
        """Return the book after the last row that was taken. Later rows do not change it."""
        if not self.rows_taken:
            return self._start
        own, price = self._own, self._watch.last_prices.copy()
        return own._replace(
            **self._account.last()._asdict(),
            time=self.time,
            features=own.features.copy(),
            full_size=self._full_size and self._full_size.book(),
            rows_to_refit=self.rows_to_refit,
            costs=own.costs._replace(linear=self.last_costs.copy()),
            market=own.market._replace(price=price, quoted=price.copy()),
            orders=self.orders,
            recent=self._watch.recent()._replace(stamps=tuple(self._stamps), latest=self._latest),
            habits=self._watch.habits(),
            updated=True,
            holdings_given=self.held is not None,
            equity_given=False,
            paper=None if self._paper is None else self._paper.last(),
        )
