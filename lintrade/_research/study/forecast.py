"""One regression over all assets, and the motion of its signals, from running sums."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._models.covariance import Split
from lintrade._research.study.correlations import whiten
from lintrade._research.study.feed import Rows

_CLUSTER = 21  # rows whose errors may be correlated, across all assets
# The sizes that a weight may have before the data is seen, in volatilities a row for each unit of signal,
# times the root of the number of assets. On daily rows, the least makes a book whose Sharpe ratio is 0.05.
_PRIOR_SIZES = np.geomspace(3e-3, 30, 41)


class Forecast(NamedTuple):
    weights: Floats
    covariance: Floats
    """Of the weights' errors."""
    transition: Floats
    """Of the state: the signals and their last changes."""
    moments: Floats
    """The state's second moments."""


class Sums:
    def __init__(self, signals: int, half_life: float) -> None:
        self.signals, self.decay, self.rows = signals, 0.5 ** (1 / half_life), 0
        self._assets = 1
        self._ends: list[Floats] = []
        self._clusters: list[Floats] = []
        """For each cluster, the products of the signals and the move that followed."""
        self._motion, self._pairs = np.zeros((3 * signals, 3 * signals)), 0.0

    def add(self, rows: Rows, correlations: Split, exposures: Floats | None) -> None:
        """The regression weighs the assets as the book will: what it hedges away must not set the weights."""
        count, moves, state = self.signals, rows.moves.T, rows.state.swapaxes(1, 2)
        seen = ~np.isnan(moves)
        tables = [*state[:count, :, :-1], moves]
        tables += (
            [] if exposures is None else [row[:, np.newaxis] / rows.volatility[:-1].T for row in exposures]
        )
        values = whiten(
            np.array([np.where(seen, table, 0.0) for table in tables]), correlations, seen.sum(axis=1) > 0
        )
        for last in range(len(values) - 1, count, -1):
            size = np.linalg.norm(values[last], axis=0)
            unit = values[last] / np.where(size > 1e-9 * size.max(), size, np.inf)
            values[:last] -= unit * np.einsum("kat,at->kt", values[:last], unit)[:, np.newaxis]
        starts = np.arange(0, seen.shape[1], _CLUSTER)
        self._clusters += [_products(values[: count + 1, :, at : at + _CLUSTER]) for at in starts]
        self._ends.append(self.rows + np.minimum(starts + _CLUSTER, seen.shape[1]))
        self.rows += seen.shape[1]
        self._assets = max(self._assets, int(seen.sum(axis=0).max()))
        paired, fading = (rows.fresh[1:] & rows.known[:-1] & rows.known[1:]).T, self.decay ** seen.shape[1]
        pairs = np.empty((3 * count, *paired.shape))
        np.multiply(state[:, :, :-1], paired, out=pairs[: 2 * count])
        np.multiply(state[:count, :, 1:], paired, out=pairs[2 * count :])
        self._motion, self._pairs = (
            fading * self._motion + _products(pairs),
            fading * self._pairs + int(paired.sum()),
        )

    def fit(self, given: bool) -> Forecast:
        """A `given` forecast has a weight of exactly 1."""
        size = 2 * self.signals
        moments = self._motion[:size, :size] / max(self._pairs, 1.0)
        scale = np.sqrt(np.where(moments.diagonal() > 0, moments.diagonal(), 1.0))
        ridged = moments / np.outer(scale, scale) + 1e-6 * np.eye(size)
        levels = (
            np.linalg.solve(ridged, self._motion[:size, size:] / max(self._pairs, 1.0) / scale[:, None])
            / scale[:, None]
        ).T
        transition = np.vstack([levels, levels - np.eye(self.signals, size)])
        transition /= max(float(abs(np.linalg.eigvals(transition)).max()), 1.0)
        weights, covariance = (np.ones(1), np.zeros((1, 1))) if given else self._posterior()
        return Forecast(weights, covariance, transition, moments)

    def _posterior(self) -> tuple[Floats, Floats]:
        """Under a normal prior around zero, averaged over its sizes by how well each explains the data."""
        count, ages = self.signals, self.rows - np.concatenate(self._ends)
        clusters = np.array(self._clusters) * (self.decay**ages)[:, None, None]
        total = clusters.sum(axis=0)
        strengths, axes = np.linalg.eigh(total[:count, :count])
        axes, strengths = (
            axes[:, strengths > 1e-9 * strengths.max()],
            strengths[strengths > 1e-9 * strengths.max()],
        )
        if not len(strengths):
            return np.zeros(count), np.zeros((count, count))
        estimate = axes.T @ total[:count, count] / strengths
        # Each cluster's pull on the estimate, in units in which independent rows would all pull alike.
        scores = (
            (clusters[:, :count, count] - clusters[:, :count, :count] @ (axes @ estimate))
            @ axes
            / np.sqrt(strengths)
        )
        used = int((clusters[:, count, count] > 0).sum())
        spread = scores.T @ scores * (used / max(used - 1, 1))
        # A few clusters cannot tell a whole matrix, and one alone has no spread at all.
        typical, trust = np.trace(spread) / len(strengths), used / (used + 3 * len(strengths))
        errors = (trust * spread + ((1 - trust) * typical + 1 / used) * np.eye(len(strengths))) / np.sqrt(
            np.outer(strengths, strengths)
        )
        noise, turn = np.linalg.eigh(errors)
        estimate, axes = turn.T @ estimate, axes @ turn
        priors = _PRIOR_SIZES[:, np.newaxis] ** 2 / self._assets
        variances = priors + noise
        evidence = -0.5 * (estimate**2 / variances + np.log(variances)).sum(axis=1)
        odds = np.exp(evidence - evidence.max())
        odds /= odds.sum()
        kept = priors / variances
        mean = odds @ kept * estimate
        departures = kept * estimate - mean
        covariance = np.diag(odds @ kept * noise) + departures.T @ (odds[:, None] * departures)
        return axes @ mean, axes @ covariance @ axes.T


def _products(values: Floats) -> Floats:
    """The sums of the products of each pair of tables."""
    flat = values.reshape(len(values), -1)
    return np.asarray(flat @ flat.T)
