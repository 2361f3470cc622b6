"""How a signal decays, where one lag does not tell: smooth signals such as moving-average crossovers."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._kernels.moments import unit_root_regression

# Critical values of the Dickey-Fuller t for large samples (Fuller 1976): with a constant, and without.
UNIT_ROOT_5_PERCENT, UNIT_ROOT_1_PERCENT, AROUND_ZERO_5_PERCENT = -2.86, -3.43, -1.95

# The moving average of a random walk falls below this about one time in twenty.
_SMOOTH_AROUND_ANY_MEAN = -4.0
_PATIENCE = 21  # rows
# An AR(1) that agrees with a crossover where its autocorrelation has fallen to this earns over 90% of the
# best threshold's P&L, at costs from 1 to 60 times the predictor's size. At 1/2 it can be 78%.
_MATCHED_AT = 0.75


class Regression(NamedTuple):
    t: float
    residuals: Floats


def autocorrelations(values: Floats, lags: int | None = None) -> Floats:
    """At the first few lags, or at all, of values that have no gaps and are not all equal."""
    centred = (values - values.mean()) / np.ptp(values)
    if lags is None:
        size = 1 << (2 * len(values) - 1).bit_length()
        products = np.fft.irfft(abs(np.fft.rfft(centred, size)) ** 2)[: len(values)]
    else:
        products = np.correlate(np.concatenate([centred, np.zeros(lags)]), centred)
    return np.asarray(products / products[0])


def augmented_dickey_fuller(values: Floats, constant: bool = True) -> Regression:
    """The next change on the level and the last few changes. The residuals belong to the last rows."""
    slope, power, residuals = unit_root_regression(np.ascontiguousarray(values), constant)
    noise = math.sqrt(float(residuals @ residuals) / len(residuals))
    # A curve without noise says nothing of its future.
    return Regression(slope * math.sqrt(power) / noise if noise > 1e-12 else 0.0, residuals)


def is_smooth(products: Any, squares: Any, count: Any) -> Any:
    """Whether what an AR(1) leaves over clearly carries on: `products` are those of neighbours."""
    return products > squares * np.maximum(0.25, 4 / np.sqrt(count))


def reverts(values: Floats) -> bool:
    """Whether a signal without gaps is seen to come back, as a price level does not."""
    centred = (values - values.mean()) / np.ptp(values)
    before, after = centred[:-1], centred[1:]
    power = float(before @ before)
    estimate = float(before @ after) / power
    residuals = after - estimate * before
    squares = float(residuals @ residuals)
    plain = (estimate - 1) * math.sqrt(power) < UNIT_ROOT_5_PERCENT * math.sqrt(squares / len(residuals))
    if not is_smooth(float(residuals[1:] @ residuals[:-1]), squares, len(residuals)):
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
    if (curve := autocorrelations(values, 48)).min() >= _MATCHED_AT:
        curve = autocorrelations(values)
    lag = int(np.argmax(curve < _MATCHED_AT))
    return float(max(curve[lag], 0.0) ** (1 / lag))


def is_sparse(known: Any, pairs: Any) -> Any:
    """Whether most of a signal's known values are not followed by one."""
    return 2 * pairs < known - 1


def carried_forward(signal: Floats, returns: Floats) -> tuple[Floats, Floats]:
    """A signal that is given less often than the returns, such as a weekly one, stands until its next value.

    It lapses after twice its usual spacing, and rows that have neither are dropped. Any other signal comes
    back as it is.
    """
    known = ~np.isnan(signal)
    if not is_sparse(np.count_nonzero(known), np.count_nonzero(known[1:] & known[:-1])):
        return signal, returns
    kept = known | ~np.isnan(returns)
    signal, returns, rows = signal[kept], returns[kept], np.arange(kept.sum())
    latest = np.maximum.accumulate(np.where(known[kept], rows, 0))
    spacing = np.median(np.diff(rows[known[kept]]))
    return np.where(rows - latest < 2 * spacing, signal[latest], np.nan), returns


def lapsed(signal: Floats, returns: Floats) -> NDArray[np.bool_]:
    """The rows by which a signal has been missing, while the market was open, far longer than it ever was."""
    known = ~np.isnan(signal)
    if known.all():
        return ~known
    clock = np.cumsum(~np.isnan(returns))
    age = clock - np.maximum.accumulate(np.where(known, clock, 0))
    longest = np.maximum.accumulate(np.where(known, np.append(0, age[:-1]), 0))
    return np.asarray(age > np.maximum(2 * longest, _PATIENCE))
