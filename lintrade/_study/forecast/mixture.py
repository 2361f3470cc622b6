"""A sparse prior on how each signal works, and the weights that it gives.

A signal either does not count, or works in one of some *ways*, at one of some sizes. A way is a normal prior
on the weights of its terms: most lie along one direction, such as "its average over 16 rows, for the market
alone". The posterior averages over them all. Each signal is fitted in turn to what the others leave, which is
variational Bayes, and the signals teach each other how likely each way and size is.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._study.features.terms import AVERAGES, DEPARTURE, LEVEL, POOLED, TERMS

# The yearly Sharpe ratios before costs that a signal which counts may have, and how likely each is.
_SIZES = 0.3 * 2.0 ** np.arange(9)
_SIZE_CHANCES = np.array([0.25, 0.3, 0.22, 0.12, 0.06, 0.025, 0.015, 0.006, 0.004])
_FIRM = 2.0  # signals that the chances here count for, against those that the other signals show
_MOST_SWEEPS, _TOLERANCE = 30, 1e-3


def _ways() -> tuple[Floats, Floats, Floats]:
    """Return directions in terms of unit size, the way that each belongs to, and each way's chance."""
    unit = np.eye(TERMS)
    level, pooled, averages = unit[LEVEL], unit[POOLED], list(unit[AVERAGES])
    between = [one + other for one, other in pairwise([level, *averages])]
    shapes = [(0.63, [level]), (0.04, [pooled]), (0.07, list(unit))]
    shapes += [(0.025, [unit[DEPARTURE]]), (0.02, [pooled, unit[DEPARTURE]])]
    shapes += [(0.17 / 6, [x]) for x in (*averages, *between)] + [(0.015, [level, x]) for x in averages]
    ways = []
    for chance, shape in shapes:
        both, relative, market = ([np.outer(scope, x) for x in shape] for scope in ([1, 1], [1, 0], [0, 1]))
        ways += [
            (0.6 * chance, both),
            (0.16 * chance, relative),
            (0.14 * chance, market),
            (0.1 * chance, relative + market),
        ]
    directions = np.array([x for _, own in ways for x in own])
    members = np.repeat(np.eye(len(ways)), [len(own) for _, own in ways], axis=0)
    return directions, members, np.array([chance for chance, _ in ways])


_DIRECTIONS, _MEMBERS, _WAY_CHANCES = _ways()


class Posterior(NamedTuple):
    """Each array starts with an axis over the signals."""

    weights: Floats
    covariances: Floats
    chances: Floats
    """That the signal counts at all."""
    shapes: Floats
    """The direction of its weights that is likeliest, if it does; scaled to a yearly Sharpe ratio of 1."""


def _axes(information: Floats, moments: Floats, rows: float, year: float) -> tuple[Floats, Floats]:
    """Return each way's directions, turned so that their scores are independent, and the information on each.

    Together a way's directions have a prior Sharpe ratio of 1. One that the book hedges away, or that never
    varies, is kept small by a floor that goes by its plain size.
    """
    signals = len(information)
    sizes = np.sqrt(np.maximum(np.einsum("kpii->ki", moments), 1e-300))
    directions = _DIRECTIONS / sizes[:, np.newaxis, np.newaxis] * (sizes > 1e-100)[:, np.newaxis, np.newaxis]
    plain = np.einsum("kpdi,kdpi->kd", directions.swapaxes(1, 2) @ moments, directions)
    directions = directions.reshape(signals, len(_DIRECTIONS), -1)
    power = np.einsum("kdi,kdi->kd", directions @ information, directions) / rows + 0.1 * plain
    counts = _MEMBERS @ _MEMBERS.sum(axis=0)
    directions /= np.sqrt(np.where(plain > 1e-9, power * year * counts, np.inf))[..., np.newaxis]
    for count in np.unique(counts[counts > 1]).astype(int):
        own = directions[:, counts == count].reshape(signals, -1, count, directions.shape[2])
        turn = np.linalg.eigh(own @ information[:, np.newaxis] @ own.swapaxes(2, 3))[1]
        directions[:, counts == count] = (turn.swapaxes(2, 3) @ own).reshape(signals, -1, directions.shape[2])
    return directions, np.maximum(np.einsum("kdi,kdi->kd", directions @ information, directions), 0.0)


def sparse_posterior(
    gram: Floats, scores: Floats, noise: Floats, moments: Floats, rows: float, year: float
) -> Posterior:
    """Fit ``scores = gram @ weights``. `noise` is each score's variance over its diagonal of the Gram matrix.

    `moments` are the plain mean products of each signal's terms, for their relative and their market parts.
    """
    signals, size = scores.shape
    blocks = gram.reshape(signals, size, -1)
    own = np.einsum("kikj->kij", gram.reshape(signals, size, signals, size))
    information = own / np.sqrt(noise[:, :, np.newaxis] * noise[:, np.newaxis])
    axes, known = _axes(information, moments, rows, year)
    variances = _SIZES[:, np.newaxis] ** 2 / (1 + _SIZES[:, np.newaxis] ** 2 * known[:, np.newaxis])
    penalties = 0.5 * np.log(variances / _SIZES[:, np.newaxis] ** 2) @ _MEMBERS
    weights = _ridge_on_levels(gram, scores, axes[:, 0], noise)
    left = scores - (gram @ weights.ravel()).reshape(signals, size)
    # Each signal's chance of each size and way; and that of counting, before its own data is seen.
    shares = np.tile(np.outer(_SIZE_CHANCES, _WAY_CHANCES) / (signals + 1), (signals, 1, 1))
    pulls, total, moving = np.zeros(known.shape), shares.sum(axis=0), np.ones(signals, bool)
    # The strongest go first, so that the fit does not depend on the order in which the signals were given.
    order = np.argsort(-np.einsum("ki,kij,kj->k", weights, information, weights), kind="stable")
    for sweep in range(_MOST_SWEEPS):
        steps = np.zeros(signals)
        for k in order[moving[order] | (sweep % 8 < 2)].tolist():
            pulls[k] = axes[k] @ ((left[k] + own[k] @ weights[k]) / noise[k])
            total -= shares[k]
            logs = 0.5 * (variances[k] * pulls[k] ** 2) @ _MEMBERS + penalties[k]
            odds = _prior_odds(np.maximum(total, 0.0), signals) * np.exp(logs - (top := max(logs.max(), 0.0)))
            shares[k] = odds / (odds.sum() + np.exp(-top))
            total += shares[k]
            step = ((shares[k] @ _MEMBERS.T * variances[k]).sum(axis=0) * pulls[k]) @ axes[k] - weights[k]
            weights[k] += step
            left -= (step @ blocks[k]).reshape(signals, size)
            steps[k] = step @ information[k] @ step
        moving = (shares.sum(axis=(1, 2)) > 0.2) | (steps > _TOLERANCE)
        if sweep and steps.max() < _TOLERANCE:
            break
    return _summary(weights, shares, variances, pulls, axes, information / rows * year)


def _prior_odds(others: Floats, signals: int) -> Floats:
    """Return the odds of each size and way against not counting, given the other signals' chances of them."""
    counting = others.sum()
    sizes, ways = (
        (_FIRM * chances + others.sum(axis=axis)) / (_FIRM + counting)
        for axis, chances in ((1, _SIZE_CHANCES), (0, _WAY_CHANCES))
    )
    return np.outer(sizes, ways * ((1 + counting) / (signals - counting)))


def gram_along(gram: Floats, directions: Floats) -> Floats:
    """Return the Gram matrix of the signals, when each is taken along one direction in its terms."""
    rows = directions[:, np.newaxis] @ gram.reshape(*directions.shape, -1)
    return np.asarray(np.einsum("klj,lj->kl", rows.reshape(-1, *directions.shape), directions))


def _ridge_on_levels(gram: Floats, scores: Floats, levels: Floats, noise: Floats) -> Floats:
    """Return weights to start from. One signal at a time would miss two that work only against each other."""
    signals, joint = len(scores), gram_along(gram, levels)
    found = np.linalg.solve(
        joint + np.diag(noise.mean(axis=1)) * max(signals / 4, 1), (levels * scores).sum(axis=1)
    )
    return np.asarray(levels * found[:, np.newaxis])


def _summary(
    weights: Floats, shares: Floats, variances: Floats, pulls: Floats, axes: Floats, yearly: Floats
) -> Posterior:
    chances = shares.sum(axis=(1, 2))
    spread = (shares @ _MEMBERS.T * variances).sum(axis=1)
    moments = (axes * spread[..., np.newaxis]).swapaxes(1, 2) @ axes
    for size in range(len(_SIZES)):
        means = _MEMBERS.T @ ((variances[:, size] * pulls)[..., np.newaxis] * axes)
        moments += (means * shares[:, size, :, np.newaxis]).swapaxes(1, 2) @ means
    # The leading direction of the second moments, measured in Sharpe ratios, by the power method.
    shapes = axes[:, 0, :, np.newaxis] + weights[..., np.newaxis]
    for _ in range(5):
        shapes = moments @ yearly @ shapes
        shapes /= np.sqrt(np.maximum(shapes.swapaxes(1, 2) @ yearly @ shapes, 1e-300))
    return Posterior(
        weights, moments - weights[:, :, np.newaxis] * weights[:, np.newaxis], chances, shapes[..., 0]
    )
