"""The forecast of the variance of the next row's P&L, which a study reports and a limit on volatility binds.

Running positions x over the recent returns overstates their risk if a signal made x from those same returns,
since x then lines up with their noise. So each past return is split into a part f that the market and the
last fit's factors explain, and a residual e, and the residuals' correlations count only by a share θ:

    variance = Σ_j w_j (x·f_j + √θ x·e_j)² + (1 - θ) Σ_i x_i² Σ_j w_j e_ij²

θ is the share of the residuals' squared correlations that is beyond chance, as in Ledoit and Wolf's
shrinkage. It is near 0 while the factors explain all, and rises within a few rows if a new factor appears.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats
from lintrade._kernels.moving import lagged_products, moving_squares, squared_pairs
from lintrade._study.features.features import RISK_HALF_LIFE, RISK_ROWS, PastReturns
from lintrade._study.market.arrays import nan_as, only
from lintrade._trading.optimiser import RecentCovariance

_WEIGHTS = 0.5 ** (np.arange(RISK_ROWS)[::-1] / RISK_HALF_LIFE)
_RIDGE = 1e-6  # for factors that the priced assets cannot tell apart
_RECORD_DECAY = 0.5 ** (1 / 750)
_PRIOR_ROWS = 120.0  # on which the forecast is taken to have been right
_LARGEST_SURPRISE = 10.0  # times the forecast, lest one bad price raise it for years


def recent_covariance(past: PastReturns, rows: int, factors: Floats) -> RecentCovariance:
    """Return the covariance as of each of the last `rows` of the `past`. Early rows have fewer to go by.

    `factors` are the loadings of the assets' correlations, with a row for each factor.
    """
    wanted, seen = rows + RISK_ROWS - 1, len(past.returns) - np.arange(rows)[::-1]
    returns = _last(past.returns, wanted, np.nan)
    totals = np.cumsum(_WEIGHTS[::-1])[np.clip(seen, 1, RISK_ROWS) - 1]
    if past.volatility is None:
        none = np.zeros(returns.shape)
        return RecentCovariance(nan_as(returns), none, _WEIGHTS, totals, np.zeros(rows), none[:rows])
    volatility = _last(past.volatility, wanted, 1.0)
    unknown, divisor = None, volatility
    if not volatility.min() > 0:
        unknown, divisor = np.isnan(volatility), np.where(volatility > 0, volatility, np.nan)
        volatility = nan_as(volatility)
    common, residual = _split(returns / divisor, factors)
    trust = _trust(residual)
    common *= volatility
    residual *= volatility
    specific = moving_squares(residual, _WEIGHTS)
    specific *= 1 - trust[:, np.newaxis]
    # A new asset is taken to have had its present volatility on the rows before it had one.
    if unknown is not None:
        specific += moving_squares(unknown.astype(float), _WEIGHTS) * volatility[-rows:] ** 2
    return RecentCovariance(common, residual, _WEIGHTS, totals, np.sqrt(trust), specific)


def _last(table: Floats, rows: int, before: float) -> Floats:
    """Return a table's last rows, after as many rows of the value `before` as it lacks."""
    if len(table) >= rows:
        return np.ascontiguousarray(table[-rows:])
    return np.vstack([np.full((rows - len(table), table.shape[1]), before), table])


def _split(returns: Floats, factors: Floats) -> tuple[Floats, Floats]:
    """Regress each row's returns on the factors and a constant, and return the fit and the residuals.

    The `returns` are overwritten.
    """
    loadings, priced = np.vstack([factors, np.ones(returns.shape[1])]), ~np.isnan(returns)
    returns, count = only(priced, returns), len(loadings)
    scores, ridge = returns @ loadings.T, _RIDGE * np.eye(count)
    moves = np.linalg.solve(loadings @ loadings.T + ridge, scores.T).T
    if (gaps := ~priced.all(axis=1)).any():
        grams = priced[gaps] @ (loadings[:, np.newaxis] * loadings).reshape(count**2, -1).T
        moves[gaps] = np.linalg.solve(grams.reshape(-1, count, count) + ridge, scores[gaps, :, None])[..., 0]
    common = only(priced, moves @ loadings)
    return common, np.subtract(returns, common, out=returns)


def _trust(residual: Floats) -> Floats:
    """Return θ for each row. Products of a past row with itself are what chance alone would give."""
    products, variances = lagged_products(residual, residual, RISK_ROWS), moving_squares(residual, _WEIGHTS)
    total = squared_pairs(products, _WEIGHTS) - np.einsum("ta,ta->t", variances, variances)
    squares = residual**2
    chance = np.correlate(products[:, 0] ** 2 - np.einsum("ta,ta->t", squares, squares), _WEIGHTS**2)
    return np.asarray(1 - np.divide(chance, total, out=np.ones(len(total)), where=total > chance).clip(0, 1))


class Calibration(NamedTuple):
    """How a book's past P&L compares with the risk that was forecast for it. Old rows fade."""

    squares: float = 0.0
    """The sum of the squares of each row's P&L over its forecast."""
    rows: float = 0.0

    @property
    def multiple(self) -> float:
        """What to multiply the next forecasts by, for the jumps and correlations that recent returns lack."""
        return math.sqrt((self.squares + _PRIOR_ROWS) / (self.rows + _PRIOR_ROWS))

    def after(self, positions: Floats, variances: Floats, returns: Floats) -> Calibration:
        """Take in some rows' positions and forecast variances, with the returns that end on each row."""
        earned, held = np.einsum("ta,ta->t", positions[:-1], nan_as(returns[1:])), variances[:-1] > 0
        squares = np.minimum(earned[held] ** 2 / variances[:-1][held], _LARGEST_SURPRISE**2)
        weights, fading = _RECORD_DECAY ** np.arange(len(squares))[::-1], _RECORD_DECAY ** len(squares)
        return Calibration(
            self.squares * fading + float(weights @ squares), self.rows * fading + float(weights.sum())
        )
