"""A `StudySpec`, checked and brought to one market."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base import checks
from lintrade._base.dates import dates_of
from lintrade._base.messages import Message, keyword
from lintrade._base.parallel import SERIAL, Pool
from lintrade._base.shared import Shared
from lintrade._checks.calendars import Calendars
from lintrade._checks.findings import Finding, refused
from lintrade._checks.overrides import Allowed
from lintrade._checks.splits import Suspect, suspect_moves
from lintrade._checks.units import Scales, returns_in_other_unit
from lintrade._models.costs import Costs
from lintrade._signal.calibrate import confidence_level
from lintrade._study.book.recent import RecentRows
from lintrade._study.book.state import BookState, last_costs, last_volume
from lintrade._study.features.specs import read_signs, read_specs
from lintrade._study.features.state import FeatureState
from lintrade._study.forecast.correlations import read_correlations
from lintrade._study.market.consistency import check_account_tables, refuse_conflicts
from lintrade._study.market.constraints import read_constraints
from lintrade._study.market.conversion import (
    MarketState,
    dated_inputs,
    in_account,
    read_account_tables,
)
from lintrade._study.market.costs import read_fees, read_impact, read_linear_cost, read_volume
from lintrade._study.market.ended import ended_tables
from lintrade._study.market.financing import read_holding_cost, sparse_funding
from lintrade._study.market.gate import gate_prices, read_signal, restarted_signal, signal_functions
from lintrade._study.market.instruments import read_contracts
from lintrade._study.market.market import Market, adjusted_assets
from lintrade._study.market.price_basis import AS_TRADED
from lintrade._study.market.rolls import Rolls, read_rolls
from lintrade._study.market.screening import screened_tables, with_known_splits
from lintrade._study.market.signals import ScreenedSignals, screen_signals
from lintrade._study.market.tables import Grid
from lintrade._study.market.units import doubtful_amounts, doubtful_caps, unfinanced_deposits
from lintrade._study.record.full_size import FullSizeBook
from lintrade._study.rule.rule import PortfolioRule
from lintrade._study.settings import (
    StudySettings,
    read_capital,
    read_schedule,
    read_volatility,
)
from lintrade._study.spec import CheckSpec, StudySpec
from lintrade._trading.ledger import Fills


class StudyInputs(NamedTuple):
    market: Market
    grid: Grid
    settings: StudySettings
    after: MarketState
    """The market's state after its last row."""
    dated: tuple[str, ...]
    """The names of the arguments that came by date."""
    signals: dict[str, Any]
    """The caller's tables, and the values of the caller's functions."""
    unchecked: tuple[str, ...]
    """The signals that could not be checked for look-ahead."""
    findings: list[Finding]
    """What the gate found. A study raises those that are refused, and a strategy blocks its orders."""
    unquoted: NDArray[np.bool_] | None
    """The assets that have a price on the last row, but no quoted price."""
    checks: CheckSpec
    allowed: Allowed
    suspects: list[Suspect]
    """The moves that may be splits. What depends on them is known only once they have been traded."""
    calendars: Calendars | None
    rolls: Rolls | None
    screened: ScreenedSignals

    def book_state(
        self,
        features: FeatureState,
        rule: PortfolioRule,
        full_size: FullSizeBook,
        window: slice,
        last: Fills,
        equity: float | None,
    ) -> BookState:
        """Return the book after the `last` row's fills, under the `rule` that trades from `window`."""
        market, schedule, names = self.market, self.settings.schedule, self.grid.assets.names
        dates = dates_of(self.grid.times)
        return BookState(
            names=None if names is None else tuple(names.tolist()),
            time=None if dates is None else dates[-1].isoformat(),
            features=features,
            rule=rule,
            full_size=full_size,
            rows_to_refit=window.start + (schedule.windows.refit or 0) - self.grid.rows,
            market=self.after,
            costs=last_costs(market.costs),
            constraints=copy.deepcopy(
                market.constraints.take(-1).with_default_caps(rule.capital)._replace(lot=None)
            ),
            volume=last_volume(market.volume),
            dated=self.dated,
            periods_per_year=schedule.initial_periods_per_year,
            positions=last.positions,
            orders=last.quantities,
            before_orders=last.positions - last.quantities,
            equity=equity,
            capital=self.settings.capital,
            target_volatility=self.settings.volatility,
            checks=self.checks,
            calendars=self.calendars,
            rolls=self.rolls and self.rolls.later,
            habits=self.screened.habits,
            recent=RecentRows.of(dates, market),
        )


def read_inputs(
    spec: StudySpec, as_splits: Sequence[Suspect] = (), shared: Shared | None = None, pool: Pool = SERIAL
) -> StudyInputs:
    """Check every field of a spec, and put its tables on the rows and assets of its prices.

    For the other reading of some suspect moves, the prices are adjusted for them `as_splits`. Variants
    pass the same `shared`, so that their common tables go through the gate once.
    """
    data, forecast, costs, account = spec.data, spec.forecast, spec.costs, spec.account
    kind = checks.choice("kind", data.kind, ("simple", "difference"))
    shared = shared or Shared()
    prices = shared(gate_prices, data, account.instruments, account.fill, as_splits)
    table, grid, allowed, adjusted, screened = (
        prices.table,
        prices.grid,
        prices.allowed,
        prices.adjusted,
        prices.screened,
    )
    specs, given = read_specs(forecast.signals, forecast.forecast, forecast.drift)
    response = checks.choice("response", forecast.response, ("blend", "direct", "learned"))
    if response == "learned" and forecast.forecast is not None:
        raise ValueError("a forecast is used as given, so it has no response to learn; pass it as a signal")
    functions, on_fields = shared(signal_functions, prices, data.fields, kind == "simple")
    signals = {name: shared(read_signal, name, x, functions, grid) for name, x in given.items()}
    findings = [*prices.findings, *on_fields, *(x for signal in signals.values() for x in signal.findings)]
    market = Market(
        prices=table,
        unscreened=adjusted.prices if screened.findings else None,
        adjusted=adjusted_assets(data.prices),
        stated=adjusted.stated,
        stated_splits=adjusted.stated_splits,
        signals={name: signal.table for name, signal in signals.items()},
        costs=Costs(
            linear=read_linear_cost(costs.cost, table, grid),
            impact=read_impact(costs.impact, table, grid, findings),
            holding=read_holding_cost(costs.holding_cost, grid),
            fees=read_fees(costs.fees, grid.assets),
        ),
        constraints=read_constraints(spec.constraints, grid, findings, relative=kind == "simple"),
        volume=read_volume(costs.impact, table, grid),
    )
    if not isinstance(account.compound, (bool, np.bool_)):
        raise TypeError(f"compound must be True or False, not {account.compound!r}")
    capital = read_capital(account.nominal_capital if account.capital is None else account.capital)
    dated = dated_inputs(market, account.instruments, account.fill, account.cash_rate)
    settings = StudySettings(
        specs=specs,
        relative=kind == "simple",
        capital=capital,
        volatility=read_volatility(spec.risk.volatility, capital),
        level=confidence_level(spec.verdict.level),
        schedule=read_schedule(spec.schedule, grid.rows, market.first_usable_row(), dates_of(grid.times)),
        correlations=read_correlations(spec.risk.covariance, grid.assets),
        compound=bool(account.compound),
        response=response if forecast.forecast is None else "direct",
        signs=read_signs(forecast.signs, specs),
    )
    start = MarketState.initial(read_contracts(account.instruments, grid.assets, findings))
    start = start._replace(basis=adjusted.basis)
    for name in (name for name in given if callable(given[name])):
        signals[name] = shared(
            restarted_signal,
            name,
            given[name],
            signals[name],
            functions,
            grid,
            settings.schedule.delist_after,
        )
        market.signals[name] = signals[name].table
    unchecked = tuple(name for name, signal in signals.items() if not signal.is_checked)
    screened_signals = screen_signals(
        market,
        grid.places,
        allowed,
        relative=settings.relative,
        is_forecast=forecast.forecast is not None,
        unchecked=unchecked,
        lag=settings.schedule.delay + (account.fill is not None),
        shared=shared,
        pool=pool,
    )
    market = market._replace(signals=screened_signals.tables)
    findings += screened_signals.findings
    relative, year = settings.relative, settings.schedule.initial_periods_per_year
    account_tables = read_account_tables(
        screened.prices,
        grid,
        start,
        relative,
        year,
        instruments=adjusted.instruments,
        fill=adjusted.fill,
        cash_rate=account.cash_rate,
        allowed=allowed,
    )
    account_tables, set_aside = screened_tables(account_tables, screened.prices, grid, relative, allowed)
    account_tables = account_tables if prices.factors is None else account_tables.adjusted_by(prices.factors)
    findings += [*account_tables.findings, *set_aside]
    findings += sparse_funding(costs.holding_cost, grid)
    standing = {x: getattr(spec.constraints, x) for x in ("members", "max_position", "neutral")}
    findings += ended_tables(grid, cost=costs.cost, holding_cost=costs.holding_cost, **standing)
    refuse_conflicts(market, start.contracts, grid, has_capital=account.capital is not None)
    findings += check_account_tables(market, account_tables, grid, relative)
    if rolls := read_rolls(costs.contracts, table, grid, year):
        market = market._replace(costs=market.costs._replace(rolls=rolls.due))
    market, last = in_account(market, account_tables, start, relative, year)
    scales, places = Scales.of(table, relative, year), grid.places
    findings += returns_in_other_unit(data.prices)
    findings += doubtful_amounts(market.costs, account_tables.cash_rate, scales, places, costs.with_unit)
    findings += doubtful_caps(market, scales, capital, settings.volatility, places)
    findings += unfinanced_deposits(market, scales, capital, places)
    if costs.impact is not None and capital == 1 and (account.capital is None or market.volume is not None):
        text = "no capital: impact depends on the size of the book, so give the account's money as "
        findings.append(refused("no_capital", Message(text, keyword("capital"))))
    names, gone_after = grid.places.names, settings.schedule.delist_after
    known = market.adjusted
    if "quoted" in dated and len(screened.scan.jumps.rows):
        # Prices as traded differ from their quotes once adjusted, yet may have a split that nothing states.
        as_traded = {names[k] for k in np.flatnonzero(adjusted.basis == AS_TRADED).tolist()}
        known |= with_known_splits(market, names) - as_traded
    suspects = shared(
        suspect_moves, screened.prices, screened.scan, relative, names, allowed, known, gone_after
    )
    return StudyInputs(
        market,
        grid,
        settings,
        last,
        dated,
        {name: signal.values for name, signal in signals.items()},
        unchecked,
        findings,
        account_tables.unquoted(table),
        spec.checks,
        allowed,
        [] if as_splits else suspects,
        prices.calendars,
        rolls,
        screened_signals,
    )
