"""The portfolio kernel: what it takes, and why it stopped if it did."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import NDArray

from lintrade._base import checks
from lintrade._base.assets import Assets
from lintrade._base.checks import Flags, Floats
from lintrade._base.labels import Labels
from lintrade._kernels.moving import lagged_products
from lintrade._kernels.portfolio import Optimiser
from lintrade._kernels.rowwise import Formula
from lintrade._kernels.totals import Stop
from lintrade._models.covariance import RiskModel
from lintrade._trading.limits import NetLimits, neutral_tolerance

Operand = float | Floats | Formula
"""A number, a value for each asset, or a table."""


class Standing(NamedTuple):
    """Contiguous tables of what each asset may do on each row."""

    known: Flags
    listed: Flags
    """An asset must have both of these to be held. One that is not listed is closed at its last price."""
    tradable: Flags
    """A listed asset that is not tradable keeps its position."""


class Terms(NamedTuple):
    """What the kernel reads on each row."""

    forecast: Operand
    """NaN where an asset cannot trade."""
    buy: Operand = 0.0
    sell: Operand = 0.0
    short_cost: Operand = 0.0
    long_cost: Operand = 0.0
    low: Operand = -math.inf
    high: Operand = math.inf
    growth: Operand = 1.0
    """What a unit held on the row before has become, without a trade."""
    units: Operand = 1.0
    """How many of the covariance's units one unit of position is. Forecasts and costs are in the former."""
    impact: Operand = 0.0
    exponent: float = 2.0
    scale: Operand = 1.0
    """A multiple of the forecast and of all the costs; a column if it varies."""
    standing: Standing | None = None


class RecentCovariance(NamedTuple):
    """A covariance for each row, from a moving window of returns. Positions x on row t have the variance

    (Σ_j weights[j] (x · (common[t + j] + kept[t] residual[t + j]))² + x² · specific[t]) / totals[t]
    """

    common: Floats
    residual: Floats
    weights: Floats
    totals: Floats
    kept: Floats
    specific: Floats

    def variances(self, positions: Floats) -> Floats:
        positions, count = np.ascontiguousarray(positions), len(self.weights)
        earned = lagged_products(positions, self.common, count)
        if self.kept.any():
            earned += lagged_products(positions, self.residual, count) * self.kept[:, np.newaxis]
        found = np.einsum("ta,ta->t", positions * positions, self.specific) + earned**2 @ self.weights
        return np.asarray(found / self.totals)


class Dealing(NamedTuple):
    """What an account adds to `Terms`. A field that may vary by row and asset is in the positions' units."""

    lot: float | Floats = 0.0
    """An order is a whole number of these, unless it closes the position. 0 allows fractions."""
    fee: Operand = 0.0
    """What any order at all takes off the objective."""
    most_bought: float | Floats = math.inf
    most_sold: float | Floats = math.inf
    """These two come before the bounds."""
    money: float | Floats = 1.0
    """What a unit counts for in the gross exposure, and in each limited exposure that is not neutral."""
    neutral: int = 0
    """How many of the optimiser's exposures, from the first, are to be neutral."""
    dated_exposures: Floats | None = None
    """Those exposures, if they differ from row to row."""
    widest: float | Floats = 0.0
    """The largest size of each exposure. For a neutral one, it is what whole lots may leave over."""
    gross: float = math.inf
    volatility: float | Floats = math.inf
    """Of one row's P&L; a column if it varies. It is by the optimiser's covariance, or by `recent`."""
    recent: RecentCovariance | None = None
    size: Operand = 1.0
    """A column that multiplies all gains and costs, and the portfolio's limits. At 0, all is closed."""
    whole_share: float | Floats = 0.0
    """Where it is not 0, any part of the holding beyond a whole number of these is paid out first."""
    buys_fill: float | Floats = 1.0
    sells_fill: float | Floats = 1.0
    """0 where an order on that side lapses, which is not known when it is placed."""
    thorough: bool = False
    """Whether to search further, and for this row's objective alone."""

    def within(self, exposures: Floats | None, nets: NetLimits, counted: NDArray[np.bool_]) -> Dealing:
        """Add the neutral and the net exposures. The `counted` assets' lots set what neutrality tolerates."""
        if exposures is None and not len(nets.widest):
            return self
        tolerance = np.zeros((len(counted), 0 if exposures is None else exposures.shape[-2]))
        if exposures is not None and np.any(self.lot):
            tolerance = neutral_tolerance(exposures, np.broadcast_to(self.lot, counted.shape), counted)
        widest = np.hstack([tolerance, np.broadcast_to(nets.widest, (len(counted), len(nets.widest)))])
        return self._replace(
            neutral=tolerance.shape[1],
            dated_exposures=exposures if exposures is not None and exposures.ndim == 3 else None,
            widest=widest if widest.size else 0.0,
        )


def optimiser_for(
    model: RiskModel, exposures: Floats | None, aversion: float, nets: NetLimits | None = None
) -> Optimiser:
    factors, matrix, specific, volatilities = model
    basis = factors
    if exposures is not None or nets is not None:
        basis = np.vstack([x for x in (factors, exposures, nets and nets.members) if x is not None])
    return Optimiser(np.ascontiguousarray(basis), len(factors), matrix, specific, volatilities, aversion)


def exposures_of(neutral: Any, assets: Assets) -> Floats | None:
    """Return a row for each exposure that `neutral` holds at zero."""
    if neutral is None or neutral is False:
        return None
    return np.ones((1, assets.count)) if neutral is True else assets.exposures("neutral", neutral)


def explain_stop(
    terms: Terms,
    held: Floats,
    exposures: Floats | None,
    model: RiskModel,
    stop: Stop,
    labels: Labels,
    nets: NetLimits | None = None,
    max_trade: float | Floats = math.inf,
    gross: float = math.inf,
    in_lots: bool = False,
) -> NoReturn:
    """Raise with the reason why the kernel found no order on a row, which it began holding `held`."""
    step, shape = stop.rows, np.atleast_2d(terms.forecast).shape
    row: Any = Terms._make(np.broadcast_to(np.asarray(values), shape)[step] for values in terms)
    live = ~np.isnan(row.forecast)
    when = "" if np.ndim(terms.forecast) == 1 else checks.place((step,), Labels(labels.index))
    with np.errstate(invalid="ignore"):
        holding = row.short_cost + row.long_cost
    faults = {
        "positions must be finite": ~np.isfinite(held),
        "forecast must not be infinite": np.isinf(row.forecast),
        "cost must be finite and not negative": live
        & ~((np.minimum(row.buy, row.sell) >= 0) & np.isfinite(np.maximum(row.buy, row.sell))),
        "impact must be finite": live & ~np.isfinite(row.impact),
        "holding_cost must be finite, with a sum that is not negative": live
        & ~((holding >= 0) & np.isfinite(holding)),
        "bounds are infeasible: low must be a number no higher than high": live
        & ~((row.low <= row.high) & (row.low < np.inf) & (row.high > -np.inf)),
    }
    for fault, found in faults.items():
        if not stop.valid and found.any():
            asset = int(found.argmax())
            raise ValueError(
                f"{fault}, which fails for asset "
                f"{asset if labels.columns is None else labels.columns[asset]}{when}"
            )
    reach = np.where(live, np.broadcast_to(max_trade, shape)[step], 0.0)
    bounds = np.clip([row.low, row.high], held - reach, held + reach).T
    frozen = "" if live.all() else ", and the assets that cannot trade,"
    if exposures is not None and _is_infeasible(bounds, exposures, np.zeros(len(exposures))):
        raise ValueError(
            f"neutral is infeasible{when}: the bounds{frozen} leave no portfolio with those exposures at zero"
        )
    if nets is not None and (nets.names or (exposures is not None and gross < math.inf)):
        neutral = np.empty((0, len(held))) if exposures is None else exposures
        if _is_infeasible(
            bounds, np.vstack([neutral, nets.members]), np.append(np.zeros(len(neutral)), nets.widest), gross
        ):
            raise ValueError(
                f"the limits on exposure are infeasible{when}: the bounds{frozen} leave no portfolio "
                "that meets them all"
            )
    if _has_free_lunch(row, live, exposures, model):
        raise ValueError(
            f"the gain is unbounded{when}: covariance is singular, and some portfolio without risk earns "
            "more than it costs; give bounds, or add specific variance"
        )
    if in_lots and nets is not None and nets.names:
        raise ValueError(
            f"the limits are infeasible{when}: no whole lots within the bounds were found to meet them"
        )
    raise RuntimeError(f"rebalance did not converge{when}")


def _is_infeasible(bounds: Floats, exposures: Floats, widest: Floats, gross: float = math.inf) -> bool:
    """Test the limits by a linear program over each position's long part and its short part."""
    from scipy.optimize import linprog

    largest = np.maximum(abs(exposures).max(axis=1), 1e-300)
    scaled, size = exposures / largest[:, np.newaxis], abs(bounds[np.isfinite(bounds)]).max(initial=0) or 1.0
    parts = np.maximum(np.vstack([bounds, -bounds[:, ::-1]]) / size, 0.0)
    found = linprog(
        np.ones(len(parts)),
        A_ub=np.block([[scaled, -scaled], [-scaled, scaled]]),
        b_ub=np.tile(widest / largest / size, 2),
        bounds=parts.tolist(),
    )
    return bool(found.status == 2 or (found.fun or 0.0) > gross / size)


def _has_free_lunch(row: Any, live: Any, exposures: Floats | None, model: RiskModel) -> bool:
    """Say whether some direction that the constraints allow has no risk, and earns more than it costs."""
    from scipy.optimize import linprog

    sizes = model.volatilities
    whole = (
        model.factors.T @ model.factors + np.diag(model.specific) if model.matrix is None else model.matrix
    )
    variances, directions = np.linalg.eigh(whole / np.outer(sizes, sizes))
    fixed = np.vstack(
        [directions[:, variances > 1e-9].T, *([] if exposures is None else [exposures / sizes])]
    )
    fixed /= np.maximum(abs(fixed).max(axis=1, keepdims=True), 1e-300)
    gains = np.nan_to_num(
        [
            (row.forecast - row.buy - row.long_cost) / sizes,
            (-row.forecast - row.sell - row.short_cost) / sizes,
        ]
    ).ravel()
    free = live & (row.impact == 0)
    limits = np.append(free & np.isinf(row.high), free & np.isinf(row.low))
    best = linprog(
        -gains / (abs(gains).max() or 1),
        A_eq=np.hstack([fixed, -fixed]),
        b_eq=np.zeros(len(fixed)),
        bounds=[(0, int(limit)) for limit in limits],
    )
    return best.fun is not None and best.fun < -1e-6
