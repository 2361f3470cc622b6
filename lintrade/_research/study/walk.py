"""Fit on the past, trade the next rows, and go on."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.dates import bars_per_year
from lintrade._base.parallel import Pool
from lintrade._base.progress import track
from lintrade._models.covariance import Split
from lintrade._research.signals import returns_of
from lintrade._research.study.correlations import Correlations
from lintrade._research.study.feed import Feed, Recipe, Rows, recipe_for, volatilities
from lintrade._research.study.forecast import Sums
from lintrade._research.study.inputs import Limits, Market
from lintrade._research.study.rule import Refit, buffered, equally_long, optimise, refit
from lintrade._research.windows import Windows

# Rows that are handled at a time.
_PIECE = 273
# Asset-rows that a replay should have, and the rows that it has at least.
_REPLAYED, _FEWEST_REPLAYED = 150_000, 500
_MEMORY_YEARS, _SIZING_YEARS = 10, 5


class Plan(NamedTuple):
    recipes: tuple[Recipe, ...]
    relative: bool
    delay: int
    delist_after: int
    limits: Limits
    correlations: Split | None
    risk: float
    """The wanted standard deviation of a year's P&L."""
    first: int
    """The first row with a price and a signal; the windows count from it."""
    windows: Windows
    periods_per_year: float
    """As given, or as seen on the first rows."""
    index: Any
    """The dates from which to measure that again at each refit, if any."""


class Window(NamedTuple):
    rows: slice
    refit: Refit
    weight_error: float
    """The variance that the weights' errors give the P&L of these rows."""


class Walk:
    """`positions` has the book's, under "book", and the baselines'."""

    def __init__(self, market: Market, plan: Plan, pool: Pool, progress: bool) -> None:
        self.market, self.plan = market, plan
        shape = market.prices.shape
        self.volatility, self.returns, self.ages = volatilities(market.prices, plan.relative)
        self.positions = {
            name: np.zeros(shape, order="F") for name in ("book", "buffer", "myopic", "frictionless", "long")
        }
        self.ahead = np.asfortranarray(
            returns_of(market.prices, "simple" if plan.relative else "difference", "bridge")[0]
        )
        """The return that each row's position goes on to earn. No fit sees it."""
        self.forecasts = np.full(shape, np.nan, order="F")
        self.contributions = np.zeros(len(plan.recipes))
        self.windows: list[Window] = []
        # One row more, so that a book whose refit falls due tomorrow has had it.
        spans = [
            slice(plan.first + start, plan.first + stop)
            for _, start, stop in plan.windows.edges(shape[0] + 1 - plan.first).tolist()
        ]
        self._waiting: deque[list[Rows]] = deque()
        for span, fitted in zip(
            spans, track(pool.map(refit, self._tasks(spans)), len(spans), "refits", progress), strict=True
        ):
            self._trade(span, fitted, self._waiting.popleft())

    def _tasks(self, spans: list[slice]) -> Iterator[tuple[Any, ...]]:
        plan, tables = self.plan, self.market.signals.values()
        counts = np.cumsum(
            [np.arange(len(self.ages)) >= plan.first, *(~np.isnan(t).all(axis=1) for t in tables)], axis=1
        )
        decided = np.zeros(len(counts))
        for span in spans:
            # Deciding again means going over the past again, so it waits until some signal's is twice as
            # long.
            if ((seen := counts[:, span.start - 1]) > 2 * decided).any():
                recipes = tuple(self._decided(recipe, span.start) for recipe in plan.recipes)
                if not decided.any() or recipes != self.feed.recipes:
                    self._restart(recipes, span.start)
                decided[:] = seen
            periods = (
                bars_per_year(None if plan.index is None else plan.index[plan.first : span.start])
                or plan.periods_per_year
            )
            history = list(self._history)
            lengths = np.cumsum([len(rows.cost) for rows in reversed(history)])
            recent = (
                int(np.searchsorted(lengths, max(_SIZING_YEARS * plan.periods_per_year, _FEWEST_REPLAYED)))
                + 1
            )
            task = (
                self._sums.fit(given=plan.recipes[0].source == "forecast"),
                self._correlations,
                history,
                recent,
                plan.limits,
                plan.risk / math.sqrt(periods),
                periods,
            )
            self._waiting.append(list(self._advance(span.start, span.stop)))
            yield task

    def _decided(self, recipe: Recipe, row: int) -> Recipe:
        if recipe.source != "given":
            return recipe
        past = self.market.take(slice(row))
        return recipe_for(
            recipe.name, past.signals[recipe.name], past.prices, self.volatility[:row], self.plan.relative
        )

    def _restart(self, recipes: tuple[Recipe, ...], row: int) -> None:
        plan, assets = self.plan, self.market.prices.shape[1]
        self.feed: Feed = Feed.start(recipes, assets, plan.relative, plan.delay, plan.delist_after)
        self._sums = Sums(len(recipes), _MEMORY_YEARS * plan.periods_per_year)
        self._weeks = Correlations(5 if plan.periods_per_year > 150 else 1, assets)
        self._history: deque[Rows] = deque()
        deque(self._advance(0, row), maxlen=0)

    def _advance(self, start: int, stop: int) -> Iterator[Rows]:
        steps, assets = self.market.prices.shape
        wanted = min(max(_REPLAYED / assets, _FEWEST_REPLAYED), 20 * _FEWEST_REPLAYED)
        for at in range(start, min(stop, steps), _PIECE):
            rows = self.feed.advance(self.market.take(slice(at, min(at + _PIECE, stop))))
            if self.plan.correlations is None:
                self._weeks.add(rows)
            self._correlations = self.plan.correlations or self._weeks.fit()
            self._sums.add(rows, self._correlations, self.plan.limits.exposures)
            self._history.append(rows)
            kept = sum(len(piece.cost) for piece in self._history)
            while kept - len(self._history[0].cost) >= wanted:
                kept -= len(self._history.popleft().cost)
            yield rows

    def _trade(self, span: slice, fitted: Refit, pieces: list[Rows]) -> None:
        limits, weights, correlations, at = (
            self.plan.limits,
            fitted.forecast.weights,
            fitted.rule.correlations,
            span.start,
        )
        exposures = np.zeros(len(weights))
        for rows in pieces:
            held = {name: table[at - 1] for name, table in self.positions.items()}
            now, forecast = slice(at, at + len(rows.cost)), rows.combined(weights)
            found = {"book": fitted.rule.trade(rows, held["book"], limits)}
            for name, cost, impact in (("frictionless", 0.0, None), ("myopic", rows.cost, rows.impact)):
                found[name] = optimise(
                    rows, forecast, cost, correlations, fitted.plain_aversion, held[name], limits, impact
                )
            found["buffer"] = buffered(rows, found["frictionless"], fitted.usual, held["buffer"], limits)
            unhedged = limits._replace(
                low=0 * limits.short_cost, high=np.full(len(limits.high), np.inf), exposures=None
            )
            found["long"] = buffered(
                rows, fitted.long_size * equally_long(rows), fitted.long_size, held["long"], unhedged
            )
            for name, positions in found.items():
                self.positions[name][now] = positions
            self.forecasts[now] = np.where(rows.known[1:] & rows.open, forecast * rows.volatility[1:], np.nan)
            signals = (rows.state[: len(weights), 1:].swapaxes(1, 2) * rows.open.T).reshape(len(weights), -1)
            risks = (found["book"] * rows.volatility[1:]).ravel("F")
            exposures += signals @ risks
            self._attribute(rows, now, signals, risks)
            at = now.stop
        self.windows.append(
            Window(slice(span.start, at), fitted, float(exposures @ fitted.forecast.covariance @ exposures))
        )

    def _attribute(self, rows: Rows, now: slice, signals: Floats, risks: Floats) -> None:
        """Each signal is credited with what the part of the positions that goes with it earned."""
        signals = signals * np.tile(rows.share, rows.cost.shape[1])
        loadings = np.linalg.lstsq(signals @ signals.T, signals @ risks, rcond=1e-10)[0]
        self.contributions += loadings * (
            signals @ (np.nan_to_num(self.ahead[now]) / rows.volatility[1:]).ravel("F")
        )
