"""Fits in which a signal may count only in the direction that the caller has fixed.

A signal that the data contradicts is left out, and the others are fitted again without it. Each signal's sign
is +1, -1, or 0 if it is free.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from lintrade._base.checks import Floats
from lintrade._study.features.terms import LEVEL, RELATIVE
from lintrade._study.forecast.learned import Learned
from lintrade._study.forecast.regression import PooledRegression
from lintrade._study.forecast.sums import TermSums

Fit = TypeVar("Fit")


def direct_within_signs(sums: PooledRegression, signs: Sequence[int]) -> tuple[Floats, Floats]:
    """Return the posterior mean and covariance of the weights, of which none has the wrong sign."""

    def fit(kept: list[int]) -> tuple[tuple[Floats, Floats], Floats]:
        weights, covariance = np.zeros(sums.signals), np.zeros((sums.signals, sums.signals))
        if kept:
            weights[kept], covariance[np.ix_(kept, kept)] = sums.of_signals(kept).posterior()
        return (weights, covariance), -weights * signs

    return _without_contradicted(fit, sums.signals)


def learned_within_signs(
    sums: TermSums, sparse: Sequence[bool], year: float, signs: Sequence[int]
) -> Learned:
    """Return a learned fit in which a signal with a sign has that sign on each term, in each asset."""
    if not any(signs):
        return Learned.of(sums, sparse, year)

    def fit(kept: list[int]) -> tuple[Learned, Floats]:
        learned = Learned.of_nothing(sums, sparse)
        if kept:
            learned = learned.with_signals(
                kept, Learned.of(sums.of_signals(kept), np.take(sparse, kept), year)
            )
        return _clipped(learned, sums, signs)

    return _without_contradicted(fit, len(signs))


def _without_contradicted(fit: Callable[[list[int]], tuple[Fit, Floats]], signals: int) -> Fit:
    """Leave out signals until none is contradicted. `fit` also says by how much each one is, if by over 0.

    Only the worse half go at a time, since a signal may turn the right way once its near copy has gone.
    """
    kept = list(range(signals))
    while True:
        found, wrong = fit(kept)
        if not (count := np.count_nonzero(wrong > 0)):
            return found
        kept = sorted(set(kept).difference(np.argsort(-wrong)[: (count + 1) // 2].tolist()))


def _clipped(learned: Learned, sums: TermSums, signs: Sequence[int]) -> tuple[Learned, Floats]:
    """Give each signal the weights of its own sign whose forecast is nearest to the fitted one.

    A signal is contradicted by as much as that takes from its forecast's variance beyond a half.
    """
    from scipy.optimize import nnls

    weights, slopes, wrong = learned.weights.copy(), learned.slopes.copy(), np.zeros(len(signs))
    grams = np.einsum("kikj->kij", sums.gram.reshape(*sums.scores.shape, *sums.scores.shape))
    for k in np.flatnonzero(np.multiply(signs, weights.any(axis=(1, 2)) | slopes.any(axis=1))).tolist():
        # The ridge keeps a term that the book hedges away at its fitted weight.
        root = np.linalg.cholesky(grams[k] + (1e-6 * grams[k].trace() + 1e-200) * np.eye(len(grams[k]))).T
        root /= root.max()
        fitted = root @ weights[k].ravel() * signs[k]
        clipped = nnls(root, fitted, maxiter=1000)[0]
        weights[k] = signs[k] * clipped.reshape(2, -1)
        slopes[k] = signs[k] * np.maximum(signs[k] * slopes[k], -abs(weights[k, RELATIVE, LEVEL]))
        wrong[k] = (0.5 * fitted @ fitted - np.sum((root @ clipped) ** 2)) * grams[k].max()
    learned = learned._replace(weights=weights, slopes=slopes)
    return learned, np.maximum(wrong, -learned.next_row * signs)
