"""Least-squares fits of a signal's AR(1) and of its slope on returns."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._kernels import moments
from lintrade._models.predictors import OU
from lintrade._research import persistence

FEWEST_ROWS = 30
_EMPTY = np.empty(0)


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

    def parameters(self) -> tuple[float, float]:
        """The predictor's epsilon and beta."""
        return 1 - self.autocorrelation, abs(self.slope) * self.shock_std

    def model(self) -> OU:
        return OU(*self.parameters())


class Sums(NamedTuple):
    """The signal is centred and divided by `unit`, so that sums of squares neither overflow nor vanish."""

    pairs: int
    rows: int
    center: float
    unit: float
    signal_range: float
    lowest_return: float
    highest_return: float
    power: float
    """From here to `afters`: the regression of each value on the one before."""
    estimate: float
    residual_squares: float
    score_squares: float
    residual_products: float
    afters: float
    xx: float
    """And that of the returns on the signal."""
    xy: float


def fit(signal: Floats, returns: Floats, history: Floats | None = None, *, by_row: bool = True) -> Fit:
    """A signal that is too slow to be seen reverting in these rows may show it in its longer `history`.

    Unless `by_row`, the shocks and the scores are left empty, and the unit root's t is not augmented.
    """
    sums = Sums._make(moments.regressions(signal, returns))
    pairs, center, unit, power, estimate = sums.pairs, sums.center, sums.unit, sums.power, sums.estimate
    if min(pairs, sums.rows) < FEWEST_ROWS:
        raise FitError(
            "too few rows",
            f"calibration needs {FEWEST_ROWS} consecutive pairs of signal values and {FEWEST_ROWS} rows with "
            f"both a signal and a return, and has {pairs} and {sums.rows}",
        )
    if sums.signal_range <= 1e-13 * abs(center):
        raise FitError("the signal is constant", f"it stays at {center:.6g}, so it predicts nothing")
    if sums.lowest_return == sums.highest_return:
        raise FitError(
            "the returns are constant",
            f"they are all {sums.lowest_return:.6g}, so there is nothing to predict",
        )
    shock_std, stderr = math.sqrt(sums.residual_squares / (pairs - 1)), math.sqrt(sums.score_squares) / power
    unit_root_t = (estimate - 1) * math.sqrt(power) / max(shock_std, 1e-300)
    smooth = persistence.is_smooth(sums.residual_products, sums.residual_squares, pairs)
    reverts = (
        persistence.reverts(signal[~np.isnan(signal)])
        if smooth
        else unit_root_t <= persistence.UNIT_ROOT_5_PERCENT
    )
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
    if (slope := sums.xy / sums.xx) == 0:
        raise FitError("the signal is unrelated to the returns", "its slope is exactly 0")
    shocks, scores = np.full((2, len(signal)), np.nan) if by_row else (_EMPTY, _EMPTY)
    if smooth or not reverts:
        values = signal[known := ~np.isnan(signal)]
        estimate = persistence.matched_autocorrelation(values)
        stderr = math.sqrt((1 - estimate**2) / pairs)
        shock_std = float(np.std(values / unit)) * math.sqrt(1 - estimate**2)
        if by_row:
            unit_root_t, news = persistence.augmented_dickey_fuller(values)
            shocks[np.flatnonzero(known)[-len(news) :]] = news * (
                shock_std * unit / max(float(news.std()), 1e-300)
            )
    else:
        if estimate < 2.5 * stderr:
            estimate, shock_std = 0.0, math.sqrt(sums.afters / (pairs - 1))
        if by_row:
            shocks[1:] = (signal[1:] - center) - estimate * (signal[:-1] - center)
    if by_row:
        scored = ~(np.isnan(signal) | np.isnan(returns))
        x, y = (values - values.mean() for values in (signal[scored], returns[scored]))
        scores[scored] = x / unit * (y - slope * (x / unit)) / (sums.xx * unit)
    return Fit(center, slope / unit, estimate, stderr, unit_root_t, shock_std * unit, shocks, smooth, scores)


def newey_west_error(scores: Floats, lags: int) -> float:
    """The standard deviation of the sum of scores that are correlated over up to `lags` rows.

    Bartlett's weights are those of overlapping sums, which also leave a gap's two sides unpaired.
    """
    total = np.cumsum(np.pad(np.nan_to_num(scores), (lags + 1, lags)))
    unit = float(abs(total).max()) or 1.0
    return unit * float(np.linalg.norm((total[lags + 1 :] - total[: -lags - 1]) / unit)) / math.sqrt(lags + 1)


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
