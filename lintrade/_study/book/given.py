"""The rows that one `Book.update` is given, as a market on the book's assets."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

from lintrade._base.assets import Assets
from lintrade._base.dates import dates_of
from lintrade._checks.findings import Finding
from lintrade._checks.overrides import Allowed
from lintrade._study.book import inputs
from lintrade._study.book.actions import adjusted_rows, restated_for_actions
from lintrade._study.book.clocks import on_clock_of
from lintrade._study.book.dated_inputs import read_dated_inputs
from lintrade._study.book.screening import screened_new_tables, screened_prices
from lintrade._study.book.state import BookState
from lintrade._study.book.time_checks import on_book_calendar
from lintrade._study.market.adjustment import Adjusted
from lintrade._study.market.conversion import AccountTables, dated_inputs
from lintrade._study.market.market import Market
from lintrade._study.market.tables import Grid


class GivenRows(NamedTuple):
    """The first rows may be ones that the book has seen."""

    market: Market
    tables: AccountTables
    grid: Grid
    dates: Any
    is_row: bool
    """Whether the prices were given as one row, so that the answer is one row too."""
    has_quotes: bool
    adjusted: Adjusted
    functions: list[str]
    """The names of the signals that were given as functions."""
    allowed: Allowed
    findings: list[Finding]
    """What the gate found on the new rows."""
    dated: tuple[str, ...]
    """The names of the inputs that have come by date, now or earlier."""

    def dates_from(self, row: int) -> Any:
        """Return the dates from a row on, or None if the rows have none."""
        return self.dates[row:] if row and self.dates is not None else self.dates


def read_rows(state: BookState, assets: Assets, spec: inputs.UpdateSpec, allowed: Allowed) -> GivenRows:
    as_given = inputs.read_prices(spec.prices, assets, is_dated=state.time is not None)
    dates, places = dates_of(as_given.grid.times), as_given.grid.places
    state = on_clock_of(state, dates)
    table, holidays = on_book_calendar(state, as_given.table, places)
    as_given = as_given.with_table(table)
    has_quotes, of_actions = getattr(spec.instruments, "quoted", None) is not None, list[Finding]()
    adjusted = adjusted_rows(state, as_given, spec, of_actions)
    state = restated_for_actions(state, adjusted, dates)
    unadjusted = None if adjusted.restate is None else as_given.table
    as_given = as_given.with_table(adjusted.prices)
    if adjusted.instruments is not spec.instruments or adjusted.fill is not spec.fill:
        spec = dataclasses.replace(spec, instruments=adjusted.instruments, fill=adjusted.fill)
    table, findings = screened_prices(state, as_given.table, as_given.grid, allowed, adjusted.stated)
    # That the rows were adjusted is no news, and would be a warning on every day that they are given.
    findings += [x for x in of_actions if x.code != "adjusted_prices"]
    new = as_given.with_table(table).among(state.recent.spacing)
    signals, functions = inputs.read_signals(state, spec, new, unadjusted, findings)
    costs = inputs.read_costs(state, spec.cost, spec.impact, new.grid)
    market, tables = read_dated_inputs(
        state, Market(new.table, signals, costs, state.constraints), new, spec, allowed
    )
    tables, set_aside = screened_new_tables(state, tables, table, new.grid, allowed)
    market = market._replace(
        unscreened=as_given.table, stated=adjusted.stated, stated_splits=adjusted.stated_splits
    )
    bans = {"members": spec.members, "can_buy": spec.can_buy, "can_sell": spec.can_sell}
    dated = [name for name, flags in bans.items() if flags is not None]
    dated += dated_inputs(market, instruments=None, fill=None, cash_rate=None)
    return GivenRows(
        market=market,
        tables=tables,
        grid=new.grid,
        dates=dates,
        is_row=new.is_row,
        has_quotes=has_quotes,
        adjusted=adjusted,
        functions=functions,
        allowed=allowed,
        findings=holidays + findings + set_aside,
        dated=tuple(dict.fromkeys([*state.dated, *dated])),
    )
