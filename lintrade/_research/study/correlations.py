"""The assets' correlations, as a few factors."""

from __future__ import annotations

import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._models.covariance import Split
from lintrade._research.study.feed import Rows

_PERIODS = 260
_MOST_FACTORS = 10
# Correlations change, and an optimiser leans hardest on the ones that are overstated.
_KEPT = 0.5


class Correlations:
    """From sums of moves over a `period` of rows, since markets close at different hours."""

    def __init__(self, period: int, assets: int) -> None:
        self.period, self._left = period, np.empty((0, assets))
        self._sums: deque[Floats] = deque(maxlen=_PERIODS)

    def add(self, rows: Rows) -> None:
        moves = np.concatenate([self._left, rows.moves])
        whole = len(moves) - len(moves) % self.period
        periods, self._left = moves[:whole].reshape(-1, self.period, moves.shape[1]), moves[whole:]
        self._sums.extend(np.where(np.isnan(periods).all(axis=1), np.nan, np.nansum(periods, axis=1)))

    def fit(self) -> Split:
        sums = np.array(self._sums).reshape(-1, self._left.shape[1])
        seen = ~np.isnan(sums)
        counts, sums = seen.sum(axis=0), np.nan_to_num(sums)
        sums /= np.sqrt(np.maximum((sums**2).sum(axis=0), 1e-300) / np.maximum(counts, 1))
        factors = np.empty((0, len(counts)))
        if (counts > 0).sum() > 1:
            # An asset with a short history has the same say in each period as any other, and less in all.
            strengths, left = _leading(sums)
            periods, assets = int(seen.any(axis=1).sum()), counts.sum() / counts.max()
            beyond_chance = strengths > (math.sqrt(periods) + math.sqrt(assets)) ** 2
            paths = left[:, : min(max(int(beyond_chance.sum()), 1), _MOST_FACTORS)] * math.sqrt(periods)
            power = (paths**2).T @ seen
            factors = paths.T @ sums / np.sqrt(np.maximum(power * counts, 1e-300)) * (counts / (counts + 10))
            factors *= math.sqrt(_KEPT) / np.maximum(np.linalg.norm(factors, axis=0), 1.0)
        return Split(np.ascontiguousarray(factors), None, 1 - (factors**2).sum(axis=0), np.ones(len(counts)))


def _leading(table: Floats) -> tuple[Floats, Floats]:
    """The largest squared singular values and their left vectors, from the smaller of its two squares."""
    tall = len(table) > table.shape[1]
    strengths, vectors = np.linalg.eigh(table.T @ table if tall else table @ table.T)
    strengths, vectors = strengths[::-1][:_MOST_FACTORS], vectors[:, ::-1][:, :_MOST_FACTORS]
    return strengths, table @ vectors / np.sqrt(np.maximum(strengths, 1e-300)) if tall else vectors


def whiten(tables: Floats, correlations: Split, present: NDArray[np.bool_]) -> Floats:
    """Tables of shape (assets, rows), mixed so that the `present` assets' returns would be uncorrelated."""
    if correlations.matrix is not None:
        root = np.linalg.cholesky(correlations.matrix[np.ix_(present, present)])
        return np.asarray(np.linalg.inv(root) @ tables[:, present])
    own = np.sqrt(correlations.specific)[:, np.newaxis]
    tables /= own
    if len(correlations.factors):
        axes, sizes, _ = np.linalg.svd(
            correlations.factors.T * present[:, np.newaxis] / own, full_matrices=False
        )
        tables -= (axes * (1 - (1 + sizes**2) ** -0.5)) @ (axes.T @ tables)
    return tables
