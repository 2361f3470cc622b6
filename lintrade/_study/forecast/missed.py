"""Cheap tests of whether a direct fit misses what a learned response would find.

The forecast's errors are set against each signal's value and two of its averages, for the market and between
the assets. The averages are taken only once in `_STRIDE` rows, and each stride is one cluster of errors.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.display import listed
from lintrade._study.features.features import LARGEST_RETURN, Features
from lintrade._study.forecast.regression import Forecast

_STRIDE, _DECAYS = 12, 0.5 ** (1 / np.array([8.0, 48.0]))
_FALSE_ALARMS = 0.005  # of studies whose direct fit is right


@lru_cache(maxsize=8)
def _averaging(rows: int) -> tuple[Floats, Floats, Floats]:
    """Return what sums each stride, and the weights of the rows and of the past in the averages.

    The averages are those on each stride's first row, and then on the last row.
    """
    starts, each = np.arange(0, rows, _STRIDE), np.arange(rows)[:, np.newaxis]
    ages, decays = np.append(starts, rows - 1) - each, _DECAYS[:, np.newaxis]
    weights = np.where(ages[:, np.newaxis] >= 0, (1 - decays) * decays ** abs(ages[:, np.newaxis]), 0.0)
    return 1.0 * (each // _STRIDE == starts // _STRIDE), weights.reshape(rows, -1), decays ** (ages[0] + 1)


class MissedTerms:
    """Running sums of the scores of the terms that a direct fit lacks, on the rows that it traded."""

    def __init__(self, signals: int, assets: int) -> None:
        self._averages = np.zeros((signals, assets, len(_DECAYS), 1))
        self._errors, self._count = 0.0, 0
        self._sums = np.zeros((2, 2, signals, 1 + len(_DECAYS)))
        """The scores and their squares; between the assets and for the market; for the value and averages."""

    def add(self, features: Features, forecast: Floats, returns: Floats) -> None:
        """`forecast` is in units of risk, and `returns` are those that followed it."""
        now, (strides, weights, carried) = features.now, _averaging(len(features))
        levels, seen = now.levels.swapaxes(1, 2), (now.known & features.priced & ~np.isnan(returns)).T
        errors = np.clip(returns / now.volatility, -LARGEST_RETURN, LARGEST_RETURN) - forecast
        # Prices that drift are no news of a signal that happens not to average zero.
        drift = self._errors / max(self._count, 1)
        errors, count = np.where(seen, errors.T - drift, 0.0), int(np.count_nonzero(seen))
        self._errors, self._count = self._errors + errors.sum() + drift * count, self._count + count
        common = seen * (errors.sum(axis=0) / np.maximum(seen.sum(axis=0), 1))
        parts = np.array([errors - common, common])
        averages = (levels @ weights).reshape(*self._averages.shape[:3], -1) + self._averages * carried
        self._averages = averages[..., -1:]
        scores = np.concatenate(
            [
                (np.einsum("kat,pat->pkt", levels, parts) @ strides)[:, :, np.newaxis],
                np.einsum("kahs,pas->pkhs", averages[..., :-1], parts @ strides),
            ],
            axis=2,
        )
        self._sums += [scores.sum(axis=3), (scores**2).sum(axis=3)]

    def advice(self, names: Sequence[str], last: Forecast, found: float, hedged: bool) -> Iterator[str]:
        """`found` is the t-statistic of the book's gross P&L. A `hedged` book cannot time the market."""
        scores, squares = self._sums[:, : 2 - hedged]
        t = abs(scores) / np.sqrt(np.maximum(squares, 1e-300))
        clear = t > max(-NormalDist().inv_cdf(_FALSE_ALARMS / 2 / t.size), 0.6 * found)
        by_average = (t[..., 1:].max(axis=(0, 2)) > t[..., 0].max(axis=0)) & clear.any(axis=(0, 2))
        by_scope = clear.any(axis=(0, 2)) & ~by_average & (not hedged)
        reasons = [
            reason.format(listed([name for name, flag in zip(names, flags, strict=True) if flag]))
            for flags, reason in (
                (by_average, "the past values of {} predict returns that the fit misses"),
                (by_scope, "one slope on {} does not suit both the market's moves and those between assets"),
            )
            if flags.any()
        ]
        if idle := _idle_signals(last):
            reasons.append(f"{idle} of the {len(names)} signals seem to add only noise")
        if reasons:
            yield f'better learned: {"; ".join(reasons)}; try response="learned"'


def _idle_signals(forecast: Forecast) -> int:
    """Count the signals whose weights are within chance, if they drown others whose weights are not."""
    weights, count = forecast.weights, len(forecast.weights)
    t = abs(weights) / np.sqrt(np.maximum(forecast.covariance.diagonal(), 1e-300))
    idle, moments = t < 3, forecast.moments[:count, :count]
    if idle.sum() < 8 or t.max() < 3.5 or (t[idle] ** 2).mean() > 1.3:
        return 0
    noise = (weights * idle) @ moments @ (weights * idle)
    return int(idle.sum()) if noise > 0.2 * weights @ moments @ weights else 0
