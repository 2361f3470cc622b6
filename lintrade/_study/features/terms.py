"""The terms by which a signal may work, and the one table that a learned response makes of them.

A signal's terms are its level, its value on the scale that all assets share, three exponential averages,
and that value's departure from its own long average, which is free of fixed differences between assets.
Each term is its mean across the assets, which is the *market* part, plus a *relative* part.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._kernels.terms import Terms
from lintrade._study.features.features import Features
from lintrade._study.market.arrays import counts

LEVEL, POOLED, AVERAGES, DEPARTURE, TERMS = 0, 1, slice(2, 5), 5, 6
RELATIVE, MARKET = 0, 1  # the two parts of a term


def terms_of(features: Features) -> Terms:
    """Return what computes the terms on the rows of the features' `estimates`."""
    estimates, listed = features.estimates, features.listed
    assert features.averages is not None
    restarts = np.zeros(estimates.updated.shape, np.uint8)
    if not listed.all():  # a delisted asset's averages start again from zero
        restarts[1:] = np.vstack([features.averages.any(axis=(0, 1)), listed[:-1]]) & ~listed
    sparse = np.array(features.sparse, np.uint8)
    return Terms(estimates.state, features.averages, estimates.updated.view(np.uint8), restarts, sparse)


def counted(features: Features) -> NDArray[np.bool_]:
    """Return the assets that make up the market, on the rows of the features' `estimates`."""
    return np.asarray(features.estimates.known & np.vstack([features.listed[:1], features.listed]))


def market_shares(assets: NDArray[np.bool_]) -> Floats:
    """Return each asset's share of a market that holds the same amount of each of these assets."""
    return np.asarray(assets / np.maximum(counts(assets), 1)[:, np.newaxis])


def market_means(tables: Floats, assets: NDArray[np.bool_]) -> Floats:
    return np.asarray(np.einsum("...ta,ta->...t", tables, market_shares(assets)))


class Responses(NamedTuple):
    """How each of the signals that count is turned into its part of the forecast, at a typical size of 1."""

    signals: tuple[int, ...]
    weights: Floats
    """For each signal, the weights of the terms' relative parts, and then those of their market parts."""
    slopes: Floats
    """For each signal and each asset, a further weight on its level."""

    def applied(self, features: Features) -> Features:
        """Return features in which each signal's level is its part of the forecast.

        Each signal's change becomes its value less its shortest average.
        """
        weights, slopes = np.ascontiguousarray(self.weights), np.ascontiguousarray(self.slopes)
        shares = market_shares(counted(features))
        state = terms_of(features).parts(np.array(self.signals, np.intp), weights, slopes, shares)
        return features.with_signals(
            estimates=features.estimates._replace(state=state),
            live_fractions=features.live_fractions[list(self.signals)],
            averages=None,
            terms=None,
        )
