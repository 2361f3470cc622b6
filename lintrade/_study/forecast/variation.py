"""How a signal's weight departs from its pooled value: over time, and between assets.

Each is a guess that is averaged over several sizes of departure by their evidence, with most of the prior on
none at all. Signals that are alike see the same departure, and so share it.
"""

from __future__ import annotations

import numpy as np

from lintrade._base.checks import Floats
from lintrade._study.forecast.mixture import Posterior, gram_along
from lintrade._study.forecast.sums import TermSums

# How far a signal's Sharpe ratio wanders in a year. The memory of its weight is about the inverse, in years.
_DRIFTS = np.array([0.0, 0.15, 0.3, 0.6, 1.2, 2.4])
_DRIFT_CHANCES = np.array([0.05, 0.035, 0.02, 0.01, 0.005])
_MOST_STEPS = 60
# The Sharpe ratio that the differences between the assets' weights would add, if they were known.
_SPREADS = np.array([0.0, 0.5, 1.0, 2.0, 4.0, 8.0])
_SPREAD_CHANCES = np.array([0.06, 0.05, 0.03, 0.015, 0.005])


def _chances(evidence: Floats, prior: Floats, counting: Floats) -> Floats:
    """Return each size's chance for each signal. One that seems not to count is less likely to vary."""
    odds = np.maximum(counting, 1 / (len(counting) + 1))[:, np.newaxis] * prior
    logs = evidence + np.log(np.column_stack([1 - odds.sum(axis=1), odds]))
    chances = np.exp(logs - logs.max(axis=1, keepdims=True))
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))


def _own_shares(sums: TermSums, directions: Floats, varying: Floats) -> Floats:
    gram = gram_along(sums.gram, directions)
    alike = gram**2 / np.maximum(np.outer(gram.diagonal(), gram.diagonal()), 1e-300)
    return np.asarray(1 / np.maximum(alike @ varying, 1.0))


def drifted(sums: TermSums, posterior: Posterior, noise: Floats, year: float) -> Posterior:
    """Return the weights as of the last row, by Kalman filters that let each signal's size wander."""
    shapes, count = posterior.shapes, len(sums.periods)
    scaled, starts = shapes / np.sqrt(noise), np.arange(0, count, -(-count // _MOST_STEPS))
    lengths, all_scores, grams = map(np.array, zip(*sums.periods, strict=True))
    by_period = (
        lengths,
        (shapes / noise * all_scores).sum(axis=2),
        ((grams @ scaled[..., np.newaxis])[..., 0] * scaled).sum(axis=2),
    )
    rows, scores, known = (np.add.reduceat(values, starts) for values in by_period)
    explained = (shapes / noise * (sums.gram @ posterior.weights.ravel()).reshape(shapes.shape)).sum(axis=1)
    # The shapes are scaled so that a year of rows has an information of 1.
    misses = scores - known * explained / (sums.rows / year)
    level, evidence = np.zeros((2, len(shapes), len(_DRIFTS)))
    variance = np.ones(level.shape)
    for years, miss, information in zip(
        rows / year, misses[..., np.newaxis], np.maximum(known, 0.0)[..., np.newaxis], strict=True
    ):
        variance += _DRIFTS**2 * years
        surprise, widening = miss - information * level, 1 + information * variance
        evidence += miss * level - 0.5 * (
            information * level**2 - variance * surprise**2 / widening + np.log(widening)
        )
        variance /= widening
        level += variance * surprise
    chances = _chances(evidence, _DRIFT_CHANCES, posterior.chances)[:, 1:]
    # The pooled fit fades old rows, so it has followed part of any change already. A filter adds only the
    # rest: its level less the mean miss under that same fading, which is what the prior shrank away.
    shrunk = ((shapes / noise * sums.scores).sum(axis=1) - explained) / (1 + sums.rows / year)
    changes, doubts = level[:, 1:] - shrunk[:, np.newaxis], variance[:, 1:] - variance[:, :1]
    change, own = (chances * changes).sum(axis=1), _own_shares(sums, shapes, chances.sum(axis=1))
    spread = ((chances * (changes**2 + doubts)).sum(axis=1) - change**2) * own**2
    return posterior._replace(
        weights=posterior.weights + shapes * (change * own)[:, np.newaxis],
        chances=np.maximum(posterior.chances, chances.sum(axis=1)),
        covariances=posterior.covariances + np.einsum("k,ki,kj->kij", spread, shapes, shapes),
    )


def slopes_by_asset(
    sums: TermSums, posterior: Posterior, levels: Floats, year: float
) -> tuple[Floats, Floats]:
    """Return what to add to the weight of each signal's level in each asset, and the chance that it differs.

    `levels` is that direction.
    """
    scores, squares, noise = sums.by_asset
    total = np.maximum(squares.sum(axis=1, keepdims=True), 1e-300)
    misses = scores - squares * scores.sum(axis=1, keepdims=True) / total
    # An asset that has had no returns has only the rounding errors of the whitening, which are no evidence.
    seen = noise > 1e-20 * noise.max(axis=1, keepdims=True)
    precision = np.divide(squares, noise, out=np.zeros(noise.shape), where=seen)
    pulls, known = misses * precision, squares * precision * (1 - squares / total)
    priors = (_SPREADS**2 * sums.rows / year / total)[..., np.newaxis]
    widening = 1 + priors * known[:, np.newaxis]
    evidence = 0.5 * (priors * pulls[:, np.newaxis] ** 2 / widening - np.log(widening)).sum(axis=2)
    chances = _chances(evidence, _SPREAD_CHANCES, posterior.chances)
    slopes = (chances[..., np.newaxis] * priors / widening).sum(axis=1) * pulls
    return slopes * _own_shares(sums, levels, 1 - chances[:, 0])[:, np.newaxis], 1 - chances[:, 0]
