"""A book's rows, taken through the study's own step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Flags, Floats
from lintrade._checks.volatility import PriceHistory
from lintrade._study.book.state import BookState
from lintrade._study.breaches import breaches_of
from lintrade._study.features.features import Features
from lintrade._study.fill import Compounding, Execution, trade
from lintrade._study.ledger import in_shares
from lintrade._study.market.constraints import Constraints
from lintrade._study.market.market import Market
from lintrade._study.order import OrderRule, orders_towards
from lintrade._trading.ledger import Fills
from lintrade._trading.limits import Breach

_CRUMB = 0.001  # of the capital


class TradedRows(NamedTuple):
    state: BookState
    """The state after the last row."""
    positions: Floats
    """The positions on each new row."""
    breaches: list[Breach]

    @classmethod
    def none(cls, state: BookState) -> TradedRows:
        return cls(state, np.empty((0, len(state.positions))), [])


def trade_new_rows(state: BookState, market: Market, history: PriceHistory) -> tuple[TradedRows, Features]:
    """Trade rows that the book has not seen. That brings the state's `features` up to date in place.

    The caller puts the market's own state after these rows into the result.
    """
    earned = market.earned(history, state.features.relative)
    books = [state] if state.paper is None else [state._replace(**state.paper._asdict()), state]
    starts = [_after_pending_orders(book, market, earned.returns[:1]) for book in books]
    features = state.features.advance(market)
    following = market if market.arrivals is None else market.take(slice(1, None))
    execution = Execution.of(market, following, earned.volatility, features.listed)
    applied = _with_responses(state, features)
    sizes: float | Floats = 1.0
    if state.full_size is not None:
        full_size, rows = state.full_size.advance(state.rule, applied)
        state, sizes = state._replace(full_size=full_size), rows.size
    rule = state.rule.orders(applied, state.rule.constraints(applied), size=sizes)
    *paper, (after, fills, size) = (
        _trade(state, rule, held, execution, equity, earned.returns[1:]) for held, equity in starts
    )
    after = after._replace(
        orders=_net_orders(fills, features.growth, market.valuation.unit[-1], state.market.contracts.lot),
        paper=paper[0][0].own_positions if paper else None,
    )
    breaches = breaches_of(applied, state.rule, rule, fills.positions, size)
    return TradedRows(after, fills.positions, breaches), features


def trade_last_row(
    traded: TradedRows, market: Market, held: Floats | None, equity: float | None, enter: bool = False
) -> TradedRows:
    """Trade the last row again, from what is really held or from the account's real equity.

    To `enter` is to go as near to the study's own book as the limits and lots allow, whatever that costs.
    """
    paper = traded.state.paper or traded.state.own_positions
    state = traded.state._replace(paper=paper)
    features = _with_responses(state, state.features.last_row(market))
    constraints, equity = state.rule.constraints(features), state.equity if equity is None else equity
    if enter:  # a rule is for its own capital, and the step scales it to the equity
        targets = paper.at_equity(None if equity is None else state.rule.capital)
        rule = orders_towards(features, targets, 0.0, constraints)
        # The usual search for whole lots leaves out a trade that gains very little.
        rule = rule._replace(dealing=rule.dealing and rule.dealing._replace(thorough=True))
    else:
        last_size = 1.0 if state.full_size is None else float(state.full_size.sizes[0])
        rule = state.rule.orders(features, constraints, size=last_size)
    held = state.positions - state.orders if held is None else held
    execution = Execution(market.valuation, features.costs)
    after, fills, size = _trade(state, rule, held, execution, equity, features.returns[:0])
    if (crumbs := _crumbs(after, features, constraints) & (paper.positions == 0)).any():
        # The rest of the book is chosen again without them, so that it still meets its limits.
        swept = _trade(state, rule, np.where(crumbs, 0.0, held), execution, equity, features.returns[:0])
        if not swept[0].positions[crumbs].any():
            after, fills, size = swept
            after = after._replace(orders=np.where(crumbs, -held, after.orders), before_orders=held.copy())
    row = max(len(traded.positions) - 1, 0)
    traded.positions[-1:] = fills.positions
    breaches = [x._replace(row=row) for x in breaches_of(features, state.rule, rule, fills.positions, size)]
    return TradedRows(after, traded.positions, [x for x in traded.breaches if x.row < row] + breaches)


def _crumbs(after: BookState, features: Features, constraints: Constraints) -> Flags:
    """Return the holdings under one lot that could be closed, and are too small for the search to move."""
    held = after.positions
    if constraints.lot is None:
        return np.zeros(len(held), bool)
    can_buy, can_sell = (True if x is None else x for x in (constraints.can_buy, constraints.can_sell))
    is_free = np.where(held > 0, can_sell, can_buy) & features.tradable
    worth = abs(held * (1.0 if features.money is None else features.money))
    is_small = (abs(held) < (1 - 1e-6) * constraints.lot) & (worth < _CRUMB * after.rule.capital)
    return np.asarray((is_free & is_small)[-1] & (held != 0) & (after.orders == 0))


def _with_responses(state: BookState, features: Features) -> Features:
    return features if state.rule.responses is None else state.rule.responses.applied(features)


def _trade(
    state: BookState,
    rule: OrderRule,
    held: Floats,
    execution: Execution,
    equity: float | None,
    returns: Floats,
) -> tuple[BookState, Fills, float | Floats]:
    """Return the state after some rows, their fills, and each row's equity over the rule's capital.

    `returns` are those that end on each next row, by which the `equity` compounds.
    """
    path = None if equity is None else np.full(rule.shape[0] + 1, equity, float)
    fills = trade(
        rule, held, execution, None if path is None else Compounding(path, state.rule.capital, returns)
    )
    size = 1.0 if path is None else path[:-1, np.newaxis] / state.rule.capital
    after = state._replace(
        positions=fills.positions[-1].copy(),
        orders=fills.quantities[-1].copy(),
        before_orders=fills.positions[-1] - fills.quantities[-1],
        equity=None if path is None else float(path[-2]),
    )
    return after, fills, size


def _after_pending_orders(state: BookState, market: Market, returns: Floats) -> tuple[Floats, float | None]:
    """Return the holdings and the equity that go into the new rows. `returns` are those of the first."""
    held = state.positions
    if market.arrivals is None and state.equity is None:
        return held, None
    listed_then = state.features.prices["age"] < state.features.delist_after
    execution = Execution.of(
        state.last_market(),
        market.take(slice(1)),
        state.features.recent.volatility[-1:],
        listed_then[np.newaxis],
    )
    if (later := execution.later) is not None:
        fills = np.where(held > state.before_orders, later.buys_fill[0], later.sells_fill[0])
        held = np.where(fills, held, state.before_orders)
    if state.equity is None:
        return held, None
    compounding = Compounding(np.full(2, state.equity, float), state.rule.capital, returns)
    compounding.sizes(Fills((held - state.before_orders)[np.newaxis], held[np.newaxis]), execution).close()
    return held, float(compounding.equity[-1])


def _net_orders(fills: Fills, growth: Floats, unit: Floats, lot: Floats) -> Floats:
    """Return the orders that make the trades of several rows at once, since only the last can be traded."""
    orders = fills.quantities[-1]
    if len(growth) > 1:
        orders = orders + (fills.quantities[:-1] * np.cumprod(growth[:0:-1], axis=0)[::-1]).sum(axis=0)
    return in_whole_lots(orders, unit, lot)


def in_whole_lots(orders: Floats, unit: Floats, lot: Floats) -> Floats:
    """Return a copy of some orders, without the rounding errors of those that are whole lots."""
    if not np.count_nonzero(lot):
        return np.array(orders)
    return np.where(lot > 0, in_shares(orders, unit, lot) * unit, orders)
