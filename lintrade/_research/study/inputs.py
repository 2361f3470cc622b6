"""A study's tables and options, checked and brought to the prices' rows and columns."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lintrade._base import checks
from lintrade._base.checks import Floats
from lintrade._base.dates import check_order, dates_of
from lintrade._base.frames import indexed, with_columns
from lintrade._base.labels import Labels, align, matched, per_column
from lintrade._models.covariance import Split, split_covariance
from lintrade._models.impact import Impact
from lintrade._research.signals import check_prices
from lintrade._trading.optimiser import exposures_of


class Charge(NamedTuple):
    """An `Impact` on the prices' rows and assets."""

    table: Floats
    exponent: float
    per_volatility: bool

    def last_row(self) -> Charge:
        return self._replace(table=self.table[-1].copy())

    def coefficients(self, volatility: Floats) -> Floats:
        return self.table * np.nan_to_num(volatility) if self.per_volatility else self.table


class Market(NamedTuple):
    """Tables of shape (rows, assets). NaN is a missing price or signal; a cost is never missing."""

    prices: Floats
    signals: dict[str, Floats]
    cost: Floats
    impact: Charge | None = None

    def take(self, rows: slice) -> Market:
        return Market(
            self.prices[rows],
            {name: raw[rows] for name, raw in self.signals.items()},
            self.cost[rows],
            self.impact and self.impact._replace(table=self.impact.table[rows]),
        )


class Limits(NamedTuple):
    """What every trade must respect, in the units of the positions. Each array has a value for each asset."""

    low: Floats
    high: Floats
    exposures: Floats | None
    short_cost: Floats
    long_cost: Floats

    @property
    def holding(self) -> tuple[Floats, Floats] | None:
        return (self.short_cost, self.long_cost) if self.short_cost.any() or self.long_cost.any() else None

    def without_caps(self) -> Limits:
        """Those that hold for a book of any size."""
        return self._replace(
            low=np.where(self.low < 0, -np.inf, 0.0), high=np.where(self.high > 0, np.inf, 0.0)
        )


def read_prices_table(prices: Any, kind: str) -> tuple[Floats, Labels]:
    (values,), labels = align(prices=with_columns("prices", prices))
    check_prices(values, kind, labels)
    if values.ndim == 1:
        values = values[:, np.newaxis]
        if labels.index is not None:
            labels = Labels(labels.index, sys.modules["pandas"].Index([labels.name or "asset"]))
    if not values.shape[1]:
        raise ValueError("prices has no columns")
    if labels.columns is not None and not labels.columns.is_unique:
        raise ValueError(
            f"prices has more than one column named {labels.columns[labels.columns.duplicated()][0]!r}"
        )
    return values, labels


def named_signals(signals: Any) -> dict[str, Any]:
    """One table is one signal; a long table has a signal in each column."""
    if isinstance(signals, Mapping):
        named = {str(name): values for name, values in signals.items()}
        if len(named) != len(signals):
            raise ValueError("the signals' names must differ as text")
        return named
    if isinstance(signals, (list, tuple)) and all(
        np.ndim(values) or hasattr(values, "columns") for values in signals
    ):
        return {f"signal {number}": values for number, values in enumerate(signals, 1)}
    table = indexed("signals", signals)
    if checks.is_pandas(table) and table.ndim == 2 and table.index.nlevels > 1:
        return {str(name): table[name] for name in table.columns}
    return {"signal": table}


def onto_prices(
    name: str, values: Any, shape: tuple[int, ...], labels: Labels, notes: list[str] | None
) -> Floats:
    """A table on the prices' rows and assets. A value dated between two rows belongs to the later one.

    Without `notes` it is a book's next few rows, which may well be empty.
    """
    values = with_columns(name, values)
    if checks.is_pandas(values):
        check_order(name, values.index)
        if labels.index is not None:
            values = _onto_labels(name, values, labels, [] if notes is None else notes)
    array = checks.floats(name, values)
    array = array[:, np.newaxis] if array.ndim == 1 else array
    if array.ndim != 2 or len(array) != shape[0] or array.shape[1] not in (1, shape[1]):
        raise ValueError(f"{name} must have the prices' shape {shape}, or be one column, not {array.shape}")
    checks.refuse(name, array, np.isinf, "not be infinite", labels.index)
    if notes is not None and np.isnan(array).all():
        raise ValueError(f"{name} has no value on the prices' rows and assets")
    return np.broadcast_to(array, shape)


def _onto_labels(name: str, values: Any, labels: Labels, notes: list[str]) -> Any:
    assets = labels.columns
    if values.ndim == 2 and not values.columns.equals(assets):
        if not values.columns.is_unique or not assets.isin(values.columns).any():
            by_asset = assets.isin(values.index).any()
            advice = "pick one of its columns" if by_asset else "give several signals as a dict of tables"
            raise ValueError(
                f"{name} must have a column for each asset, such as {assets[0]!r}, but has "
                f"{', '.join(map(repr, values.columns[:4]))}; {advice}"
            )
        if len(absent := assets[~assets.isin(values.columns)]):
            notes.append(f"missing columns: {name} has none for {some(absent.tolist())}")
        values = values.reindex(columns=assets)
    if values.index.equals(labels.index):
        return values
    own, rows = dates_of(values.index), dates_of(labels.index)
    if own is None or rows is None or (own.tz is None) != (rows.tz is None):
        if own is None and rows is None and values.index.isin(labels.index).all():
            return values.reindex(labels.index)
        return matched(name, values, 0, labels.index, "prices")
    # A month's value is not known before the month is over.
    own, rows = (
        index.to_timestamp(how="end") if index.inferred_type == "period" else dates
        for index, dates in ((values.index, own), (labels.index, rows))
    )
    places = np.searchsorted(rows.as_unit("ns").asi8, own.as_unit("ns").asi8)
    return values.groupby(places).last().reindex(range(len(rows)))


def some(names: list[Any], most: int = 5) -> str:
    return ", ".join(map(repr, names[:most])) + (
        f" and {len(names) - most} more" if len(names) > most else ""
    )


def for_each_asset(name: str, values: Any, labels: Labels, assets: int) -> Floats:
    """Names that the prices lack are ignored, so that one list of costs can serve any part of a universe."""
    if labels.columns is not None and isinstance(values, Mapping):
        values = type(labels.columns.to_series())(values)
    if labels.columns is not None and checks.is_pandas(values) and values.ndim == 1:
        if len(absent := labels.columns[~labels.columns.isin(values.index)]):
            raise ValueError(f"{name} has no value for {some(absent.tolist())}")
        values = values[values.index.isin(labels.columns)]
    return per_column(name, values, labels, assets)


def filled_down(table: Floats) -> Floats:
    rows = np.where(np.isnan(table), 0, np.arange(len(table))[:, np.newaxis])
    return np.take_along_axis(table, np.maximum.accumulate(rows), 0)


def read_impact(impact: Any, prices: Floats, labels: Labels, notes: list[str]) -> Charge | None:
    if impact is None:
        return None
    if not isinstance(impact, Impact):
        raise TypeError(
            f"impact must be an Impact, such as Impact.square_root(None, volume), not {type(impact).__name__}"
        )
    given, name = impact.coefficient, "volume" if impact._per_volatility else "impact"
    table = read_costs(given, prices, labels, name)
    own, rows = (dates_of(index) for index in (getattr(given, "index", None), labels.index))
    if own is not None and rows is not None and min(len(own), len(rows)) > 2:
        spacing = (own[1:] - own[:-1]).median() / (rows[1:] - rows[:-1]).median()
        if not 0.4 < spacing < 2.5:
            notes.append(
                f"other dates: the rows of {name} are {spacing:.2g} times as far apart as the prices'. They "
                "are not summed or shared out, so each must be for one row of the prices"
            )
        fresh = ~np.isnan(onto_prices(name, given, prices.shape, labels, None))
        since = ~np.logical_or.accumulate(fresh[::-1])[::-1] & ~np.isnan(prices)
        if len(stale := labels.columns[since.sum(axis=0) > max(21, 3 * spacing)]):
            notes.append(f"stale {name}: it ends long before the prices for {some(stale.tolist())}")
    return Charge(table, impact.exponent, impact._per_volatility)


def read_costs(cost: Any, prices: Floats, labels: Labels, name: str = "cost") -> Floats:
    """A cost that is missing from a table stands at its last value."""
    cost = cost if isinstance(cost, Mapping) else with_columns(name, cost)
    if checks.is_pandas(cost) and cost.ndim == 1 and labels.index is not None:
        over_time = dates_of(cost.index) is not None or (
            cost.index.equals(labels.index) and len(cost) != prices.shape[1]
        )
    elif checks.is_pandas(cost) and len(cost) == 1 and dates_of(cost.index) is None:
        cost, over_time = cost.iloc[0], False
    else:
        over_time = (
            np.shape(cost) in (prices.shape, (len(prices), 1))
            or (np.shape(cost) == prices.shape[:1] != prices.shape[1:])
            or (checks.is_pandas(cost) and cost.ndim == 2)
        )
    if not over_time:
        return np.broadcast_to(
            checks.sizes(name, for_each_asset(name, cost, labels, prices.shape[1])), prices.shape
        )
    notes: list[str] = []
    table = onto_prices(name, cost, prices.shape, labels, notes)
    if notes:
        raise ValueError(notes[0])
    checks.refuse(name, table, lambda x: x < 0, "not be negative", labels.index)
    if np.isnan(table).any():
        table = filled_down(table)
        # Nothing trades before a volatility is known, so a cost that needs a few rows to warm up will do.
        late = np.isnan(table) & (np.cumsum(~np.isnan(prices), axis=0) > 20)
        checks.refuse(
            name,
            np.where(late, np.nan, 0.0),
            np.isnan,
            "be known by an asset's 21st price (give a rolling window min_periods=2)",
            labels.index,
        )
        table = np.nan_to_num(table, copy=False)
    return table


def read_limits(
    long_only: Any, max_position: Any, neutral: Any, holding_cost: Any, labels: Labels, assets: int
) -> Limits:
    def pair(name: str, values: Any) -> tuple[Floats, Floats]:
        short, long = (np.array(for_each_asset(name, side, labels, assets)) for side in values)
        return short, long

    sizes = (
        max_position if isinstance(max_position, tuple) and len(max_position) == 2 else (max_position,) * 2
    )
    short, long = pair("max_position", [math.inf if size is None else size for size in sizes])
    checks.refuse("max_position", np.minimum(short, long), lambda x: ~(x >= 0), "not be negative")
    if not (holding_cost is None or (isinstance(holding_cost, (tuple, list)) and len(holding_cost) == 2)):
        raise ValueError("holding_cost must be a pair (short, long), per unit held and per row")
    short_cost, long_cost = pair("holding_cost", holding_cost or (0.0, 0.0))
    checks.sizes("the sum of holding_cost", short_cost + long_cost)
    exposures = exposures_of(neutral, labels.columns, assets)
    if long_only and exposures is not None and any((row > 0).all() or (row < 0).all() for row in exposures):
        raise ValueError("long_only and neutral together leave no position at all")
    if exposures is not None and np.linalg.matrix_rank(exposures) >= assets:
        raise ValueError(f"neutral leaves no position at all in {assets} assets")
    return Limits(
        low=np.zeros(assets) if long_only else 0.0 - short,
        high=long,
        exposures=exposures,
        short_cost=short_cost,
        long_cost=long_cost,
    )


def read_correlations(covariance: Any, labels: Labels, assets: int) -> Split | None:
    """None if they are to be fitted."""
    if isinstance(covariance, str):
        fitted = checks.choice("covariance", covariance, ("fitted", "independent")) == "fitted"
        return None if fitted else Split(np.empty((0, assets)), None, np.ones(assets), np.ones(assets))
    split, names = split_covariance(covariance)
    if names is not None and labels.columns is not None:
        split = split.take(
            for_each_asset(
                "covariance", dict(zip(names, range(len(names)), strict=True)), labels, assets
            ).astype(np.intp)
        )
    if len(split.sizes) != assets:
        raise ValueError(f"covariance has {len(split.sizes)} assets and prices has {assets}")
    sizes = split.sizes
    matrix = None if split.matrix is None else split.matrix / np.outer(sizes, sizes)
    if (split.specific < 1e-7 * sizes**2).any():
        raise ValueError(
            "covariance is singular, so it would promise portfolios without risk; shrink it, or use 'fitted'"
        )
    return Split(split.factors / sizes, matrix, split.specific / sizes**2, np.ones(assets))
