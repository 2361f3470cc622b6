"""One regression over all assets, and a VAR of its signals, from running sums."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._models.covariance import RiskModel
from lintrade._study.features.features import Features
from lintrade._study.forecast.correlations import whiten
from lintrade._study.forecast.observations import Observations

_CLUSTER = 21  # rows whose errors may be correlated, across all assets
# The sizes that a weight may have before the data is seen, in volatilities a row for each unit of signal,
# times the root of the number of assets. On daily rows, the least makes a book whose Sharpe ratio is 0.05.
_PRIOR_SIZES = np.geomspace(3e-3, 30, 41)


class Forecast(NamedTuple):
    """The expected return in units of risk is ``weights · levels``, and the state follows a VAR(1)."""

    weights: Floats
    covariance: Floats
    """The covariance of the weights' errors."""
    transition: Floats
    """The VAR's matrix, for the state: the signals' levels and then their last changes."""
    moments: Floats
    """The state's second moments."""


class PooledRegression:
    """Running sums for the regression of returns on signals, and for the signals' VAR."""

    def __init__(self, signals: int, half_life: float) -> None:
        self.signals, self.decay, self.rows = signals, 0.5 ** (1 / half_life), 0
        self._assets = 1
        self._cluster_ends: list[Floats] = []
        self._clusters: list[Floats] = []
        """For each cluster of rows, the Gram matrix of the signals and the return that followed."""
        self._transitions = np.zeros((3 * signals, 3 * signals))
        """The Gram matrix of the state and the next row's levels."""
        self._transition_count = 0.0

    def add(self, features: Features, observed: Observations, correlations: RiskModel) -> None:
        """Take in the next rows."""
        self._add_returns(observed, correlations)
        self._add_transitions(features)

    def _add_returns(self, observed: Observations, correlations: RiskModel) -> None:
        """Weigh the assets as the book will, by generalised least squares without the neutral exposures.

        What the book hedges away must not set the weights.
        """
        count, before, returns, rows = (
            self.signals,
            observed.before,
            observed.returns.T,
            len(observed.returns),
        )
        seen = ~np.isnan(returns)
        tables = [*before.levels.swapaxes(1, 2), returns]
        tables += [(table / before.volatility).T for table in observed.exposures]
        values = whiten(
            np.array([np.where(seen, table, 0.0) for table in tables]), correlations, seen.sum(axis=1) > 0
        )
        for last in range(len(values) - 1, count, -1):  # project each exposure out, row by row
            size = np.linalg.norm(values[last], axis=0)
            unit = values[last] / np.where(size > 1e-9 * size.max(), size, np.inf)
            values[:last] -= unit * np.einsum("kat,at->kt", values[:last], unit)[:, np.newaxis]
        starts = np.arange(0, rows, _CLUSTER)
        self._clusters += [_gram(values[: count + 1, :, at : at + _CLUSTER]) for at in starts]
        self._cluster_ends.append(self.rows + np.minimum(starts + _CLUSTER, rows))
        self.rows += rows
        self._assets = max(self._assets, int(seen.sum(axis=0).max()))

    def _add_transitions(self, features: Features) -> None:
        count, before, now = self.signals, features.before, features.now
        paired, fading = (now.updated & before.known & now.known).T, self.decay ** len(features)
        pairs = np.empty((3 * count, *paired.shape))
        np.multiply(before.state.swapaxes(1, 2), paired, out=pairs[: 2 * count])
        np.multiply(now.levels.swapaxes(1, 2), paired, out=pairs[2 * count :])
        self._transitions = fading * self._transitions + _gram(pairs)
        self._transition_count = fading * self._transition_count + int(paired.sum())

    def fit(self, given: bool) -> Forecast:
        """Fit on the rows so far. A forecast that is `given` has a weight of exactly 1."""
        size = 2 * self.signals
        moments = self._transitions[:size, :size] / max(self._transition_count, 1.0)
        scale = np.sqrt(np.where(moments.diagonal() > 0, moments.diagonal(), 1.0))
        ridged = moments / np.outer(scale, scale) + 1e-6 * np.eye(size)
        levels = (
            np.linalg.solve(
                ridged, self._transitions[:size, size:] / max(self._transition_count, 1.0) / scale[:, None]
            )
            / scale[:, None]
        ).T
        transition = np.vstack([levels, levels - np.eye(self.signals, size)])
        transition /= max(float(abs(np.linalg.eigvals(transition)).max()), 1.0)
        weights, covariance = (np.ones(1), np.zeros((1, 1))) if given else self._posterior()
        return Forecast(weights, covariance, transition, moments)

    def _posterior(self) -> tuple[Floats, Floats]:
        """Return the weights' posterior mean and covariance.

        The prior is N(0, size² / assets) for each weight, averaged over `_PRIOR_SIZES` by their evidence. The
        errors of the least-squares estimate are clustered by rows.
        """
        count, ages = self.signals, self.rows - np.concatenate(self._cluster_ends)
        clusters = np.array(self._clusters) * (self.decay**ages)[:, None, None]
        total = clusters.sum(axis=0)
        eigenvalues, axes = np.linalg.eigh(total[:count, :count])
        axes, eigenvalues = (
            axes[:, eigenvalues > 1e-9 * eigenvalues.max()],
            eigenvalues[eigenvalues > 1e-9 * eigenvalues.max()],
        )
        if not len(eigenvalues):
            return np.zeros(count), np.zeros((count, count))
        estimate = axes.T @ total[:count, count] / eigenvalues
        # Each cluster's score, scaled so that independent rows would give the scores a spherical spread.
        scores = (
            (clusters[:, :count, count] - clusters[:, :count, :count] @ (axes @ estimate))
            @ axes
            / np.sqrt(eigenvalues)
        )
        used = int((clusters[:, count, count] > 0).sum())
        spread = scores.T @ scores * (used / max(used - 1, 1))
        # Few clusters cannot estimate a whole matrix, so it is shrunk towards a multiple of the identity.
        typical, trust = np.trace(spread) / len(eigenvalues), used / (used + 3 * len(eigenvalues))
        errors = (trust * spread + ((1 - trust) * typical + 1 / used) * np.eye(len(eigenvalues))) / np.sqrt(
            np.outer(eigenvalues, eigenvalues)
        )
        noise, turn = np.linalg.eigh(errors)
        estimate, axes = turn.T @ estimate, axes @ turn
        priors = _PRIOR_SIZES[:, np.newaxis] ** 2 / self._assets
        variances = priors + noise
        evidence = -0.5 * (estimate**2 / variances + np.log(variances)).sum(axis=1)
        odds = np.exp(evidence - evidence.max())
        odds /= odds.sum()
        shrinkage = priors / variances
        mean = odds @ shrinkage * estimate
        departures = shrinkage * estimate - mean
        covariance = np.diag(odds @ shrinkage * noise) + departures.T @ (odds[:, None] * departures)
        return axes @ mean, axes @ covariance @ axes.T


def _gram(values: Floats) -> Floats:
    """Return the sums of the products of each pair of tables."""
    flat = values.reshape(len(values), -1)
    return np.asarray(flat @ flat.T)
