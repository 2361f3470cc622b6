"""Least-squares fits of a signal's AR(1) and of its slope on returns."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._models.predictors import OU
from lintrade._research import persistence

FEWEST_ROWS = 30


class FitError(ValueError):
    """Data that the model cannot describe. `cause` is the same for all errors of one kind."""

    def __init__(self, cause: str, detail: str = "") -> None:
        super().__init__(cause, detail)
        self.cause = cause

    def __str__(self) -> str:
        return ": ".join(self.args)


class UnitRootError(FitError):
    """A signal that was not seen to revert."""


class Fit(NamedTuple):
    """Arrays have the signal's length, with NaN wherever a value that they need is missing."""

    center: float
    slope: float
    autocorrelation: float
    """0 where the estimate is indistinguishable from it."""
    autocorrelation_stderr: float
    unit_root_t: float
    shock_std: float
    shocks: Floats
    """What is new in the signal at each row."""
    smooth: bool
    """Whether the autocorrelation was matched at a longer lag."""
    scores: Floats
    """Each row's share of the slope's error."""

    def model(self) -> OU:
        return OU(1 - self.autocorrelation, abs(self.slope) * self.shock_std)


def fit(signal: Floats, returns: Floats, history: Floats | None = None) -> Fit:
    """A signal that is too slow to be seen reverting in these rows may show it in its longer `history`."""
    known = ~np.isnan(signal)
    paired, scored = known[1:] & known[:-1], known & ~np.isnan(returns)
    pairs, rows = int(paired.sum()), int(scored.sum())
    if min(pairs, rows) < FEWEST_ROWS:
        raise FitError(
            "too few rows",
            f"calibration needs {FEWEST_ROWS} consecutive pairs of signal values and {FEWEST_ROWS} rows with "
            f"both a signal and a return, and has {pairs} and {rows}",
        )
    center = float(signal[known].mean())
    centred = signal - center
    before, after = centred[:-1][paired], centred[1:][paired]
    x, y = centred[scored], returns[scored]
    if min(np.ptp(before), np.ptp(x)) <= 1e-13 * abs(center):
        raise FitError("the signal is constant", f"it stays at {center:.6g}, so it predicts nothing")
    if np.ptp(y) == 0:
        raise FitError("the returns are constant", f"they are all {y[0]:.6g}, so there is nothing to predict")
    # In units of the largest value, so that sums of squares neither overflow nor vanish.
    unit = float(abs(centred[known]).max())
    before, after, x = before / unit, after / unit, x / unit

    power = float(before @ before)
    estimate = float(before @ after) / power
    residuals = after - estimate * before
    shock_std = math.sqrt(float(residuals @ residuals) / (pairs - 1))
    stderr = float(np.linalg.norm(before * residuals)) / power
    unit_root_t = (estimate - 1) * math.sqrt(power) / max(shock_std, 1e-300)
    smooth, values = persistence.is_smooth(residuals), signal[known]
    reverts = persistence.reverts(values) if smooth else unit_root_t <= persistence.UNIT_ROOT_5_PERCENT
    if not reverts and (history is None or not persistence.reverts(history[~np.isnan(history)])):
        raise UnitRootError(
            "the signal has a unit root",
            f"its autocorrelation {estimate:.6g} cannot be told from 1 in {pairs} rows (Dickey-Fuller t = "
            f"{unit_root_t:.2f}); use changes rather than levels, a faster signal or more rows",
        )
    if estimate < -3.5 * stderr:
        raise FitError(
            "the signal has a negative autocorrelation",
            f"it is {estimate:.3g} ± {stderr:.2g}, and the theory needs a persistent signal; smooth it first",
        )
    if shock_std < 1e-12:
        raise FitError("the signal is deterministic", "it decays without any noise")
    shocks, scores = np.full((2, len(signal)), np.nan)
    if smooth or not reverts:
        estimate = persistence.matched_autocorrelation(values)
        stderr = math.sqrt((1 - estimate**2) / pairs)
        shock_std = float(np.std(values / unit)) * math.sqrt(1 - estimate**2)
        unit_root_t, news = persistence.augmented_dickey_fuller(values)
        shocks[np.flatnonzero(known)[-len(news) :]] = news * (
            shock_std * unit / max(float(news.std()), 1e-300)
        )
    elif estimate < 2.5 * stderr:
        estimate, shock_std = 0.0, math.sqrt(float(after @ after) / (pairs - 1))
        shocks[1:][paired] = after * unit
    else:
        shocks[1:][paired] = residuals * unit

    x, y = x - x.mean(), y - y.mean()
    slope = float(x @ y) / float(x @ x)
    if slope == 0:
        raise FitError("the signal is unrelated to the returns", "its slope is exactly 0")
    scores[scored] = x * (y - slope * x) / (float(x @ x) * unit)
    return Fit(
        center=center,
        slope=slope / unit,
        autocorrelation=estimate,
        autocorrelation_stderr=stderr,
        unit_root_t=unit_root_t,
        shock_std=shock_std * unit,
        shocks=shocks,
        smooth=smooth,
        scores=scores,
    )


def newey_west_error(scores: Floats, lags: int) -> float:
    """The standard deviation of the sum of scores that are correlated over up to `lags` rows.

    Bartlett's weights are those of overlapping sums, which also leave a gap's two sides unpaired.
    """
    total = np.cumsum(np.pad(np.nan_to_num(scores), (lags + 1, lags)))
    return float(np.linalg.norm(total[lags + 1 :] - total[: -lags - 1])) / math.sqrt(lags + 1)


def student_t_model(found: Fit) -> OU:
    """The same AR(1), with the shocks' scale and degrees of freedom by maximum likelihood."""
    from scipy import optimize, stats

    z = found.shocks[~np.isnan(found.shocks)] / found.shock_std

    def loss(logs: Floats) -> float:
        return -float(stats.t.logpdf(z, math.exp(logs[0]), scale=math.exp(logs[1])).mean())

    # At 2 degrees of freedom the variance that the AR(1) fit relies on is gone; at 200 it is a normal.
    best = optimize.minimize(loss, np.array([1.6, -0.2]), bounds=[(math.log(2.1), math.log(200)), (-12, 2)])
    if not best.success:
        raise FitError("the Student t fit did not converge", str(best.message))
    freedom, scale = np.exp(best.x).tolist()
    return OU(1 - found.autocorrelation, abs(found.slope) * found.shock_std * scale, stats.t(freedom))
