"""The full-size book, whose past risk says how far to scale the real one down.

    size = min(1, target / slow, 1.5 target / fast)

`slow` and `fast` are root mean squares of the full-size book's gross P&L, over about a year and two weeks.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._study.features.features import Features
from lintrade._study.fill import trade
from lintrade._study.market.arrays import nan_as
from lintrade._study.rule.rule import PortfolioRule
from lintrade._trading.ledger import Fills

# The slow half-life is a year, within these numbers of rows. The fast one is a share of it, or its least.
_FEWEST_SLOW_ROWS, _MOST_SLOW_ROWS = 60, 2500
_FAST_SHARE, _FEWEST_FAST_ROWS = 0.04, 10
_FAST_ALLOWANCE = 1.5  # times the target, which a short record passes by chance only seldom
_PRIOR_ROWS = 60.0  # at the target, with which the slow record starts
_LARGEST_PNL = 10.0  # times the target, lest one bad price shrink the book for years


class FullSizeRows(NamedTuple):
    """What the full-size book did on some rows."""

    fills: Fills
    earned: Floats
    """The gross P&L that ends on each row."""
    variances: Floats
    """The fast mean square of that P&L, as known on each row."""
    size: Floats
    """A column of the size at which the real book trades each row."""


class FullSizeBook(NamedTuple):
    """The full-size book after some row. Its mean squares are in units of the target's variance."""

    positions: Floats
    capital: float
    """The capital that the positions are for, which is that of the last rule."""
    volatility: float
    """The target, as a share of the capital a year."""
    slow: float
    slow_rows: float
    """The rows that `slow` is the mean of, each counted by its weight."""
    fast: float
    sizes: Floats
    """The sizes that the last ``delay + 1`` rows gave. The first is the one that was last traded at."""

    @classmethod
    def initial(cls, assets: int, capital: float, volatility: float, delay: int) -> FullSizeBook:
        return cls(np.zeros(assets), capital, volatility, 1.0, _PRIOR_ROWS, 1.0, np.ones(delay + 1))

    @property
    def lasting_size(self) -> float:
        """The size that the slow record gives, to which the book returns after a spell of high risk."""
        return 1 / math.sqrt(max(self.slow, 1.0))

    def advance(
        self, rule: PortfolioRule, features: Features, aims: Floats | None = None
    ) -> tuple[FullSizeBook, FullSizeRows]:
        """Trade the next rows, and return the book after them. `aims` is as for `PortfolioRule.orders`."""
        held = self.positions * (rule.capital / self.capital)
        fills = trade(rule.orders(features, rule.constraints(features), aims), held)
        earned = (np.concatenate([held[np.newaxis], fills.positions[:-1]]) * nan_as(features.returns)).sum(
            axis=1
        )
        target = rule.capital * self.volatility / math.sqrt(rule.periods_per_year)
        slow_half_life = min(max(rule.periods_per_year, _FEWEST_SLOW_ROWS), _MOST_SLOW_ROWS)
        slow_decay = 0.5 ** (1 / slow_half_life)
        fast_decay = 0.5 ** (1 / max(_FAST_SHARE * slow_half_life, _FEWEST_FAST_ROWS))
        slow, rows, fast, by_row = self.slow, self.slow_rows, self.fast, []
        for square in (np.minimum(abs(earned) / target, _LARGEST_PNL) ** 2).tolist():
            rows = slow_decay * rows + 1
            slow += (square - slow) / rows
            fast += (square - fast) * (1 - fast_decay)
            by_row.append((slow, fast))
        slows, fasts = np.array(by_row).T
        excess = np.maximum(np.maximum(slows, fasts / _FAST_ALLOWANCE**2), 1.0)
        sizes = np.concatenate([self.sizes, 1 / np.sqrt(excess)])
        after = self._replace(
            positions=fills.positions[-1].copy(),
            capital=rule.capital,
            slow=slow,
            slow_rows=rows,
            fast=fast,
            sizes=sizes[len(features) :],
        )
        return after, FullSizeRows(fills, earned, fasts * target**2, sizes[1 : len(features) + 1, np.newaxis])
