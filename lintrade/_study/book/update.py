"""One call of `Book.update`: corrections to rows that were seen, then the new rows, then real holdings."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import NamedTuple

from lintrade._base import checks
from lintrade._base.checks import Floats
from lintrade._base.dates import when
from lintrade._base.display import listed
from lintrade._study.book import inputs
from lintrade._study.book.corrections import Corrections
from lintrade._study.book.rows import TradedRows
from lintrade._study.book.state import BookState, last_costs, last_volume
from lintrade._study.book.step import Step
from lintrade._study.breaches import breach_warning

_MOST_HELD = 10  # times the book's own positions


class Update(NamedTuple):
    step: Step

    def run(self) -> tuple[BookState, Floats]:
        """Return the state after the last row, and the positions on each new row."""
        corrections = Corrections(self.step)
        state, options = corrections.without_mistyped_row(self.step.start), self.step.options
        seen, rows = self.step.rows_seen(state), len(self.step.new.table)
        traded, unplaced = corrections.with_corrections(state, seen)
        corrected = traded.state.features is not state.features
        if not corrected:
            self.step.warn("signals", *corrections.changed_functions(state, seen))
        traded = traded._replace(positions=traded.positions[:0])
        if seen < rows:
            traded = self.step.advance(traded.state, slice(seen, rows))
            if unplaced is not None:
                traded = traded._replace(state=self._with_orders_for(traded.state, unplaced))
        traded = traded._replace(state=self._with_standing_inputs(traded.state))
        traded = self._from_real_holdings(traded)
        state, positions = traded.state, traded.positions
        if len(positions) or corrected or self._says_what_is_held():
            if self.step.dates is None:
                state = state._replace(time=None, recent=None, last_update=None)
            if absent := inputs.assets_without_impact(options["impact"], self.step.assets):
                self.step.warn("signals", f"stale impact: none was given for {listed(absent)}")
        self._warn_of_the_account(traded._replace(state=state))
        return state, positions

    def _with_orders_for(self, state: BookState, shares: Floats) -> BookState:
        unit = state.as_account.market.valuation(self.step.relative).unit[0]
        return state._replace(orders=state.orders + shares * unit * (state.features.prices["age"] == 0))

    def _with_standing_inputs(self, state: BookState) -> BookState:
        """Keep the last row's costs and constraints for the rows to come."""
        market = self.step.market
        state = state._replace(
            costs=last_costs(market.costs, state.costs),
            constraints=copy.deepcopy(market.constraints.take(-1)),
        )
        if state.account is None:
            return state
        own = state.as_account
        volume = None if own.volume is None else last_volume(market.volume, own.volume)
        return state._replace(account=own._replace(volume=volume))

    def _says_what_is_held(self) -> bool:
        return any(self.step.options[name] is not None for name in ("held", "held_quantities", "equity"))

    def _from_real_holdings(self, traded: TradedRows) -> TradedRows:
        if not self._says_what_is_held():
            return traded
        options = self.step.options
        held, counted = (
            None if options[name] is None else inputs.read_holdings(options[name], self.step.assets)
            for name in ("held", "held_quantities")
        )
        equity = None if options["equity"] is None else max(checks.real("equity", options["equity"]), 0.0)
        again = self.step.traded_from(traded, held, counted, equity, row=len(self.step.new.table) - 1)
        self.step.warn("holdings", *self._doubts_about_holdings(traded.state, again.state, equity))
        return again

    def _doubts_about_holdings(self, own: BookState, real: BookState, equity: float | None) -> Iterator[str]:
        if equity and (before := self.step.start.as_account.equity) and not 0.5 < equity / before < 2:
            yield f"outlying equity: it is {equity:,.0f}, but was {before:,.0f} on the book's last row"
        given = self.step.options["held_quantities" if self.step.options["held"] is None else "held"]
        if given is None or self.step.start.last_update is None:  # a study's book need not be what is held
            return
        was_held = abs(own.positions - own.orders) > 1e-9 * abs(own.orders)
        if (absent := inputs.left_out(given, self.step.assets) & was_held).any():
            yield (
                f"left out of what is held: {self.step.listed(absent)}, which the book held. They are taken "
                "as 0, and may be bought again; if that is right, list them with a 0"
            )
        risks = [
            abs(x) @ own.features.recent.volatility[-1] for x in (real.positions - real.orders, own.positions)
        ]
        if risks[0] > _MOST_HELD * risks[1] > 0:
            yield f"outlying holdings: {risks[0] / risks[1]:.0f} times the book's; is money given as shares?"

    def _warn_of_the_account(self, traded: TradedRows) -> None:
        if traded.breaches:
            rows, dates = range(len(self.step.new.table))[-max(len(traded.positions), 1) :], self.step.dates

            def place(row: int) -> str:
                return f"row {row}" if dates is None else when(dates[rows[min(row, len(rows) - 1)]])

            self.step.warn("limit", breach_warning(traded.breaches, self.step.names, place))
        if traded.state.as_account.equity == 0:
            self.step.warn(
                "limit",
                "wiped out: the account has lost all its capital, so the book closes all and holds nothing",
            )
