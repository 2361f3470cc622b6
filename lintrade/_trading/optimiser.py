"""The portfolio kernel: what it takes, and why it stopped if it did."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, NoReturn

import numpy as np

from lintrade._base.assets import Assets
from lintrade._base.checks import Floats
from lintrade._base.labels import Labels
from lintrade._kernels.portfolio import Optimiser
from lintrade._kernels.totals import Stop
from lintrade._models.covariance import RiskModel


class Terms(NamedTuple):
    """What the kernel reads on each row. Each is a number, a value for each asset, or a table."""

    forecast: Floats
    """NaN where an asset cannot trade."""
    buy: float | Floats = 0.0
    sell: float | Floats = 0.0
    short_cost: float | Floats = 0.0
    long_cost: float | Floats = 0.0
    low: float | Floats = -math.inf
    high: float | Floats = math.inf
    growth: float | Floats = 1.0
    """What a unit held on the row before has become, without a trade."""
    units: float | Floats = 1.0
    """How many of the covariance's units one unit of position is. Forecasts and costs are in the former."""
    impact: float | Floats = 0.0
    exponent: float = 2.0


def optimiser_for(model: RiskModel, exposures: Floats | None, aversion: float) -> Optimiser:
    basis = model.factors if exposures is None else np.vstack([model.factors, exposures])
    return Optimiser(
        basis=np.ascontiguousarray(basis),
        factors=len(model.factors),
        matrix=model.matrix,
        specific=model.specific,
        volatilities=model.volatilities,
        aversion=aversion,
    )


def exposures_of(neutral: Any, assets: Assets) -> Floats | None:
    """Return a row for each exposure that `neutral` holds at zero."""
    if neutral is None or neutral is False:
        return None
    return np.ones((1, assets.count)) if neutral is True else assets.exposures("neutral", neutral)


def explain_stop(
    terms: Terms, held: Floats, exposures: Floats | None, model: RiskModel, stop: Stop, labels: Labels
) -> NoReturn:
    """Raise with the reason why the kernel found no order on a row, which it began holding `held`."""
    step, shape = stop.rows, np.atleast_2d(terms.forecast).shape
    row = Terms._make(np.broadcast_to(values, shape)[step] for values in terms)
    live = ~np.isnan(row.forecast)
    when = (
        ""
        if terms.forecast.ndim == 1
        else f" at row {step}" + ("" if labels.index is None else f" ({labels.index[step]})")
    )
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
    if exposures is not None:
        from scipy.optimize import linprog

        limits = np.column_stack([np.where(live, row.low, held), np.where(live, row.high, held)])
        scaled = exposures / np.maximum(abs(exposures).max(axis=1, keepdims=True), 1e-300)
        size = abs(limits[np.isfinite(limits)]).max(initial=0) or 1.0
        if (
            linprog(np.zeros(len(held)), A_eq=scaled, b_eq=np.zeros(len(scaled)), bounds=limits / size).status
            == 2
        ):
            frozen = "" if live.all() else ", and the assets that cannot trade,"
            raise ValueError(
                f"neutral is infeasible{when}: the bounds{frozen} leave no portfolio with those exposures at "
                "zero"
            )
    if _has_free_lunch(row, live, exposures, model):
        raise ValueError(
            f"the gain is unbounded{when}: covariance is singular, and some portfolio without risk earns "
            "more than it costs; give bounds, or add specific variance"
        )
    raise RuntimeError(f"rebalance did not converge{when}")


def _has_free_lunch(row: Terms, live: Any, exposures: Floats | None, model: RiskModel) -> bool:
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
