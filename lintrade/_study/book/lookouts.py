"""The lookouts of a `Stream`, which let a row through only if no check could find anything in it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._checks.frozen_signals import Runs
from lintrade._checks.prices import MISSING_CODES
from lintrade._checks.signals import Habits
from lintrade._checks.volatility import PriceHistory, price_history
from lintrade._checks.wild_cells import CODES, HUGE
from lintrade._kernels.lookout import OrderLookout, PriceLookout, Ring, SignalLookout
from lintrade._kernels.rowwise import Chain, Step
from lintrade._kernels.runs import Follower
from lintrade._study.book.moves import SUDDEN
from lintrade._study.book.order_checks import MOST_RISK, STUCK_ROWS, UNPRICED_ROWS
from lintrade._study.book.recent import KEPT_ROWS, USUAL_ROWS, RecentRows
from lintrade._study.book.row_checks import WILD_FORECAST
from lintrade._study.book.state import BookState
from lintrade._study.book.time_checks import LIVE_ROWS, recent_gaps
from lintrade._study.features.features import Features
from lintrade._study.market.arrays import copied_records
from lintrade._study.market.market import Market
from lintrade._trading.ledger import Fills
from lintrade._trading.limits import NetLimits


class _RowLimits(NamedTuple):
    most_move: float
    """In volatilities."""
    missing_codes: float = MISSING_CODES
    live_rows: int = LIVE_ROWS
    stuck_rows: int = STUCK_ROWS
    codes: Floats = np.append(CODES, HUGE)
    wild_forecast: float = WILD_FORECAST


class _WatchedSignal(NamedTuple):
    values: Ring
    given: Ring
    runs: Floats
    ranges: Floats


class RowWatch:
    """The lookouts over the one row of a `market`. They keep the book's recent rows and habits up to date.

    `history` and `features` are those of that row, and `step` is to run once they are filled in.
    """

    def __init__(self, state: BookState, market: Market, history: PriceHistory, features: Features) -> None:
        self._state, own, recent = state, state.features, state.recent
        self._limits = _RowLimits(min(SUDDEN, state.checks.check_move))
        blank = np.full(market.prices.shape, np.nan)
        volatility = price_history(blank, own.relative, copied_records(own.prices)).volatility
        self._last = np.vstack([state.market.price, volatility, blank])
        self.valued_at = self._last[2:]
        """The new row's prices, or else the last ones, or else 1."""
        self._prices = Ring(recent.prices, KEPT_ROWS, market.prices)
        self._priced, self._unchanged = Ring(recent.priced, USUAL_ROWS), Ring(recent.unchanged, USUAL_ROWS)
        live, *gaps = (np.count_nonzero(flags, axis=1) for flags in recent_gaps(recent))
        shares = Ring(np.transpose(gaps / np.maximum(live, 1)), USUAL_ROWS - LIVE_ROWS - 1)
        rings = self._prices, self._priced, self._unchanged, shares
        self._signals: dict[str, _WatchedSignal] = {}
        signals = [self._watch(k, market, features) for k, spec in enumerate(own.specs) if spec.needs_table]
        self.step = Chain(PriceLookout(rings, own, history, self._last, self._limits), *signals, *rings)

    def _watch(self, k: int, market: Market, features: Features) -> Step:
        own, recent = self._state.features, self._state.recent
        name, source = own.specs[k].name, own.specs[k].source
        habits, row = self._state.habits[name], market.signals[name]
        self._signals[name] = watched = _WatchedSignal(
            values=Ring(np.asarray(recent.signals[name], float), KEPT_ROWS, row),
            given=Ring(recent.signalled[name], USUAL_ROWS),
            runs=np.array(habits.runs, float),
            ranges=np.vstack([habits.ends, habits.ends]),
        )
        sizes = abs(watched.values.table())
        peaks = Ring(
            np.column_stack([np.fmax.reduce(sizes, axis=1), (sizes == 0).any(axis=1)]), KEPT_ROWS - 1
        )
        # The limits and the plausible range only ever widen, so those of now are strict enough for later.
        bounds = np.array([-habits.limits, habits.limits])
        if not habits.discrete:
            low, high = np.where(np.isfinite(habits.limits), habits.plausible, np.nan)
            bounds = np.array([np.fmax(bounds[0], low), np.fmin(bounds[1], high)])
        stuck, sudden = np.zeros((2, row.size), bool)
        levels = features.now.levels[k] if source == "forecast" else None
        rings = watched.values, watched.given, peaks
        return Chain(
            Follower(row, features.priced, watched.runs, habits.discrete, watched.ranges[:2], stuck, sudden),
            SignalLookout(
                rings=(*rings, self._priced),
                price_records=own.prices,
                records=own.signals[k],
                bounds=bounds,
                ranges=watched.ranges,
                stuck=stuck,
                sudden=sudden,
                levels=levels,
                limits=self._limits,
            ),
            *rings,
        )

    @property
    def last_prices(self) -> Floats:
        """Each asset's last price. The array is kept up to date."""
        return np.asarray(self._last[0])

    def recent(self) -> RecentRows:
        """Return the recent rows, but for their times."""
        return self._state.recent._replace(
            prices=self._prices.table(),
            priced=self._priced.table(),
            unchanged=self._unchanged.table(),
            signals={name: self._signals[name].values.table() for name in self._state.recent.signals},
            signalled={name: self._signals[name].given.table() for name in self._state.recent.signalled},
        )

    def habits(self) -> dict[str, Habits]:
        """Return the habits after one new row or more. A delisted name may come back with any values."""
        gone, found = self._state.features.prices["age"] >= self._state.features.delist_after, {}
        for name, habits in self._state.habits.items():
            runs, ranges = self._signals[name].runs.copy(), self._signals[name].ranges.copy()
            habits = habits._replace(runs=Runs._make(runs), limits=np.where(gone, np.inf, habits.limits))
            found[name] = habits.widened(before=ranges[2:], ends=ranges[:2])
        return found


class _OrderLimits(NamedTuple):
    """The bounds are in the units of the positions, and the other limits are shares of the equity."""

    low: Floats
    high: Floats
    factors: Floats
    specific: Floats
    exposures: Floats
    widest: Floats
    gross: float
    most_order: float
    most_risk: float
    unpriced_rows: int


def order_lookout(
    state: BookState, fills: Fills, features: Features, ages: Floats, equity: Floats | None
) -> Step:
    """Return the lookout over one row's `fills`. The last value of `equity` is what that row trades on."""
    constraints, model = state.constraints.with_default_caps(state.rule.capital), state.rule.correlations
    limits, count = constraints.limits, len(state.positions)
    neutral = np.empty((0, count)) if constraints.exposures is None else constraints.exposures
    nets = NetLimits.none(count) if limits is None else limits.nets
    members = True if constraints.members is None else constraints.members
    # Without compounding, the limits go by the rule's capital, and the checks by the study's.
    base = 1.0 if equity is not None else state.capital / state.rule.capital
    found = _OrderLimits(
        low=np.where(members, constraints.low, 0.0),
        high=np.where(members, constraints.high, 0.0),
        factors=model.factors
        if model.matrix is None
        else np.array(np.linalg.cholesky(model.matrix).T, float),
        specific=model.specific * (model.matrix is None),
        exposures=np.vstack([neutral, nets.members]),
        widest=np.append(np.zeros(len(neutral)), nets.widest),
        gross=math.inf if limits is None else limits.gross,
        most_order=base * state.checks.check_order if state.features.relative else math.inf,
        most_risk=base * MOST_RISK * state.target_risk / (state.equity or state.capital),
        unpriced_rows=min(UNPRICED_ROWS, state.features.delist_after),
    )
    equity = np.array([state.rule.capital], float) if equity is None else equity
    return OrderLookout(fills, features.now.volatility, ages, equity, found)
