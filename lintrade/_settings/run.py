"""From the settings of `lintrade run` to a rule to trade and its out-of-sample record."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from lintrade._base.dates import bars_per_year, when
from lintrade._base.messages import Message, Option
from lintrade._base.progress import can_show
from lintrade._base.slips import look_like_returns
from lintrade._checks.bad_prices import screen_prices
from lintrade._checks.findings import Finding, noted
from lintrade._checks.overrides import (
    FALSE_EDGES,
    GATE_CHECKS,
    PRICE_CHECKS,
    SIGNAL_CHECKS,
    SPACING_CHECKS,
    Allowed,
    admitted,
)
from lintrade._checks.places import Places
from lintrade._checks.prices import check_price_history, misread_prices
from lintrade._checks.splits import Suspect, other_reading, suspect_moves
from lintrade._checks.units import Scales, huge_cost, returns_in_other_unit
from lintrade._io.prices.names import says_adjusted
from lintrade._models.risks import PowerRisk
from lintrade._settings.loader import Data, load_data
from lintrade._settings.model import RunSettings
from lintrade._signal.calibrate import Calibration, calibrate
from lintrade._signal.fit import FEWEST_ROWS, UnitRootError
from lintrade._signal.flips import PastRows, history
from lintrade._signal.outcome import WalkForwardResult
from lintrade._signal.screening import screen_signal, weigh_suspects
from lintrade._signal.signals import ema_signal, forward_returns
from lintrade._signal.walk_forward import walk_forward
from lintrade._solvers.band.solve import Band, solve_band
from lintrade._solvers.threshold.solve import Solution, solve
from lintrade._study.market.functions import SignalFunctions
from lintrade._trading.backtest import BacktestResult, backtest
from lintrade._trading.trader import Trader

# With fewer rows than this, a progress bar would be gone before it was seen.
_LONG_WORK = 20_000


@dataclass(frozen=True)
class Analysis:
    """The test of one signal. `fit` and `rule` come from the latest `window`, and would be traded next."""

    settings: RunSettings
    data: Data
    signal: Any
    returns: Any
    max_position: tuple[float, float] | None
    window: slice
    fit: Calibration
    predictor: Any
    rule: Solution | Band
    empirical: bool
    """Whether the rule's threshold came from the past rows, because they contradict the model."""
    in_sample: BacktestResult[Any]
    test: WalkForwardResult[Any]
    verdict: str
    findings: tuple[Finding, ...]

    def trader(self) -> Trader:
        """Return the latest rule, holding what the test ended with."""
        position = float(self.test.positions.iloc[-1])
        return Trader(self.rule, self.max_position, calibration=self.fit, position=position)


def analyse(settings: RunSettings) -> Analysis:
    _check_numbers(settings)
    allowed = Allowed.of(settings.allow, GATE_CHECKS)
    data, suspects = _screened(load_data(settings), allowed)
    allowed.refuse_unknown(data.prices.columns)
    _check_prices(settings, data)
    prices, cost, caps = data.prices.iloc[:, 0], data.cost, _caps(settings)
    findings = admitted([*_doubtful_units(settings, data), *data.findings], allowed)
    returns = forward_returns(prices, data.kind)
    signal = _own_signal(data, findings) if data.signals else ema_signal(prices, settings.ema, data.kind)
    values, repairs = screen_signal(signal.to_numpy(np.float64), _places(data), allowed)
    signal, findings = signal.where(~np.isnan(values)), findings + repairs
    window = slice(0 if settings.window == "expanding" else len(prices) - settings.train, None)
    try:
        fit = calibrate(signal.iloc[window], returns.iloc[window], noise=settings.noise, allow=SIGNAL_CHECKS)
    except UnitRootError:
        if data.signals:
            raise
        raise ValueError(
            Message(
                f"{len(signal.iloc[window])} rows are too few to see a moving average with a half-life of "
                f"{settings.ema:g} revert; use more rows, or a shorter ",
                Option("ema"),
            )
        ) from None
    risk = None if settings.risk_aversion is None else PowerRisk(settings.risk_aversion)
    rule = solve(fit.model, cost) if risk is None else solve_band(fit.model, cost, risk, max_position=caps)
    empirical = _threshold_of_rows(rule, fit, signal, returns, history(window.start, len(prices)))
    if empirical is not None:
        rule = _with_threshold(rule, empirical)
    predictor = fit.predictor(signal.iloc[window])
    slow = len(prices) > _LONG_WORK or settings.refit is not None or risk is not None or settings.noise == "t"
    tested = partial(
        walk_forward,
        cost=cost,
        train=settings.train,
        refit=settings.refit,
        window=settings.window,
        risk=risk,
        max_position=caps,
        kind=data.kind,
        noise=settings.noise,
        periods_per_year=settings.periods_per_year,
        # The prices and the signal have been checked.
        allow=[
            *PRICE_CHECKS,
            *SIGNAL_CHECKS,
            *(x for x, _ in allowed.only(SPACING_CHECKS + FALSE_EDGES).entries),
        ],
        progress=slow and can_show(),
    )

    def rerun(as_splits: Sequence[Suspect]) -> WalkForwardResult[Any]:
        adjusted = prices * other_reading(as_splits, data.prices.shape)[:, 0]
        own = signal if data.signals else ema_signal(adjusted, settings.ema, data.kind)
        return tested(own, forward_returns(adjusted, data.kind))

    test = tested(signal, returns)
    findings += admitted(weigh_suspects(suspects, test, _places(data), rerun), allowed)
    # The latest fit looks for some of the same faults as the test.
    seen = {finding.code for finding in test.findings}
    findings += [*test.findings, *(finding for finding in fit.findings if finding.code not in seen)]
    return Analysis(
        settings=settings,
        data=data,
        signal=signal,
        returns=returns,
        max_position=caps,
        window=window,
        fit=fit,
        predictor=predictor,
        rule=rule,
        empirical=empirical is not None,
        in_sample=backtest(predictor, returns.iloc[window], rule, cost=cost, max_position=caps),
        test=test,
        verdict=test.verdict,
        findings=tuple(findings),
    )


def _threshold_of_rows(
    rule: Solution | Band, fit: Calibration, signal: Any, returns: Any, past: slice
) -> float | None:
    """Return a threshold from the `past` rows, or None if they do not contradict the rule's own."""
    values, moves = (np.array(series.iloc[past], np.float64) for series in (signal, returns))
    epsilon = fit.model.epsilon
    std = fit.model.beta / math.sqrt(epsilon * (2 - epsilon))
    rows = PastRows(values, moves, np.full(len(values), fit.center))
    found = rows.thresholds(*np.array([[rule.threshold], [rule.cost], [std], [fit.slope]])).item()
    return None if math.isnan(found) else found


def _with_threshold(rule: Solution | Band, threshold: float) -> Solution | Band:
    """Return the rule with another threshold. A band is solved again, for the cost that gives that one."""
    if isinstance(rule, Solution):
        return replace(rule, threshold=threshold)
    from scipy.optimize import brentq

    highest = 2 * threshold
    while solve(rule.model, highest).threshold < threshold:
        highest *= 2
    cost = brentq(lambda x: solve(rule.model, x).threshold - threshold, 0, highest, xtol=1e-6 * threshold)
    return replace(solve_band(rule.model, cost, rule.risk, max_position=rule.max_position), cost=rule.cost)


def _own_signal(data: Data, findings: list[Finding]) -> Any:
    """Return the user's signal on the prices' rows, as a study would take it, and add to the `findings`."""
    from lintrade._study.market.market import read_prices  # which a moving average need not load

    [(name, given)] = data.signals.items()
    table, grid = read_prices(data.prices)
    if callable(given):
        values = SignalFunctions(table, grid, data.fields, findings).checked(name, given)
    else:
        values = grid.history(name, given, findings)
    signal = grid.labels.over_time(np.array(values)).iloc[:, 0].rename(getattr(given, "name", name))
    if missing := int(signal.isna().sum()):
        known = np.flatnonzero(signal.notna())
        overdue = len(signal) - known[-1] > np.diff(known).max(initial=0)
        ending = f", and it ends on {when(signal.index[known[-1]])}, before the prices do" * bool(overdue)
        findings.append(
            noted("missing_signal", f"missing signal: {missing} of {len(signal)} rows have none{ending}")
        )
    return signal


def _doubtful_units(settings: RunSettings, data: Data) -> Iterator[Finding]:
    yield from returns_in_other_unit(data.prices)
    if "cost" not in data.with_unit:
        year = settings.periods_per_year or bars_per_year(data.prices.index) or 252
        scales = Scales.of(data.prices.to_numpy(np.float64), data.kind == "simple", year)
        yield from huge_cost(np.array([data.cost]), scales, Places(list(data.prices.columns)))


def _places(data: Data) -> Places:
    dates, lines = data.prices.index, data.file.lines
    return Places(list(data.prices.columns), dates, lambda row: f"{lines.name} {lines[dates[row]]}")


def _screened(data: Data, allowed: Allowed) -> tuple[Data, list[Suspect]]:
    """Return the data without its bad prices and with its prices' findings, and the suspect moves."""
    places, relative = _places(data), data.kind == "simple"
    prices, scan, findings = screen_prices(data.prices.to_numpy(np.float64), relative, places, allowed)
    if findings:
        data = data._replace(file=data.file._replace(prices=data.prices.where(~np.isnan(prices))))
    if relative and (prices <= 0).any():  # which `_check_prices` refuses
        return data, []
    findings += misread_prices(prices, relative, places)
    findings += check_price_history(
        prices, np.broadcast_to(data.cost, prices.shape), relative=relative, places=places
    )
    adjusted = [name for name in places.names if says_adjusted(str(name))]
    suspects = suspect_moves(prices, scan, relative, places.names, allowed, adjusted)
    return data._replace(findings=(*data.findings, *findings)), suspects


def _caps(settings: RunSettings) -> tuple[float, float] | None:
    """Return the largest short and long positions, if either is set."""
    if settings.max_position is None and not settings.long_only:
        return None
    size = settings.max_position or (1.0 if settings.risk_aversion is None else math.inf)
    return 0.0 if settings.long_only else size, size


def _check_numbers(settings: RunSettings) -> None:
    if settings.train < FEWEST_ROWS + 2:
        raise ValueError(
            Message(Option("train"), f" must be at least {FEWEST_ROWS + 2}, not {settings.train}")
        )
    for name in ("refit", "ema", "max_position", "risk_aversion", "periods_per_year"):
        if (value := getattr(settings, name)) is not None and not 0 < value < math.inf:
            raise ValueError(Message(Option(name), f" must be positive and finite, not {value:g}"))


def _check_prices(settings: RunSettings, data: Data) -> None:
    """Refuse too few prices, and under a relative cost name the line of one that is not above zero."""
    prices, lines = data.prices.iloc[:, 0], data.file.lines
    values, half = prices.to_numpy(), len(prices) // 2
    if data.kind == "simple" and (values <= 0).any():
        advice = Message(
            "give the cost in price units, such as ", Option("cost", 0.03), ", which uses price differences"
        )
        if abs(np.diff(abs(values))).sum() < 0.2 * abs(np.diff(values)).sum():
            advice = Message(
                "its size goes on smoothly, so if the sign marks a midpoint, as in CRSP, pass ",
                Option("negative", "midpoint"),
            )
        elif look_like_returns(values):
            advice = Message("the column looks like returns, so pass ", Option("returns", prices.name))
        date = prices.index[np.argmax(values <= 0)]
        raise ValueError(
            Message(
                f"{settings.prices}, {lines.name} {lines[date]}: the price (column {prices.name!r}) on "
                f"{when(date)} is {prices[date]:g}, and the relative cost {settings.cost} needs prices "
                "above zero; ",
                advice,
            )
        )
    if len(prices) <= settings.train + 1:
        raise ValueError(
            Message(
                f"too few rows: {settings.prices} has {len(prices)} prices, and the first "
                f"{settings.train} are for fitting; try ",
                Option("train", half) if half >= FEWEST_ROWS + 2 else "a longer file",
            )
        )
