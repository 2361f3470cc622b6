"""The terms by which a signal may work, and the one table that a learned response makes of them.

A signal's terms are its level, its value on the scale that all assets share, three exponential averages,
and that value's departure from its own long average, which is free of fixed differences between assets.
Each term is its mean across the assets, which is the *market* part, plus a *relative* part.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._kernels import scaling
from lintrade._study.features.features import Estimates, Features

HALF_LIVES = (4, 16, 64, 256)
DECAYS = 0.5 ** (1 / np.array(HALF_LIVES, float))
LEVEL, POOLED, AVERAGES, DEPARTURE, TERMS = 0, 1, slice(2, 5), 5, 6
MARKET = 1  # the second of the two parts, after the relative one


def terms_of(features: Features, signals: Sequence[int]) -> Floats:
    """Return tables of shape (signals, terms, rows, assets) on the rows of the features' `estimates`."""
    estimates = features.estimates
    terms = np.empty((len(signals), TERMS, *estimates.volatility.shape[::-1])).swapaxes(2, 3)
    for own, k in zip(terms, signals, strict=True):
        own[LEVEL], own[POOLED] = estimates.levels[k], estimates.pooled[k]
        _write_averages(features, k, own[AVERAGES.start :])
        np.subtract(own[POOLED], own[DEPARTURE], out=own[DEPARTURE])
    return terms


def last_averages(features: Features) -> Floats:
    """Return what the next rows' features need as their `averages`."""
    tables = np.empty((len(DECAYS), *features.estimates.volatility.shape[::-1])).swapaxes(1, 2)
    return np.array([_write_averages(features, k, tables)[:, -1].copy() for k in range(len(features.sparse))])


def _write_averages(features: Features, k: int, out: Floats) -> Floats:
    estimates, first = features.estimates, features.averages
    assert first is not None
    # An event is clipped in its level, which is scaled by all the zeros between events too.
    values = estimates.pooled[k] if features.sparse[k] else estimates.levels[k]
    for table, part in ((values, slice(-1)), (estimates.pooled[k], slice(-1, None))):
        scaling.average(table, estimates.updated.view(np.uint8), DECAYS[part], first[k, part], out[part])
    return out


def counted(features: Features) -> NDArray[np.bool_]:
    """Return the assets that make up the market, on the rows of the features' `estimates`."""
    return np.asfortranarray(features.estimates.known & np.vstack([features.listed[:1], features.listed]))


def market_means(tables: Floats, assets: NDArray[np.bool_]) -> Floats:
    shares = np.asfortranarray(assets / np.maximum(assets.sum(axis=1, keepdims=True), 1))
    return np.asarray(np.einsum("...ta,ta->...t", tables, shares))


class Responses(NamedTuple):
    """How each of the signals that count is turned into its part of the forecast, at a typical size of 1."""

    signals: tuple[int, ...]
    weights: Floats
    """For each of them, the weights of the terms' relative parts, and then those of their market parts."""
    slopes: Floats
    """For each of them and each asset, a further weight on its level."""

    def applied(self, features: Features) -> Features:
        """Return features whose levels are those parts, and whose changes are their signals' recent ones."""
        assets, count = counted(features), len(self.signals)
        state = np.empty((2 * count, *assets.shape[::-1])).swapaxes(1, 2)
        for row, (k, (relative, market), slopes) in enumerate(zip(*self, strict=True)):
            terms = terms_of(features, [k])[0]
            own, common = scaling.combine(
                terms.swapaxes(1, 2), np.array([relative, market - relative])
            ).swapaxes(1, 2)
            own += terms[LEVEL] * slopes
            own += market_means(common, assets)[:, np.newaxis]
            np.multiply(own, assets, out=state[row])
            np.subtract(
                terms[POOLED if features.sparse[k] else LEVEL], terms[AVERAGES][0], out=state[count + row]
            )
        return dataclasses.replace(
            features,
            estimates=Estimates(state, *features.estimates[1:]),
            live_fractions=features.live_fractions[list(self.signals)],
            averages=None,
        )
