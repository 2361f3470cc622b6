"""Trading when each row has its own cost.

A trade pays when the gain ``g(p) = p + E[clip(g(p'), -cost', cost')]`` reaches the row's cost. Whatever the
next row's cost falls short of this one's is clipped off, and the predictor must make it up. So, very nearly,

    threshold = (the threshold if this cost lasted for ever) + (what waiting a row is expected to save).

The saving is ``E[fall - rise / 2 | cost]`` for the cost's next change, and at least 0. A rise counts for half
because it is paid only if the trade is still wanted. The half was chosen on simulations: with 0, a cost that
wanders loses up to 20% of the P&L, and with 1, one that jumps loses 5%.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._solvers.band.solve import Band

_RUNG = 3.0  # the ratio of neighbouring costs at which a threshold is solved
_LOWEST_RUNG, _HIGHEST_RUNG = -12, 12
_QUANTILES = np.array([0.1, 0.25, 0.5, 0.75, 0.9, 0.97])


def lasting_thresholds(
    costs: Floats,
    windows: NDArray[np.intp],
    anchors: Floats,
    solved: Callable[[NDArray[np.intp], Floats], Floats],
) -> Floats:
    """Return each row's threshold if its cost lasted, given the number of each row's window.

    ``solved(windows, costs)`` is called on a ladder of costs around each window's anchor. A row interpolates
    between its two rungs in logarithms, so the costs of later rows have no effect on it.
    """
    count = _HIGHEST_RUNG - _LOWEST_RUNG + 1
    with np.errstate(divide="ignore"):
        heights = np.log(costs / anchors[windows]) / np.log(_RUNG) - _LOWEST_RUNG
    rungs = np.clip(heights, 0, count - 2).astype(np.intp)
    below, logs = windows * count + rungs, np.zeros(len(anchors) * count)
    logs[below] = logs[below + 1] = 1.0
    needed = np.flatnonzero(logs)
    window, rung = np.divmod(needed, count)
    logs[needed] = np.log(solved(window, anchors[window] * _RUNG ** (rung + _LOWEST_RUNG)))
    with np.errstate(invalid="ignore"):
        found = np.exp(logs[below] + (heights - rungs) * (logs[below + 1] - logs[below]))
    return np.where(costs > 0, found, 0.0)


def saving_by_waiting(past: Floats, costs: Floats) -> Floats:
    """Return what waiting a row is expected to save at each of the `costs`, from the `past` ones.

    The past costs are grouped by quantile, and the groups' means are joined by straight lines.
    """
    now, falls = past[:-1], past[:-1] - past[1:]
    ordered = np.sort(now)
    cuts = ordered[(_QUANTILES * len(now)).astype(np.intp)]
    # A cost that many rows share, such as a spread of one tick, is a group of its own.
    shared = cuts[1:][cuts[1:] == cuts[:-1]]
    groups = np.sort(np.append(cuts * (1 + 1e-6), shared * (1 - 1e-6))).searchsorted(now)
    counts = np.bincount(groups)
    used = counts > 0
    levels = np.bincount(groups, now)[used] / counts[used]
    savings = np.bincount(groups, np.maximum(falls, falls / 2))[used] / counts[used]
    found = np.interp(costs, levels, savings)
    if (span := levels[-1] - levels[0]) > 0:
        found += min(max((savings[-1] - savings[0]) / span, 0.0), 1.0) * np.maximum(costs - levels[-1], 0.0)
    return np.asarray(np.minimum(np.maximum(found, 0.0), costs))


def widened_band_positions(band: Band, predictor: Floats, widening: Floats, start: float) -> Floats:
    """Trade a band whose edges each lie further out by a row's `widening`, in units of the predictor."""
    known = ~np.isnan(predictor)
    low, high = np.full(len(known), -np.inf), np.full(len(known), np.inf)
    buy_to, _ = band.bounds((predictor - widening)[known])
    _, sell_to = band.bounds((predictor + widening)[known])
    middle = (buy_to + sell_to) / 2  # where edges that were narrowed past each other meet
    low[known], high[known] = np.minimum(buy_to, middle), np.maximum(sell_to, middle)
    # Two clips in a row are one clip, so each pass doubles the rows that a row's bounds account for.
    for lag in 2 ** np.arange(len(known).bit_length()):
        later = low[lag:], high[lag:]
        low[lag:], high[lag:] = np.clip(low[:-lag], *later), np.clip(high[:-lag], *later)
    return np.asarray(np.clip(start, low, high))
