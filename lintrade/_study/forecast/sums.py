"""The running sums from which a response is learned.

Each signal has its terms' relative parts, and then their market parts.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._models.covariance import RiskModel
from lintrade._study.features.features import Estimates, Features
from lintrade._study.features.terms import LEVEL, TERMS, counted, market_means, terms_of
from lintrade._study.forecast.correlations import Whitening
from lintrade._study.forecast.observations import Observations, Observer
from lintrade._study.forecast.regression import as_the_book_weighs
from lintrade._study.market.arrays import only

_PERIOD = 91  # rows


class Period(NamedTuple):
    """Sums over a few months, which do not fade."""

    rows: int
    scores: Floats
    grams: Floats
    """Only those of each signal with itself."""


def _in_parts(whole: Floats, crossed: Floats, market: Floats) -> Floats:
    """Return the products of the relative and the market parts, on two new first axes."""
    mixed = crossed - market
    return np.array([[whole - mixed - crossed.swapaxes(-1, -2), mixed], [mixed.swapaxes(-1, -2), market]])


class TermSums:
    """The regression's sums are over returns and terms that are weighed as the book will weigh them."""

    def __init__(self, signals: int, assets: int, half_life: float) -> None:
        size, self._decay = 2 * TERMS, 0.5 ** (1 / half_life)
        self._products = np.zeros((3, signals * TERMS, signals * TERMS))
        """Of the whole terms with each other, of them with the market parts, and of those with each other."""
        self.scores = np.zeros((signals, size))
        """The sums of each term times the return that followed."""
        self.squared_scores = np.zeros((signals, size))
        """The sums of the squares of each row's score, which show the true noise of the scores."""
        self.by_asset = np.zeros((3, signals, assets))
        """For the level alone: each asset's score, its sum of squares, and its sum of squared scores."""
        self.moments = np.zeros((2, signals, 2, TERMS, TERMS))
        """The plain sums of products of a signal's terms: on one row, and of the next row with that one."""
        self.rows, self.cells = 0.0, 0.0
        self.periods: list[Period] = []

    @cached_property
    def gram(self) -> Floats:
        """The sums of the products of all the parts."""
        signals = len(self.scores)
        parts = _in_parts(*self._products).reshape(2, 2, signals, TERMS, signals, TERMS)
        return parts.transpose(2, 0, 3, 4, 1, 5).reshape(self.scores.size, -1)

    def add(self, features: Features, rows: slice, observer: Observer, correlations: RiskModel) -> None:
        vars(self).pop("gram", None)
        assets = counted(features)
        terms = terms_of(features, range(len(self.scores)))
        if not assets.all():
            terms *= assets
        flat = terms.reshape(-1, *assets.shape)
        estimates = features.estimates._replace(state=flat, known=assets)
        observed, before = observer.observe(rows, features), observer.when_placed("terms", flat[:, :-1])
        # The move across a delisting has no terms to go with.
        known = observer.when_placed("counted", assets[:-1])
        observed = observed._replace(returns=only(known, observed.returns, np.nan), known=known)
        for start in range(0, len(features), _PERIOD):
            period = slice(start, start + _PERIOD)
            fading = self._decay ** len(observed.returns[period])
            for name in ("_products", "scores", "squared_scores", "by_asset", "moments", "rows", "cells"):
                vars(self)[name] *= fading
            self._add_returns(before[:, period], observed.take(period), correlations)
            self._add_moments(estimates.take(slice(start, start + _PERIOD + 1)))

    def _add_returns(self, before: Floats, observed: Observations, correlations: RiskModel) -> None:
        signals, means = len(self.scores), market_means(before, observed.known)
        whitening = Whitening.of(correlations, np.asarray((~np.isnan(observed.returns)).any(axis=0)))
        values = as_the_book_weighs(before, observed, whitening, with_ones=True)
        terms, ones, returns = values[:-2], values[-2], values[-1]
        # A market part is one number a row times the same table of ones, so only sums with that are needed.
        with_ones, with_returns = (np.einsum("kta,ta->kt", values[:-1], table) for table in (ones, returns))
        flat = terms.reshape(len(terms), -1)
        products = np.dot(flat, flat.T), with_ones[:-1] @ means.T, (means * with_ones[-1]) @ means.T
        for total, part in zip(self._products, products, strict=True):
            total += part
        common = means * with_returns[-1]
        by_row = np.array([with_returns[:-1] - common, common]).reshape(2, signals, TERMS, -1).swapaxes(0, 1)
        scores = by_row.sum(axis=3).reshape(signals, -1)
        self.scores += scores
        self.squared_scores += (by_row**2).sum(axis=3).reshape(signals, -1)
        self.rows += int((~np.isnan(observed.returns)).any(axis=1).sum())
        own = _in_parts(
            *(np.einsum("kikj->kij", x.reshape(signals, TERMS, signals, TERMS)) for x in products)
        )
        grams = own.transpose(2, 0, 3, 1, 4).reshape(signals, 2 * TERMS, 2 * TERMS)
        self.periods.append(Period(len(observed.returns), scores, grams))
        levels = terms[LEVEL::TERMS]
        earned = levels * returns
        self.by_asset += [earned.sum(axis=1), *(np.einsum("kta,kta->ka", x, x) for x in (levels, earned))]

    def _add_moments(self, estimates: Estimates) -> None:
        signals, counts = len(self.scores), estimates.known.sum(axis=1)
        terms = estimates.state.reshape(signals, TERMS, *estimates.known.shape)
        means = market_means(estimates.state, estimates.known).reshape(signals, TERMS, -1)
        now, later = (terms[:, :, rows].reshape(signals, TERMS, -1) for rows in (slice(-1), slice(1, None)))
        weighted = (means * counts)[..., :-1].swapaxes(1, 2)
        for lag, (tables, series) in enumerate([(now, means[..., :-1]), (later, means[..., 1:])]):
            market = series @ weighted
            self.moments[lag] += np.stack([tables @ now.swapaxes(1, 2) - market, market], axis=1)
        self.cells += int(counts[:-1].sum())
