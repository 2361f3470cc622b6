"""The gate's work on the prices and on each signal, in steps that variants of a study can share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from lintrade._base.checks import Floats
from lintrade._checks.bad_prices import Screened, screen_prices
from lintrade._checks.calendars import Calendars, on_calendar, read_calendars
from lintrade._checks.findings import Finding
from lintrade._checks.overrides import GATE_CHECKS, Allowed
from lintrade._checks.prices import check_prices, misread_prices
from lintrade._checks.spacing import spacing_findings
from lintrade._checks.splits import Suspect, other_reading
from lintrade._models.trading_terms import Instruments
from lintrade._study.market.adjustment import Adjusted, with_actions
from lintrade._study.market.functions import SignalFunctions
from lintrade._study.market.market import read_prices
from lintrade._study.market.tables import Grid
from lintrade._study.spec import DataSpec


class GatedPrices(NamedTuple):
    table: Floats
    """The prices to trade on."""
    as_given: Floats
    grid: Grid
    allowed: Allowed
    calendars: Calendars | None
    adjusted: Adjusted
    """The prices after the stated splits and payouts, before any were set aside."""
    screened: Screened
    factors: Floats | None
    """What the screened prices were multiplied by, for the other reading of some suspect moves."""
    findings: list[Finding]


def gate_prices(
    data: DataSpec, instruments: Instruments | None, fill: Any, as_splits: Sequence[Suspect]
) -> GatedPrices:
    """Read, adjust and screen the prices. Some suspect moves may be taken `as_splits`."""
    table, grid = read_prices(data.prices)
    relative, places = data.kind == "simple", grid.places
    allowed = Allowed.of(data.allow, GATE_CHECKS)
    allowed.refuse_unknown(places.names)
    calendars = read_calendars(data.calendar, table, grid.times)
    table, findings = on_calendar(table, calendars, places)
    findings += spacing_findings(places, table, calendars)
    adjusted = with_actions(
        data.actions,
        data.prices,
        table,
        grid,
        findings,
        relative=relative,
        instruments=instruments,
        fill=fill,
    )
    screened = screen_prices(adjusted.prices, relative, places, allowed, stated=adjusted.stated)
    check_prices(screened.prices, data.kind, grid.labels)
    findings += [*screened.findings, *misread_prices(screened.prices, relative, places)]
    factors = other_reading(as_splits, table.shape) if as_splits else None
    traded = screened.prices if factors is None else screened.prices * factors
    return GatedPrices(traded, table, grid, allowed, calendars, adjusted, screened, factors, findings)


def signal_functions(
    prices: GatedPrices, fields: Any, relative: bool
) -> tuple[SignalFunctions, list[Finding]]:
    """Return what calls the signals that are functions, and the findings on their `fields`."""
    findings: list[Finding] = []
    functions = SignalFunctions(prices.table, prices.grid, fields, findings)
    if prices.adjusted.restate is not None or prices.factors is not None:
        functions.adjust_fields(prices.as_given, relative)
    return functions, findings


class GivenSignal(NamedTuple):
    values: Any
    """The caller's table, or the values of the caller's function."""
    table: Floats
    """The same on the prices' rows and assets."""
    is_checked: bool
    """Whether it was checked in full for look-ahead."""
    findings: list[Finding]


def read_signal(name: str, given: Any, functions: SignalFunctions, grid: Grid) -> GivenSignal:
    findings: list[Finding] = []
    values, functions = given, functions.reporting_to(findings)
    if callable(given):
        values = grid.labels.over_time(functions.checked(name, given))
    table = grid.history(name, values, findings, narrow=True)
    return GivenSignal(values, table, callable(given) and not functions.unchecked, findings)


def restarted_signal(
    name: str,
    function: Callable[..., Any],
    signal: GivenSignal,
    functions: SignalFunctions,
    grid: Grid,
    delist_after: int,
) -> GivenSignal:
    """Call a function again for each name that came back after a delisting, without its earlier prices."""
    table = functions.reporting_to([]).afresh(name, function, signal.table, delist_after)
    return (
        signal if table is signal.table else signal._replace(values=grid.labels.over_time(table), table=table)
    )
