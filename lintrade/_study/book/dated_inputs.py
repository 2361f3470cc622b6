"""The inputs of `Book.update` that an account takes by date."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from lintrade._base import checks
from lintrade._base.assets import labelled_row
from lintrade._base.checks import Floats
from lintrade._base.dates import dates_of
from lintrade._base.days import stamps_of
from lintrade._base.display import listed
from lintrade._checks.findings import Finding, refused, repaired
from lintrade._checks.overrides import Allowed
from lintrade._models.trading_terms import Instruments
from lintrade._study.book.inputs import NewPrices, UpdateSpec, assets_without_impact, not_before
from lintrade._study.book.state import BookState
from lintrade._study.market.arrays import forward_filled, log_ratios
from lintrade._study.market.constraints import Constraints, read_caps, read_exposures, read_flags
from lintrade._study.market.conversion import AccountTables, read_account_tables
from lintrade._study.market.ended import ended_tables
from lintrade._study.market.financing import read_holding_cost
from lintrade._study.market.market import Market
from lintrade._study.market.tables import Grid

_WILD_FILL = 10.0  # volatilities
_FLAGS = ("members", "can_buy", "can_sell")


def read_dated_inputs(
    state: BookState, market: Market, new: NewPrices, spec: UpdateSpec, allowed: Allowed
) -> tuple[Market, AccountTables]:
    """Put the holding costs, constraints, volumes, rates, quotes and fills on the given rows."""
    grid, standing = new.grid, state.market
    _refuse_unknown(state, spec)
    if (instruments := spec.instruments) is not None:
        fx = instruments.fx
        by_currency = checks.is_pandas(fx) and fx.ndim == 1 and dates_of(fx.index) is None
        instruments = dataclasses.replace(
            instruments,
            fx=dict(fx.items()) if by_currency else fx,
            quoted=on_row("quoted", instruments.quoted, new),
        )
    tables = read_account_tables(
        new.table,
        grid,
        standing,
        state.features.relative,
        state.periods_per_year,
        instruments=instruments,
        fill=on_row("fill", spec.fill, new),
        cash_rate=spec.cash_rate,
        allowed=allowed,
    )
    if tables.fill is not None:
        _refuse_other_basis(state, tables.fill, new)
    elif "fill" in state.dated:
        tables = tables._replace(fill=new.table)
    if tables.quoted is None and "quoted" in state.dated:
        refuse_missing_quotes(state, grid)
        tables = tables._replace(quoted=new.table)
    volume = None if spec.impact is None else not_before(spec.impact._volume, state.date)
    return market._replace(
        costs=market.costs._replace(holding=read_holding_cost(spec.holding_cost, grid, state.costs.holding)),
        constraints=_constraints(state.constraints, new, spec),
        volume=None if state.volume is None else _volumes(state.volume, volume, grid),
    ), tables


def refuse_missing_quotes(state: BookState, grid: Grid) -> None:
    """Refuse rows that come without quoted prices, if the book's last prices were not as quoted."""
    market = state.market
    apart = abs(market.quoted - market.price) > 1e-4 * abs(market.quoted)
    if "quoted" in state.dated and (apart := apart & (state.features.prices["age"] == 0)).any():
        raise ValueError(
            f"the prices of {grid.assets.listed(np.flatnonzero(apart))} were not as quoted on the book's "
            "last row, so their shares cannot be counted: give the quoted prices, in instruments="
        )


def _refuse_unknown(state: BookState, spec: UpdateSpec) -> None:
    """Refuse an input that the book's fit knows nothing of."""
    if spec.instruments is not None and not isinstance(spec.instruments, Instruments):
        raise TypeError(f"instruments must be an Instruments, not {type(spec.instruments).__name__}")
    unknown = {
        "fx": getattr(spec.instruments, "fx", None) is not None and not any(state.market.contracts.currency),
        "fill": spec.fill is not None and "fill" not in state.dated,
        "cash_rate": spec.cash_rate is not None
        and state.market.cash_rate is None
        and state.features.relative,
        "neutral": spec.neutral is not None and state.constraints.exposures is None,
        "equity": spec.equity is not None and state.equity is None,
    }
    for name in filter(unknown.get, unknown):
        had = {"equity": "did not compound", "fx": "had no foreign asset"}.get(name, f"had no {name}")
        raise ValueError(f"this book's study {had}, so it cannot take {name}; run the study again")


def _refuse_other_basis(state: BookState, fill: Floats, new: NewPrices) -> None:
    """Refuse a fill that is far from the prices on both sides of it. A few rows give no other sign."""
    market, features, dates = state.market, state.features, dates_of(new.grid.times)
    before = forward_filled(new.table, market.price)[:-1]
    volatility = features.recent.volatility[-1] / (
        1.0 if features.relative else np.nan_to_num(market.rate, nan=1)
    )
    sides = [log_ratios(fill, x) if features.relative else fill - x for x in (before, new.table)]
    distances = np.minimum(abs(sides[0]), abs(sides[1])) * (sides[0] * sides[1] > 0)
    if dates is not None and state.time is not None:
        distances[stamps_of(dates) <= state.date.as_unit("ns").value] = np.nan
    # Another basis lasts, or is that of most assets. A lone wild open is set aside, and its order lapses.
    far = distances > _WILD_FILL * volatility
    known = distances >= 0
    lasting = (2 * far.sum(axis=0) > known.sum(axis=0)) & (far.sum(axis=0) > 1)
    far &= lasting | (2 * far.sum() > known.sum() and far.sum() > 1)
    if far.any():
        row, asset = np.argwhere(far)[0].tolist()
        raise ValueError(
            f"fill is on another basis than the prices for {new.grid.assets.listed([asset])}: it is "
            f"{fill[row, asset]:g} against {new.table[row, asset]:g}{checks.place((row,), new.grid.labels)}. "
            "Adjust both alike"
        )


def lapsed_orders(state: BookState, prices: Floats, fill: Floats | None, screened: bool) -> Iterator[Finding]:
    """Find the last orders that have no price to fill at. `prices` and `fill` are those of the new rows.

    An order lapses, as in the study. But if no fill price came at all, not even one that was `screened` out,
    the table may only be out of date, and orders that did fill would be given twice.
    """
    if fill is None:
        return
    if (lapsed := (state.positions != state.before_orders) & ~np.isnan(prices[0]) & np.isnan(fill[0])).any():
        names = [state.assets[k] for k in np.flatnonzero(lapsed)]
        start = f"lapsed orders: fill has no price for {listed(names)}, so "
        if screened or not np.isnan(fill).all():
            text = "their last orders are taken as unfilled; if they did fill, pass what is held"
            yield repaired("lapsed_orders", start + text, names)
        else:
            text = "their last orders may be given twice; bring it up to date, or pass what is held"
            yield refused("lapsed_orders", start + text, names)


def on_row(name: str, values: Any, new: NewPrices) -> Any:
    """Return the values of a single row as a table of that row, and any others as they are."""
    grid = new.grid
    if values is None:
        return values
    if dates_of(getattr(values, "index", None)) is not None:
        rows = dates_of(grid.times)
        return not_before(values, rows[0]) if name.startswith("can_") and rows is not None else values
    if grid.rows > 1 or name in _FLAGS:
        return values
    row = values if grid.assets.names is None else labelled_row(name, values, grid.assets.names)
    return grid.assets.each(name, row, absent=np.nan)[np.newaxis]


def _constraints(own: Constraints, new: NewPrices, spec: UpdateSpec) -> Constraints:
    found, grid = own, new.grid
    if spec.max_position is not None:
        low, high = read_caps(spec.max_position, grid, own)
        found = found._replace(low=own.low if own.long_only else low, high=high)
    if spec.neutral is not None and own.exposures is not None:
        exposures = read_exposures(spec.neutral, grid, own.exposures)
        if exposures is None or exposures.shape[-2] != len(own.exposures):
            raise ValueError(f"neutral must have the study's {len(own.exposures)} exposures")
        found = found._replace(exposures=exposures)
    for name in _FLAGS:
        before, given = getattr(own, name), on_row(name, getattr(spec, name), new)
        if given is not None:
            flags = read_flags(name, given, grid, [], True if before is None else before)
            found = found._replace(**{name: flags})  # type: ignore[arg-type]
        elif before is not None:
            found = found._replace(**{name: np.broadcast_to(before, grid.shape)})  # type: ignore[arg-type]
    return found


def _volumes(standing: Floats, given: Any, grid: Grid) -> Floats:
    if given is None:
        return np.broadcast_to(standing, grid.shape)
    if grid.varies_over_time(given, "volume"):
        table = grid.table("volume", given)
    else:
        table = np.broadcast_to(grid.assets.each("volume", given, absent=np.nan), grid.shape)
    filled = forward_filled(np.where(table > 0, table, np.nan), standing)[1:]
    return np.where(table == 0, 0.0, filled)


def _with_prices(state: BookState, prices: Floats, assets: set[Any]) -> list[Any]:
    """Return those of some assets that have a price on any of the rows."""
    priced = (state.assets[k] for k in np.flatnonzero(~np.isnan(prices).all(axis=0)))
    return [x for x in priced if x in assets]


def stale_inputs(state: BookState, spec: UpdateSpec, grid: Grid, prices: Floats) -> Iterator[Finding]:
    """Refuse new rows that come without an input that the study had by date, or with one that has ended.

    `prices` are those of the new rows.
    """
    given = vars(spec) | {"fx": getattr(spec.instruments, "fx", None)}
    if stale := [name for name in state.dated if name not in ("fill", "quoted") and given[name] is None]:
        text = f"stale inputs: the study had {listed(stale, 10)} by date, so give that for the new rows"
        yield refused("stale_inputs", text)
    standing = ("fx", "cash_rate", "members", "max_position", "neutral", "holding_cost")
    yield from ended_tables(grid, **{name: given[name] for name in standing if given[name] is not None})
    lacking = set(assets_without_impact(spec.impact, grid.assets))
    if lacking and (absent := _with_prices(state, prices, lacking)):
        yield refused("stale_impact", f"stale impact: none was given for {listed(absent)}", absent)
    if "fill" in state.dated and state.equity is not None and spec.fill is None and spec.equity is None:
        text = (
            "estimated equity: without fill= or equity=, orders are taken to have filled at the next prices"
        )
        yield repaired("estimated_equity", text)
