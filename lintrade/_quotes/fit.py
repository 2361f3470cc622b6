"""The regression of the mid's moves on the signals, and the choice of a rule by its markouts.

A rule trades when ``|forecast| ≥ threshold + multiple × (half spread + fee)``. Every candidate is replayed on
each period, with the weights from the periods before it. A position that lasts under 30 s is valued at what
it made. Any other has its entry and its exit each valued at the mid 30 s later, which leaves out the noise of
all the time in between. Those markouts have the mean of the P&L, and less noise.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._kernels import quote_trader
from lintrade._quotes.periods import Kept

MARKOUT = 30 * 10**9
_HORIZONS = np.array([10**8, 10**9, 10**10])
_MULTIPLES = np.array([0.0, 0.25, 0.5, 1.0, 2.0])
_THRESHOLDS = np.array(
    [0, 0.25, 0.5, 0.7, 0.9, 1.1, 1.3, 1.5, 1.75, 2, 2.25, 2.5, 2.8, 3.2, 3.6, 4, 4.5, 5, 6, 8]
)
"""In standard deviations of the forecast."""
_SHORT_LATENCY = 10**6
_STANDARD_ERRORS = 3.0
_LEAST_LEVEL = 0.15  # of the mean half spread; a rule that trades on less cannot pay it
_HALF_LIFE = 30 * 86400e9
_RIDGE = 1e-4


class Case(NamedTuple):
    """Terms on which a rule is chosen and traded."""

    latency: int
    fee: float


class Rule(NamedTuple):
    values: Floats
    """The threshold, the multiple, the constant and the weights, as ``lintrade.h`` takes them."""
    forecast: int
    """The place of its forecast among those of its `Fit`."""

    @property
    def trades(self) -> bool:
        return bool(self.values[0] < math.inf)


class Fit:
    """Running sums over the periods so far. Old ones fade."""

    def __init__(self, signals: int, cases: list[Case], centred: bool) -> None:
        """The first case is the caller's own. Signals are `centred` on their past means, or else on zero."""
        self._cases, self._centred, self._time = cases, centred, 0
        # A long latency may leave nothing to fit, so the other cases then get forecasts from no latency.
        self._latencies = [cases[0].latency, *[0] * (cases[0].latency > _SHORT_LATENCY)]
        count = len(_HORIZONS) * len(self._latencies)
        self._products = np.zeros((1 + signals, 1 + signals))
        self._scores = np.zeros((1 + signals, count))
        """The sums of a constant and the signals, times themselves and times the moves."""
        self._squares = np.zeros(count)
        self._markouts = np.zeros((2, count, len(_MULTIPLES), len(_THRESHOLDS), len(cases)))
        self._lines = np.zeros((count, quote_trader.RULE_HEADER + signals))
        self._spreads = np.zeros(count)
        self._half_spreads = np.zeros(2)
        """Their sum and their count."""
        self.has_replayed = False
        self.correlation = 0.0
        """The highest between a forecast and its moves, in sample."""

    def forecasts(self, signals: Floats) -> Floats:
        """Return the forecast for each horizon, exactly as the live trader would compute it."""
        return np.array([quote_trader.forecasts(line, signals) for line in self._lines])

    @property
    def _thresholds(self) -> Floats:
        """The candidates' thresholds, for each horizon and multiple."""
        least = (
            (_LEAST_LEVEL - _MULTIPLES).clip(0.0) * self._half_spreads[0] / max(self._half_spreads[1], 1.0)
        )
        return np.asarray(self._spreads[:, np.newaxis, np.newaxis] * _THRESHOLDS + least[:, np.newaxis])

    def rules(self) -> list[Rule]:
        """Return each case's rule: the one with the best lower bound, or none if that is under zero."""
        sums, squares = self._markouts
        bounds, found = sums - _STANDARD_ERRORS * np.sqrt(squares), []
        for case in range(len(self._cases)):
            h, multiple, level = np.unravel_index(bounds[..., case].argmax(), bounds.shape[:-1])
            if bounds[h, multiple, level, case] > 0:
                rule = self._thresholds[h, multiple, level], _MULTIPLES[multiple]
            else:  # but it still gives a fair price
                h, rule = np.intp(1), (math.inf, 0.0)
            found.append(Rule(np.concatenate([rule, self._lines[h, 2:]]), int(h)))
        return found

    def add(self, quotes: Kept, signals: Floats, forecasts: Floats) -> None:
        """Take in a period, and refit. Nothing after its last quote is used."""
        tape, own = quotes.tape, self._cases[0]
        fading = 0.5 ** ((int(quotes.time[-1]) - self._time) / _HALF_LIFE) if self._products.any() else 1.0
        self._time = int(quotes.time[-1])
        for sums in (
            self._products,
            self._scores,
            self._squares,
            self._half_spreads,
            self._markouts,
            self._markouts[1],
        ):
            sums *= fading
        self.has_replayed |= bool(self._products.any())
        if self._spreads.any():
            latencies, fees = map(np.array, zip(*self._cases, strict=True))
            thresholds = self._thresholds
            self._markouts += tape.markouts(
                forecasts, _MULTIPLES, thresholds, own.fee, latencies, fees, MARKOUT
            )
        self._half_spreads += (quotes.ask.sum() - quotes.bid.sum()) / 2, len(signals)
        moves = np.vstack([tape.moves(latency, _HORIZONS) for latency in self._latencies])
        if self._centred and not (known := ~np.isnan(signals).any(axis=1)).all():
            signals, moves = signals[known], moves[:, known]
        ones = np.ones(len(signals))
        totals = np.append(len(signals), ones @ signals)
        self._products[0] += totals
        self._products[1:, 0] += totals[1:]
        self._products[1:, 1:] += signals.T @ signals
        self._scores += np.vstack([moves @ ones, (moves @ signals).T])
        self._squares += np.einsum("hi,hi->h", moves, moves)
        self._refit()

    def _refit(self) -> None:
        if not (count := self._products[0, 0]):
            return
        means = self._products[0, 1:] / count * self._centred
        squares = self._products[1:, 1:] / count
        covariance = squares - np.outer(means, means)
        scores = (self._scores[1:] - np.outer(means, self._scores[0])) / count
        varies = covariance.diagonal() > np.maximum(1e-12 * squares.diagonal(), 1e-150)
        scales = np.where(varies, 1 / np.sqrt(np.maximum(covariance.diagonal(), 1e-150)), 0.0)[:, np.newaxis]
        weights = scales * np.linalg.solve(
            scales * covariance * scales.T + _RIDGE * np.eye(len(means)), scales * scores
        )
        self._lines[:, 2], self._lines[:, 3:] = -means @ weights, weights.T
        self._spreads = np.sqrt(np.einsum("kh,kl,lh->h", weights, covariance, weights).clip(0.0))
        self.correlation = float((self._spreads / np.sqrt(np.maximum(self._squares / count, 1e-300))).max())
