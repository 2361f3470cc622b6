"""How a signal decays, where one lag does not tell: smooth signals such as moving-average crossovers."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats

# Critical values of the Dickey-Fuller t for large samples (Fuller 1976): with a constant, and without.
UNIT_ROOT_5_PERCENT, UNIT_ROOT_1_PERCENT, AROUND_ZERO_5_PERCENT = -2.86, -3.43, -1.95

# The moving average of a random walk falls below this about one time in twenty.
_SMOOTH_AROUND_ANY_MEAN = -4.0
_PATIENCE = 21  # rows
_SPANS = (1, 2, 4)
# An AR(1) that agrees with a crossover where its autocorrelation has fallen to this earns over 90% of the
# best threshold's P&L, at costs from 1 to 60 times the predictor's size. At 1/2 it can be 78%.
_MATCHED_AT = 0.75


class Regression(NamedTuple):
    t: float
    residuals: Floats


def autocorrelations(values: Floats) -> Floats:
    """At every lag, of values that have no gaps and are not all equal."""
    centred = (values - values.mean()) / np.ptp(values)
    size = 1 << (2 * len(values) - 1).bit_length()
    products = np.fft.irfft(abs(np.fft.rfft(centred, size)) ** 2)[: len(values)]
    return np.asarray(products / products[0])


def augmented_dickey_fuller(values: Floats, constant: bool = True) -> Regression:
    """The next change on the level and the last few changes. The residuals belong to the last rows."""
    lead = max(_SPANS)
    x = (values - values.mean() * constant) / np.ptp(values)
    level, change = x[lead:-1], np.diff(x[lead:])
    others = [level - x[lead - span : -1 - span] for span in _SPANS] + [np.ones(len(level))] * constant
    # Taking the others out of both sides leaves a regression on the level alone.
    known, sides = np.array(others), np.array([level, change])
    level, change = sides - np.linalg.lstsq(known @ known.T, known @ sides.T, rcond=1e-13)[0].T @ known
    power = max(float(level @ level), 1e-300)
    slope = float(level @ change) / power
    residuals = change - slope * level
    noise = math.sqrt(float(residuals @ residuals) / len(residuals))
    # A curve without noise says nothing of its future.
    return Regression(slope * math.sqrt(power) / noise if noise > 1e-12 else 0.0, residuals)


def is_smooth(products: float, squares: float, count: int) -> bool:
    """Whether what an AR(1) leaves over clearly carries on: `products` are those of neighbours."""
    return products > squares * max(0.25, 4 / math.sqrt(count))


def reverts(values: Floats) -> bool:
    """Whether a signal without gaps is seen to come back, as a price level does not."""
    before, after = values[:-1] - values.mean(), values[1:] - values.mean()
    before, after = before / np.ptp(values), after / np.ptp(values)
    power = float(before @ before)
    estimate = float(before @ after) / power
    residuals = after - estimate * before
    plain = (estimate - 1) * math.sqrt(power) < UNIT_ROOT_5_PERCENT * math.sqrt(np.mean(residuals**2))
    if not is_smooth(float(residuals[1:] @ residuals[:-1]), float(residuals @ residuals), len(residuals)):
        return plain
    if np.count_nonzero(np.diff(before > 0)) < 3:
        return False
    # A smoothed price level passes the usual tests far too often, so they are made stricter. A crossover
    # swings around zero, and knowing its mean makes up for that.
    if augmented_dickey_fuller(values).t < (UNIT_ROOT_1_PERCENT if plain else _SMOOTH_AROUND_ANY_MEAN):
        return True
    swings = values.min() < 0 < values.max()
    return bool(swings and augmented_dickey_fuller(values, constant=False).t < AROUND_ZERO_5_PERCENT)


def matched_autocorrelation(values: Floats) -> float:
    """That of the AR(1) which decays as far as the signal does in the time that a trade takes to pay."""
    curve = autocorrelations(values)
    lag = int(np.argmax(curve < _MATCHED_AT))
    return float(max(curve[lag], 0.0) ** (1 / lag))


def carried_forward(signal: Floats, returns: Floats) -> tuple[Floats, Floats]:
    """A signal that is given less often than the returns, such as a weekly one, stands until its next value.

    It lapses after twice its usual spacing, and rows that have neither are dropped. Any other signal comes
    back as it is.
    """
    known = ~np.isnan(signal)
    if 2 * np.count_nonzero(known[1:] & known[:-1]) >= np.count_nonzero(known) - 1:
        return signal, returns
    kept = known | ~np.isnan(returns)
    signal, returns, rows = signal[kept], returns[kept], np.arange(kept.sum())
    latest = np.maximum.accumulate(np.where(known[kept], rows, 0))
    spacing = np.median(np.diff(rows[known[kept]]))
    return np.where(rows - latest < 2 * spacing, signal[latest], np.nan), returns


def lapsed(signal: Floats, returns: Floats) -> NDArray[np.bool_]:
    """The rows by which a signal has been missing, while the market was open, far longer than it ever was."""
    known = ~np.isnan(signal)
    clock = np.cumsum(~np.isnan(returns))
    age = clock - np.maximum.accumulate(np.where(known, clock, 0))
    longest = np.maximum.accumulate(np.where(known, np.append(0, age[:-1]), 0))
    return np.asarray(age > np.maximum(2 * longest, _PATIENCE))
