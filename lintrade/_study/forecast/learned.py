"""The fit of ``response="learned"``: from the running sums to each signal's response, and their forecast."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lintrade._base.checks import Floats
from lintrade._study.features.features import Features
from lintrade._study.features.terms import LEVEL, POOLED, RELATIVE, TERMS, Responses
from lintrade._study.forecast import variation
from lintrade._study.forecast.mixture import sparse_posterior
from lintrade._study.forecast.regression import Forecast, Transitions
from lintrade._study.forecast.sums import Moments, TermSums

_NEGLIGIBLE = 0.002  # of the forecast's variance, for a signal to be left out
_DYNAMICS_WORK = 3e8  # products, beyond which the VAR is fitted on less of the history


class Learned(NamedTuple):
    """What a fit has learned of every signal. Each array starts with an axis over them."""

    weights: Floats
    """The weights of the terms' relative and market parts in units of risk, as (signals, 2, terms)."""
    covariances: Floats
    chances: Floats
    slopes: Floats
    moments: Moments
    """The mean products of each part's terms."""
    units: Floats
    """The term that one unit of the signal is measured by."""
    sizes: Floats
    """The variance of the weight of each signal's part of the forecast, relative to its square."""

    @classmethod
    def of_nothing(cls, sums: TermSums, sparse: ArrayLike) -> Learned:
        """Return the fit in which no signal counts."""
        signals, size = sums.scores.shape
        return cls(
            weights=np.zeros((signals, 2, TERMS)),
            covariances=np.zeros((signals, size, size)),
            chances=np.zeros(signals),
            slopes=np.zeros(sums.by_asset.scores.shape),
            moments=Moments._make(total / max(sums.cells, 1.0) for total in sums.moments),
            units=np.eye(TERMS)[np.where(sparse, POOLED, LEVEL)],
            sizes=np.zeros(signals),
        )

    def with_signals(self, places: Sequence[int], fit: Learned) -> Learned:
        """Return this fit, with the signals at some places taken from a `fit` of those alone."""
        merged = {
            x: getattr(self, x).copy() for x in ("weights", "covariances", "chances", "slopes", "sizes")
        }
        for name, values in merged.items():
            values[places] = getattr(fit, name)
        return self._replace(**merged)

    @classmethod
    def of(cls, sums: TermSums, sparse: ArrayLike, year: float) -> Learned:
        signals, rows, blank = len(sums.scores), max(sums.rows, 1.0), cls.of_nothing(sums, sparse)
        moments, noise = blank.moments, _noise(sums)
        posterior = sparse_posterior(sums.gram, sums.scores, noise, moments.same_row, rows, year)
        if sums.rows:
            posterior = variation.drifted(sums, posterior, noise, year)
        weights = posterior.weights
        levels = np.tile(np.eye(TERMS)[LEVEL], (signals, 2))
        pull = np.einsum("kikj,kj->ki", sums.gram.reshape(*weights.shape, *weights.shape), weights)
        doubt = np.einsum("ki,kij,kj->k", pull, posterior.covariances, pull)
        slopes, differing = variation.slopes_by_asset(sums, posterior, levels, year)
        power = (pull * weights).sum(axis=1) + (sums.by_asset.squares * slopes**2).sum(axis=1)
        return blank._replace(
            weights=weights.reshape(signals, 2, TERMS),
            covariances=posterior.covariances,
            chances=np.maximum(posterior.chances, differing) * moments.same_row.any(axis=(1, 2, 3)),
            slopes=slopes,
            sizes=doubt / np.maximum(power**2, 1e-300),
        )

    @property
    def variances(self) -> Floats:
        """The variances of the relative part and the market part of each signal's forecast."""
        moments = self.moments.same_row
        found = np.einsum("kpi,kpij,kpj->kp", self.weights, moments, self.weights).clip(0.0)
        found[:, RELATIVE] += moments[:, RELATIVE, LEVEL, LEVEL].clip(0.0) * (self.slopes**2).mean(axis=1)
        return np.asarray(found)

    def loadings(self, rows: int) -> Floats:
        """Return the terms that one unit of each signal implies on its row and the next ones, by a VAR."""
        now, later = self.moments.same_row, self.moments.next_row
        state = now @ self.units[:, np.newaxis, :, np.newaxis]
        state /= np.maximum(np.einsum("kpi,ki->k", state[..., 0], self.units), 1e-300)[:, None, None, None]
        if rows == 1:
            return np.asarray(state.reshape(len(now), 1, -1))
        scale = np.sqrt(np.maximum(np.einsum("kpii->ki", now), 1e-300))[:, np.newaxis, np.newaxis]
        outer = scale * scale.swapaxes(2, 3)
        transition = (
            (later / outer) @ np.linalg.inv(now / outer + 1e-6 * np.eye(TERMS)) * scale.swapaxes(2, 3) / scale
        )
        transition /= np.maximum(abs(np.linalg.eigvals(transition)).max(axis=2), 1.0)[..., None, None]
        found = [state]
        for _ in range(rows - 1):
            found.append(transition @ found[-1])
        return np.stack(found, axis=1).reshape(len(now), rows, -1)

    @property
    def next_row(self) -> Floats:
        """What one unit of each signal predicts for the next row, in volatilities."""
        return np.asarray(
            np.einsum("ki,ki->k", self.loadings(1)[:, 0], self.weights.reshape(len(self.weights), -1))
        )

    def forecast(
        self, history: Sequence[Features], places: Sequence[int]
    ) -> tuple[Responses, Forecast, list[Features]]:
        """Return the responses of the signals that matter, with the forecast and `history` in them.

        The signals have these `places` in the features.
        """
        variances = self.variances.sum(axis=1)
        kept = np.flatnonzero(variances >= min(_NEGLIGIBLE, 0.2 / len(variances)) * variances.sum())
        kept = kept if variances.any() else kept[:1]
        sizes = np.sqrt(variances[kept])
        divisors = np.where(sizes > 0, sizes, 1.0)
        responses = Responses(
            tuple(places[k] for k in kept.tolist()),
            self.weights[kept] / divisors[:, None, None],
            self.slopes[kept] / divisors[:, None],
        )
        history = [responses.applied(features) for features in history]
        transitions = Transitions(len(kept), decay=1.0, of_changes=False)
        blocks = max(int(_DYNAMICS_WORK / (4 * len(kept)) ** 2 / max(x.returns.size for x in history)), 2)
        for features in history[-blocks:]:
            transitions.add(features, *features.runs())
        covariance = np.diag(np.minimum(self.sizes[kept], 1e6) * sizes**2)
        return responses, transitions.forecast(sizes, covariance), history


def _noise(sums: TermSums) -> Floats:
    """Return how much noisier the scores are than the correlations say, for each signal and part."""
    shape = len(sums.scores), 2, TERMS
    expected, found = sums.gram.diagonal().reshape(shape), sums.squared_scores.reshape(shape)
    varies = expected > 1e-9 * expected.sum(axis=1, keepdims=True)
    ratios = np.divide(found, expected, out=np.ones(shape), where=varies).mean(axis=2)
    return np.repeat((sums.rows * ratios + 20) / (sums.rows + 20), TERMS, axis=1)
