"""Where data departs from the paper's assumptions.

Each finding needs an effect that is both large enough to matter and well beyond chance, so that neither
short nor very long samples of a true OU signal set them off.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from lintrade._base.checks import Floats
from lintrade._checks.false_edges import find_false_edges
from lintrade._checks.findings import Finding, noted
from lintrade._kernels.moments import correlation
from lintrade._signal.fit import Fit
from lintrade._signal.persistence import UNIT_ROOT_1_PERCENT

_SIGMAS = 4.0


def check_assumptions(
    signal: Floats, returns: Floats, found: Fit, slope_t: float, normal: bool
) -> Iterator[Finding]:
    """Yield what the data fails of the paper's assumptions. `normal` says if normal shocks were fitted."""
    if abs(slope_t) < 2:
        yield noted(
            "weak_slope",
            f"weak slope: t = {slope_t:.2f}, so the data does not show that the signal predicts returns, "
            "or in which direction",
        )
    yield from (fault.finding for fault in find_false_edges(signal, returns))
    if found.unit_root_t > UNIT_ROOT_1_PERCENT:
        yield noted(
            "near_unit_root",
            "near a unit root: the sample spans few half-lives of the signal, so its decay is poorly known",
        )
    yield from _check_decay(signal, found)
    yield from _check_shocks(found.shocks, normal)


def _check_decay(signal: Floats, found: Fit) -> Iterator[Finding]:
    """Yield a finding if the signal does not decay as an AR(1) does."""
    rho, rows = found.autocorrelation, int((~np.isnan(found.shocks)).sum())
    if found.smooth:
        yield noted(
            "not_ar1",
            "not AR(1): the signal is smoother than that, so its decay is matched over a trade's time, not "
            "one row",
        )
        return
    for lag in range(1, 11):
        remaining, error = correlation(found.shocks[lag:], found.shocks[:-lag])
        if abs(remaining) > max(0.08, _SIGMAS * error):
            yield noted(
                "not_ar1",
                f"not AR(1): the signal's shocks have an autocorrelation of {remaining:.2f} at lag {lag}",
            )
            return
    # A slow component hides in the shocks, but not in the signal three decay times on.
    lag = round(3 / (1 - rho))
    seen, _ = correlation(signal[lag:], signal[:-lag])
    if 4 * lag < rows and abs(seen - rho**lag) > max(0.1, _SIGMAS * math.sqrt(lag / (3 * rows))):
        yield noted(
            "not_ar1",
            f"not AR(1): the signal's autocorrelation at lag {lag} is {seen:.2f}, where the model has "
            f"{rho**lag:.2f}",
        )


def _check_shocks(shocks: Floats, normal: bool) -> Iterator[Finding]:
    """Yield findings of heavy tails, skew and clustered volatility in the shocks."""
    z = shocks[~np.isnan(shocks)]
    z = (z - z.mean()) / np.ptp(z)
    z /= z.std()
    squares = z * z
    kurtosis, skew = float(squares @ squares) / len(z) - 3, float(squares @ z) / len(z)
    if normal and kurtosis > max(1, 1.5 * _SIGMAS * math.sqrt(24 / len(z))):
        yield noted(
            "heavy_tails",
            f"heavy tails: the signal's shocks have an excess kurtosis of {kurtosis:.1f}; consider "
            "Student t noise",
        )
    if abs(skew) > max(
        0.3, _SIGMAS * float(((squares - 3) * z - 1.5 * skew * (squares - 1)).std()) / math.sqrt(len(z))
    ):
        yield noted(
            "skew",
            f"skew: the signal's shocks have a skewness of {skew:.2f}, and the theory assumes symmetry",
        )
    size = abs(shocks)
    clustering = float(np.mean([correlation(size[lag:], size[:-lag])[0] for lag in range(1, 6)]))
    if clustering > max(0.05, _SIGMAS / math.sqrt(5 * len(z))):
        yield noted(
            "clustered_volatility",
            "clustered volatility: the size of the signal's shocks has an autocorrelation of "
            f"{clustering:.2f}, so one threshold is too low in wild periods and too high in calm ones",
        )
