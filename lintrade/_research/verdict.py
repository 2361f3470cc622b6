"""Block-bootstrap intervals, and what they allow one to say."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from lintrade._base.checks import Floats

EDGE = "Evidence of an edge after costs"
NO_EDGE = "No evidence of an edge after costs"

_RESAMPLES = 2000
_MOST_BLOCKS = 1000
_FEWEST_STEPS = 50


class Bootstrap:
    """Circular block resampling (Politis and Romano), with the same blocks for every series."""

    def __init__(self, steps: int, level: float, rng: Any) -> None:
        self.steps, self.level = steps, level
        blocks = max(min(round(steps ** (2 / 3) / 2), _MOST_BLOCKS), 1)
        self.length = max(steps // blocks, 1)
        self._starts = np.random.default_rng(rng).integers(0, steps, (_RESAMPLES, blocks))

    def _means(self, values: Floats) -> Floats:
        total = np.cumsum(np.concatenate([[0.0], values, values[: self.length]]))
        means: Floats = (total[self.length :] - total[: -self.length])[self._starts].mean(
            axis=1
        ) / self.length
        return means

    def _interval(self, draws: Floats) -> tuple[float, float]:
        if self.steps < _FEWEST_STEPS or not len(draws):
            return math.nan, math.nan
        low, high = np.quantile(draws, [(1 - self.level) / 2, (1 + self.level) / 2]).tolist()
        return low, high

    def total(self, pnl: Floats) -> tuple[float, float]:
        return self._interval(self._means(pnl) * self.steps)

    def sharpe(self, pnl: Floats, periods_per_year: float) -> tuple[float, float]:
        mean = self._means(pnl)
        variance = self._means(pnl * pnl) - mean * mean
        varies = variance > 1e-12 * pnl.var()
        return self._interval(mean[varies] / np.sqrt(variance[varies]) * math.sqrt(periods_per_year))


def judge(pnl: Floats, positions: Floats, returns: Floats, bootstrap: Bootstrap) -> tuple[bool, str]:
    """An edge needs a net P&L above zero, also once the market's drift is taken out of it.

    Otherwise any rule that happened to stay long in a rising market would pass.
    """
    if not positions.any():
        return False, f"{NO_EDGE}: the rule never traded."
    if len(pnl) < _FEWEST_STEPS:
        return False, f"{NO_EDGE}: {len(pnl)} out-of-sample rows are too few to tell."
    low, high = bootstrap.total(pnl)
    figures = (
        f"net {pnl.sum():.3g} out of sample ({100 * bootstrap.level:g}% interval {low:.3g} to {high:.3g})"
    )
    if high < 0:
        return False, f"{NO_EDGE}: it lost money, {figures}."
    if low <= 0:
        return False, f"{NO_EDGE}: {figures} could be chance."
    if bootstrap.total(pnl - positions.mean() * np.nan_to_num(returns))[0] <= 0:
        return (
            False,
            f"{NO_EDGE}: {figures} could come from its average position of {positions.mean():.2g} alone.",
        )
    # Resampled blocks hide a crash and its rebound, which net out within one. The rows' own sizes do not.
    if pnl.sum() <= NormalDist().inv_cdf((1 + bootstrap.level) / 2) * float(np.linalg.norm(pnl)):
        return False, f"{NO_EDGE}: {figures} could be chance, given the size of its single rows."
    return True, f"{EDGE}: {figures}."
