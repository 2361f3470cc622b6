"""The best next portfolio under linear costs."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from lintrade._base import checks
from lintrade._base.assets import Assets, labelled, labelled_row
from lintrade._base.checks import Floats
from lintrade._base.frames import asset_column, indexed, names_of
from lintrade._base.labels import UNLABELLED, Labels, align, matched
from lintrade._base.parallel import worker
from lintrade._base.types import AnySeries, Column, Frame, Series
from lintrade._kernels.portfolio import Trade
from lintrade._models.covariance import FactorCovariance, RiskModel, risk_model_of
from lintrade._models.impact import Impact, coefficient_of
from lintrade._trading import limits
from lintrade._trading.optimiser import Dealing, Terms, explain_stop, exposures_of, optimiser_for
from lintrade._trading.repeated import rebalance_arrays


class _Options(TypedDict, total=False):
    risk_aversion: float
    bounds: tuple[Any, Any] | None
    neutral: Any
    holding_cost: Any
    impact: Impact | None
    lot: Any
    fee: Any
    gross: float | None
    net: float | None
    groups: Any
    group_net: Any
    volatility: float | None
    max_trade: Any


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
    lot: Any = None,
    fee: Any = None,
    gross: float | None = None,
    net: float | None = None,
    groups: Any = None,
    group_net: Any = None,
    volatility: float | None = None,
    max_trade: Any = None,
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
    lot: Any = None,
    fee: Any = None,
    gross: float | None = None,
    net: float | None = None,
    groups: Any = None,
    group_net: Any = None,
    volatility: float | None = None,
    max_trade: Any = None,
) -> Any:
    """The positions x that maximise ``forecast·x - risk_aversion x'Σx - cost·|x - positions|``, exactly.

    An asset that should not trade keeps its position to the last bit. Whatever is given for each asset may be
    one number, and for a history a table. Labelled inputs are matched by label.

    With `lot` or `fee` the problem is not convex, and the answer comes from a local search. It is usually the
    best, and is never worse than the rounded solution or than not trading, where those meet the limits.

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
    lot : array, optional
        Each trade is a whole number of lots, unless it closes a position; 0 allows fractions. A `neutral`
        exposure is then held to within half of the median lot's.
    fee : array, optional
        The cost of trading an asset at all, in the units of ``forecast·x``.
    gross, net : float, optional
        The most that ``Σ|x|`` and ``|Σx|`` may be.
    groups, group_net : optional
        A label for each asset, and the most that ``|Σx|`` may be in each group: one number, or a dict.
    volatility : float, optional
        The most that ``sqrt(x'Σx)`` may be.
    max_trade : array, optional
        The most that may be bought or sold, such as a share of the volume.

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
    >>> lt.rebalance([8.0, 5.0, 0.9], 0.0, 0.1, np.eye(3), lot=1, fee=0.5, gross=5)
    array([3., 2., 0.])
    """
    aversion = checks.positive("risk_aversion", risk_aversion)
    model, covered = risk_model_of(covariance)
    is_dealt = not (lot is fee is gross is net is groups is group_net is volatility is max_trade is None)
    if (
        (type(forecast) is np.ndarray and forecast.ndim == 1)
        and type(covariance) is FactorCovariance
        and (covered is holding_cost is impact is None and not is_dealt)
        and (neutral is None or type(neutral) is bool)
        and (bounds is None or (type(bounds) is tuple and len(bounds) == 2))
    ):
        low, high = bounds or (None, None)
        low, high = -math.inf if low is None else low, math.inf if high is None else high
        found = rebalance_arrays(model, aversion, neutral is True, forecast, positions, cost, low, high)
        if found is not None:
            return found
    arguments = _Arguments(forecast, positions, covered)
    model = model.for_assets(covered, arguments.assets)
    buy, sell = _costs(cost, arguments)
    short, long = arguments.pair("holding_cost", holding_cost, ("short", "long"), (0.0, 0.0))
    low, high = arguments.pair("bounds", bounds, ("low", "high"), (-math.inf, math.inf))
    held = arguments.each("positions", positions, table=False)
    terms = Terms(arguments.forecast, buy, sell, short, long, low, high)
    if impact is not None:
        terms = terms._replace(
            impact=arguments.each("impact", coefficient_of(impact)), exponent=impact.exponent
        )
        if (halted := np.isinf(terms.impact)).any():  # for want of volume
            terms = terms._replace(forecast=np.where(halted, np.nan, terms.forecast))
    exposures = exposures_of(neutral, arguments.assets)
    model = _with_fair_volatilities(model, arguments.forecast, exposures)
    out = np.empty(arguments.forecast.shape if arguments.forecast.ndim == 2 else (1, arguments.assets.count))
    dealing, nets = None, None
    if is_dealt:
        nets = limits.read_net_limits(arguments.assets, net, groups, group_net)
        most = arguments.sizes("max_trade", max_trade, math.inf)
        dealing = Dealing(
            lot=arguments.sizes("lot", lot, 0.0),
            fee=arguments.sizes("fee", fee, 0.0),
            most_bought=most,
            most_sold=most,
            gross=limits.upper_limit("gross", gross),
            volatility=limits.upper_limit("volatility", volatility),
            thorough=True,
        ).within(exposures, nets, ~np.isnan(np.atleast_2d(terms.forecast)))
    optimiser = optimiser_for(model, exposures, aversion, nets)
    if not (trade := Trade(optimiser, terms, held, out, None, dealing, False, worker.stop)).run():
        stop = trade.stop
        before = out[stop.rows - 1] if stop.rows else np.broadcast_to(held, arguments.assets.count)
        labels = arguments.labels._replace(columns=arguments.assets.names)
        largest = (most, dealing.gross, lot is not None) if dealing else (math.inf, math.inf, False)
        explain_stop(terms, before, exposures, model, stop, labels, nets, *largest)
    if dealing is not None and nets is not None:
        _refuse_breaches(out, held, terms, dealing, exposures, nets, model, arguments)
    if arguments.forecast.ndim == 2:
        return arguments.labels.over_time(out)
    if not arguments.gives_series:
        return out[0]
    return Labels(arguments.assets.names, None, getattr(forecast, "name", None)).over_time(out[0])


def _refuse_breaches(
    positions: Floats,
    held: float | Floats,
    terms: Terms,
    dealing: Dealing,
    exposures: Floats | None,
    nets: limits.NetLimits,
    model: RiskModel,
    arguments: _Arguments,
) -> None:
    """Raise at the first limit that is broken, since the kernel returns the nearest that it can get."""
    live = ~np.isnan(terms.forecast)
    before = np.vstack([np.broadcast_to(held, positions.shape[1]), positions])[:-1]
    found = [
        *limits.beyond_bounds(
            "bounds", positions, np.where(live, terms.low, -np.inf), np.where(live, terms.high, np.inf)
        ),
        *limits.beyond_exposure_limits(positions, dealing.gross, nets, before),
    ]
    if exposures is not None:
        found += limits.beyond_neutral(positions, exposures, np.asarray(dealing.widest), before)
    if dealing.volatility != math.inf:
        found += limits.beyond_limit("volatility", np.sqrt(model.variances(positions)), dealing.volatility)
    if found:
        first = min(found, key=lambda breach: breach.row)
        when = checks.place((first.row,), Labels(arguments.labels.index)) * (arguments.forecast.ndim == 2)
        asset = "" if first.asset is None else f" for {arguments.assets.listed([first.asset])}"
        nearest = "that the search found" if np.any(dealing.lot) else "that can be reached"
        raise ValueError(
            f"{first.limit} is infeasible{asset}{when}: the nearest {nearest} is {first.value:.6g}, against "
            f"{first.allowed:.6g}"
        )


def _with_fair_volatilities(model: RiskModel, forecast: Floats, exposures: Floats | None) -> RiskModel:
    """Give a stand-in to a volatility that is mere rounding, as for cash, since tolerances go by it."""
    if model.is_evenly_scaled:
        return model
    sizes = model.volatilities
    largest = np.fmax.reduce(abs(np.atleast_2d(forecast)), initial=0.0)
    for measure in [largest, *([] if exposures is None else abs(exposures))]:
        if (known := np.isfinite(measure) & (measure > 0)).any():
            fair = np.where(known, measure, 0.0) * np.median(sizes[known] / measure[known])
            sizes = np.where(sizes < 1e-6 * fair, fair, sizes)
    return model._replace(volatilities=sizes)


class _Arguments:
    """The rows and assets of one call. An array follows a Series of positions, or the covariance."""

    def __init__(self, forecast: Any, positions: Any, covered: Any) -> None:
        self.labels, names = UNLABELLED, None
        if is_ready := checks.is_ready(forecast):
            self.forecast = forecast
        elif checks.is_pandas(row := _forecast_row(forecast)):
            self.forecast, names = checks.floats("forecast", row), row.index
        else:
            (self.forecast,), self.labels = align(forecast=forecast)
        if not 1 <= self.forecast.ndim <= 2:
            raise ValueError(
                f"forecast must have shape (assets,) or (steps, assets), not {self.forecast.shape}"
            )
        count = self.forecast.shape[-1]
        labels = self.labels if names is None else self.labels._replace(columns=names)
        self.assets = _numbered(count) if is_ready else Assets.of(labels, count, "forecast")
        self.gives_series = not is_ready and (checks.is_pandas(forecast) or isinstance(forecast, Mapping))
        """Whether one row's result is labelled: it is if any argument but a DataArray of forecasts is."""
        is_series = type(positions) is not np.ndarray and checks.is_pandas(positions) and positions.ndim == 1
        self._follow(positions.index if is_series else covered)

    def _follow(self, names: Any) -> None:
        if names is not None:
            self.gives_series = True
            if self.assets.names is None and len(names) == self.assets.count:
                self.assets = Assets(len(names), names, "forecast")

    def each(self, name: str, values: Any, table: bool = True) -> float | Floats:
        """Return one number, a value for each asset, or if `table` allows, one for each row and asset."""
        if type(values) is float:
            return values
        if checks.is_ready(values) and values.shape == (self.assets.count,):
            return values
        if checks.is_pandas(values := labelled_row(name, values, self.assets.names)):
            self._follow(values.axes[-1])
            values = self.assets.in_order(name, values, values.ndim - 1)
            if values.ndim == 2 and self.labels.index is not None:
                values = matched(name, values, 0, self.labels.index, "forecast")
        array = checks.floats(name, values)
        if array.shape == (self.assets.count,) or (table and array.shape == self.forecast.shape):
            return array
        if not array.ndim:
            return float(array)
        raise ValueError(
            f"{name} must be one number or one for each of {self.assets.count} assets, not shape "
            f"{array.shape}"
        )

    def sizes(self, name: str, values: Any, default: float) -> float | Floats:
        """Return what `each` does, of values that must be finite, or the `default`, and not negative."""
        sizes = default if values is None else self.each(name, values)
        labels = self.assets.labels if np.ndim(sizes) < 2 else self.labels._replace(columns=self.assets.names)
        checks.sizes(name, np.where(np.equal(sizes, default), 0.0, sizes), labels)
        return sizes

    def pair(
        self, name: str, values: Any, names: tuple[str, str], defaults: tuple[float, float]
    ) -> Sequence[float | Floats]:
        """Return both sides of an argument, which have these `names`. `defaults` are what None stands for."""
        if values is None:
            return defaults
        sides = f"({', '.join(names)})"
        if not isinstance(values, (tuple, list)) or len(values) != 2:
            raise ValueError(f"{name} must be a pair {sides}")
        if self.assets.count == 2 and isinstance(values, list) and all(isinstance(x, tuple) for x in values):
            raise ValueError(
                f"{name} must be {sides}, each with a value for each asset, not a pair for each asset"
            )
        return [
            default if side is None else self.each(name, side)
            for side, default in zip(values, defaults, strict=True)
        ]


@functools.lru_cache(maxsize=8)
def _numbered(count: int) -> Assets:
    return Assets(count, None, "forecast")


def _forecast_row(forecast: Any) -> Any:
    """Return a forecast for one row as a Series if it names its assets; a table of rows gives None."""
    if isinstance(forecast, (list, tuple)):
        return None
    if checks.is_pandas(forecast) and forecast.ndim == 2 and asset_column(forecast, None) is None:
        return None
    if (columns := names_of(indexed("forecast", forecast))) is not None and len(columns) != 2:
        return None
    row = labelled("forecast", forecast)
    return row if np.ndim(row) == 1 else None


def _costs(cost: Any, arguments: _Arguments) -> list[float | Floats]:
    """Return the costs of buying and of selling."""
    if not (isinstance(cost, tuple) and len(cost) == 2):
        return [arguments.each("cost", cost)] * 2
    if arguments.assets.count == 2 and all(
        np.isscalar(side) or getattr(side, "shape", None) == () for side in cost
    ):
        raise ValueError(
            "with two assets, a pair of costs is ambiguous: give a list for the assets, or ([buy, buy], "
            "[sell, sell])"
        )
    return [arguments.each("cost", side) for side in cost]
