"""Keeping the book's size when signals reach more assets than they did on the rows that sized it.

A signal that starts late, or is zero while it warms up, adds no risk to those rows. The size that gave them
the target volatility is then too large for the rows that follow.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._kernels.formulas import Shrinkage, Weighted
from lintrade._kernels.rowwise import Formula
from lintrade._study.features.features import Features

_TOLERATED = 1.25  # times the coverage, and so the variance, that the book was sized for
_FEWEST_COVERED_ROWS = 40


class Coverage(NamedTuple):
    """A row's coverage is ``Σ_k share_k × (the fraction of the active assets on which signal k is live)``."""

    shares: Floats
    """Each signal's share of the aim's variance: its squared weight, over the sum of them."""
    sized_for: float
    """The mean coverage of the rows that set the size. It is 0 if they were too few to set one."""

    @classmethod
    def of(cls, aim: Floats, history: Sequence[Features], first: int) -> Coverage | None:
        """Measure the rows from `first` on. Return None if no coverage can be beyond what is tolerated."""
        squares = aim[: len(history[0].live_fractions)] ** 2
        if not squares.any():
            return None
        shares = squares / squares.sum()
        rows = np.concatenate([shares @ features.live_fractions for features in history])[first:]
        if _TOLERATED * rows.mean() >= 1:
            return None
        return cls(shares, float(rows.mean()) if rows.sum() >= _FEWEST_COVERED_ROWS * rows[-1] else 0.0)

    def on(self, features: Features) -> Formula:
        """Return a column of each row's coverage."""
        return Weighted(features.live_fractions[..., np.newaxis], self.shares)

    def scale(self, features: Features) -> Formula:
        """Return a column of ``min(1, sqrt(1.25 sized_for / coverage))``, by which to multiply the aim."""
        return Shrinkage(_TOLERATED * self.sized_for, self.on(features))
