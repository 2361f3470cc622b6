"""From the record of a walk forward to a study's result."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.labels import Labels, table_of
from lintrade._base.parallel import Pool
from lintrade._base.shared import checksum
from lintrade._checks.findings import Finding
from lintrade._checks.overrides import Allowed
from lintrade._checks.places import Places
from lintrade._kernels.ledger import count_flips
from lintrade._signal.outcome import Outcome
from lintrade._signal.verdict import Bootstrap, Resamples
from lintrade._study.book.book import Book
from lintrade._study.book.state import BookState
from lintrade._study.judgement.edge_checks import EdgeChecks
from lintrade._study.judgement.equity import check_equity, equity_of
from lintrade._study.judgement.exposure import exposure_of
from lintrade._study.judgement.forecast_checks import check_forecast
from lintrade._study.judgement.outlook import outlook_by_row, outlook_of, promise_of
from lintrade._study.judgement.responses import responses_of
from lintrade._study.judgement.result import StudyResult
from lintrade._study.judgement.rolls import roll_sentence
from lintrade._study.judgement.size_checks import SizeChecks
from lintrade._study.judgement.trading_checks import check_trading, unaffordable_assets
from lintrade._study.judgement.verdict import verdict_of
from lintrade._study.ledger import Totals, in_shares
from lintrade._study.market.arrays import only
from lintrade._study.market.rolls import Rolls
from lintrade._study.spec import StudySpec
from lintrade._study.walk import Walk

_TRADING_DAYS = 252


def judge_study(
    walk: Walk,
    labels: Labels,
    *,
    state: BookState,
    leaks: list[Finding],
    allowed: Allowed,
    input_findings: list[Finding],
    data_findings: list[Finding],
    unchecked: tuple[str, ...],
    rolls: Rolls | None,
    spec: StudySpec,
    workers: int,
    rng: Any,
    pool: Pool,
) -> StudyResult:
    """Judge the tested rows.

    `input_findings` come from reading the tables, and `data_findings` from checking the prices and signals.
    The `leaks` void the edge unless they are `allowed`, and `state` is the book after the last row.
    `unchecked` names the signals that could not be checked for look-ahead. The result's variants rerun
    `spec`, and its `capacity` does so on `workers`.
    """
    settings, tested = walk.settings, walk.tested
    year, names = walk.periods_per_year, tuple(signal.name for signal in settings.specs)
    bootstrap = Bootstrap(tested.stop - tested.start, settings.level, rng)
    own, own_resamples = _outcome(walk, walk.book, labels, bootstrap)
    places = Places(list(state.assets), labels.index)

    judged, measured = pool.both(
        lambda: (
            _baselines(walk, own, own_resamples, labels, bootstrap),
            verdict_of(walk, own.net_interval, EdgeChecks(walk, bootstrap, places), leaks, allowed),
        ),
        lambda: (exposure_of(walk, pool), _by_asset(walk, walk.book, labels.columns)),
    )
    ((baselines, leads), verdict), (exposure, by_asset) = judged, measured
    (size_findings, trades), (quantities, fingerprint) = pool.both(
        lambda: (list(SizeChecks(walk, exposure, places).all()), walk.trades.joined()),
        lambda: (
            in_shares(walk.book.in_money.positions, walk.market.valuation.unit, walk.lot),
            checksum(spec),
        ),
    )
    outlook = outlook_of(walk, exposure.risk)
    promise, promised_interval = promise_of(walk)
    by_signal = Labels(labels.index, names)
    equity, unaffordable = equity_of(walk), unaffordable_assets(walk)
    learned = walk.windows[-1].refit.learned
    result = StudyResult(
        **vars(own),
        verdict=verdict.sentence(),
        edge=verdict.edge,
        findings=(
            *verdict.findings,
            *check_equity(walk, equity, places),
            *check_trading(walk, unaffordable, places),
            *input_findings,
            *check_forecast(walk, own, verdict.edge),
            *size_findings,
            *data_findings,
        ),
        forecast=labels.over_time(walk.forecasts),
        promised=float(promise.sum()),
        promised_interval=promised_interval,
        promised_pnl=Labels(labels.index).over_time(promise),
        baselines=baselines,
        leads=leads,
        weights=by_signal.over_columns(walk.windows[-1].refit.weights),
        **_attributed(walk.attribution.at_constant_capital, by_signal),
        responses=learned and dict(zip(names, responses_of(learned, settings.level), strict=True)),
        refits=_refits(walk, names, labels.index),
        record=_record(walk, labels.index),
        by_asset=by_asset,
        book=Book(state._replace(faults=verdict.voided_by)),
        start=tested.start,
        capital=settings.capital,
        level=settings.level,
        _signals=names,
        _trading_costs=walk.book.by_row.trading_costs,
        _spec=spec,
        _checksum=fingerprint,
        _size_matters=walk.market.size_matters,
        _timing=walk.book.by_row.pnl[tested] - walk.untimed.pnl,
        _market=walk.untimed.market
        if settings.relative
        else walk.baselines["long"].by_row.pnl[tested] / settings.capital,
        _cash=_cash_returns(walk),
        _workers=workers,
        exposure=table_of(exposure._asdict(), labels.index),
        outlook=outlook.yearly,
        outlook_interval=outlook.interval,
        outlook_pnl=Labels(labels.index).over_time(outlook_by_row(walk)),
        _unchecked=unchecked,
        _participation=walk.liquidity.participation,
        _days_held=walk.liquidity.rows_held * _TRADING_DAYS / year,
        _in_excess=walk.market.interest is not None,
        _expected_pnl=float(walk.expected_pnl.sum()),
        quantities=labels.over_time(quantities),
        equity=Labels(labels.index).over_time(equity),
        fees=_fees(walk, walk.book),
        roll_costs=_roll_costs(walk, walk.book),
        _roll_sentence=roll_sentence(walk, rolls, places),
        unaffordable=tuple(places.names[k] for k in unaffordable),
        _trades=trades,
        _breaches=tuple(map(tuple, walk.breaches)),
    )
    return _compounded(result, walk, labels, bootstrap) if settings.compound else result


def _baselines(
    walk: Walk, own: Outcome[Any], own_resamples: Resamples, labels: Labels, bootstrap: Bootstrap
) -> tuple[dict[str, Outcome[Any]], dict[str, tuple[float, float, float]]]:
    """Return each baseline's outcome, and the book's lead over it with its interval."""
    outcomes, leads = {}, {}
    for name, account in walk.baselines.items():
        outcomes[name], resamples = _outcome(walk, account, labels, bootstrap)
        differences = (own_resamples.sharpe_ratios - resamples.sharpe_ratios) * math.sqrt(
            walk.periods_per_year
        )
        leads[name] = own.sharpe() - outcomes[name].sharpe(), *bootstrap.interval(differences)
    return outcomes, leads


def _compounded(constant: StudyResult, walk: Walk, labels: Labels, bootstrap: Bootstrap) -> StudyResult:
    """Put the real money in a result that was judged at a constant capital."""

    def in_money(totals: Totals, judged: Outcome[Any]) -> Outcome[Any]:
        found = _outcome(walk, totals, labels, bootstrap)[0]
        return dataclasses.replace(found, sharpe_interval=judged.sharpe_interval, _constant=judged)

    return dataclasses.replace(
        constant,
        **vars(in_money(walk.book.in_money, constant)),
        baselines={
            name: in_money(x.in_money, constant.baselines[name]) for name, x in walk.baselines.items()
        },
        by_asset=_by_asset(walk, walk.book.in_money, labels.columns),
        **_attributed(walk.attribution.in_money, Labels(labels.index, constant._signals)),
        fees=_fees(walk, walk.book.in_money),
        roll_costs=_roll_costs(walk, walk.book.in_money),
    )


def _attributed(totals: Floats, by_signal: Labels) -> dict[str, Any]:
    """Return the fields of a result that split its gross P&L and its costs, from an `Attribution`."""
    gross, costs = totals[:, -2:]
    sides = None if by_signal.index is None else ["long", "short"]
    return {
        "contributions": by_signal.over_columns(totals[0, :-2]),
        "cost_contributions": by_signal.over_columns(totals[1, :-2]),
        "by_side": table_of({"net": gross - costs, "gross": gross, "costs": costs}, sides),
    }


def _cash_returns(walk: Walk) -> Floats:
    """Return the interest that cash earns from each tested row to the next."""
    interest, tested = walk.market.interest, walk.tested
    return (
        np.zeros(tested.stop - tested.start)
        if interest is None
        else np.append(interest.step[1:], 0.0)[tested]
    )


def _fees(walk: Walk, totals: Totals) -> float | None:
    return None if walk.market.costs.fees is None else float(np.sum(totals.by_row.fees))  # type: ignore[arg-type]


def _roll_costs(walk: Walk, totals: Totals) -> float | None:
    return None if walk.market.costs.rolls is None else float(np.sum(totals.by_row.rolls))  # type: ignore[arg-type]


def _outcome(
    walk: Walk, account: Totals, labels: Labels, bootstrap: Bootstrap
) -> tuple[Outcome[Any], Resamples]:
    ledger, tested = account.by_row, walk.tested
    pnl, year = ledger.pnl, walk.periods_per_year
    resamples, impact = bootstrap.resample(pnl[tested]), walk.market.costs.impact and ledger.impact
    return Outcome(
        net=float(pnl.sum()),
        gross=float(ledger.gross.sum()),
        costs=float(ledger.costs.sum()),
        turnover=float(ledger.turnover.sum()),
        flips=count_flips(account.positions),
        missing_signals=walk.missing_forecasts,
        missing_returns=walk.missing_returns,
        penalty=None,
        utility=None,
        positions=labels.over_time(account.positions),
        pnl=Labels(labels.index).over_time(pnl),
        _spans=[tested],
        impact_costs=None if impact is None else float(impact.sum()),
        **bootstrap.intervals(resamples, year),
        periods_per_year=year,
    ), resamples


def _record(walk: Walk, times: Any) -> Any:
    """Return the table of what the record set on each row."""
    blend, multiple = np.full((2, len(walk.sizes)), np.nan)
    for window in walk.windows:
        blend[window.rows], multiple[window.rows] = window.refit.share, window.refit.cost_multiple
    return table_of({"blend": blend, "band": multiple, "size": walk.sizes, "kept": walk.kept}, times)


def _refits(walk: Walk, names: tuple[str, ...], times: Any) -> Any:
    traded = [window for window in walk.windows if window.rows.start < window.rows.stop]
    weights = np.array([window.refit.weights for window in traded])
    columns = dict(zip(names, weights.T, strict=True))
    columns["horizon"] = np.array([window.refit.horizon for window in traded])
    return table_of(columns, None if times is None else times[[window.rows.start for window in traded]])


def _by_asset(walk: Walk, book: Totals, names: Any) -> Any:
    totals = book.by_asset
    columns = {
        "net": totals.pnl,
        "gross": totals.gross,
        "costs": totals.costs,
        "turnover": totals.turnover,
        "sharpe": _sharpe_ratios(walk),
    }
    return table_of(columns, names)


def _sharpe_ratios(walk: Walk) -> Floats:
    """Return each asset's Sharpe ratio, over the rows from its first forecast to its last."""
    known = ~np.isnan(walk.forecasts)
    first, ends = known.argmax(axis=0), (len(known) - known[::-1].argmax(axis=0)) * known.any(axis=0)
    counts, origin = ends - first, walk.asset_pnl[first, np.arange(len(first))]
    sums, squares = np.zeros((2, len(first)))
    for rows in walk.blocks():
        # Measured from its own first value, a P&L that never varies has no variance, to the bit.
        pnl, places = walk.asset_pnl[rows] - origin, np.arange(rows.start, rows.stop)[:, np.newaxis]
        if rows.start < first.max() or rows.stop > ends.min():
            only((places >= first) & (places < ends), pnl)
        sums += pnl.sum(axis=0)
        squares += np.einsum("ta,ta->a", pnl, pnl)
    with np.errstate(divide="ignore", invalid="ignore"):
        variances = (squares - sums**2 / counts) / (counts - 1)
        ratios = (origin + sums / counts) * np.sqrt(walk.periods_per_year / variances)
    return np.where(variances > 0, ratios, np.nan)
