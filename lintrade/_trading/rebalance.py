"""The best next portfolio under linear costs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from lintrade._base import checks
from lintrade._base.checks import Floats
from lintrade._base.extras import require
from lintrade._base.frames import with_columns
from lintrade._base.labels import UNLABELLED, Labels, align, matched
from lintrade._base.parallel import worker
from lintrade._base.types import AnySeries, Column, Frame, Series
from lintrade._models.covariance import FactorCovariance, Split, split_covariance
from lintrade._models.impact import Impact, coefficient_of
from lintrade._trading.optimiser import Terms, explain_stop, exposures_of, optimiser_for


class _Options(TypedDict, total=False):
    risk_aversion: float
    bounds: tuple[Any, Any] | None
    neutral: Any
    holding_cost: Any
    impact: Impact | None


@overload
def rebalance(
    forecast: Floats | Column, positions: Any, cost: Any, covariance: Any, **options: Unpack[_Options]
) -> Floats: ...
@overload
def rebalance(
    forecast: AnySeries, positions: Any, cost: Any, covariance: Any, **options: Unpack[_Options]
) -> Series: ...
@overload
def rebalance(
    forecast: Frame, positions: Any, cost: Any, covariance: Any, **options: Unpack[_Options]
) -> Frame: ...
@overload
def rebalance(
    forecast: ArrayLike,
    positions: Any,
    cost: Any,
    covariance: Any,
    risk_aversion: float = 1.0,
    *,
    bounds: tuple[Any, Any] | None = None,
    neutral: Any = None,
    holding_cost: Any = None,
    impact: Impact | None = None,
) -> Any: ...
def rebalance(
    forecast: ArrayLike,
    positions: Any,
    cost: Any,
    covariance: FactorCovariance | ArrayLike,
    risk_aversion: float = 1.0,
    *,
    bounds: tuple[Any, Any] | None = None,
    neutral: Any = None,
    holding_cost: Any = None,
    impact: Impact | None = None,
) -> Any:
    """The positions x that maximise ``forecast·x - risk_aversion x'Σx - cost·|x - positions|``, exactly.

    An asset that should not trade keeps its position to the last bit. Whatever is given for each asset may be
    one number, and for a history a table. pandas inputs are matched by label.

    Parameters
    ----------
    forecast : array of shape (assets,) or (steps, assets)
        The expected return of a unit. NaN means that the asset cannot trade, though its risk counts. With a
        row for each step, each starts from the result of the one before.
    positions : array of shape (assets,)
        What is held now.
    cost : array, or a tuple (buy, sell)
        Per unit traded, in the units of the forecast.
    covariance : FactorCovariance or array of shape (assets, assets)
        Σ, of the returns of a unit over one step. It may be singular.
    risk_aversion : float
    bounds : (low, high), optional
        On the positions; either may be None. ``(0, None)`` is long-only.
    neutral : array of shape (assets,) or (assets, exposures), or True, optional
        Exposures to hold at zero. True is the sum of the positions.
    holding_cost : (short, long), optional
        Per unit held over the step. One may be negative, if their sum is not.
    impact : Impact, optional
        A further cost on each trade, with a coefficient for all assets or for each.

    Returns
    -------
    array, in the shape and labels of `forecast`

    Raises
    ------
    ValueError
        If the constraints cannot be met, or a portfolio without risk makes the gain unlimited.
    RuntimeError
        If the solver does not converge.

    Examples
    --------
    >>> lt.rebalance([0.5, 0.25, -0.5], [0.0, 0.1, 0.0], 0.1, np.eye(3), bounds=(0, None))
    array([0.2, 0.1, 0. ])
    """
    aversion = checks.positive("risk_aversion", risk_aversion)
    split, covered = split_covariance(covariance)
    shape = _Shape(forecast, positions, covered)
    if covered is not None:
        split = shape.in_order(split, covered)
    if len(split.sizes) != shape.assets:
        raise ValueError(f"covariance has {len(split.sizes)} assets and forecast has {shape.assets}")
    buy, sell = _costs(cost, shape)
    short, long = (
        (0.0, 0.0)
        if holding_cost is None
        else shape.pair("holding_cost", holding_cost, "short", "long", (0.0, 0.0))
    )
    low, high = (
        (-math.inf, math.inf)
        if bounds is None
        else shape.pair("bounds", bounds, "low", "high", (-math.inf, math.inf))
    )
    terms = Terms(
        shape.forecast, shape.each("positions", positions, table=False), buy, sell, short, long, low, high
    )
    if impact is not None:
        terms = terms._replace(impact=shape.each("impact", coefficient_of(impact)), exponent=impact.exponent)
    exposures = exposures_of(neutral, shape.labels.columns, shape.assets)
    split = _with_fair_sizes(split, shape.forecast, exposures)
    out = np.empty((shape.steps, shape.assets))
    done, valid = optimiser_for(split, exposures, aversion).run(*terms, out, worker.stop)
    if done < shape.steps:
        explain_stop(terms, exposures, split, out, done, valid, shape.labels)
    if shape.forecast.ndim == 2:
        return shape.labels.over_time(out)
    return Labels(shape.labels.columns, None, getattr(forecast, "name", None)).over_time(out[0])


def _with_fair_sizes(split: Split, forecast: Floats, exposures: Floats | None) -> Split:
    """Tolerances go by volatility. That of cash may be a rounding error, and then gets a stand-in."""
    sizes = split.sizes
    if sizes.min() > 1e-4 * sizes.max():
        return split
    largest = np.fmax.reduce(abs(np.atleast_2d(forecast)), initial=0.0)
    for measure in [largest, *([] if exposures is None else abs(exposures))]:
        if (known := np.isfinite(measure) & (measure > 0)).any():
            fair = np.where(known, measure, 0.0) * np.median(sizes[known] / measure[known])
            sizes = np.where(sizes < 1e-6 * fair, fair, sizes)
    return split._replace(sizes=sizes)


class _Shape:
    """The steps and assets of one call, which bring every other argument into line."""

    def __init__(self, forecast: Any, positions: Any, covered: Any) -> None:
        self.labels = UNLABELLED
        if checks.is_ready(forecast):
            self.forecast = forecast
        elif checks.is_pandas(forecast) and forecast.ndim == 1 and forecast.index.nlevels == 1:
            self.forecast, self.labels = checks.floats("forecast", forecast), Labels(columns=forecast.index)
        else:
            (self.forecast,), self.labels = align(forecast=forecast)
        if not 1 <= self.forecast.ndim <= 2:
            raise ValueError(
                f"forecast must have shape (assets,) or (steps, assets), not {self.forecast.shape}"
            )
        self.steps, self.assets = (
            len(self.forecast) if self.forecast.ndim == 2 else 1,
            self.forecast.shape[-1],
        )
        if self.labels.columns is None:  # an array follows the first argument that has names
            names = positions.index if checks.is_pandas(positions) else covered
            if self.labels.names is not None:
                names = require("pandas", "data").Index(self.labels.names)
            if names is not None and len(names) == self.assets:
                self.labels = self.labels._replace(columns=names)

    def in_order(self, split: Split, covered: Any) -> Split:
        if (names := self.labels.columns) is None or covered.equals(names):
            return split
        places = covered.to_series().pipe(lambda labels: type(labels)(range(len(covered)), covered))
        return split.take(matched("covariance", places, 0, names, "forecast").to_numpy())

    def each(self, name: str, values: Any, table: bool = True) -> float | Floats:
        if type(values) is float:
            return values
        if not checks.is_ready(values):
            values = self._matched(name, values)
            if not values.ndim:
                return float(values)
        if values.shape == (self.assets,) or (table and values.shape == self.forecast.shape):
            return values  # type: ignore[no-any-return]
        if not values.ndim:
            return float(values)
        raise ValueError(
            f"{name} must be one number or one for each of {self.assets} assets, not shape {values.shape}"
        )

    def _matched(self, name: str, values: Any) -> Floats:
        names, values = self.labels.columns, with_columns(name, values)
        if checks.is_pandas(values) and values.ndim == 2 and len(values) == 1:
            values = values.iloc[0]
        if isinstance(values, Mapping) and names is not None:
            values = type(names.to_series())(values)
        if checks.is_pandas(values):
            if names is None and values.shape[-1] == self.assets:
                self.labels = self.labels._replace(columns=values.axes[-1])
            elif names is not None:
                values = matched(name, values, values.ndim - 1, names, "forecast")
            if values.ndim == 2 and self.labels.index is not None:
                values = matched(name, values, 0, self.labels.index, "forecast")
        return checks.floats(name, values)

    def pair(
        self, name: str, values: Any, first: str, second: str, absent: tuple[float, float]
    ) -> tuple[float | Floats, float | Floats]:
        if not isinstance(values, (tuple, list)) or len(values) != 2:
            raise ValueError(f"{name} must be a pair ({first}, {second})")
        if self.assets == 2 and isinstance(values, list) and all(isinstance(item, tuple) for item in values):
            raise ValueError(
                f"{name} must be ({first}, {second}), each with a value for each asset, not a pair for each "
                "asset"
            )
        one, other = values
        return absent[0] if one is None else self.each(name, one), absent[1] if other is None else self.each(
            name, other
        )


def _costs(cost: Any, shape: _Shape) -> tuple[float | Floats, float | Floats]:
    if not (isinstance(cost, tuple) and len(cost) == 2):
        both = shape.each("cost", cost)
        return both, both
    if shape.assets == 2 and not (np.ndim(cost[0]) or np.ndim(cost[1])):
        raise ValueError(
            "with two assets, a pair of costs is ambiguous: give a list for the assets, or ([buy, buy], "
            "[sell, sell])"
        )
    return shape.each("cost", cost[0]), shape.each("cost", cost[1])
