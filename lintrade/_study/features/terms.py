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
from lintrade._kernels import moments, scaling
from lintrade._study.features.features import Estimates, Features
from lintrade._study.market.arrays import counts, only

HALF_LIVES = (4, 16, 64, 256)
DECAYS = 0.5 ** (1 / np.array(HALF_LIVES, float))
LEVEL, POOLED, AVERAGES, DEPARTURE, TERMS = 0, 1, slice(2, 5), 5, 6
MARKET = 1  # the second of the two parts, after the relative one


def terms_of(features: Features, signals: Sequence[int]) -> Floats:
    """Return tables of shape (signals, terms, rows, assets) on the rows of the features' `estimates`."""
    estimates = features.estimates
    terms = np.empty((len(signals), TERMS, *estimates.volatility.shape))
    for own, k in zip(terms, signals, strict=True):
        own[LEVEL], own[POOLED] = estimates.levels[k], estimates.pooled[k]
        _write_averages(features, k, own[AVERAGES.start :])
        np.subtract(own[POOLED], own[DEPARTURE], out=own[DEPARTURE])
    return terms


def last_averages(features: Features) -> Floats:
    """Return what the next rows' features need as their `averages`."""
    tables = np.empty((len(DECAYS), *features.estimates.volatility.shape))
    return np.array([_write_averages(features, k, tables)[:, -1].copy() for k in range(len(features.sparse))])


def _write_averages(features: Features, k: int, out: Floats) -> Floats:
    estimates, first = features.estimates, features.averages
    assert first is not None
    # An event is clipped in its level, which is scaled by all the zeros between events too.
    values = estimates.pooled[k] if features.sparse[k] else estimates.levels[k]
    for h, table in enumerate([values] * (len(DECAYS) - 1) + [estimates.pooled[k]]):
        scaling.average(table, estimates.updated.view(np.uint8), DECAYS[h], first[k, h], out[h])
    return out


def counted(features: Features) -> NDArray[np.bool_]:
    """Return the assets that make up the market, on the rows of the features' `estimates`."""
    return np.asarray(features.estimates.known & np.vstack([features.listed[:1], features.listed]))


def market_means(tables: Floats, assets: NDArray[np.bool_]) -> Floats:
    shares = assets / np.maximum(counts(assets), 1)[:, np.newaxis]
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
        state = np.empty((2 * count, *assets.shape))
        for row, (k, (relative, market), slopes) in enumerate(zip(*self, strict=True)):
            terms = terms_of(features, [k])[0]
            own, common = state[row], state[count + row]
            moments.combine(terms, np.array(relative), own)
            moments.combine(terms, market - relative, common)
            own += terms[LEVEL] * slopes
            own += market_means(common, assets)[:, np.newaxis]
            only(assets, own)
            np.subtract(
                terms[POOLED if features.sparse[k] else LEVEL], terms[AVERAGES][0], out=state[count + row]
            )
        return dataclasses.replace(
            features,
            estimates=Estimates(state, *features.estimates[1:]),
            live_fractions=features.live_fractions[list(self.signals)],
            averages=None,
        )
