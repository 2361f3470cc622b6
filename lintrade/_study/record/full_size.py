"""The full-size book, whose past risk says how far to scale the real one down.

    size = min(1, target / slow, 1.5 target / fast)

`slow` and `fast` are root mean squares of the full-size book's gross P&L, over about a year and two weeks.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._kernels.ledger import Sizer
from lintrade._kernels.rowwise import Carry, Chain, Step
from lintrade._study.features.features import Features
from lintrade._study.fill import run, trading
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
        following = self.following(rule, features, aims)
        run(following.step)
        return following.book(), following.rows

    def following(self, rule: PortfolioRule, features: Features, aims: Floats | None = None) -> FullSizeStep:
        """Return the step of `advance`, which has its own copy of this book's running state."""
        held, squares = self.positions * (rule.capital / self.capital), [self.slow, self.slow_rows, self.fast]
        count, fills = len(features), Fills(*np.empty((2, *features.returns.shape)))
        rows = FullSizeRows(fills, np.empty(count), np.empty(count), np.empty((count, 1)))
        slow_half_life = min(max(rule.periods_per_year, _FEWEST_SLOW_ROWS), _MOST_SLOW_ROWS)
        pace = _Pace(
            target=rule.capital * self.volatility / math.sqrt(rule.periods_per_year),
            slow_decay=0.5 ** (1 / slow_half_life),
            fast_decay=0.5 ** (1 / max(_FAST_SHARE * slow_half_life, _FEWEST_FAST_ROWS)),
            fast_allowance=_FAST_ALLOWANCE,
            largest=_LARGEST_PNL,
        )
        own = self._replace(positions=held, capital=rule.capital, sizes=self.sizes.copy())
        step = Chain(
            trading(rule.orders(features, rule.constraints(features), aims), held, fills),
            Sizer(held, features.returns, pace, running := np.array(squares), own.sizes, rows),
            Carry(fills.positions[-1], held),
        )
        return FullSizeStep(step, rows, own, running)


class _Pace(NamedTuple):
    target: float
    """The standard deviation of a row's P&L that the book aims for."""
    slow_decay: float
    fast_decay: float
    fast_allowance: float
    largest: float


class FullSizeStep(NamedTuple):
    """A step, the `rows` that it fills in, and the running state that it keeps up to date."""

    step: Step
    rows: FullSizeRows
    running: FullSizeBook
    mean_squares: Floats

    def book(self) -> FullSizeBook:
        """Return the book as the last run has left it."""
        own, (slow, rows, fast) = self.running, self.mean_squares.tolist()
        return own._replace(
            positions=own.positions.copy(), slow=slow, slow_rows=rows, fast=fast, sizes=own.sizes.copy()
        )
