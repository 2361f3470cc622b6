"""The running sums from which a response is learned.

Each signal has its terms' relative parts, and then their market parts.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._kernels.terms import Products
from lintrade._models.covariance import RiskModel
from lintrade._study.features.features import Features
from lintrade._study.features.terms import MARKET, RELATIVE, TERMS, counted
from lintrade._study.forecast.observations import Observations, Observer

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

    def __init__(self, signals: int, assets: int, half_life: float, later_fills: bool) -> None:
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
        self._lagged = np.zeros((signals * TERMS, assets)) if later_fills else None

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

    def add(
        self, features: Features, observed: Observations, observer: Observer, correlations: RiskModel
    ) -> None:
        """Take in the next rows."""
        self._gram = None
        terms = Products(features, self._lagged)
        # The move across a delisting has no terms to go with.
        known = observer.when_placed("counted", counted(features)[:-1])
        if not known.all():
            observed = observed._replace(returns=np.where(known, observed.returns, np.nan), known=known)
        periods = [slice(start, start + _PERIOD) for start in range(0, len(features), _PERIOD)]
        found = [terms.period(own.whitener(correlations), own.returns) for own in map(observed.take, periods)]
        means, before = terms.means.T, observer.when_placed("means", terms.means[:-1]).T
        for period, (gram, crossed, by_asset, moments) in zip(periods, found, strict=True):
            fading = self._decay ** len(crossed)
            for sums in (self._products, self.scores, self.squared_scores, *self.by_asset, *self.moments):
                np.multiply(sums, fading, out=sums)
            self.rows = self.rows * fading + int((~np.isnan(observed.returns[period])).any(axis=1).sum())
            self._add_returns(_symmetric(gram), crossed.T, before[:, period])
            for total, part in zip(self.by_asset, by_asset, strict=True):
                total += part
            counts = terms.counts[:-1][period]
            self._add_moments(moments, means[:, :-1][:, period], means[:, 1:][:, period], counts)
            self.cells = self.cells * fading + int(counts.sum())

    def _add_returns(self, gram: Floats, crossed: Floats, means: Floats) -> None:
        """A market part is one number a row times the same table of ones, so it needs only sums with that."""
        signals = len(self.scores)
        (with_ones, with_returns), (ones_with_ones, ones_with_returns) = crossed[:, :-1], crossed[:, -1]
        products = np.array([gram, with_ones @ means.T, (means * ones_with_ones) @ means.T])
        self._products += products
        common = means * ones_with_returns
        by_row = np.array([with_returns - common, common]).reshape(2, signals, TERMS, -1).swapaxes(0, 1)
        scores = by_row.sum(axis=3).reshape(signals, -1)
        self.scores += scores
        self.squared_scores += (by_row**2).sum(axis=3).reshape(signals, -1)
        own = _in_parts(*np.einsum("pkikj->pkij", products.reshape(3, signals, TERMS, signals, TERMS)))
        grams = own.transpose(2, 0, 3, 1, 4).reshape(signals, 2 * TERMS, 2 * TERMS)
        self.periods.append(Period(means.shape[1], scores, grams))

    def _add_moments(self, whole: Floats, now: Floats, later: Floats, counts: Floats) -> None:
        """Take in the products of whole terms, on rows that have these means and `counts` of assets."""
        now, later = (means.reshape(len(self.scores), TERMS, -1) for means in (now, later))
        for total, products, means in zip(
            self.moments, (_symmetric(whole[:, 0]), whole[:, 1]), (now, later), strict=True
        ):
            market = means @ (now * counts).swapaxes(1, 2)
            total[:, RELATIVE] += products - market
            total[:, MARKET] += market


def _symmetric(lower: Floats) -> Floats:
    """Return the matrices of which these are the lower triangles."""
    return np.asarray(np.where(lower == 0, lower.swapaxes(-1, -2), lower))
