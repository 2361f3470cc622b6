"""The assets' correlations, as a few factors."""

from __future__ import annotations

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base import checks
from lintrade._base.assets import Assets
from lintrade._base.checks import Floats
from lintrade._models.covariance import RiskModel, risk_model_of
from lintrade._study.features.features import products
from lintrade._study.market import arrays

_WINDOW_PERIODS = 260
_MOST_FACTORS = 10
_WHOLE_SPECTRUM = 150  # rows of a matrix, up to which a partial one would not repay importing SciPy
# Correlations change, and an optimiser leans hardest on the ones that are overstated.
_SHRINKAGE = 0.5
# Assets without a history are taken to have this correlation with each other, beyond the common factors'.
_NEW_ASSETS_CORRELATION = 0.25


def read_correlations(covariance: Any, assets: Assets) -> RiskModel | None:
    """Return the correlations of the argument `covariance`, or None if they are to be fitted."""
    if isinstance(covariance, str):
        fitted = checks.choice("covariance", covariance, ("fitted", "independent")) == "fitted"
        return None if fitted else RiskModel.independent(assets.count)
    model, names = risk_model_of(covariance)
    model = model.for_assets(names, assets)
    sizes = model.volatilities
    if (model.specific < 1e-7 * sizes**2).any():
        raise ValueError(
            "covariance is singular, so it would promise portfolios without risk; shrink it, or use 'fitted'"
        )
    matrix = None if model.matrix is None else model.matrix / np.outer(sizes, sizes)
    return RiskModel(model.factors / sizes, matrix, model.specific / sizes**2, np.ones(assets.count))


class RollingCorrelations:
    """A factor model of returns summed over a `period` of rows, since markets close at different hours."""

    def __init__(self, period: int, assets: int) -> None:
        self.period, self._unfinished = period, np.empty((0, assets))
        self._sums: deque[Floats] = deque(maxlen=_WINDOW_PERIODS)

    def add(self, returns: Floats) -> None:
        """Take in the standardised returns of the next rows."""
        returns = np.concatenate([self._unfinished, returns])
        whole = len(returns) - len(returns) % self.period
        periods, self._unfinished = (
            returns[:whole].reshape(-1, self.period, returns.shape[1]),
            returns[whole:].copy(),
        )
        if np.isnan(sums := periods.sum(axis=1)).any():
            sums = np.where(np.isnan(periods).all(axis=1), np.nan, np.nansum(periods, axis=1))
        self._sums.extend(sums)

    def fit(self) -> RiskModel:
        sums = np.array(self._sums).reshape(-1, self._unfinished.shape[1])
        seen = ~np.isnan(sums)
        counts, sums = arrays.counts(seen.T), arrays.only(seen, sums)
        sums /= np.sqrt(np.maximum(np.einsum("ta,ta->a", sums, sums), 1e-300) / np.maximum(counts, 1))
        factors = np.empty((0, len(counts)))
        if (counts > 0).sum() > 1:
            # Each asset has unit variance over its own periods, so a short history weighs less in all.
            periods, assets = int(seen.any(axis=1).sum()), counts.sum() / counts.max()
            # Noise alone stays below this, the edge of the Marchenko-Pastur law.
            chance = (math.sqrt(periods) + math.sqrt(assets)) ** 2
            paths = _leading(sums, chance) * math.sqrt(periods)
            power = (paths**2).T @ seen
            factors = paths.T @ sums / np.sqrt(np.maximum(power * counts, 1e-300)) * (counts / (counts + 10))
            factors *= math.sqrt(1 - _SHRINKAGE) / np.maximum(np.linalg.norm(factors, axis=0), 1.0)
        factors = _with_prior_for_new_assets(factors, counts)
        return RiskModel(
            np.ascontiguousarray(factors), None, 1 - (factors**2).sum(axis=0), np.ones(len(counts))
        )


def _with_prior_for_new_assets(factors: Floats, counts: NDArray[np.intp]) -> Floats:
    """Make up what a short history takes from an asset's loadings, lest it count as a diversifier.

    It gets that share of the established assets' mean loadings, and of a factor that the new ones share.
    """
    reliability = counts / (counts + 10)
    new = 2 * counts < counts.max()
    if not new.any():
        return factors
    unknown = np.where(new, 1 - reliability / reliability.max(), 0.0)
    mean = factors[:, ~new].mean(axis=1, keepdims=True)
    return np.vstack([factors + unknown * mean, np.sqrt(_NEW_ASSETS_CORRELATION * unknown)])


def _leading(table: Floats, least: float) -> Floats:
    """Return the left vectors whose squared singular values exceed `least`, or else the first one alone."""
    tall = len(table) > table.shape[1]
    gram = products(list(np.ascontiguousarray(table.T if tall else table)[:, np.newaxis]))
    if len(gram) > _WHOLE_SPECTRUM:
        from scipy.linalg import eigh

        eigenvalues, vectors = eigh(gram, subset_by_value=(least, np.inf), check_finite=False)
        if not len(eigenvalues):
            eigenvalues, vectors = eigh(gram, subset_by_index=[len(gram) - 1] * 2, check_finite=False)
    else:
        eigenvalues, vectors = np.linalg.eigh(gram)
    count = min(max(int(np.count_nonzero(eigenvalues > least)), 1), _MOST_FACTORS)
    eigenvalues, vectors = eigenvalues[::-1][:count], vectors[:, ::-1][:, :count]
    return np.asarray(table @ vectors / np.sqrt(np.maximum(eigenvalues, 1e-300)) if tall else vectors)


class Whitening(NamedTuple):
    """A root of the inverse of the correlations between some of the assets.

    It takes a row x to ``y - y @ axes @ shrunk``, where ``y = x * scales``.
    Unlike a Cholesky root, it keeps each asset in its place, and their order does not matter.
    """

    scales: Floats
    axes: Floats
    shrunk: Floats
    """Each axis, as a row, times the share of it that is taken off."""

    @classmethod
    def of(cls, correlations: RiskModel, present: NDArray[np.bool_]) -> Whitening:
        if correlations.matrix is None:
            scales = correlations.specific**-0.5
            axes, sizes, _ = np.linalg.svd((correlations.factors * present * scales).T, full_matrices=False)
            return cls(scales, axes, (axes * (1 - (1 + sizes**2) ** -0.5)).T.copy())
        axes = np.zeros((len(present), present.sum()))
        variances, axes[present] = np.linalg.eigh(correlations.matrix[np.ix_(present, present)])
        least = variances.min(initial=1.0)
        return cls(np.full(len(present), least**-0.5), axes, (axes * (1 - np.sqrt(least / variances))).T)
