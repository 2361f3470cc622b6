"""`Book`."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from lintrade._base.assets import Assets
from lintrade._base.checks import Floats
from lintrade._base.dates import dates_of, when
from lintrade._base.display import listed
from lintrade._base.extras import require
from lintrade._base.labels import Labels
from lintrade._base.public import public
from lintrade._models.costs import Costs
from lintrade._models.impact import Impact
from lintrade._research.cautions import gap_scales
from lintrade._study.book import inputs, schema
from lintrade._study.book.state import BookState
from lintrade._study.features.features import Features
from lintrade._study.features.state import FeatureState
from lintrade._study.fill import trade
from lintrade._study.market.costs import standing_costs
from lintrade._study.market.market import Market
from lintrade._study.market.tables import forward_filled
from lintrade._trading.ledger import Fills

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
        return self._labelled(self._state.features.last_prices)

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

        Warns
        -----
        UserWarning
            If a refit is overdue, a signal is stale, or a price has jumped or been restated.
        """
        state, assets = self._state, self._assets()
        new = inputs.read_prices(prices, assets, self.kind)
        tables, called = inputs.read_signals(signals, self.signals, new, fields)
        market = Market(
            prices=new.table,
            signals=tables,
            costs=inputs.read_costs(state.costs, cost, impact, new.grid, self.time),
        )
        holdings = None if held is None else inputs.read_holdings(held, assets)
        dates = dates_of(new.grid.times)
        seen = 0 if dates is None else self._rows_seen(dates)
        state = state._replace(costs=last_costs(market.costs, state.costs))
        positions, notes = np.empty((0, assets.count)), list[str]()
        notes += self._changed_functions({name: tables[name][:seen] for name in called})
        if seen < len(new.table):
            state = state._replace(features=copy.deepcopy(state.features))
            if seen and dates[seen - 1] == self.time:
                notes += self._restate(state.features, new.table[:seen])
            features = state.features.advance(self._unseen(market, seen))
            positions = self._trade(features, state.positions).positions
            # Only the last row can still be traded, so its orders start from what was held before them all.
            orders = positions[-1] - state.positions * features.growth.prod(axis=0)
            state = state._replace(positions=positions[-1].copy(), orders=orders)
            notes += self._doubts(
                state.features, features, gap_scales(dates)[seen:] if dates is not None else np.ones(1)
            )
        if holdings is not None:
            fills = self._trade(state.features.last_row(market.costs.take(slice(-1, None))), holdings)
            state = state._replace(positions=fills.positions[0], orders=fills.quantities[0])
            positions[-1:] = fills.positions
        if len(positions) or holdings is not None:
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

    def _trade(self, features: Features, holdings: Floats) -> Fills:
        return trade(self._state.rule.orders(features, self._state.constraints), holdings)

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

    def _restate(self, state: FeatureState, seen_prices: Floats) -> list[str]:
        """Take in any change to the last prices that the book saw, and return the warning for it."""
        # Each asset's price is looked up on its own last row, since a later one may have come in since.
        rows, before = len(seen_prices) - 1 - state.prices["age"].astype(np.intp), state.last_prices
        found = seen_prices[np.maximum(rows, 0), range(len(rows))]
        prices = np.where((rows >= 0) & ~np.isnan(before), found, np.nan)
        state.restate(prices)
        moved = np.flatnonzero((abs(prices - before) > 1e-5 * abs(before)) & (self._state.positions != 0))
        if not (len(moved) and state.relative):
            return []
        return [
            f"restated prices: {listed(self.assets[k] for k in moved)}. That is taken for a dividend or a "
            "split, which leaves the money held unchanged; after a mere correction, pass what is held"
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


def last_costs(costs: Costs, earlier: Costs | None = None) -> Costs:
    """Return the costs that stand after the last row, which is all that a book keeps of them."""
    last = copy.deepcopy(costs.take(-1))
    if costs.impact is None or not last.halted.any():
        return last
    # A row without volume says nothing of the next one.
    gap = np.full(last.linear.shape, np.nan)
    table = np.vstack(
        [earlier.impact.coefficient if earlier and earlier.impact else gap, costs.impact.coefficient, gap]
    )
    return last._replace(impact=costs.impact._replace(coefficient=standing_costs(table)[-1].copy()))
