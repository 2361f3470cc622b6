"""Thresholds from the past rows, where those rows contradict the fitted model's rate of flips."""

from __future__ import annotations

import math
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._base.parallel import worker
from lintrade._kernels import gaussian, staircase
from lintrade._kernels.totals import SweepTotals
from lintrade._signal.persistence import lapsed

_REMEMBERED = 20  # windows; one is often too short for the model to expect more than a flip or two
_TESTED = np.arange(1, 21) / 5  # the levels at which flips are counted, in standard deviations
_TRIED = np.arange(1, 161) / 40  # the levels that may replace a threshold
_LADDERS = staircase.Ladder(_TESTED), staircase.Ladder(_TRIED)
_FACTOR, _SIGMAS = 1.25, 6.0  # how far apart two counts of flips must be to contradict each other
_GOOD_ENOUGH = 0.9  # a threshold stands if it earns this share of what the best level does
_FEWEST_FLIPS = 10
_HORIZON = 4  # decay times for which a trade is followed


class PastRows:
    """A stretch of a signal, with the flips that each level of threshold made on it.

    `centers` has what was subtracted from the signal when each row was traded.
    """

    def __init__(self, signal: Floats, returns: Floats, centers: Floats) -> None:
        if math.isnan(signal.sum() + returns.sum() + centers.sum()):
            # A position goes on earning while the signal is missing, so its last value stands in.
            latest = np.maximum.accumulate(np.where(np.isnan(signal), 0, np.arange(len(signal))))
            kept = ~(np.isnan(signal[latest] + returns + centers) | lapsed(signal, returns))
            signal, returns, centers = signal[latest[kept]], returns[kept], centers[kept]
        # The last return is left out, since it may span a gap that has not ended yet.
        signal, self._returns, self._centers = signal[:-1], returns[:-1], centers[:-1]
        self._signal, self._std = signal, math.nan
        if len(signal) > _FEWEST_FLIPS:
            self._scores: Floats = signal - signal.sum() / len(signal)
            self._std = math.sqrt(np.einsum("t,t", self._scores, self._scores) / len(signal))

    def thresholds(self, modelled: Floats, costs: Floats, stds: Floats, slopes: Floats) -> Floats:
        """Return the threshold that earned most on these rows at each cost, or NaN if the model's stands.

        Each model has a threshold, a standard deviation, and the slope that turns the signal into its
        predictor.
        """
        found = np.full(len(modelled), np.nan)
        if not 0 < self._std < math.inf:
            return found
        units = abs(slopes) * self._std
        levels = modelled / units
        doubted = self._contradicts(levels)
        # The rows say nothing of a window in which the signal had quite another size.
        if not doubted.any() or not (doubted := doubted & (abs(np.log2(stds / units)) < 1)).any():
            return found
        gross, flips, error = self._markouts(slopes[doubted] * self._std)
        # The errors keep a level with a few lucky flips from winning.
        net = gross - error / 2 - 2 * np.outer((costs / units)[doubted], flips)
        own = net[np.arange(len(net)), np.minimum(_TRIED.searchsorted(levels[doubted]), len(_TRIED) - 1)]
        # The highest level stays in, as the way to stop trading when no level pays.
        net[:, :-1][:, flips[:-1] < _FEWEST_FLIPS] = -np.inf
        better = _GOOD_ENOUGH * np.maximum(net.max(axis=1), 0.0) > own
        found[doubted] = np.where(better, _TRIED[net.argmax(axis=1)] * units[doubted], np.nan)
        return found

    def _markouts(self, slopes: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each level's gross P&L under each slope on the standardised signal, its flips and its error.

        P&L is in standard deviations of the predictor. A trade is valued at the sum of the predictor that
        followed it: as it was for a while, and from there on as an AR(1) would decay. That has far less noise
        than the returns, which correct it only as far as they disagree beyond their own noise.
        """
        epsilon, scores, returns = self._epsilon, self._standardised, self._returns - self._returns.mean()
        horizon = min(math.ceil(_HORIZON / epsilon), len(scores))
        later, later_returns = (np.append(x[horizon:], np.zeros(horizon)) for x in (scores, returns))
        traded = (self._signal - self._centers) / self._std
        # The sum of position[t] (x[t] - x[t + h]) is the sum of each trade times the next h values of x.
        forecast, beyond, realised = (
            _sweep(_LADDERS[1], traded, x)
            for x in (scores - later, -np.diff(later, append=0.0) / epsilon, returns - later_returns)
        )
        flips = forecast.flips
        surprise = realised.gross / slopes[:, np.newaxis] - forecast.gross
        variance = (
            4 * np.minimum(flips * horizon, len(scores) / 2) * returns.var() / slopes[:, np.newaxis] ** 2
        )
        trusted = np.maximum(1 - variance / np.maximum(surprise**2, 1e-300), 0.0)
        gross = np.where(flips > 0, forecast.gross + beyond.gross + trusted * surprise, 0.0)
        return gross, flips, 2 * np.sqrt(flips * 2 * _HORIZON) / epsilon

    def _contradicts(self, levels: Floats) -> NDArray[np.bool_]:
        """Return whether the flips at each level are far from those of an AR(1) fitted to the same rows."""
        scores, epsilon = self._standardised, self._epsilon
        seen = _sweep(_LADDERS[0], scores, scores).flips
        # Beyond the signal's reach, the first level that it missed has the most evidence.
        rungs = np.minimum(_TESTED.searchsorted(levels), min(int(np.count_nonzero(seen)), len(seen) - 1))
        far, beta = np.zeros(len(seen), bool), math.sqrt(epsilon * (2 - epsilon))
        for rung in set(rungs.tolist()):
            _, _, rate, _ = gaussian.edge_statistics(epsilon, _TESTED[rung] / beta)
            few, many = sorted((seen[rung], rate * len(scores)))
            # The square root of a Poisson count has a standard deviation of 1/2.
            far[rung] = many > _FACTOR * few and 2 * (math.sqrt(many) - math.sqrt(max(few, 0))) > _SIGMAS
        return np.asarray(far[rungs])

    @cached_property
    def _standardised(self) -> Floats:
        return self._scores / self._std

    @cached_property
    def _epsilon(self) -> float:
        scores = self._standardised
        return min(max(1 - float(np.einsum("t,t", scores[1:], scores[:-1])) / len(scores), 1e-4), 1.0)


def _sweep(ladder: staircase.Ladder, signal: Floats, returns: Floats) -> SweepTotals:
    state = staircase.Sweep(ladder)
    state.feed(signal, returns, worker.stop)
    return state.totals(1.0, 1.0)


def history(first: int, stop: int) -> slice:
    """Return the rows that check a model which was fitted on the rows from `first` up to `stop`."""
    return slice(max(stop - _REMEMBERED * (stop - first), 0), stop)


def histories(edges: NDArray[np.intp]) -> list[tuple[slice, int, int]]:
    """Return (past rows, first window, window after the last) for each run of windows that share a check.

    The rows are read again once there are as many new ones as old, which keeps the work linear.
    """
    firsts, starts, _ = edges.T
    rows, bounds = [], [0]
    while (k := bounds[-1]) < len(edges):
        start = int(starts[k])
        rows.append(history(int(firsts[k]), start))
        bounds.append(int(starts.searchsorted(2 * start - rows[-1].start)))
    return [(past, *windows) for past, windows in zip(rows, pairwise(bounds), strict=True)]
