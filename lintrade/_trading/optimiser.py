"""The portfolio kernel: what it takes, and why it stopped if it did."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, NoReturn

import numpy as np

from lintrade._base import checks
from lintrade._base.checks import Floats
from lintrade._base.labels import Labels, matched
from lintrade._kernels.portfolio import Optimiser
from lintrade._models.covariance import Split


class Terms(NamedTuple):
    """What the kernel reads for each step. Each is a number, a value for each asset, or a table."""

    forecast: Floats
    start: float | Floats
    buy: float | Floats
    sell: float | Floats
    short_cost: float | Floats = 0.0
    long_cost: float | Floats = 0.0
    low: float | Floats = -math.inf
    high: float | Floats = math.inf
    carry: float | Floats = 1.0
    """What a unit held after one step has become by the next."""
    units: float | Floats = 1.0
    """How many of the covariance's units one unit of position is. Forecasts and costs are in the former."""
    impact: float | Floats = 0.0
    exponent: float = 2.0


def optimiser_for(split: Split, exposures: Floats | None, aversion: float) -> Optimiser:
    basis = split.factors if exposures is None else np.vstack([split.factors, exposures])
    return Optimiser(
        np.ascontiguousarray(basis), len(split.factors), split.matrix, split.specific, split.sizes, aversion
    )


def exposures_of(neutral: Any, names: Any, assets: int) -> Floats | None:
    """A row for each exposure that is to be held at zero."""
    if neutral is None or neutral is False:
        return None
    if neutral is True:
        return np.ones((1, assets))
    if checks.is_pandas(neutral) and names is not None:
        across = (
            neutral.ndim == 2 and names.isin(neutral.columns).all() and not names.isin(neutral.index).all()
        )
        neutral = matched("neutral", neutral.T if across else neutral, 0, names, "the assets")
    values = checks.finite_floats("neutral", neutral)
    if values.ndim not in (1, 2) or assets not in values.shape:
        raise ValueError(f"neutral must have shape ({assets},) or ({assets}, exposures), not {values.shape}")
    return np.atleast_2d(values.T if len(values) == assets else values)


def explain_stop(
    terms: Terms, exposures: Floats | None, split: Split, out: Floats, step: int, valid: bool, labels: Labels
) -> NoReturn:
    """The kernel only stops; finding out why is left for when it does."""
    row = Terms._make(np.broadcast_to(values, out.shape)[step] for values in terms)
    old, live = out[step - 1] if step else np.asarray(row.start), ~np.isnan(row.forecast)
    when = (
        ""
        if terms.forecast.ndim == 1
        else f" at row {step}" + ("" if labels.index is None else f" ({labels.index[step]})")
    )
    with np.errstate(invalid="ignore"):
        holding = row.short_cost + row.long_cost
    faults = {
        "positions must be finite": ~np.isfinite(old),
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
        if not valid and found.any():
            asset = int(found.argmax())
            raise ValueError(
                f"{fault}, which fails for asset "
                f"{asset if labels.columns is None else labels.columns[asset]}{when}"
            )
    if exposures is not None:
        from scipy.optimize import linprog

        limits = np.column_stack([np.where(live, row.low, old), np.where(live, row.high, old)])
        scaled = exposures / np.maximum(abs(exposures).max(axis=1, keepdims=True), 1e-300)
        size = abs(limits[np.isfinite(limits)]).max(initial=0) or 1.0
        if (
            linprog(np.zeros(len(old)), A_eq=scaled, b_eq=np.zeros(len(scaled)), bounds=limits / size).status
            == 2
        ):
            frozen = "" if live.all() else ", and the assets that cannot trade,"
            raise ValueError(
                f"neutral is infeasible{when}: the bounds{frozen} leave no portfolio with those exposures at "
                "zero"
            )
    if _has_free_lunch(row, live, exposures, split):
        raise ValueError(
            f"the gain is unbounded{when}: covariance is singular, and some portfolio without risk earns "
            "more than it costs; give bounds, or add specific variance"
        )
    raise RuntimeError(f"rebalance did not converge{when}")


def _has_free_lunch(row: Terms, live: Any, exposures: Floats | None, split: Split) -> bool:
    """Whether some direction that the constraints leave open has no risk, and earns more than it costs."""
    from scipy.optimize import linprog

    sizes = split.sizes
    whole = (
        split.factors.T @ split.factors + np.diag(split.specific) if split.matrix is None else split.matrix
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
