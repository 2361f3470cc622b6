"""What the rows before each refit say of the signals. Nothing here depends on a fit, so variants share it."""

from __future__ import annotations

import copy
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._models.covariance import RiskModel
from lintrade._study.features.features import Features
from lintrade._study.features.specs import Scalings, SignalSpec
from lintrade._study.features.state import FeatureState
from lintrade._study.forecast.correlations import RollingCorrelations
from lintrade._study.forecast.observations import Observer
from lintrade._study.forecast.regression import PooledRegression
from lintrade._study.forecast.sums import TermSums
from lintrade._study.market.arrays import rows_with_values
from lintrade._study.market.market import Market
from lintrade._study.settings import StudySettings

_BLOCK_ROWS = 273  # handled at a time
# The history that is kept for replays aims at this many rows times assets, within these numbers of rows.
_REPLAY_CELLS, FEWEST_REPLAY_ROWS, _MOST_REPLAY_ROWS = 150_000, 500, 10_000
# A block's scaled signals are kept if they are at most this many values, and else computed again when needed.
_MOST_KEPT = 1 << 24
_HALF_LIFE_YEARS = 10


class Evidence(NamedTuple):
    """The sums over the rows before a window, and the features of the window's own rows."""

    rows: slice
    direct: PooledRegression | None
    terms: TermSums | None
    """`direct` and `terms` are the sums for each kind of fit that is wanted."""
    correlations: RiskModel
    history: list[Features]
    """The last rows before the window, in blocks, to replay."""
    blocks: list[Features]
    state: FeatureState
    """The features' state after the window. It is advanced in place to make the next one."""
    specs: tuple[SignalSpec, ...]
    places: tuple[int, ...]
    """Where each signal that is to be fitted stands in the sums and the features. A variant fits only
    some."""
    fits: dict[Any, Any]
    """The fits that have been made of these sums, for other variants to use."""


class _Learner:
    """Takes a market's rows in order, under one choice of how to scale the signals."""

    def __init__(self, market: Market, settings: StudySettings, specs: tuple[SignalSpec, ...]) -> None:
        schedule, assets = settings.schedule, market.prices.shape[1]
        self._market, self._settings, self._row = market, settings, 0
        self.state = FeatureState.initial(
            specs,
            assets,
            relative=settings.relative,
            delay=schedule.delay,
            delist_after=schedule.delist_after,
            learned=settings.learned,
        )
        year = schedule.initial_periods_per_year
        memory = _HALF_LIFE_YEARS * year
        later_fills = market.arrivals is not None
        self._terms = TermSums(len(specs), assets, memory, later_fills) if settings.learned else None
        self._direct = None
        if settings.response != "learned":
            self._direct = PooledRegression(len(specs), memory, with_dynamics=not settings.learned)
        self._observer = Observer(market)
        self._rolling = RollingCorrelations(period=5 if year > 150 else 1, assets=assets)
        self._correlations = settings.correlations or RiskModel.independent(assets)
        self._history: deque[Features] = deque()

    def advance(self, stop: int) -> Iterator[Features]:
        """Take in the rows up to `stop`, and yield their features in blocks."""
        assets = self._market.prices.shape[1]
        wanted = min(max(_REPLAY_CELLS / assets, FEWEST_REPLAY_ROWS), _MOST_REPLAY_ROWS)
        keep = self._settings.learned or 2 * len(self.state.specs) * _BLOCK_ROWS * assets <= _MOST_KEPT
        while self._row < stop:
            rows = slice(self._row, min(self._row + _BLOCK_ROWS, stop))
            features, self._row = self.state.advance(self._market.take(rows), keep), rows.stop
            returns = features.standardised_returns
            if self._settings.correlations is None:
                self._rolling.add(returns)
                self._correlations = self._rolling.fit()
            observed = self._observer.observe(rows, features, returns)
            for sums in (self._direct, self._terms):
                if sums is not None:
                    sums.add(features, observed, self._observer, self._correlations)
            self._history.append(features)
            while sum(map(len, self._history)) - len(self._history[0]) >= wanted:
                self._history.popleft()
            yield features

    def evidence(self, rows: slice) -> Evidence:
        """Note the sums so far, and then take in these rows."""
        return Evidence(
            rows,
            copy.copy(self._direct),
            copy.copy(self._terms),
            self._correlations,
            history=list(self._history),
            blocks=list(self.advance(rows.stop)),
            state=self.state,
            specs=self.state.specs,
            places=tuple(range(len(self.state.specs))),
            fits={},
        )


def evidence_by_window(market: Market, volatility: Floats, settings: StudySettings) -> Iterator[Evidence]:
    """Yield the evidence for each window. `volatility` is that of each asset in its own currency."""
    learner, rescalings = None, rescaling_rows(market, settings)
    for window in settings.schedule.trading_windows(len(market.prices)):
        if window.start in rescalings:
            specs = _inferred(settings, market.take(slice(window.start)), volatility[: window.start])
        if learner is None or specs != learner.state.specs:
            learner = _Learner(market, settings, specs)
            deque(learner.advance(window.start), maxlen=0)
        yield learner.evidence(window)


def rescaling_rows(market: Market, settings: StudySettings) -> list[int]:
    """Return the first rows of the windows before which the signals' scalings are chosen.

    A new scaling means going over the past again, so it waits until some input is twice as long.
    """
    schedule, rows, found = settings.schedule, len(market.prices), list[int]()
    with_data = [np.arange(rows) >= schedule.first, *(rows_with_values(x) for x in market.signals.values())]
    rows_with_data = np.array(with_data, float).cumsum(axis=1)
    for window in schedule.trading_windows(rows):
        if not found or (rows_with_data[:, window.start - 1] > 2 * rows_with_data[:, found[-1] - 1]).any():
            found.append(window.start)
    return found


def _inferred(settings: StudySettings, past: Market, volatility: Floats) -> tuple[SignalSpec, ...]:
    if not any(spec.source == "given" for spec in settings.specs):
        return settings.specs
    specs, scalings = list(settings.specs), Scalings(past.prices, volatility, settings.relative)
    for k, spec in enumerate(specs):
        if spec.source == "given":
            raw = past.signals[spec.name]
            specs[k] = scalings.spec(spec.name, raw, pooled=settings.learned)
            zeros = settings.learned and np.count_nonzero(raw == 0)
            if zeros and 2 * zeros > np.count_nonzero(~np.isnan(raw)):
                specs[k] = specs[k]._replace(sparse=True)
    return tuple(specs)
