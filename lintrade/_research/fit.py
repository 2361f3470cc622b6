"""Least-squares fits of a signal's AR(1) and of its slope on returns."""

from __future__ import annotations

import math
import sys
from typing import Any, NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.parallel import worker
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

    def model(self) -> OU:
        return OU(1 - self.autocorrelation, abs(self.slope) * self.shock_std)


class Sums(NamedTuple):
    """Numbers, or arrays over windows.

    The signal is centred and divided by `unit`, so that sums of squares neither overflow nor vanish.
    """

    known: Any
    pairs: Any
    rows: Any
    center: Any
    unit: Any
    signal_range: Any
    lowest_return: Any
    highest_return: Any
    power: Any
    """From here to `afters`: the regression of each value on the one before."""
    estimate: Any
    residual_squares: Any
    score_squares: Any
    residual_products: Any
    afters: Any
    xx: Any
    """And that of the returns on the signal."""
    xy: Any

    @classmethod
    def of(cls, signal: Floats, returns: Floats, windows: Any = None) -> Sums:
        """Of all rows, or of each (first, stop) of the windows."""
        spans = np.array([(0, len(signal))] if windows is None else windows, np.intp)
        table = moments.regressions(signal, returns, spans, worker.stop)
        return cls._make(table[0] if windows is None else table.T)


class Estimates(NamedTuple):
    """What the sums say if the signal is an AR(1), and each way in which they may not be usable."""

    slope: Any
    autocorrelation: Any
    shock_std: Any
    stderr: Any
    unit_root_t: Any
    few: Any
    constant_signal: Any
    constant_returns: Any
    smooth: Any
    unit_root: Any
    negative: Any
    deterministic: Any
    overflows: Any

    @classmethod
    def of(cls, sums: Sums) -> Estimates:
        """Sizes are in the sums' unit."""
        with np.errstate(all="ignore"):
            shock_std, stderr = (
                np.sqrt(sums.residual_squares / (sums.pairs - 1)),
                np.sqrt(sums.score_squares) / sums.power,
            )
            unit_root_t = (sums.estimate - 1) * np.sqrt(sums.power) / np.maximum(shock_std, 1e-300)
            white = sums.estimate < 2.5 * stderr
            return cls(
                slope=sums.xy / sums.xx,
                autocorrelation=np.where(white, 0.0, sums.estimate),
                shock_std=np.where(white, np.sqrt(sums.afters / (sums.pairs - 1)), shock_std),
                stderr=stderr,
                unit_root_t=unit_root_t,
                few=np.minimum(sums.pairs, sums.rows) < FEWEST_ROWS,
                constant_signal=sums.signal_range <= 1e-13 * abs(sums.center) + sys.float_info.min,
                constant_returns=sums.lowest_return == sums.highest_return,
                smooth=persistence.is_smooth(sums.residual_products, sums.residual_squares, sums.pairs),
                unit_root=~(unit_root_t <= persistence.UNIT_ROOT_5_PERCENT),
                negative=sums.estimate < -3.5 * stderr,
                deterministic=~(shock_std >= 1e-12),
                overflows=~np.isfinite(sums.xy / sums.xx / sums.unit),
            )

    @property
    def plain(self) -> Any:
        """Whether `fit` would find nothing amiss, and nothing to add."""
        return ~np.any(self[self._fields.index("few") :], axis=0) & (self.slope != 0)


def fit(signal: Floats, returns: Floats, history: Floats | None = None, *, by_row: bool = True) -> Fit:
    """A signal that is too slow to be seen reverting in these rows may show it in its longer `history`.

    Unless `by_row`, the shocks and the scores are left empty, and the unit root's t is not augmented.
    """
    sums = Sums.of(signal, returns)
    found, pairs, center, unit = Estimates.of(sums), int(sums.pairs), float(sums.center), float(sums.unit)
    slope, estimate, shock_std, stderr, unit_root_t = map(float, found[:5])
    if found.few:
        raise FitError(
            "too few rows",
            f"calibration needs {FEWEST_ROWS} consecutive pairs of signal values and {FEWEST_ROWS} rows with "
            f"both a signal and a return, and has {pairs} and {sums.rows:.0f}",
        )
    if found.constant_signal:
        raise FitError("the signal is constant", f"it stays at {center:.6g}, so it predicts nothing")
    if found.constant_returns:
        raise FitError(
            "the returns are constant",
            f"they are all {sums.lowest_return:.6g}, so there is nothing to predict",
        )
    smooth = bool(found.smooth)
    reverts = persistence.reverts(signal[~np.isnan(signal)]) if smooth else not found.unit_root
    if not reverts and (history is None or not persistence.reverts(history[~np.isnan(history)])):
        raise UnitRootError(
            "the signal has a unit root",
            f"its autocorrelation {sums.estimate:.6g} cannot be told from 1 in {pairs} rows (Dickey-Fuller t "
            f"= {unit_root_t:.2f}); use changes rather than levels, a faster signal or more rows",
        )
    if found.negative:
        raise FitError(
            "the signal has a negative autocorrelation",
            f"it is {sums.estimate:.3g} ± {stderr:.2g}, and the theory needs a persistent signal; smooth it "
            "first",
        )
    if found.deterministic:
        raise FitError("the signal is deterministic", "it decays without any noise")
    if found.overflows:
        raise FitError("the slope overflows", f"the signal stays within {unit:.3g} of its mean; rescale it")
    if slope == 0:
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
    elif by_row:
        shocks[1:] = (signal[1:] - center) - estimate * (signal[:-1] - center)
    if by_row:
        scored = ~(np.isnan(signal) | np.isnan(returns))
        x, y = (values - values.mean() for values in (signal[scored], returns[scored]))
        scores[scored] = x / unit * (y - slope * (x / unit)) / (sums.xx * unit)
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
