"""The running sums from which a response is learned.

Each signal has its terms' relative parts, and then their market parts.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._kernels import moments
from lintrade._models.covariance import RiskModel
from lintrade._study.features.features import Features
from lintrade._study.features.terms import LEVEL, TERMS, counted, market_means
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
    """For each signal, the sums of the products of its own terms."""


class AssetSums(NamedTuple):
    """Sums over the rows for each signal's level, with shape (signals, assets)."""

    scores: Floats
    """The sums of the level times the return that followed."""
    squares: Floats
    """The sums of the level's square."""
    squared_scores: Floats
    """The sums of the squares of each row's score."""


class Moments(NamedTuple):
    """Unweighted products of each signal's own terms, with shape (signals, parts, terms, terms)."""

    same_row: Floats
    next_row: Floats
    """The products of the next row's terms with this row's."""


def _in_parts(whole: Floats, crossed: Floats, market: Floats) -> Floats:
    """Return the products of the relative and the market parts, on two new first axes."""
    mixed = crossed - market
    return np.array([[whole - mixed - crossed.swapaxes(-1, -2), mixed], [mixed.swapaxes(-1, -2), market]])


class TermSums:
    """The running sums of a regression of returns on terms, both weighed as the book will weigh them."""

    def __init__(self, signals: int, assets: int, half_life: float) -> None:
        size, self._decay = 2 * TERMS, 0.5 ** (1 / half_life)
        self._products = np.zeros((3, signals * TERMS, signals * TERMS))
        """The sums of whole terms times whole terms, whole times market parts, and market times market."""
        self.scores = np.zeros((signals, size))
        """The sums of each term times the return that followed."""
        self.squared_scores = np.zeros((signals, size))
        """The sums of the squares of each row's score, which show the true noise of the scores."""
        self.by_asset = AssetSums(*np.zeros((3, signals, assets)))
        self.moments = Moments(*np.zeros((2, signals, 2, TERMS, TERMS)))
        self.rows, self.cells = 0.0, 0.0
        self.periods: list[Period] = []
        self._gram: Floats | None = None

    def __copy__(self) -> TermSums:
        return self._taken(np.arange(len(self.scores)), list(self.periods))

    def of_signals(self, places: Sequence[int]) -> TermSums:
        """Return the sums of some of the signals alone, which are only to be read."""
        if list(places) == list(range(len(self.scores))):
            return self
        own = np.array(places)
        return self._taken(own, [Period(x.rows, x.scores[own], x.grams[own]) for x in self.periods])

    def _taken(self, places: NDArray[np.intp], periods: list[Period]) -> TermSums:
        other, terms = object.__new__(TermSums), (places[:, np.newaxis] * TERMS + np.arange(TERMS)).ravel()
        vars(other).update(vars(self), periods=periods, _gram=None)
        other._products = self._products[:, terms[:, np.newaxis], terms]
        other.scores, other.squared_scores = self.scores[places], self.squared_scores[places]
        other.by_asset = AssetSums._make(x[places] for x in self.by_asset)
        other.moments = Moments._make(x[places] for x in self.moments)
        return other

    @property
    def gram(self) -> Floats:
        """The sums of the products of all the parts."""
        if self._gram is None:
            signals = len(self.scores)
            parts = _in_parts(*self._products).reshape(2, 2, signals, TERMS, signals, TERMS)
            self._gram = parts.transpose(2, 0, 3, 4, 1, 5).reshape(self.scores.size, -1)
        return self._gram

    def add(self, features: Features, rows: slice, observer: Observer, correlations: RiskModel) -> None:
        """Take in the next rows. This zeroes the features' `terms` where an asset is not counted."""
        self._gram = None
        assets, terms = counted(features), features.terms
        assert terms is not None
        if not assets.all():
            terms *= assets
        flat = terms.reshape(-1, *assets.shape)
        means, counts = market_means(flat, assets), assets.sum(axis=1)
        observed, before = observer.observe(rows, features), observer.when_placed("terms", flat[:, :-1])
        # The move across a delisting has no terms to go with.
        known = observer.when_placed("counted", assets[:-1])
        means_before = observer.when_placed("means", means[:, :-1, np.newaxis])[..., 0]
        observed = observed._replace(returns=only(known, observed.returns, np.nan), known=known)
        for start in range(0, len(features), _PERIOD):
            period = slice(start, start + _PERIOD)
            fading = self._decay ** len(observed.returns[period])
            for sums in (self._products, self.scores, self.squared_scores, *self.by_asset, *self.moments):
                np.multiply(sums, fading, out=sums)
            self.rows, self.cells = self.rows * fading, self.cells * fading
            self._add_returns(before[:, period], means_before[:, period], observed.take(period), correlations)
            with_next = slice(start, start + _PERIOD + 1)
            self._add_moments(flat[:, with_next], means[:, with_next], counts[with_next][:-1])

    def _add_returns(
        self, before: Floats, means: Floats, observed: Observations, correlations: RiskModel
    ) -> None:
        signals = len(self.scores)
        whitening = Whitening.of(correlations, np.asarray((~np.isnan(observed.returns)).any(axis=0)))
        values = as_the_book_weighs(before, observed, whitening, with_ones=True)
        count = len(before)
        terms, returns = values[:count], values[-1]
        # A market part is one number a row times the same table of ones, so only sums with that are needed.
        crossed = (values[:-1].swapaxes(0, 1) @ values[count:].transpose(1, 2, 0)).T
        (with_ones, with_returns), (ones_with_ones, ones_with_returns) = crossed[:, :count], crossed[:, count]
        flat = terms.reshape(len(terms), -1)
        products = np.dot(flat, flat.T), with_ones @ means.T, (means * ones_with_ones) @ means.T
        for total, part in zip(self._products, products, strict=True):
            total += part
        common = means * ones_with_returns
        by_row = np.array([with_returns - common, common]).reshape(2, signals, TERMS, -1).swapaxes(0, 1)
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
        self.by_asset.scores[...] += earned.sum(axis=1)
        self.by_asset.squares[...] += np.einsum("kta,kta->ka", levels, levels)
        self.by_asset.squared_scores[...] += np.einsum("kta,kta->ka", earned, earned)

    def _add_moments(self, terms: Floats, means: Floats, counts: NDArray[np.intp]) -> None:
        """Take in the rows that have these `counts` of assets. The terms and their means have one more."""
        for k in range(len(self.scores)):
            own = slice(k * TERMS, (k + 1) * TERMS)
            whole = moments.grams([*terms[own, :-1], *terms[own, 1:]], None, len(counts))[0, :, :TERMS]
            market = np.vstack([means[own, :-1], means[own, 1:]]) @ (means[own, :-1] * counts).T
            parts = np.array([whole - market, market])
            self.moments.same_row[k] += parts[:, :TERMS]
            self.moments.next_row[k] += parts[:, TERMS:]
        self.cells += int(counts.sum())
