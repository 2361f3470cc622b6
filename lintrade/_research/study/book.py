"""A study's last rule, going on from row to row."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from lintrade._base import checks
from lintrade._base.checks import Floats
from lintrade._base.dates import check_order, dates_of, when
from lintrade._base.extras import require
from lintrade._base.frames import with_columns
from lintrade._base.labels import Labels
from lintrade._base.public import public
from lintrade._models.covariance import Split
from lintrade._models.impact import Impact
from lintrade._research.signals import check_prices
from lintrade._research.study.feed import Feed, Recipe, Rows
from lintrade._research.study.inputs import (
    Charge,
    Limits,
    Market,
    filled_down,
    for_each_asset,
    named_signals,
    onto_prices,
    some,
)
from lintrade._research.study.pace import Pace
from lintrade._research.study.rule import Rule

_SUDDEN = 10  # volatilities


@public
class Book:
    """Takes new rows, and returns the positions that the study would have taken on them.

    It comes from `StudyResult.book` or from `load`. It keeps the study's last fit and does not refit: once
    `refit_due`, run the study again on the longer history. It can be pickled, copied and saved.

    Attributes
    ----------
    assets, signals : tuple
        The names of what `update` takes. The assets of a study of arrays are numbered.
    rows_to_refit : int
        The rows that may still be traded on this fit.
    """

    def __init__(
        self,
        *,
        feed: Feed,
        rule: Rule,
        limits: Limits,
        names: tuple[Any, ...] | None,
        cost: Floats,
        positions: Floats,
        orders: Floats,
        time: Any,
        rows_to_refit: int,
        impact: Charge | None = None,
    ) -> None:
        self._impact = impact
        self._feed, self._rule, self._limits, self._names, self._cost = feed, rule, limits, names, cost
        self._positions, self._orders, self._time, self.rows_to_refit = positions, orders, time, rows_to_refit
        self.assets = tuple(range(len(positions))) if names is None else names
        self.signals = tuple(one.name for one in feed.recipes if one.source in ("given", "forecast"))

    @property
    def positions(self) -> Any:
        """What is held after the last row's trades."""
        return self._labelled(self._positions)

    @property
    def orders(self) -> Any:
        """What the last `update` bought (positive) and sold, in the units of the positions."""
        return self._labelled(self._orders)

    @property
    def prices(self) -> Any:
        """Each asset's last price."""
        return self._labelled(self._feed.last_prices)

    @property
    def kind(self) -> str:
        """The study's: positions are money if it is "simple", and units if it is "difference"."""
        return "simple" if self._feed.relative else "difference"

    @property
    def time(self) -> Any:
        """The date of the last row, if it had one."""
        return None if self._time is None else require("pandas", "data").Timestamp(self._time)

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
            The study's signals under their names, or its forecast.
        held : row, optional
            What is really held at the last row's prices, before its trades. By default the book's own
            positions. With no new row, the last is traded again from there.
        cost : number or row, optional
            The costs from now on.
        impact : Impact, optional
            Of the study's form, with a coefficient for each asset or a table. Each one's last value stands.

        Warns
        -----
        UserWarning
            If a refit is overdue, a signal is stale, or a price has jumped or been restated.
        """
        prices = prices if isinstance(prices, Mapping) else with_columns("prices", prices)
        single = np.ndim(prices) < 2 and (len(self.assets) > 1 or np.size(prices) == 1)
        table, labels = self._as_table(prices, single)
        costs = (
            self._cost
            if cost is None
            else checks.sizes("cost", for_each_asset("cost", cost, labels, len(self.assets)))
        )
        market = Market(
            table,
            self._signal_tables(signals, table.shape, labels, single),
            np.broadcast_to(costs, table.shape),
            self._charge(impact, table.shape, labels),
        )
        charge = market.impact and market.impact.last_row()
        start = None if held is None else self._holdings(held, labels)
        feed, dates, notes = copy.deepcopy(self._feed), dates_of(labels.index), list[str]()
        seen = 0 if dates is None else self._rows_seen(dates)
        if 0 < seen < len(table) and dates[seen - 1] == self.time:
            notes += self._restate(feed, table[:seen])
        out, inherited = np.empty((0, len(self.assets))), self._positions
        if seen < len(table):
            rows = feed.advance(self._new_rows(market, seen))
            out = self._rule.trade(rows, self._positions, self._limits)
            # Only the last row can still be traded, from what was held before all of them.
            inherited = inherited * np.prod(np.where(rows.carry > 0, rows.carry, 1.0), axis=0)
            notes += self._doubts(feed, rows)
        elif start is None:
            self._cost, self._impact = np.array(costs), charge
            return self.positions if single else self._rows(out, labels, seen)
        if start is not None:
            inherited = start
            out = np.vstack(
                [out[:-1], self._rule.trade(feed.last_row(market.take(slice(-1, None))), start, self._limits)]
            )
        if impact is not None and np.ndim(impact.coefficient) == 2 and labels.columns is not None:
            given = getattr(impact.coefficient, "columns", labels.columns)
            if absent := [asset for asset in self.assets if asset not in given]:
                notes.append(f"stale impact: none was given for {some(absent)}")
        for note in notes:
            warnings.warn(note, stacklevel=2)
        self._feed, self._cost, self._positions, self._orders = (
            feed,
            np.array(costs),
            out[-1].copy(),
            out[-1] - inherited,
        )
        self._time = None if dates is None else dates[-1].isoformat()
        self._impact = charge
        self.rows_to_refit -= len(table) - seen
        return self.positions if single else self._rows(out[: len(table) - seen], labels, seen)

    def _charge(self, impact: Any, shape: tuple[int, ...], labels: Labels) -> Charge | None:
        own = self._impact
        if impact is None:
            return own and own._replace(table=np.broadcast_to(own.table, shape))
        if own is None:
            raise ValueError("this book's study had no impact; run it again with impact")
        if not isinstance(impact, Impact) or (impact.exponent, impact._per_volatility) != own[1:]:
            form = (
                "Impact.square_root(None, volume)" if own.per_volatility else f"Impact(..., {own.exponent:g})"
            )
            raise ValueError(f"impact must be of the study's form, {form}")
        values = impact.coefficient
        dates = dates_of(getattr(values, "index", None))
        if np.ndim(values) == 2 or dates is not None:
            if dates is not None and self._time is not None and (dates.tz is None) == (self.time.tz is None):
                values = values[dates >= self.time]  # the book's own are newer than the rest
            table = onto_prices("impact", values, shape, labels, None)
        else:
            table = np.broadcast_to(self._row("impact", values, labels, np.nan), shape)
        return own._replace(table=filled_down(np.vstack([own.table, table]))[1:])

    def _restate(self, feed: Feed, old: Floats) -> list[str]:
        """Each asset's last price is looked up on its own row, since a later one may have come in since."""
        rows, before = len(old) - 1 - feed.ages.astype(np.intp), feed.last_prices
        prices = np.where((rows >= 0) & ~np.isnan(before), old[np.maximum(rows, 0), range(len(rows))], np.nan)
        feed.restate(prices)
        moved = np.flatnonzero((abs(prices - before) > 1e-5 * abs(before)) & (self._positions != 0))
        if not (len(moved) and feed.relative):
            return []
        return [
            f"restated prices: {some([self.assets[k] for k in moved])}. That is taken for a dividend or a "
            "split, which leaves the money held unchanged; after a mere correction, pass what is held"
        ]

    def _new_rows(self, market: Market, seen: int) -> Market:
        """A signal that comes in too late for its own row is used on the next."""
        new = market.take(slice(seen, None))
        for k, recipe in enumerate(self._feed.recipes):
            if seen and recipe.name in new.signals:
                old, values = market.signals[recipe.name][:seen], new.signals[recipe.name].copy()
                latest = old[seen - 1 - np.isnan(old[::-1]).argmin(axis=0), range(old.shape[1])]
                late = np.isnan(values[0]) & (latest != self._feed.last_values(k))
                values[0, late], new.signals[recipe.name] = latest[late], values
        return new

    def _doubts(self, feed: Feed, rows: Rows) -> Iterator[str]:
        if (overdue := len(rows.cost) - self.rows_to_refit) > 0:
            yield f"a refit is overdue by {overdue} rows: run the study again on the longer history"
        sudden = (abs(rows.returns) > _SUDDEN * rows.volatility[:-1]) & rows.known[:-1]
        if len(moved := np.flatnonzero(sudden.any(axis=0))):
            yield (
                f"extreme move in {some([self.assets[k] for k in moved])}: check for a split or a bad price "
                "before trading"
            )
        for k, recipe in enumerate(feed.recipes):
            if recipe.name in self.signals and feed.is_overdue(k):
                yield f"stale signal: {recipe.name} has had no new value for longer than usual"

    def _labelled(self, values: Floats) -> Any:
        return (
            values.copy()
            if self._names is None
            else require("pandas", "data").Series(values, list(self._names), name=self.time, copy=True)
        )

    def _rows(self, values: Floats, labels: Labels, seen: int) -> Any:
        return (
            values if labels.index is None else labels._replace(index=labels.index[seen:]).over_time(values)
        )

    def _rows_seen(self, dates: Any) -> int:
        if self._time is None:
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

    def _as_table(self, prices: Any, single: bool) -> tuple[Floats, Labels]:
        labels = Labels()
        if self._names is not None:
            pandas = require("pandas", "data")
            labels = Labels(columns=pandas.Index(list(self._names)))
            prices = pandas.Series(prices) if isinstance(prices, Mapping) else prices
        if checks.is_pandas(prices) and self._names is not None:
            if single and len(self.assets) == 1 and dates_of(prices.index) is not None:
                single = False
            prices = (
                prices.to_frame().T.infer_objects()
                if single
                else prices
                if prices.ndim == 2
                else prices.to_frame(self._names[0])
            )
            check_order("prices", prices.index)
            if len(unknown := prices.columns[~prices.columns.isin(labels.columns)]):
                raise ValueError(
                    f"prices has {some(unknown.tolist())}, which the study did not; leave them out, or run "
                    "it again"
                )
            prices, labels = prices.reindex(columns=labels.columns), labels._replace(index=prices.index)
        table = checks.floats("prices", prices)
        table = table.reshape(1, -1) if single else table.reshape(len(table), -1)
        if table.shape[1] != len(self.assets) or not len(table):
            raise ValueError(
                f"prices must have a value for each of {len(self.assets)} assets, not shape "
                f"{np.shape(prices)}"
            )
        check_prices(table, self.kind, labels)
        return table, labels

    def _signal_tables(
        self, signals: Any, shape: tuple[int, ...], labels: Labels, single: bool
    ) -> dict[str, Floats]:
        if (
            len(self.signals) == 1
            and signals is not None
            and not (isinstance(signals, Mapping) and self.signals[0] in signals)
        ):
            signals = {self.signals[0]: signals}
        given = {} if signals is None else named_signals(signals)
        if set(given) != set(self.signals):
            raise ValueError(
                f"signals must be {some(list(self.signals), 20) or 'left out'}, as in the study, not "
                f"{some(list(given)) or 'left out'}"
            )
        if not single:
            return {name: onto_prices(name, values, shape, labels, None) for name, values in given.items()}
        for name, values in given.items():
            if (
                dates_of(labels.index) is not None
                and hasattr(dated := getattr(values, "name", None), "tzinfo")
                and dated > labels.index[0]
            ):
                raise ValueError(f"{name} is dated {when(dated)}, after the prices, {when(labels.index[0])}")
        rows = {name: self._row(name, values, labels, np.nan)[np.newaxis] for name, values in given.items()}
        for name, row in rows.items():
            checks.refuse(name, row, np.isinf, "not be infinite")
        return rows

    def _row(self, name: str, values: Any, labels: Labels, absent: float) -> Floats:
        if labels.columns is not None and (
            isinstance(values, Mapping) or (checks.is_pandas(values) and values.ndim == 1)
        ):
            given = dict(values.items())
            if not set(given) & set(self.assets) and given:
                raise ValueError(f"{name} has none of the book's assets, such as {self.assets[0]!r}")
            values = [given.get(asset, absent) for asset in self.assets]
        return for_each_asset(name, values, labels, len(self.assets))

    def _holdings(self, held: Any, labels: Labels) -> Floats:
        if hasattr(held, "keys") and (unknown := [name for name in held.keys() if name not in self.assets]):  # noqa: SIM118
            raise ValueError(f"held has {some(unknown)}, which the book does not trade")
        return np.array(checks.finite_floats("held", self._row("held", held, labels, 0.0)))

    def __getstate__(self) -> dict[str, Any]:
        """In types that are not lintrade's."""
        rule = self._rule._asdict() | {"correlations": self._rule.correlations._asdict()}
        del rule["pace"]
        pace = self._rule.pace
        impact = (
            {}
            if self._impact is None or pace is None
            else {"impact": self._impact._asdict(), "pace": pace._asdict()}
        )
        return impact | {
            "feed": vars(self._feed) | {"recipes": tuple(map(tuple, self._feed.recipes))},
            "rule": rule,
            "limits": self._limits._asdict(),
            "names": self._names,
            "cost": self._cost,
            "positions": self._positions,
            "orders": self._orders,
            "time": self._time,
            "rows_to_refit": self.rows_to_refit,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        feed, rule = dict(state["feed"]), dict(state["rule"])
        if "impact" in (state := dict(state)):
            state["impact"], rule["pace"] = Charge(**state["impact"]), Pace(**state.pop("pace"))
        feed["recipes"] = tuple(Recipe(*fields) for fields in feed["recipes"])
        rule["correlations"] = Split(**rule["correlations"])
        parts: dict[str, Any] = {
            "feed": Feed(**feed),
            "rule": Rule(**rule),
            "limits": Limits(**state["limits"]),
        }
        Book.__init__(self, **state | parts)

    def __repr__(self) -> str:
        due = "a refit is due" if self.refit_due else f"next refit in {self.rows_to_refit} rows"
        return (
            f"Book({len(self.assets)} assets{'' if self._time is None else f', at {when(self.time)}'}, {due})"
        )


def restore_book(state: dict[str, Any]) -> Book:
    book = Book.__new__(Book)
    book.__setstate__(state)
    return book
