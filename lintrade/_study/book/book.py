"""`Book`."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from lintrade._base import checks
from lintrade._base.assets import Assets
from lintrade._base.checks import Floats
from lintrade._base.dates import dates_of, when
from lintrade._base.display import listed
from lintrade._base.extras import require
from lintrade._base.labels import Labels
from lintrade._base.public import public
from lintrade._models.account import Instruments
from lintrade._models.impact import Impact
from lintrade._research.cautions import gap_scales
from lintrade._study.book import account, inputs, schema
from lintrade._study.book.rows import TradedRows, trade_last_row, trade_new_rows
from lintrade._study.book.state import BookState, dated_inputs, last_costs, last_volume
from lintrade._study.breaches import breach_warning
from lintrade._study.features.features import Features
from lintrade._study.features.state import FeatureState
from lintrade._study.ledger import in_shares
from lintrade._study.market.financing import elapsed_years
from lintrade._study.market.market import Market
from lintrade._study.market.tables import forward_filled, rows_of

_OUTLYING = 20  # times a forecast's root mean square
_SUDDEN = 10  # volatilities


@public
class Book:
    """A portfolio that takes new rows, and returns the positions that its study would have taken.

    It comes from `StudyResult.book` or from `load`. It keeps the study's last fit and does not refit: once
    `refit_due`, run the study again on the longer history. It can be pickled, copied and saved.

    Attributes
    ----------
    assets, signals : tuple
        The names of what `update` takes. The assets of a study of arrays are numbered.
    rows_to_refit : int
        The rows that may still be traded on this fit.
    """

    def __init__(self, state: BookState) -> None:
        self._state, self.rows_to_refit = state, state.rows_to_refit
        self.assets = tuple(range(len(state.positions))) if state.names is None else state.names
        self.signals = tuple(spec.name for spec in state.features.specs if spec.needs_table)

    @property
    def positions(self) -> Any:
        """What is held after the last row's trades."""
        return self._labelled(self._state.positions)

    @property
    def orders(self) -> Any:
        """What the last `update` bought (positive) and sold, in the units of the positions."""
        return self._labelled(self._state.orders)

    @property
    def prices(self) -> Any:
        """Each asset's last price."""
        return self._labelled(self._state.as_account.market.price)

    @property
    def quantities(self) -> Any:
        """The positions as shares or contracts."""
        return self._in_shares(self._state.positions)

    @property
    def order_quantities(self) -> Any:
        """The orders as shares or contracts."""
        return self._in_shares(self._state.orders)

    @property
    def equity(self) -> float | None:
        """What the last row was sized by, if the study compounded. It is 0 once all has been lost."""
        return self._state.as_account.equity

    def _in_shares(self, positions: Floats) -> Any:
        market = self._state.as_account.market
        unit = market.valuation(self._state.features.relative).unit[0]
        return self._labelled(in_shares(positions, unit, market.contracts.lot))

    @property
    def kind(self) -> str:
        """The study's `kind`: positions are money if it is "simple", and units if it is "difference"."""
        return "simple" if self._state.features.relative else "difference"

    @property
    def time(self) -> Any:
        """The date of the last row, if it had one."""
        return None if self._state.time is None else require("pandas", "data").Timestamp(self._state.time)

    @property
    def refit_due(self) -> bool:
        """Whether the study would fit again before the next row."""
        return self.rows_to_refit <= 0

    def update(
        self,
        prices: Any,
        signals: Any = None,
        *,
        held: Any = None,
        cost: Any = None,
        impact: Impact | None = None,
        fields: Any = None,
        held_quantities: Any = None,
        equity: float | None = None,
        instruments: Instruments | None = None,
        fill: Any = None,
        can_buy: Any = None,
        can_sell: Any = None,
        cash_rate: Any = None,
        members: Any = None,
        max_position: Any = None,
        neutral: Any = None,
        holding_cost: tuple[Any, Any] | None = None,
    ) -> Any:
        """Take the next row, or a table of rows, and return the positions to hold after each.

        Rows dated no later than `time` are not traded again, so a rerun changes nothing. If the price at
        `time` has been restated, as after a dividend, the next return runs from the new one. If anything is
        refused, the book is unchanged.

        Parameters
        ----------
        prices : row or table
            An asset that is NaN, or left out of a labelled row, has no price and does not trade.
        signals : dict of rows or tables, optional
            The study's signals under their names, or its forecast. A function of the prices needs their
            whole history.
        held : row, optional
            What is really held at the last row's prices, before its trades. By default the book's own
            positions. With no new row, the last is traded again from there.
        cost : number or row, optional
            The costs from now on.
        impact : Impact, optional
            Of the study's form, with a coefficient for each asset or a table. Each one's last value stands.
        fields : dict of tables, optional
            As for `study`, if the signals are functions.
        held_quantities : row, optional
            Instead of `held`: the shares or contracts.
        equity : float, optional
            If the study compounded, what the account is really worth at the last row's prices.
        instruments : Instruments, optional
            For its `fx` and `quoted` on the new rows. The multipliers, lots and currencies stay the study's.
        fill : row or table, optional
            The prices at which the orders of the row before have filled; by default, the new prices. The last
            row's own orders are taken to fill, until the next row shows otherwise.
        can_buy, can_sell, cash_rate, members, max_position, neutral, holding_cost : optional
            As for `study`, for the new rows. Each one's last values stand.

        Warns
        -----
        UserWarning
            If a refit is overdue, an input is stale, a limit is broken, or a price jumps or is restated.
        """
        options, state, assets = dict(locals()), self._state, self._assets()
        new = inputs.read_prices(prices, assets, self.kind)
        tables, called = inputs.read_signals(signals, self.signals, new, fields)
        costs = inputs.read_costs(state.costs, cost, impact, new.grid, self.time)
        market, account_tables = account.read_account(
            state,
            Market(new.table, tables, costs, state.constraints),
            new,
            options,
            getattr(impact, "_volume", None),
        )
        equity = None if equity is None else max(checks.real("equity", equity), 0.0)
        dates = dates_of(new.grid.times)
        seen = 0 if dates is None else self._rows_seen(dates)
        notes = list(self._changed_functions({name: tables[name][:seen] for name in called}))
        traded = TradedRows(state, np.empty((0, assets.count)), [])
        if seen < len(new.table):
            state = state._replace(features=copy.deepcopy(state.features))
            if seen and dates[seen - 1] == self.time:
                state, restated = self._restate(state, new.table[:seen], account_tables.quoted is not None)
                notes += restated
            account_tables = rows_of(account_tables, slice(seen, None))
            if account_tables.years is not None:
                unseen = new.grid._replace(
                    rows=len(new.table) - seen, times=None if dates is None else dates[seen:]
                )
                years = elapsed_years(unseen, state.as_account.periods_per_year, self.time)
                account_tables = account_tables._replace(years=years)
            traded, features = trade_new_rows(state, self._unseen(market, seen), account_tables)
            gaps = gap_scales(dates)[seen:] if dates is not None else np.ones(1)
            notes += [
                *self._doubts(traded.state.features, features, gaps),
                *account.stale_inputs(state, options),
                *account.missing_prices(state, market.take(slice(seen, None)), account_tables, self.assets),
            ]
        traded = traded._replace(state=self._with_standing_inputs(traded.state, market, options))
        last = traded.state.last_market()
        lot = state.as_account.market.contracts.lot
        holdings = account.read_held(held, held_quantities, assets, last.valuation.unit[0], lot)
        again = holdings is not None or equity is not None
        if again:  # at the row's own costs, since it may have had no volume
            traded = trade_last_row(
                traded, last._replace(costs=rows_of(market.costs, slice(-1, None))), holdings, equity
            )
        state, positions = traded.state, traded.positions
        if traded.breaches:
            last_rows = range(len(new.table))[-max(len(positions), 1) :]
            notes.append(
                breach_warning(
                    traded.breaches,
                    self.assets,
                    lambda row: f"row {row}" if dates is None else when(dates[last_rows[row]]),
                )
            )
        if state.as_account.equity == 0:
            notes.append(
                "wiped out: the account has lost all its capital, so the book closes all and holds nothing"
            )
        if len(positions) or again:
            state = state._replace(time=None if dates is None else dates[-1].isoformat())
            if absent := inputs.assets_without_impact(impact, assets):
                notes.append(f"stale impact: none was given for {listed(absent)}")
        for note in notes:
            warnings.warn(note, stacklevel=2)
        self._state = state
        self.rows_to_refit -= len(positions)
        if new.is_row:
            return self.positions
        return Labels(None if new.grid.times is None else new.grid.times[seen:], assets.names).over_time(
            positions
        )

    def _with_standing_inputs(self, state: BookState, market: Market, options: dict[str, Any]) -> BookState:
        """Keep the last row's costs and constraints for the rows to come."""
        state = state._replace(
            costs=last_costs(market.costs, state.costs),
            constraints=copy.deepcopy(market.constraints.take(-1)),
        )
        flags = any(options[name] is not None for name in ("members", "can_buy", "can_sell"))
        if state.account is None and not (flags or dated_inputs(market, options)):
            return state
        own = state.as_account
        return state._replace(
            account=own._replace(
                volume=last_volume(market.volume, own.volume) if own.volume is not None else None
            )
        )

    def _assets(self) -> Assets:
        names = None if self._state.names is None else require("pandas", "data").Index(list(self.assets))
        return Assets(len(self.assets), names, "the book", ignore_others=True)

    def _labelled(self, values: Floats) -> Any:
        return Labels(self._assets().names, name=self.time).over_time(values.copy())

    def _rows_seen(self, dates: Any) -> int:
        if self.time is None:
            if len(dates) > 1:
                raise ValueError(
                    "the book's last row had no date, so it cannot tell which rows are new: give one at a "
                    "time"
                )
            return 0
        if (dates.tz is None) != (self.time.tz is None):
            raise ValueError(
                f"the book's times are like {self.time}, and the prices' like {dates[0]}: only one has a zone"
            )
        if len(dates) and dates[-1] < self.time:
            raise ValueError(
                f"the prices end at {when(dates[-1])}, before the book's last row, {when(self.time)}"
            )
        return int((dates <= self.time).sum())

    def _restate(self, book: BookState, seen_prices: Floats, quoted: bool) -> tuple[BookState, list[str]]:
        """Take in any change to the last prices that the book saw, and return the warning for it."""
        state, market = book.features, book.as_account.market
        # Each asset's price is looked up on its own last row, since a later one may have come in since.
        rows, before = len(seen_prices) - 1 - state.prices["age"].astype(np.intp), market.price
        found = seen_prices[np.maximum(rows, 0), range(len(rows))]
        prices = np.where((rows >= 0) & ~np.isnan(state.last_prices), found, np.nan)
        state.restate(prices * market.rate if state.relative and any(market.contracts.currency) else prices)
        counts_shares = quoted or bool(market.contracts.lot.any())
        if book.account is not None:
            price = np.where(np.isnan(prices), before, prices)
            market = market._replace(price=price, quoted=market.quoted if counts_shares else price)
            book = book._replace(account=book.account._replace(market=market))
        moved = np.flatnonzero((abs(prices - before) > 1e-5 * abs(before)) & (book.positions != 0))
        if not (len(moved) and state.relative):
            return book, []
        effect = (
            "keeps the shares held or splits them" if counts_shares else "leaves the money held unchanged"
        )
        return book, [
            f"restated prices: {listed(self.assets[k] for k in moved)}. That is taken for a dividend or a "
            f"split, which {effect}; after a mere correction, pass what is held"
        ]

    def _changed_functions(self, seen_values: dict[str, Floats]) -> Iterator[str]:
        """Warn of each function that no longer gives the values that the book last had of it."""
        state = self._state.features
        for spec, records in zip(state.specs, state.signals, strict=True):
            if (values := seen_values.get(spec.name)) is None:
                continue
            if not len(values):
                raise ValueError(f"{spec.name} is a function, so prices must include the book's earlier rows")
            known = (records["values_seen"] > 0) & (records["age"] <= 1) & (state.prices["age"] == 0)
            last, kept = forward_filled(values)[-1][known], records["value"][known]
            if (
                not spec.ranked
                and not (abs(last - kept) <= 0.02 * (abs(kept) + abs(kept).sum() / max(len(kept), 1))).all()
            ):
                yield (
                    f"changed signal: {spec.name} gives other values for the book's last row than it did "
                    "then; check that it is the study's function, and that the prices go back as far"
                )

    def _unseen(self, market: Market, seen: int) -> Market:
        """Return the new rows. A signal that came in too late for its own row is put on the first of them."""
        new, state = market.take(slice(seen, None)), self._state.features
        for spec, records in zip(state.specs, state.signals, strict=True):
            if seen and spec.needs_table:
                latest, values = (
                    forward_filled(market.signals[spec.name][:seen])[-1],
                    new.signals[spec.name].copy(),
                )
                late = np.isnan(values[0]) & (latest != records["value"])
                values[0, late], new.signals[spec.name] = latest[late], values
        return new

    def _doubts(self, state: FeatureState, features: Features, gaps: Floats) -> Iterator[str]:
        if (overdue := len(features) - self.rows_to_refit) > 0:
            yield f"a refit is overdue by {overdue} rows: run the study again on the longer history"
        sudden = (
            abs(features.returns) > _SUDDEN * gaps[:, np.newaxis] * features.before.volatility
        ) & features.before.known
        if len(moved := np.flatnonzero(sudden.any(axis=0))):
            yield (
                f"extreme move in {listed(self.assets[k] for k in moved)}: check for a split or a bad price "
                "before trading"
            )
        if state.specs[0].source == "forecast" and (begun := (own := state.signals[0])["weight"] > 20).any():
            usual = np.sqrt(own["squares"] / np.maximum(own["weight"], 1)) * begun
            sizes = abs(features.now.levels[0]) / np.maximum(usual, np.median(usual[begun]))
            if len(wild := np.flatnonzero((sizes > _OUTLYING).any(axis=0))):
                yield (
                    f"outlying forecast for {listed(self.assets[k] for k in wild)}: it is {sizes.max():.0f} "
                    "times the usual size, and the positions follow it; check it before trading"
                )
        for k, spec in enumerate(state.specs):
            if spec.needs_table and state.is_overdue(k):
                yield f"stale signal: {spec.name} has had no new value for longer than usual"

    def __getstate__(self) -> dict[str, Any]:
        return schema.stored(self._state._replace(rows_to_refit=self.rows_to_refit))

    def __setstate__(self, saved: dict[str, Any]) -> None:
        Book.__init__(self, schema.restored(saved))

    def __repr__(self) -> str:
        due = "a refit is due" if self.refit_due else f"next refit in {self.rows_to_refit} rows"
        return (
            f"Book({len(self.assets)} assets{'' if self.time is None else f', at {when(self.time)}'}, {due})"
        )
