"""One regression over all assets, and a VAR of its signals, from running sums."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._models.covariance import RiskModel
from lintrade._study.features.features import Features, Run, products
from lintrade._study.features.state import RUN_ROWS
from lintrade._study.forecast.correlations import Whitening
from lintrade._study.forecast.observations import Observations, Observer
from lintrade._study.market.arrays import counts

_CLUSTER = RUN_ROWS  # rows whose errors may be correlated, across all assets; no run ends within one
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
    shock: float
    """The size of the forecast's change from one row to the next."""

    def among(self, places: Sequence[int], signals: int) -> Forecast:
        """Return the same forecast for a state of more `signals`, in which its own have these `places`."""
        if list(places) == list(range(signals)):
            return self
        levels = np.eye(signals)[list(places)]
        state = np.kron(np.eye(2), levels)
        return self._replace(
            weights=self.weights @ levels,
            covariance=levels.T @ self.covariance @ levels,
            transition=state.T @ self.transition @ state,
            moments=state.T @ self.moments @ state,
        )


class Transitions:
    """Running sums for the VAR(1) of the state, whose first half is the signals' levels.

    If the second half is made `of_changes` in those levels, it follows from them. Otherwise it is fitted too.
    """

    def __init__(self, signals: int, decay: float, of_changes: bool = True) -> None:
        self._size, self._fitted, self._decay = 2 * signals, signals * (2 - of_changes), decay
        self._gram = np.zeros((self._size + self._fitted,) * 2)
        """The sums of products among the state's tables and the next row's fitted tables."""
        self._count = 0.0

    def of_signals(self, places: Sequence[int]) -> Transitions:
        """Return the sums of some of the signals alone."""
        tables = np.arange(len(self._gram)).reshape(-1, self._size // 2)[:, places].ravel()
        other = Transitions(len(places), self._decay, of_changes=self._fitted < self._size)
        other._gram, other._count = self._gram[np.ix_(tables, tables)], self._count
        return other

    def fade(self, rows: int) -> None:
        self._gram *= self._decay**rows
        self._count *= self._decay**rows

    def add(self, features: Features, run: Run) -> None:
        before, now, rows = features.before, features.now, run.rows
        paired = now.updated[rows] & before.known[rows] & now.known[rows]
        self._gram += products([*run.state[:, :-1], *run.now[: self._fitted]], paired)
        self._count += np.count_nonzero(paired)

    def forecast(self, weights: Floats, covariance: Floats) -> Forecast:
        size, count, gram = self._size, len(weights), self._gram / max(self._count, 1.0)
        moments = gram[:size, :size]
        scale = np.sqrt(np.where(moments.diagonal() > 0, moments.diagonal(), 1.0))
        ridged = moments / np.outer(scale, scale) + 1e-6 * np.eye(size)
        transition = (np.linalg.solve(ridged, gram[:size, size:] / scale[:, None]) / scale[:, None]).T
        change = np.zeros(len(gram))
        if self._fitted < size:
            transition = np.vstack([transition, transition - np.eye(count, size)])
            change[count:size] = weights
        else:
            change[:count], change[size : size + count] = -weights, weights
        transition /= max(float(abs(np.linalg.eigvals(transition)).max()), 1.0)
        return Forecast(
            weights, covariance, transition, moments, math.sqrt(max(float(change @ gram @ change), 0.0))
        )


class PooledRegression:
    """Running sums for the regression of returns on signals, and for the signals' VAR."""

    def __init__(self, signals: int, half_life: float, with_dynamics: bool = True) -> None:
        """Without dynamics there is no VAR, and so only a `posterior`."""
        self._with_dynamics = with_dynamics
        self.signals, self.decay, self.rows = signals, 0.5 ** (1 / half_life), 0
        self._assets = 1
        self._cluster_ends: list[Floats] = []
        self._clusters: list[Floats] = []
        """For each cluster of rows, the Gram matrix of the signals and the next return; in stacks."""
        self._transitions = Transitions(signals, self.decay)

    def __copy__(self) -> PooledRegression:
        other = object.__new__(PooledRegression)
        vars(other).update(vars(self), _transitions=copy.deepcopy(self._transitions))
        other._cluster_ends, other._clusters = list(self._cluster_ends), list(self._clusters)
        return other

    def of_signals(self, places: Sequence[int]) -> PooledRegression:
        """Return the sums of some of the signals alone, which are only to be read."""
        if list(places) == list(range(self.signals)):
            return self
        other, tables = copy.copy(self), [*places, self.signals]
        other.signals, other._transitions = len(places), self._transitions.of_signals(places)
        other._clusters = [np.concatenate(self._clusters)[:, tables][:, :, tables]]
        return other

    def add(
        self, features: Features, observed: Observations, observer: Observer, correlations: RiskModel
    ) -> None:
        """Take in the next rows."""
        count, seen = len(features), ~np.isnan(observed.returns)
        whitening = Whitening.of(correlations, np.asarray(seen.any(axis=0)))
        self._transitions.fade(count)
        for run in features.runs():
            levels = observer.when_placed("levels", run.state[: self.signals, :-1])
            own = observed.take(run.rows)
            self._clusters.append(own.whitener(whitening).grams([*levels, own.returns], _CLUSTER))
            if self._with_dynamics:
                self._transitions.add(features, run)
        self._cluster_ends.append(self.rows + np.minimum(np.arange(0, count, _CLUSTER) + _CLUSTER, count))
        self.rows += count
        self._assets = max(self._assets, int(counts(seen).max()))

    def forecast(self, weights: Floats, covariance: Floats) -> Forecast:
        """Return the forecast that has these weights, with the VAR of the rows so far."""
        return self._transitions.forecast(weights, covariance)

    def posterior(self) -> tuple[Floats, Floats]:
        """Return the weights' posterior mean and covariance.

        The prior is N(0, size² / assets) for each weight, averaged over `_PRIOR_SIZES` by their evidence. The
        errors of the least-squares estimate are clustered by rows.
        """
        count, ages = self.signals, self.rows - np.concatenate(self._cluster_ends)
        clusters = np.concatenate(self._clusters) * (self.decay**ages)[:, None, None]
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
