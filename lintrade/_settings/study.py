"""The one place where a strategy's settings become the `StudySpec`."""

from __future__ import annotations

import dataclasses
import os
from typing import Any, NamedTuple

from lintrade._base.messages import Message, Option
from lintrade._base.progress import can_show
from lintrade._base.shared import Shared
from lintrade._checks.findings import Finding
from lintrade._checks.overrides import Allowed, admitted
from lintrade._io.prices.actions import read_action_list
from lintrade._io.prices.contracts import read_contract_list
from lintrade._io.prices.folder import read_fields
from lintrade._settings import constraints, costs
from lintrade._settings.impact import impact_of
from lintrade._settings.instruments import instrument_columns, instruments_from
from lintrade._settings.loader import Data, load_data
from lintrade._settings.model import NOMINAL_CAPITAL, Settings
from lintrade._settings.reading import reading
from lintrade._settings.values import parse_sign
from lintrade._study.judgement.result import StudyResult
from lintrade._study.market.rolls import REGULAR_ROLLS, unknown_contracts
from lintrade._study.run import run_study
from lintrade._study.spec import (
    AccountSpec,
    CheckSpec,
    ConstraintSpec,
    CostSpec,
    DataSpec,
    ForecastSpec,
    RiskSpec,
    ScheduleSpec,
    StudySpec,
)


class LoadedStudy(NamedTuple):
    settings: Settings
    data: Data
    spec: StudySpec
    groups: Any
    """Each asset's group, if the list of instruments has any."""

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What was found in the files and the options, before the study's own checks."""
        return self.data.findings

    def admitted_findings(self) -> tuple[Finding, ...]:
        """Return the findings, or raise those that are refused."""
        return tuple(admitted(self.findings, Allowed.of(self.settings.allow)))

    def benchmark(self) -> Any:
        """Return the benchmark as `StudyResult.alpha_beta` takes it: its prices, an asset's name, or None."""
        source, prices = self.settings.benchmark, self.data.prices
        if source is None or (source in prices.columns and not os.path.exists(source)):
            return source
        if not os.path.exists(source):
            raise ValueError(Message(Option("benchmark", source), " is neither a file nor one of the assets"))
        with reading(self.settings, source) as options:
            table = read_fields(source, options)[0]
        if table.shape[1] > 1:
            raise ValueError(
                Message(Option("benchmark", source), f" has {table.shape[1]} assets; give a file of one")
            )
        return table.iloc[:, 0]

    def run(self) -> StudyResult:
        """Run the study. The result's findings start with those on the files."""
        findings = self.admitted_findings()
        result = run_study(self.spec, progress=can_show(), workers=self.settings.workers)
        return dataclasses.replace(result, findings=(*findings, *result.findings))


def _actions(settings: Settings) -> Any:
    if settings.actions is None:
        return None
    with reading(settings, settings.actions) as options:
        return read_action_list(settings.actions, options)


def contracts_of(settings: Settings) -> Any:
    """Return the table of contracts, or the word for regular rolls, or None."""
    if settings.contracts is None or settings.contracts in REGULAR_ROLLS:
        return settings.contracts
    if not os.path.exists(settings.contracts):
        raise unknown_contracts(settings.contracts)
    with reading(settings, settings.contracts) as options:
        return read_contract_list(settings.contracts, options)


def load_study(settings: Settings, shared: Shared | None = None) -> LoadedStudy:
    """Read the files that the settings name, and put them and the other options into a spec."""
    data, columns = load_data(settings, shared), instrument_columns(settings)
    instruments = instruments_from(settings, data, columns)
    spec = StudySpec(
        data=DataSpec(
            prices=data.prices,
            kind=data.kind,
            fields=data.fields,
            actions=_actions(settings),
            allow=settings.allow,
            calendar=settings.calendar or None,
        ),
        forecast=ForecastSpec(
            signals=(data.signals or None) if settings.forecast is None else None,
            forecast=None if settings.forecast is None else data.signals["forecast"],
            response=settings.response,
            drift=settings.drift,
            signs=dict(map(parse_sign, settings.sign)) or None,
        ),
        costs=CostSpec(
            cost=data.cost,
            impact=impact_of(settings, data, instruments),
            holding_cost=costs.holding_cost(settings, data),
            fees=costs.fees(settings),
            contracts=contracts_of(settings),
            with_unit=data.with_unit,
        ),
        risk=RiskSpec(volatility=settings.volatility, covariance=settings.covariance),
        constraints=ConstraintSpec(
            long_only=settings.long_only,
            max_position=constraints.max_position(settings, data),
            neutral=constraints.neutral(settings, data),
            limits=constraints.limits(settings, columns.get("group")),
            members=data.tables.get("members"),
            can_buy=data.tables.get("can_buy"),
            can_sell=data.tables.get("can_sell"),
        ),
        account=AccountSpec(
            capital=settings.capital,
            nominal_capital=NOMINAL_CAPITAL,
            compound=settings.compound,
            instruments=instruments,
            fill=data.tables.get("fill"),
            cash_rate=data.tables.get("cash_rate"),
        ),
        schedule=ScheduleSpec(
            train=settings.train,
            refit=settings.refit,
            delay=settings.delay,
            delist_after=settings.delist_after,
            periods_per_year=settings.periods_per_year,
        ),
        checks=CheckSpec(
            check_move=settings.check_move,
            check_order=settings.check_order,
            check_volume=settings.check_volume,
        ),
    )
    return LoadedStudy(settings, data, spec, columns.get("group"))
