"""One call of `Book.update`: corrections to rows that were seen, then the new rows, then real holdings."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from lintrade._base import checks
from lintrade._base.assets import Assets
from lintrade._base.checks import Floats
from lintrade._base.dates import dates_of, when
from lintrade._base.display import listed
from lintrade._research.cautions import gap_scales
from lintrade._research.volatility import price_history
from lintrade._study.book import account, inputs
from lintrade._study.book.checks import (
    Finding,
    Spacing,
    date_findings,
    forecast_findings,
    move_findings,
    signal_findings,
)
from lintrade._study.book.recent import Changes, RecentRows
from lintrade._study.book.rows import TradedRows, trade_last_row, trade_new_rows
from lintrade._study.book.state import BookState, LastUpdate, dated_inputs, last_costs, last_volume
from lintrade._study.breaches import breach_warning
from lintrade._study.features.features import Features
from lintrade._study.market.financing import elapsed_years
from lintrade._study.market.market import Market
from lintrade._study.market.tables import forward_filled, rows_of

_MOST_HELD = 10  # times the book's own positions


class Update:
    """Reads the arguments of `Book.update`. `run` returns the next state, and leaves the old one as it is."""

    def __init__(self, state: BookState, assets: Assets, options: Mapping[str, Any]) -> None:
        self._assets, self._options = assets, options
        self._names = list(range(assets.count) if state.names is None else state.names)
        self._relative = state.features.relative
        new = inputs.read_prices(options["prices"], assets, "simple" if self._relative else "difference")
        wanted = tuple(spec.name for spec in state.features.specs if spec.needs_table)
        signals, self._functions = inputs.read_signals(options["signals"], wanted, new, options["fields"])
        costs = inputs.read_costs(state.costs, options["cost"], options["impact"], new.grid, state.date)
        self._market, self._tables = account.read_account(
            state,
            Market(new.table, signals, costs, state.constraints),
            new,
            options,
            getattr(options["impact"], "_volume", None),
        )
        # An input by date makes any book an account, and is then expected with all later rows.
        dated = [x for x in ("members", "can_buy", "can_sell") if options[x] is not None]
        dated += [
            x for x in dated_inputs(self._market, options) if x in ("holding_cost", "max_position", "neutral")
        ]
        if dated:
            own = state.as_account
            state = state._replace(account=own._replace(dated=tuple(dict.fromkeys([*own.dated, *dated]))))
        self._start = state
        self.new, self._dates = new, dates_of(new.grid.times)
        self.findings: list[Finding] = []

    def run(self) -> tuple[BookState, Floats]:
        """Return the state after the last row, and the positions on each new row."""
        state, options = self._without_mistyped_row(self._start), self._options
        seen, rows = self._rows_seen(state), len(self.new.table)
        traded, unplaced = self._with_corrections(state, seen)
        corrected = traded.state.features is not state.features
        if not corrected:
            self._warn("signals", *self._changed_functions(state, seen))
        traded = traded._replace(positions=traded.positions[:0])
        if seen < rows:
            traded = self._advance(traded.state, slice(seen, rows))
            if unplaced is not None:
                traded = traded._replace(state=self._with_orders_for(traded.state, unplaced))
        traded = traded._replace(state=self._with_standing_inputs(traded.state))
        traded = self._from_real_holdings(traded)
        state, positions = traded.state, traded.positions
        if len(positions) or corrected or self._says_what_is_held():
            if self._dates is None:
                state = state._replace(time=None, recent=None, last_update=None)
            if absent := inputs.assets_without_impact(options["impact"], self._assets):
                self._warn("signals", f"stale impact: none was given for {listed(absent)}")
        self._warn_of_the_account(traded._replace(state=state))
        return state, positions

    def _warn(self, check: str, *texts: str) -> None:
        self.findings += [Finding(check, text) for text in texts]

    def _listed(self, chosen: Any) -> str:
        return listed(self._names[k] for k in np.flatnonzero(chosen))

    def _rows_seen(self, state: BookState) -> int:
        dates, time = self._dates, state.date
        if dates is None:
            return 0
        if time is None:
            if len(dates) > 1:
                raise ValueError(
                    "the book's last row had no date, so it cannot tell which rows are new: give one at a "
                    "time"
                )
            return 0
        if (dates.tz is None) != (time.tz is None):
            raise ValueError(
                f"the book's times are like {time}, and the prices' like {dates[0]}: only one has a zone"
            )
        if dates[-1] < time:
            raise ValueError(f"the prices end at {when(dates[-1])}, before the book's last row, {when(time)}")
        return int((dates <= time).sum())

    # Rows that the book has seen.

    def _without_mistyped_row(self, state: BookState) -> BookState:
        """Take back the last update if its date was doubted, and the prices now end before that date."""
        last, dates = state.last_update, self._dates
        if last is None or dates is None or state.recent is None or "dates" not in last.doubts:
            return state
        if (dates.tz is None) != (state.date.tz is None) or not last.before.date <= dates[-1] < state.date:
            return state
        self._warn("history", f"corrected row: that of {when(state.date)} is gone, and its orders are void")
        return self._undone(state, last, state.recent)

    def _undone(self, state: BookState, last: LastUpdate, recent: RecentRows) -> BookState:
        before = last.before
        if state.account is not None:
            before = before._replace(account=before.as_account._replace(dated=state.account.dated))
        return before._replace(
            recent=recent.without_last(last.rows), rows_to_refit=state.rows_to_refit + last.rows
        )

    def _with_corrections(self, state: BookState, seen: int) -> tuple[TradedRows, Floats | None]:
        """Trade the last update's rows again if they have been corrected, and name any other correction.

        If new rows follow, the old orders are taken as placed, unless their rows were doubted. The second
        result is then the shares by which they fell short of the corrected ones.
        """
        unchanged = TradedRows(state, np.empty((0, self._assets.count)), [])
        recent, last, rerun = state.recent, state.last_update, seen == len(self.new.table)
        if not seen:
            return unchanged, None
        if recent is None:
            self._warn("history", *self._other_history(state, seen))
            return unchanged, None
        suspect = last is not None and bool(last.doubts)
        changes = recent.compare(
            self._dates,
            self._market,
            state.features.recent.volatility[-1],
            self._relative,
            rerun=rerun,
            suspect=suspect,
        )
        for name in self._functions:  # whose values follow from the prices
            changes.signals[name][...] = False
        first = seen if last is None else int((self._dates <= last.before.date).sum())
        own = slice(-last.rows if last and seen - first >= last.rows else len(recent.times), None)
        wrong = changes.corrected | (changes.completed & rerun)
        inserted = last is not None and seen - first > last.rows
        if last is None or not (wrong[own].any() or inserted):
            if wrong[-1].any() or changes.corrected.any():
                self._warn(
                    "history", self._left_uncorrected(changes, changes.corrected | (wrong & wrong[-1]))
                )
            else:
                self._warn("history", *self._other_history(state, seen))
            return unchanged._replace(state=state._replace(recent=changes.rows)), None
        if (
            earlier := changes.corrected & (np.arange(len(wrong)) < len(wrong) - last.rows)[:, np.newaxis]
        ).any():
            self._warn("history", self._left_uncorrected(changes, earlier))
        self._market = changes.rows.filled_in(self._dates, self._market)
        traded = self._advance(self._undone(state, last, changes.rows), slice(first, seen))
        what = "rows have been filled in" if inserted else f"{self._listed(wrong[own].any(axis=0))} changed"
        if rerun:
            outcome = "These orders replace the earlier ones; if any of those were placed, pass what is held"
        elif suspect:
            outcome = "The corrected orders are taken as placed, and not the old; pass what is held"
        else:
            outcome = "The old orders are taken as placed"
        self._warn(
            "history", f"corrected row: {what} up to {when(state.date)}, which is traded again. {outcome}"
        )
        unplaced = (
            None
            if rerun or suspect
            else traded.state.in_shares(traded.state.positions) - state.in_shares(state.positions)
        )
        return traded, unplaced

    def _left_uncorrected(self, changes: Changes, wrong: Any) -> str:
        date = changes.rows.dates[int(wrong.any(axis=1).argmax())]
        return (
            f"corrected history: {self._listed(wrong.any(axis=0))} changed on {when(date)} or later, which "
            "the book cannot trade again, so it goes on from the old values; run the study again"
        )

    def _other_history(self, state: BookState, seen: int) -> Iterator[str]:
        """Name the assets whose whole history is given, and no longer has the book's volatility."""
        own, prices = state.features.prices, self._market.prices[:seen]
        whole = (own["prices_seen"] == (~np.isnan(prices)).sum(axis=0)) & (own["slow_squares"] > 0)
        whole &= np.array(state.as_account.market.contracts.currency) == ""
        if whole.any():
            again = np.zeros_like(own)
            price_history(prices, self._relative, again)
            if (
                changed := whole
                & (abs(again["slow_squares"] - own["slow_squares"]) > 0.1 * own["slow_squares"])
            ).any():
                yield (
                    f"corrected history: the past moves of {self._listed(changed)} are not those that the "
                    "book saw, and it goes on sizing by the old ones; run the study again"
                )

    def _changed_functions(self, state: BookState, seen: int) -> Iterator[str]:
        """Warn of each function that no longer gives the values that the book last had of it."""
        features = state.features
        for spec, records in zip(features.specs, features.signals, strict=True):
            if spec.name not in self._functions:
                continue
            if not seen:
                raise ValueError(f"{spec.name} is a function, so prices must include the book's earlier rows")
            known = (records["values_seen"] > 0) & (records["age"] <= 1) & (features.prices["age"] == 0)
            last, kept = (
                forward_filled(self._market.signals[spec.name][:seen])[-1][known],
                records["value"][known],
            )
            tolerance = 0.02 * (abs(kept) + abs(kept).sum() / max(len(kept), 1))
            if not (spec.ranked or (abs(last - kept) <= tolerance).all()):
                yield (
                    f"changed signal: {spec.name} gives other values for the book's last row than it did "
                    "then; check that it is the study's function, and that the prices go back as far"
                )

    def _restate(self, book: BookState, seen: int) -> BookState:
        """Take in any change to the last prices that the book saw."""
        state, market = book.features, book.as_account.market
        # Each asset's price is looked up on its own last row, since a later one may have come in since.
        rows, before = seen - 1 - state.prices["age"].astype(np.intp), market.price
        found = self._market.prices[np.maximum(rows, 0), range(len(rows))]
        prices = np.where((rows >= 0) & ~np.isnan(state.last_prices), found, np.nan)
        state.restate(prices * market.rate if state.relative and any(market.contracts.currency) else prices)
        counts_shares = self._tables.quoted is not None or bool(market.contracts.lot.any())
        if book.account is not None:
            price = np.where(np.isnan(prices), before, prices)
            market = market._replace(price=price, quoted=market.quoted if counts_shares else price)
            book = book._replace(account=book.account._replace(market=market))
        moved = (abs(prices - before) > 1e-5 * abs(before)) & (book.positions != 0)
        if moved.any() and state.relative:
            effect = (
                "keeps the shares held or splits them" if counts_shares else "leaves the money held unchanged"
            )
            self._warn(
                "history",
                f"restated prices: {self._listed(moved)}. That is taken for a dividend or a split, which "
                f"{effect}; after a mere correction, pass what is held",
            )
        return book

    # New rows.

    def _advance(self, before: BookState, rows: slice) -> TradedRows:
        """Trade the rows that follow a state's last, and remember that state in case they are corrected."""
        state, dates = before._replace(features=copy.deepcopy(before.features)), self._dates
        if rows.start and dates[rows.start - 1] == before.date:
            state = self._restate(state, rows.start)
        tables, count = rows_of(self._tables, rows), rows.stop - rows.start
        if tables.years is not None:
            grid = self.new.grid._replace(rows=count, times=None if dates is None else dates[rows])
            tables = tables._replace(
                years=elapsed_years(grid, state.as_account.periods_per_year, before.date)
            )
        traded, features = trade_new_rows(state, self._with_late_signals(state, rows), tables)
        state = traded.state._replace(rows_to_refit=before.rows_to_refit - count)
        if dates is not None:
            recent = before.recent or RecentRows.of(dates[: rows.start], self._market.take(slice(rows.start)))
            state = state._replace(
                time=dates[rows.stop - 1].isoformat(),
                recent=recent.followed_by(dates[rows], self._market.take(rows)),
            )
        found = list(self._check(before, state, features, rows))
        self.findings += [
            x for x in found if rows.stop == len(self.new.table) or x.check in ("move", "forecast")
        ]
        last = None
        if dates is not None and before.time is not None:
            doubts = tuple(x.check for x in found if x.check in ("dates", "move", "forecast"))
            last = LastUpdate(before._replace(recent=None, last_update=None), count, doubts)
        return traded._replace(state=state._replace(last_update=last))

    def _with_late_signals(self, state: BookState, rows: slice) -> Market:
        """Return some rows. A signal that came in too late for its own row is put on the first of them."""
        new = self._market.take(rows)
        for spec, records in zip(state.features.specs, state.features.signals, strict=True):
            if rows.start and spec.needs_table:
                latest = forward_filled(self._market.signals[spec.name][: rows.start])[-1]
                values = new.signals[spec.name].copy()
                late = np.isnan(values[0]) & (latest != records["value"])
                values[0, late], new.signals[spec.name] = latest[late], values
        return new

    def _check(
        self, before: BookState, after: BookState, features: Features, rows: slice
    ) -> Iterator[Finding]:
        if after.rows_to_refit < 0:
            yield Finding(
                "refit",
                f"a refit is overdue by {-after.rows_to_refit} rows: run the study again on the longer "
                "history",
            )
        gaps, recent = np.ones(1), after.recent if self._dates is not None else None
        if recent is not None:
            gaps, dates = gap_scales(self._dates)[rows], self._dates[rows]
            if before.time is not None:
                last = before.date if dates.tz is None else before.date.tz_convert(dates.tz)
                yield from date_findings(
                    recent.spacing or Spacing.of(recent.dates[:-1]), dates.insert(0, last)
                )
        expected = np.where(features.before.known, gaps[:, np.newaxis] * features.before.volatility, np.nan)
        yield from move_findings(features.returns, expected, self._relative, self._names)
        yield from forecast_findings(after.features, features, self._names)
        signals, prices = ({}, features.returns) if recent is None else (recent.signals, recent.prices)
        yield from signal_findings(after.features, signals, ~np.isnan(prices), self._names)
        if (closed := ~features.listed[-1] & (before.positions != 0)).any():
            yield Finding(
                "prices",
                f"delisted: {self._listed(closed)} had no price for {after.features.delist_after} rows, so "
                "the book closes them at their last one. No order can fill there; settle them with the "
                "broker",
            )
        for text in account.stale_inputs(before, self._options):
            yield Finding("signals", text)
        market, tables = self._market.take(rows), rows_of(self._tables, rows)
        for text in account.missing_prices(before, market, tables, self._names):
            yield Finding("prices", text)

    def _with_orders_for(self, state: BookState, shares: Floats) -> BookState:
        unit = state.as_account.market.valuation(self._relative).unit[0]
        return state._replace(orders=state.orders + shares * unit * (state.features.prices["age"] == 0))

    def _with_standing_inputs(self, state: BookState) -> BookState:
        """Keep the last row's costs and constraints for the rows to come."""
        market = self._market
        state = state._replace(
            costs=last_costs(market.costs, state.costs),
            constraints=copy.deepcopy(market.constraints.take(-1)),
        )
        if state.account is None:
            return state
        own = state.as_account
        volume = None if own.volume is None else last_volume(market.volume, own.volume)
        return state._replace(account=own._replace(volume=volume))

    # The real account.

    def _says_what_is_held(self) -> bool:
        return any(self._options[name] is not None for name in ("held", "held_quantities", "equity"))

    def _from_real_holdings(self, traded: TradedRows) -> TradedRows:
        if not self._says_what_is_held():
            return traded
        state, options = traded.state, self._options
        last, lot = state.last_market(), state.as_account.market.contracts.lot
        held = account.read_held(
            options["held"], options["held_quantities"], self._assets, last.valuation.unit[0], lot
        )
        if held is not None and self._start.last_update is not None:
            given = options["held_quantities"] if options["held"] is None else options["held"]
            absent = inputs.left_out(given, self._assets) & (
                abs(state.positions - state.orders) > 1e-9 * abs(state.orders)
            )
            if absent.any():
                self._warn(
                    "holdings",
                    f"left out of what is held: {self._listed(absent)}, which the book held. They are taken "
                    "as 0, and may be bought again; if that is right, list them with a 0",
                )
        equity = None if options["equity"] is None else max(checks.real("equity", options["equity"]), 0.0)
        if equity and (own := self._start.as_account.equity) and not 0.5 < equity / own < 2:
            self._warn(
                "holdings", f"outlying equity: it is {equity:,.0f}, but was {own:,.0f} on the book's last row"
            )
        if held is not None:
            risks = [abs(x) @ state.features.recent.volatility[-1] for x in (held, state.positions)]
            if self._start.last_update is not None and risks[0] > _MOST_HELD * risks[1] > 0:
                self._warn(
                    "holdings",
                    f"outlying holdings: they are {risks[0] / risks[1]:.0f} times the book's own; is money "
                    "given as shares?",
                )
        # It is traded at the row's own costs, since it may have had no volume.
        return trade_last_row(
            traded, last._replace(costs=rows_of(self._market.costs, slice(-1, None))), held, equity
        )

    def _warn_of_the_account(self, traded: TradedRows) -> None:
        if traded.breaches:
            rows, dates = range(len(self.new.table))[-max(len(traded.positions), 1) :], self._dates

            def place(row: int) -> str:
                return f"row {row}" if dates is None else when(dates[rows[min(row, len(rows) - 1)]])

            self._warn("limit", breach_warning(traded.breaches, self._names, place))
        if traded.state.as_account.equity == 0:
            self._warn(
                "limit",
                "wiped out: the account has lost all its capital, so the book closes all and holds nothing",
            )
