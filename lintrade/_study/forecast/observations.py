"""The returns that the forecast is fitted to: those that an order could have earned."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._kernels.formulas import Ratio
from lintrade._kernels.scaling import LARGEST_RETURN
from lintrade._kernels.whitening import Whitener
from lintrade._models.covariance import RiskModel
from lintrade._study.features.features import Features
from lintrade._study.forecast.correlations import Whitening
from lintrade._study.market.arrays import only
from lintrade._study.market.market import Market

_BAN_ROWS = 60


class Observations(NamedTuple):
    """The returns that became known on some rows, each with what was known when its order was placed."""

    returns: Floats
    """In units of risk, and clipped; NaN where there is none to learn from."""
    known: NDArray[np.bool_]
    volatility: Floats
    exposures: list[Floats]
    """Each neutral exposure, as a table."""

    def take(self, rows: slice) -> Observations:
        return Observations(
            self.returns[rows], self.known[rows], self.volatility[rows], [x[rows] for x in self.exposures]
        )

    def whitener(self, correlations: RiskModel | Whitening) -> Whitener:
        """Return what weighs these rows as the book will, since what it hedges away must not set the weights.

        It whitens them by the correlations, and projects the neutral exposures out.
        """
        present = np.ascontiguousarray(~np.isnan(self.returns))
        if isinstance(correlations, RiskModel):
            correlations = Whitening.of(correlations, np.asarray(present.any(axis=0)))
        return Whitener(correlations, present, [Ratio(x, self.volatility) for x in self.exposures])


class Observer:
    """Pairs the returns of a market's rows, taken in order, with the estimates of earlier rows."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._earlier: dict[str, NDArray[Any]] = {}

    def when_placed(self, name: str, before: NDArray[Any]) -> NDArray[Any]:
        """Turn the next rows of an estimate, as of the row before each, into those of the returns' orders.

        With later fills, a return runs from one fill to the next, and ends two rows after its order.
        """
        if self._market.arrivals is None:
            return before
        earlier, self._earlier[name] = self._earlier.get(name, before[..., :1, :]), before[..., -1:, :].copy()
        return np.concatenate([earlier, before[..., :-1, :]], axis=-2)

    def observe(self, rows: slice, features: Features, returns: Floats) -> Observations:
        """Take in the next rows. `returns` are their standardised ones, and may be overwritten."""
        arrivals, exposures = self._market.arrivals, self._market.constraints.exposures
        placed = np.maximum(np.arange(rows.start, rows.stop) - (1 if arrivals is None else 2), 0)
        known = self.when_placed("known", features.before.known)
        volatility = self.when_placed("volatility", features.before.volatility)
        if arrivals is not None:
            returns = np.clip(arrivals.returns[rows] / volatility, -LARGEST_RETURN, LARGEST_RETURN)
            only(known & arrivals.open[placed + 1], returns, np.nan)
        if (out := self._out_of_reach(placed)) is not None:
            only(~out, returns, np.nan)
        if exposures is None:
            return Observations(returns, known, volatility, [])
        tables = exposures if exposures.ndim == 2 else exposures[placed].swapaxes(0, 1)
        return Observations(returns, known, volatility, [np.broadcast_to(x, known.shape) for x in tables])

    def _out_of_reach(self, placed: NDArray[np.intp]) -> NDArray[np.bool_] | None:
        """Find where an order that was placed on these rows could not have taken a position."""
        constraints, found = self._market.constraints, []
        if constraints.members is not None:
            found.append(~constraints.members[placed])
        if max(constraints.low.ndim, constraints.high.ndim) == 2:
            low, high = (x[placed] if x.ndim == 2 else x for x in (constraints.low, constraints.high))
            found.append((low == 0) & (high == 0))
        lag, bans = int(self._market.arrivals is not None), []
        for allowed in (constraints.can_buy, constraints.can_sell):
            if allowed is not None:
                bans.append(~allowed[placed] | ~allowed[placed + lag])
                # A standing ban on one side says nothing of the return, and the other side can still earn it.
                found.append(bans[-1] & ~_standing_bans(allowed, placed))
        if len(bans) == 2:
            found.append(bans[0] & bans[1])
        return np.logical_or.reduce(found) if found else None


def _standing_bans(allowed: NDArray[np.bool_], rows: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Find where a side was banned on at least half of the `_BAN_ROWS` rows up to each of these rows.

    Near the start of the history, the rows that there are count for all.
    """
    starts = np.maximum(rows + 1 - _BAN_ROWS, 0)
    first = starts[0]
    totals = np.zeros((rows[-1] + 2 - first, allowed.shape[1]), np.int32)
    np.cumsum(~allowed[first : rows[-1] + 1], axis=0, out=totals[1:])
    banned = totals[rows + 1 - first] - totals[starts - first]
    return np.asarray(2 * banned >= (rows + 1 - starts)[:, np.newaxis])
