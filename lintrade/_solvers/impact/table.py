"""An impact policy as the one array that include/lintrade.h describes and reads."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._solvers.impact.iterate import Stage

# The header is the cost, and then (count, scale, gain, offset) for the predictors and for the positions.
_HEADER, _PREDICTOR_COUNT, _POSITION_COUNT = 9, 1, 5
_PREDICTORS, _POSITIONS = 241, 97


def _axis(low: float, high: float, scale: float, count: int) -> tuple[list[float], Floats]:
    """Return an axis's header, and its knots v, which are evenly spaced in v / (|v| + scale)."""
    first, last = low / (abs(low) + scale), high / (abs(high) + scale)
    even, gain = np.linspace(first, last, count), (count - 1) / (last - first)
    knots = scale * even / (1 - abs(even))
    knots[[0, -1]] = low, high
    return [count, scale, gain, -gain * first], knots


def tabulate(stage: Stage) -> Floats:
    scales, end = stage.scales, min(float(stage.chain.nodes[-1]), 300 * stage.scales.spread)
    (p_header, p), (x_header, x) = (
        _axis(-end, end, 2 * scales.spread + scales.threshold, _PREDICTORS),
        _axis(scales.low, scales.high, 3 * scales.position, _POSITIONS),
    )
    gain, trades = stage.positions.trades(stage.gain_at(p), x)
    excess, rates = abs(gain) - scales.cost, np.zeros_like(gain)
    # Storing trade = rate × (|gain| - cost) keeps the no-trade zone's edges as smooth as the gain.
    for column, trading in enumerate((excess > 1e-9 * scales.unit).T):
        if trading.any():
            sizes = np.minimum(abs(trades[trading, column]), 1e6 * (scales.high - scales.low))
            rates[:, column] = np.interp(p, p[trading], sizes / excess[trading, column])
    knots = [np.column_stack([values, np.append(1 / np.diff(values), 0.0)]).ravel() for values in (p, x)]
    table = np.concatenate(
        [[scales.cost], p_header, x_header, *knots, np.stack([gain, rates], axis=-1).ravel()]
    )
    if not np.isfinite(table).all():
        raise RuntimeError("the impact policy overflowed")
    table.flags.writeable = False
    return table


class Gains(NamedTuple):
    p: Floats
    x: Floats
    values: Floats

    @classmethod
    def of(cls, table: Floats) -> Gains:
        rows, columns = int(table[_PREDICTOR_COUNT]), int(table[_POSITION_COUNT])
        p, x, values = np.split(table[_HEADER::2], [rows, rows + columns])
        return cls(p, x, values.reshape(rows, columns))

    def crossing(self, p: Floats, level: float) -> Floats:
        """Return the position at which the gain falls to `level`; beyond the table it may be infinite."""
        cell = np.clip(np.searchsorted(self.p, p) - 1, 0, len(self.p) - 2)
        share = (p - self.p[cell]) / (self.p[cell + 1] - self.p[cell])

        def gain(column: NDArray[np.intp]) -> Floats:
            return np.asarray(
                self.values[cell, column]
                + share * (self.values[cell + 1, column] - self.values[cell, column])
            )

        low, high = np.zeros(len(p), np.intp), np.full(len(p), len(self.x) - 1)
        while (wide := high - low > 1).any():
            above = gain(middle := (low + high) // 2) > level
            low, high = np.where(wide & above, middle, low), np.where(wide & ~above, middle, high)
        with np.errstate(over="ignore"):
            part = (gain(low) - level) / np.maximum(gain(low) - gain(high), 1e-300)
            return np.asarray(self.x[low] + part * (self.x[high] - self.x[low]))
