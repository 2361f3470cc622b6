"""The returns that the forecast is fitted to: those that an order could have earned."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._study.features.features import LARGEST_RETURN, Estimates, Features
from lintrade._study.market.market import Market


class Observations(NamedTuple):
    """The returns that became known on some rows, each with what was known when its order was placed."""

    returns: Floats
    """In units of risk, and clipped; NaN where there is none to learn from."""
    before: Estimates
    exposures: list[Floats]
    """Each neutral exposure, for each asset or as a table."""


class Observer:
    """Pairs the returns of a market's rows, taken in order, with the estimates of earlier rows."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._earlier: Estimates | None = None

    def observe(self, rows: slice, features: Features) -> Observations:
        """With later fills, a return runs from one fill to the next, and ends two rows after its order."""
        before, arrivals, constraints = features.before, self._market.arrivals, self._market.constraints
        placed = np.maximum(np.arange(rows.start, rows.stop) - (1 if arrivals is None else 2), 0)
        if arrivals is None:
            returns = features.standardised_returns
        else:
            earlier = before.take(slice(1)) if self._earlier is None else self._earlier
            self._earlier = Estimates._make(map(np.array, before.take(slice(-1, None))))
            before = Estimates._make(
                np.concatenate(pair, axis=-2) for pair in zip(earlier, before.take(slice(-1)), strict=True)
            )
            returns = np.clip(arrivals.returns[rows] / before.volatility, -LARGEST_RETURN, LARGEST_RETURN)
            returns = np.where(before.known & arrivals.open[placed + 1], returns, np.nan)
        if (out := self._out_of_reach(placed)) is not None:
            returns = np.where(out, np.nan, returns)
        if (exposures := constraints.exposures) is None:
            return Observations(returns, before, [])
        return Observations(
            returns, before, list(exposures if exposures.ndim == 2 else exposures[placed].swapaxes(0, 1))
        )

    def _out_of_reach(self, placed: NDArray[np.intp]) -> NDArray[np.bool_] | None:
        """Find where an order that was placed on these rows could not have taken a position."""
        constraints, found = self._market.constraints, []
        if constraints.members is not None:
            found.append(~constraints.members[placed])
        if max(constraints.low.ndim, constraints.high.ndim) == 2:
            low, high = (x[placed] if x.ndim == 2 else x for x in (constraints.low, constraints.high))
            found.append((low == 0) & (high == 0))
        for allowed in (constraints.can_buy, constraints.can_sell):
            if allowed is not None:
                banned = ~allowed[placed] | ~allowed[placed + (self._market.arrivals is not None)]
                # A standing ban on one side says nothing of the return, and the other side can still earn it.
                found.append(banned & (banned.mean(axis=0) < 0.5))
        return np.logical_or.reduce(found) if found else None
