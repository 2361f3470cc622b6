"""One call of `Book.update`: the rows that the book has seen, then the new rows, and then the decision."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lintrade._base import checks
from lintrade._base.checks import Floats
from lintrade._base.days import row_days, stamps_of
from lintrade._checks.findings import Finding, noted
from lintrade._checks.overrides import PRICE_CHECKS, Allowed
from lintrade._checks.places import Places
from lintrade._checks.volatility import PriceHistory, price_history
from lintrade._study.book.actions import restated_for_actions
from lintrade._study.book.clocks import on_clock_of
from lintrade._study.book.dated_inputs import lapsed_orders, stale_inputs
from lintrade._study.book.decide import decide
from lintrade._study.book.given import GivenRows
from lintrade._study.book.holdings import DIVIDEND, Expected, Holdings
from lintrade._study.book.inputs import UpdateSpec, read_holdings
from lintrade._study.book.new_rows import NewRows
from lintrade._study.book.rows import TradedRows, trade_new_rows
from lintrade._study.book.seen import revisit, rows_seen
from lintrade._study.book.signals import screen_given, with_restated_signals
from lintrade._study.book.state import BookState, last_costs, last_volume
from lintrade._study.book.unit_checks import doubtful_units
from lintrade._study.market.arrays import copied_records, forward_filled, rows_of
from lintrade._study.market.conversion import in_account
from lintrade._study.market.financing import elapsed_years
from lintrade._study.market.instruments import unstated_adjustments
from lintrade._study.market.market import Market
from lintrade._study.market.rolls import day_numbers


class Update(NamedTuple):
    traded: TradedRows
    findings: list[Finding]


def update(before: BookState, given: GivenRows, spec: UpdateSpec, allowed: Allowed) -> Update:
    """Take a book through the given rows. The state that it had `before` is left as it was."""
    state = on_clock_of(before._replace(features=before.features.copy(), dated=given.dated), given.dates)
    state = restated_for_actions(state, given.adjusted, given.dates)
    seen, findings = rows_seen(state, given.dates), list[Finding]()
    state = with_restated_signals(state, before.recent.prices, given, seen)
    state, given, signal_findings = screen_given(state, given, seen, allowed)
    if seen:
        state, findings = revisit(state, given, seen)
    elif given.functions:
        raise ValueError(
            f"{given.functions[0]} is a function, so prices must include the book's earlier rows"
        )
    findings += doubtful_units(state, given, spec, seen)
    findings += [*signal_findings, *state.faults]
    if state.faults:  # the update stands only if it allows them
        state = state._replace(faults=())
    is_new = seen < len(given.market.prices)
    traded, rows = _advance(state, given, seen) if is_new else (TradedRows.none(state), None)
    traded = traded._replace(state=_with_standing_inputs(traded.state, given.market, spec))
    holdings = _holdings(state, traded.state, rows, given, spec)
    if holdings.amounts is None and holdings.equity is None and not spec.enter:
        if rows is None:
            return Update(traded, findings)
    else:
        rows = _last_row_again(traded.state, given) if rows is None else rows
        rows = rows._replace(last=_last_market(traded.state, given))
    decision = decide(traded, rows, holdings, spec.enter)
    after = decision.traded.state._replace(
        updated=True,
        holdings_given=holdings.amounts is not None or (state.holdings_given and not is_new),
        equity_given=holdings.equity is not None or (state.equity_given and not is_new),
    )
    findings += decision.findings
    if is_new:
        prices, fill = given.market.prices[seen:], given.tables.fill
        findings += [*overdue(after.rows_to_refit), *stale_inputs(state, spec, given.grid, prices)]
        if holdings.amounts is None:
            screened = any(x.code in PRICE_CHECKS for x in given.findings)
            findings += lapsed_orders(state, prices, None if fill is None else fill[seen:], screened)
    return Update(decision.traded._replace(state=after), findings)


def _advance(before: BookState, given: GivenRows, seen: int) -> tuple[TradedRows, NewRows]:
    """Trade the rows from `seen` on, and return them as the decision is to judge them."""
    new, relative, standing = slice(seen, None), before.features.relative, before.market
    dates, tables = given.dates_from(seen), rows_of(given.tables, new) if seen else given.tables
    if tables.years is not None:
        grid = given.grid._replace(rows=len(tables.years), times=dates)
        tables = tables._replace(years=elapsed_years(grid, before.periods_per_year, before.date))
    as_given = given.market.take(new)
    market = _with_late_signals(before, as_given, given.market, seen)
    before, market = _with_rolls(before, market, dates)
    market, after = in_account(market, tables, standing, relative, before.periods_per_year)
    history = _history(before, market)
    traded, features = trade_new_rows(before, market, rows_of(history, slice(1, None)))
    state = traded.state._replace(
        market=after,
        costs=before.costs._replace(rolls=None if market.costs.rolls is None else market.costs.rolls[-1]),
        time=None if dates is None else dates[-1].isoformat(),
        rows_to_refit=before.rows_to_refit - len(market.prices),
        recent=before.recent.followed_by(dates, as_given),
    )
    gaps, adjustments = None, None
    if dates is not None and before.recent.stamps:
        stamps = np.concatenate([before.recent.stamps[-1:], stamps_of(dates)])
        gaps = (stamps[1:] - stamps[:-1]) / 1e9
    if relative and tables.quoted is not None:
        ratios = market.valuation.price / market.prices
        adjustments = forward_filled(ratios, standing.quoted / standing.price)
        adjustments = unstated_adjustments(adjustments, market.stated_splits)
    return traded._replace(state=state), NewRows(
        places=Places(state.assets, dates),
        gaps=gaps,
        spacing=before.recent.spacing,
        history=history,
        rates=None if tables.rates is None else np.vstack([standing.latest_rate, tables.rates]),
        adjustments=adjustments,
        splits=None if market.changes is None else market.changes.splits.prod(axis=0),
        unquoted=tables.unquoted(market.prices),
        stated=market.stated,
        never_split=given.allowed.assets("split", state.assets),
        last=market,
        features=features,
    )


def _with_rolls(state: BookState, market: Market, dates: Any) -> tuple[BookState, Market]:
    """Put the study's rolls on the new rows. The state that is returned has those that are left."""
    if state.rolls is None:
        return state, market
    if dates is None or state.time is None:
        elapsed = day_numbers(None, len(market.prices) + 1, state.periods_per_year)[1:]
    else:
        elapsed = (row_days(dates) - row_days(type(dates)([state.date]))).astype(float)
    due, left = state.rolls.on(elapsed, market.prices)
    return state._replace(rolls=left), market._replace(costs=market.costs._replace(rolls=due))


def _history(before: BookState, market: Market) -> PriceHistory:
    """Return the volatilities and returns of the book's last row, and then of the new rows."""
    records, prices = copied_records(before.features.prices), market.prices
    if before.features.relative and market.valuation.rate is not None:
        prices = prices * market.valuation.rate
    # A row without prices leaves each volatility as it stands, and adds one to each age.
    records["age"] -= 1
    blank = np.full((1, prices.shape[1]), np.nan)
    return price_history(
        np.concatenate([blank, prices]),
        before.features.relative,
        records,
        delist_after=before.features.delist_after,
    )


def _with_late_signals(state: BookState, new: Market, whole: Market, seen: int) -> Market:
    """Put a signal that came in too late for its own row on the first of the new rows."""
    if not seen:
        return new
    signals = dict(new.signals)
    for spec, records in zip(state.features.specs, state.features.signals, strict=True):
        if spec.needs_table and np.isnan(signals[spec.name][0]).any():
            latest, values = forward_filled(whole.signals[spec.name][:seen])[-1], signals[spec.name].copy()
            late = np.isnan(values[0]) & (latest != records["value"])
            values[0, late], signals[spec.name] = latest[late], values
    return new._replace(signals=signals)


def _with_standing_inputs(state: BookState, market: Market, spec: UpdateSpec) -> BookState:
    """Keep the last row's costs, constraints and volumes for the rows to come."""
    constraints = state.constraints
    same_costs = spec.cost is None and spec.impact is None and spec.holding_cost is None
    if same_costs and market.constraints is constraints and state.volume is None:
        return state
    return state._replace(
        costs=state.costs
        if same_costs
        else last_costs(market.costs, state.costs)._replace(rolls=state.costs.rolls),
        constraints=constraints
        if market.constraints is constraints
        else copy.deepcopy(market.constraints.take(-1)),
        volume=None if state.volume is None else last_volume(market.volume, state.volume),
    )


def _last_market(state: BookState, given: GivenRows) -> Market:
    """Return the last row with its own costs, rather than the standing ones, since it may have no volume."""
    return state.last_market()._replace(costs=rows_of(given.market.costs, slice(-1, None)))


def _last_row_again(state: BookState, given: GivenRows) -> NewRows:
    """Return the book's last row, for a decision from other holdings. Its move was judged when it was new."""
    last = _last_market(state, given)
    unknown = np.full((2, len(state.positions)), np.nan)
    return NewRows(
        places=Places(state.assets, given.dates[-1:]),
        gaps=None,
        spacing=state.recent.spacing,
        history=PriceHistory(unknown, unknown, unknown),
        rates=None,
        adjustments=None,
        splits=None,
        unquoted=None,
        stated=None,
        never_split=None,
        last=last,
        features=state.features.last_row(last),
    )


def _holdings(
    before: BookState, after: BookState, rows: NewRows | None, given: GivenRows, spec: UpdateSpec
) -> Holdings:
    """Return what the caller says of the real account, with what the book expects of it."""
    if spec.held is not None and spec.held_quantities is not None:
        raise ValueError("give held or held_quantities, not both")
    equity = None if spec.equity is None else max(checks.real("equity", spec.equity), 0.0)
    found = Holdings(equity=equity, last_equity=before.equity if before.equity_given else None)
    held: Any = spec.held_quantities if spec.held is None else spec.held
    if held is None:
        return found
    amounts, in_shares = read_holdings(held, given.grid.assets), spec.held is None
    expected = _expected(before, after, rows, is_whole=in_shares and amounts % 1 == 0)
    return found._replace(amounts=amounts, in_shares=in_shares, expected=expected)


def _expected(before: BookState, after: BookState, rows: NewRows | None, is_whole: Any) -> Expected:
    """Return what the last orders can have left, or the book's own positions if it had no real ones."""
    growth: Floats = np.ones(len(after.positions)) if rows is None else rows.features.growth.prod(axis=0)
    start, target = after.in_shares(np.array([before.positions - before.orders, before.positions]) * growth)
    if not before.holdings_given:
        start = target = start if rows is None else target
    size, lot = np.maximum(abs(start), abs(target)), after.market.contracts.lot
    # Without lots, the book reinvests dividends, and a real account may have rounded to whole shares.
    tolerance = (lot == 0) * (DIVIDEND * size + is_whole)
    return Expected(
        before=start,
        target=target,
        low=np.minimum(start, target),
        high=np.maximum(start, target),
        splits=np.ones(len(lot)) if rows is None or rows.splits is None else rows.splits,
        tolerance=tolerance,
        same_row=rows is None,
        is_real=before.holdings_given,
    )


def overdue(rows_to_refit: int) -> Iterator[Finding]:
    if rows_to_refit < 0:
        text = f"a refit is overdue by {-rows_to_refit} rows: run the study again on the longer history"
        yield noted("refit_overdue", text)
