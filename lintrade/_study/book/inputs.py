"""The arguments of `Book.update`, checked and brought to the book's assets."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lintrade._base import checks
from lintrade._base.assets import Assets, labelled, labelled_row, named
from lintrade._base.checks import Floats
from lintrade._base.dates import check_order, dates_of, readings, when
from lintrade._base.days import days_of, on_one_clock, one_row_a_day
from lintrade._base.display import listed
from lintrade._base.extras import require
from lintrade._base.frames import ONLY_COLUMN, own_column
from lintrade._checks.findings import Finding
from lintrade._checks.prices import check_prices
from lintrade._models.costs import Costs, ImpactCost
from lintrade._models.impact import Impact
from lintrade._models.trading_terms import Instruments
from lintrade._study.book.plain_rows import plain_row
from lintrade._study.book.recent import Spacing
from lintrade._study.book.state import BookState
from lintrade._study.market.costs import refuse_two_sides, standing_costs
from lintrade._study.market.functions import SignalFunctions
from lintrade._study.market.market import named_signals
from lintrade._study.market.tables import Grid


@dataclass(frozen=True, eq=False, kw_only=True)
class UpdateSpec:
    """The arguments of `Book.update` as the caller gave them. Its docstring describes each."""

    prices: Any
    signals: Any
    fields: Any
    actions: Any
    held: Any
    held_quantities: Any
    equity: float | None
    enter: bool
    cost: Any
    impact: Impact | None
    holding_cost: tuple[Any, Any] | None
    instruments: Instruments | None
    fill: Any
    cash_rate: Any
    members: Any
    can_buy: Any
    can_sell: Any
    max_position: Any
    neutral: Any


class NewPrices(NamedTuple):
    table: Floats
    grid: Grid
    is_row: bool
    """Whether they were given as one row, so that the answer is one row too."""
    time: Any = None
    """The time of a plain row."""

    def with_table(self, table: Floats) -> NewPrices:
        return self if table is self.table else self._replace(table=table)

    def among(self, spacing: Spacing | None) -> NewPrices:
        """Return these rows as some of many that have this spacing."""
        if spacing is None or spacing.rows_a_day <= 1:
            return self
        # A table of signals that may be dated by the day is not known until that day is over.
        is_day = self.time is not None and not self.is_row and days_of(self.grid.times) is not None
        return self._replace(grid=self.grid._replace(intraday=True), time=None if is_day else self.time)


def read_prices(prices: Any, assets: Assets, is_dated: bool) -> NewPrices:
    if (row := plain_row(prices, assets)) is not None:
        return _checked(row.table, row.times(), assets, len(prices.shape) == 1)._replace(time=row.time)
    prices, times = labelled("prices", prices, assets.names), None
    is_row = np.ndim(prices) < 2 and (assets.count > 1 or np.size(prices) == 1)
    is_row |= np.size(prices) == assets.count == 1 and ONLY_COLUMN in getattr(prices, "attrs", ())
    if checks.is_pandas(prices) and assets.names is not None:
        if prices.ndim == 1:
            over_time = not is_row or (assets.count == 1 and dates_of(prices.index) is not None)
            prices = prices.to_frame(assets.names[0]) if over_time else _as_table(prices)
        check_order("prices", (prices := one_row_a_day(prices)).index)
        if (
            prices.index.inferred_type == "string"
            and readings(prices.index)
            and (len(prices) > 1 or is_dated)
        ):
            raise ValueError(
                f"the prices' dates are text, such as {prices.index[0]!r}, so the book cannot tell which "
                "rows are new; convert them with pandas.to_datetime, for the study too"
            )
        if len(unknown := assets.others(prices.columns)):
            raise ValueError(
                f"prices has {listed(unknown)}, which the study did not; leave them out, or run it again"
            )
        prices, times = assets.in_order("prices", prices, axis=1, absent=np.nan), prices.index
    table = checks.floats("prices", prices)
    table = table.reshape(1, -1) if is_row and times is None else table.reshape(len(table), -1)
    if table.shape[1] != assets.count or not len(table):
        raise ValueError(
            f"prices must have a value for each of {assets.count} assets, not shape {np.shape(prices)}"
        )
    return _checked(table, times, assets, is_row)


def _checked(table: Floats, times: Any, assets: Assets, is_row: bool) -> NewPrices:
    grid = Grid(len(table), times, assets)
    check_prices(table, "difference", grid.labels)
    return NewPrices(table, grid, is_row)


def _as_table(row: Any) -> Any:
    """Return a Series over the assets as a table of one row, which is labelled by the Series' name."""
    pandas, label = require("pandas", "data"), 0 if row.name is None else row.name
    return pandas.DataFrame(
        checks.floats("prices", row)[np.newaxis], pandas.Index([label]), row.index, copy=False
    )


def read_signals(
    state: BookState, spec: UpdateSpec, prices: NewPrices, unadjusted: Floats | None, findings: list[Finding]
) -> tuple[dict[str, Floats], list[str]]:
    """Return a table for each of the study's signals, and the names of any functions.

    `unadjusted` has the prices as they were given, if they have since been adjusted for stated actions.
    A column that misspells an asset is added to `findings`.
    """
    given = signals_by_name(spec.signals, [x.name for x in state.features.specs if x.needs_table])
    called = [name for name, values in given.items() if callable(values)]
    if called and (prices.grid.rows < 2 or dates_of(prices.grid.times) is None):
        raise ValueError(f"{called[0]} is a function, so prices must be the whole history, with its dates")
    functions = SignalFunctions(prices.table, prices.grid, spec.fields, [])
    if unadjusted is not None:
        functions.adjust_fields(unadjusted, state.features.relative)
    tables = {
        name: functions.afresh(name, x, functions.checked(name, x), state.features.delist_after)
        if callable(x)
        else read_signal(name, x, prices, findings)
        for name, x in given.items()
    }
    return tables, called


def signals_by_name(signals: Any, names: Sequence[str]) -> dict[str, Any]:
    """Return what was given for each of the signals with these `names`."""
    if len(names) == 1 and signals is not None and not (isinstance(signals, Mapping) and names[0] in signals):
        signals = {names[0]: signals}
    given = {} if signals is None else named_signals(signals)
    if set(given) != set(names):
        raise ValueError(
            f"signals must be {listed(names, 20) or 'left out'}, as in the study, not "
            f"{listed(given) or 'left out'}"
        )
    return given


def read_signal(name: str, values: Any, prices: NewPrices, findings: list[Finding]) -> Floats:
    grid, plain = prices.grid, None if prices.time is None else plain_row(values, prices.grid.assets)
    if plain is not None and plain.time == prices.time and not np.count_nonzero(np.isinf(plain.table)):
        return plain.table
    dates = dates_of(grid.times)
    # A table of one row, which is how some libraries give a row, may come with a row of signals.
    lone: Any = labelled(name, values, grid.assets.names) if grid.rows == 1 and not prices.is_row else None
    if not (prices.is_row or _lists_assets(lone, grid)):
        is_wide = checks.is_pandas(lone) and np.ndim(lone) == 2 and dates_of(lone.index) is not None
        found = list[Finding]()
        table = grid.table(name, lone if is_wide else values, found)  # which is then converted only once
        findings += [x for x in found if (x.code, x.outcome) == ("missing_columns", "refused")]
        return table
    row = values if grid.assets.names is None else labelled_row(name, values, grid.assets.names)
    dated = getattr(row, "name", None)
    if dates is not None and hasattr(dated, "tzinfo"):
        own, rows = on_one_clock(require("pandas", "data").Index([dated]), dates)
        if own[0] > rows[0]:
            raise ValueError(f"{name} is dated {when(own[0])}, after the prices, {when(rows[0])}")
    if grid.assets.names is not None and checks.is_pandas(row) and not row.index.equals(grid.assets.names):
        findings += grid.misnamed_columns(name, row.to_frame().T)
    is_ready = checks.is_ready(row) and row.shape == (grid.assets.count,)
    table = (row if is_ready else grid.assets.each(name, row, absent=np.nan))[np.newaxis]
    checks.refuse(name, table, np.isinf, "not be infinite", grid.labels)
    return table


def _lists_assets(values: Any, grid: Grid) -> bool:
    """Say whether `values` is a labelled row, without a label of its own that the prices' row could have."""
    if grid.assets.names is None or not checks.is_pandas(values) or dates_of(values.index) is not None:
        return False
    if values.ndim == 2:
        return len(values) == 1
    return bool(named(grid.assets.names, values.index)) and not values.index.equals(grid.times)


def read_holdings(held: Any, assets: Assets) -> Floats:
    """Return what is held of each asset, with NaN for one that labelled holdings do not list."""
    held = held if assets.names is None else labelled_row("held", held, assets.names)
    named = assets.names is not None and checks.is_pandas(held) and held.ndim == 1
    if named and len(unknown := assets.others(held.index)):
        raise ValueError(f"held has {listed(unknown)}, which the book does not trade")
    amounts = checks.finite_floats("held", assets.each("held", held, absent=0.0), assets.labels)
    if named and len(held) < assets.count:
        return np.where(held.index.get_indexer(assets.names) >= 0, amounts, np.nan)
    return np.array(amounts)


def read_cost(cost: Any, assets: Assets) -> Floats:
    refuse_two_sides(cost, assets)
    return checks.sizes("cost", assets.each("cost", cost), assets.labels)


def read_costs(state: BookState, cost: Any, impact: Any, grid: Grid) -> Costs:
    """Return the costs of the given rows: the book's own, but for any new ones."""
    own, since = state.costs, None if impact is None else state.date
    linear = own.linear if cost is None else read_cost(cost, grid.assets)
    return own._replace(
        linear=checks.broadcast(linear, grid.shape), impact=_impact(own.impact, impact, grid, since)
    )


def _impact(own: ImpactCost | None, impact: Any, grid: Grid, since: Any) -> ImpactCost | None:
    if impact is None:
        return own and own._replace(coefficient=np.broadcast_to(own.coefficient, grid.shape))
    if own is None:
        raise ValueError("this book's study had no impact; run it again with impact")
    same_form = isinstance(impact, Impact) and (impact.exponent, impact._per_volatility) == (
        own.exponent,
        own.per_volatility,
    )
    if not same_form:
        form = "Impact.square_root(None, volume)" if own.per_volatility else f"Impact(..., {own.exponent:g})"
        raise ValueError(f"impact must be of the study's form, {form}")
    values = impact.coefficient
    dates = dates_of(getattr(values, "index", None))
    if dates is not None or np.ndim(labelled_row("impact", values, grid.assets.names)) == 2:
        table = grid.table("impact", not_before(values, since), infinite=True)
    else:
        table = np.broadcast_to(grid.assets.each("impact", values, absent=np.nan), grid.shape)
    return own._replace(coefficient=standing_costs(np.vstack([own.coefficient, table]))[1:])


def not_before(table: Any, since: Any) -> Any:
    """Leave out a table's rows from before the time `since`, for which the book has newer values."""
    if since is None:
        return table
    dates, first = on_one_clock(getattr(table, "index", None), require("pandas", "data").Index([since]))
    return table if dates is None or (dates.tz is None) != (first.tz is None) else table[dates >= first[0]]


def assets_without_impact(impact: Impact | None, assets: Assets) -> list[Any]:
    """Return the assets for which a table of impact has no column."""
    table = None if impact is None else own_column(impact.coefficient, assets.names)
    if assets.names is None or not hasattr(table, "columns") or table is None:
        return []
    return [asset for asset in assets.names if asset not in table.columns and asset not in table.index]
