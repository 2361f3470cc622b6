"""`study`, which turns its keywords into a `StudySpec`, and `run_study`, which runs one."""

from __future__ import annotations

import copy
import dataclasses
import math
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.messages import Message, Option
from lintrade._base.parallel import Pool, make_pool
from lintrade._base.shared import checksum
from lintrade._checks.overrides import Allow, admitted
from lintrade._checks.splits import Suspect
from lintrade._models.impact import Impact
from lintrade._models.trading_terms import Fees, Instruments, Limits
from lintrade._study.arguments import StudyInputs, read_inputs
from lintrade._study.judgement.data_checks import check_data
from lintrade._study.judgement.judge import judge_study
from lintrade._study.judgement.result import StudyResult
from lintrade._study.judgement.suspects import weigh_suspects
from lintrade._study.market.rolls import REGULAR_ROLLS
from lintrade._study.spec import (
    AccountSpec,
    ConstraintSpec,
    CostSpec,
    DataSpec,
    ForecastSpec,
    RiskSpec,
    ScheduleSpec,
    StudySpec,
    VerdictSpec,
)
from lintrade._study.walk import walk_forward
from lintrade._trading.ledger import Fills

if TYPE_CHECKING:
    from concurrent.futures import Executor


def study(
    prices: Any,
    signals: Any = None,
    *,
    cost: Any,
    kind: str = DataSpec.kind,
    impact: Impact | None = None,
    forecast: Any = None,
    fields: Any = None,
    actions: Any = None,
    response: str = ForecastSpec.response,
    signs: Mapping[str, int] | None = None,
    drift: bool = ForecastSpec.drift,
    delay: int = ScheduleSpec.delay,
    capital: float | None = None,
    volatility: float = RiskSpec.volatility,
    covariance: Any = RiskSpec.covariance,
    long_only: bool = ConstraintSpec.long_only,
    max_position: Any = None,
    neutral: Any = None,
    holding_cost: tuple[Any, Any] | None = None,
    instruments: Instruments | None = None,
    contracts: Any = None,
    fees: Fees | None = None,
    limits: Limits | None = None,
    fill: Any = None,
    can_buy: Any = None,
    can_sell: Any = None,
    cash_rate: Any = None,
    members: Any = None,
    compound: bool = AccountSpec.compound,
    train: int | None = None,
    refit: int | None = None,
    delist_after: int | None = None,
    periods_per_year: float | None = None,
    calendar: str | Sequence[str] | None = None,
    allow: Allow = DataSpec.allow,
    level: float = VerdictSpec.level,
    rng: Any = VerdictSpec.rng,
    progress: bool = False,
    workers: int = 1,
    executor: Executor | None = None,
) -> StudyResult:
    """Fit one forecast to a universe on past rows only, trade it after costs, and judge the result.

    Parameters
    ----------
    prices : table of shape (rows, assets)
        Oldest first, wide or long; one asset may be a Series. Nothing trades at a NaN, and the move across it
        is booked.
    signals : dict of tables or functions, optional
        Raw signals in any units, each as known at its row's price. One table is one signal. A Series serves
        every asset, as does a column beside a column of dates, unless it is named after one of them.
        By default, four moving averages of returns.
        A function takes the prices and returns a table. It is rerun on shorter histories, and refused if its
        past values change; a table shows only look-ahead that is too good to be honest.
    cost : float, one for each asset, or a table
        One-way, and the same to buy and to sell: a fraction of the money traded, or for
        ``kind="difference"`` in price units.
    kind : {"simple", "difference"}
        Positions are money, which drifts with prices, or units of the asset, which suits futures.
    impact : Impact, optional
        Anticipated by the rule, and charged. Its coefficient may vary as the cost may. It makes `capital`
        matter; the result then keeps a copy of the data, for `StudyResult.capacity`.
    forecast : table or function, optional
        Instead of signals: the expected return of that `kind` over the next row, used as given.
    fields : dict of tables, optional
        Other data for the functions, which ask for it by name: ``lambda prices, volume: ...``.
    actions : table, optional
        Splits and payouts, with the columns date, asset, split (the new shares for each old one) and dividend
        (the cash on each). Prices as traded are adjusted for them, and adjusted ones are left alone.
    response : {"blend", "direct", "learned"}
        "direct" fits one slope on each signal's value. "learned" finds over which horizon each works, whether
        across assets or for the market, and whether at all. "blend" mixes the two forecasts by their records.
    signs : dict, optional
        For some signals, the only direction in which each may count: +1 if a high value is to predict a high
        return, or -1. A refit gives no weight to a signal that the data contradicts.
    drift : bool
        Add a constant as one more signal.
    delay : int
        Trade on signals and volatilities that are this many rows old.
    capital, volatility : float
        The book aims for a P&L whose standard deviation is ``capital * volatility`` a year. Without a
        capital it is 1, so that P&L and positions are shares of the capital.
    covariance : {"fitted", "independent"}, FactorCovariance or matrix
        Where the correlations come from. Volatilities are always estimated row by row.
    long_only : bool
    max_position : size or (short, long) sizes, optional
        In the units of the positions; each one number, one for each asset, or a table. By default four
        times the capital if positions are money; ``np.inf`` lifts that cap.
    neutral : True or exposures, optional
        As for `rebalance`. An exposure by date is a table; give several as a tuple.
    holding_cost : (short, long), optional
        Per unit held from a row to the next; each one number, one for each asset, or a table. One may be
        negative, if their sum is not.
    instruments, fees, limits : Instruments, Fees and Limits, optional
        Lots and fees need a `capital`.
    contracts : table, CSV file, "quarterly" or "monthly", optional
        For futures: rows of asset, symbol and roll, which is the date until which that contract is held. Each
        roll pays the cost and the fees on both legs. Before and after the table, its spacing is assumed.
    fill : table, optional
        Later prices, such as the opens, on the basis of `prices`. A row's order fills at the next row's, or
        lapses if there is none. The forecast is then of the return from one fill to the next.
    can_buy, can_sell : tables of flags, optional
        Where one is false, no order on that side is placed or filled.
    cash_rate : float or series, optional
        A year. Returns, forecasts and the P&L are then in excess of it.
    members : table of flags, optional
        True where an asset may be held. Each row stands until the next.
    compound : bool
        Size the book and its limits by the equity, rather than by the capital.
    train, refit : int, optional
        The rows before the first trade, and between fits; by default two years and one.
    delist_after : int, optional
        The rows without a price after which an asset is closed at its last one; by default two months.
    periods_per_year : float, optional
        By default as observed, or 252 without dates.
    calendar : str or list of str, optional
        The exchange, such as ``"XNYS"``, or those of a universe of several, as `exchange_calendars` names
        them. A price that is repeated on a holiday is then missing, and the book refuses to skip a session.
    allow : codes, or a dict of each code's assets
        The checks of the data to override, because the data is right as given: ``{"split": ["XYZ"]}``.
    level, rng
        Of the intervals and the verdict, and for the bootstrap.
    progress : bool
        Show a progress bar; needs the ``progress`` extra.
    workers, executor
        Where to run the refits; the result does not depend on them.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> signal = lt.simulate(lt.OU.from_half_life(20, std=1), 2500, paths=10, rng=rng)
    >>> moves = 0.01 * (0.05 * signal + rng.standard_normal(signal.shape))
    >>> prices = 100 * np.cumprod(1 + np.roll(moves, 1, axis=0), axis=0)
    >>> result = lt.study(prices, {"mine": signal}, cost=5e-4)
    >>> result.edge, round(result.volatility, 1)
    (True, 0.1)
    """
    spec = StudySpec(
        data=DataSpec(
            prices=prices, kind=kind, fields=fields, actions=actions, allow=allow, calendar=calendar
        ),
        forecast=ForecastSpec(
            signals=signals, forecast=forecast, response=response, drift=drift, signs=signs
        ),
        costs=CostSpec(cost=cost, impact=impact, holding_cost=holding_cost, fees=fees, contracts=contracts),
        risk=RiskSpec(volatility=volatility, covariance=covariance),
        constraints=ConstraintSpec(
            long_only=long_only,
            max_position=max_position,
            neutral=neutral,
            limits=limits,
            members=members,
            can_buy=can_buy,
            can_sell=can_sell,
        ),
        account=AccountSpec(
            capital=capital, compound=compound, instruments=instruments, fill=fill, cash_rate=cash_rate
        ),
        schedule=ScheduleSpec(
            train=train,
            refit=refit,
            delay=delay,
            delist_after=delist_after,
            periods_per_year=periods_per_year,
        ),
        verdict=VerdictSpec(level=level, rng=rng),
    )
    return run_study(spec, progress=progress, workers=workers, executor=executor)


study.__module__ = "lintrade"


def run_study(
    spec: StudySpec, *, progress: bool = False, workers: int = 1, executor: Executor | None = None
) -> StudyResult:
    """Run the study that `spec` defines. The other arguments are as for `study`, and change no figure."""
    pool = make_pool(workers, executor)
    return study_of_inputs(spec, read_inputs(spec, pool=pool), pool, progress)


def study_of_inputs(spec: StudySpec, inputs: StudyInputs, pool: Pool, progress: bool) -> StudyResult:
    """Run a study whose `inputs` have been read from its spec."""
    market, settings = inputs.market, inputs.settings
    input_findings = admitted(inputs.findings, inputs.allowed)
    walked, data_findings = pool.both(
        lambda: walk_forward(market, inputs.after.contracts.lot, settings, pool, progress),
        lambda: list(check_data(market, settings, inputs.grid.places)),
    )
    walk, features = walked
    window, book = walk.windows[-1], walk.book
    state = inputs.book_state(
        features,
        window.refit.rule,
        walk.record.full_size,
        window.rows,
        Fills(book.last_orders, book.in_money.positions[-1].copy()),
        equity=float(book.equity[-2]) if settings.compound else None,
    )
    result = judge_study(
        walk,
        inputs.grid.labels,
        state=state,
        leaks=inputs.screened.leaks,
        allowed=inputs.allowed,
        input_findings=input_findings,
        data_findings=data_findings,
        unchecked=inputs.unchecked,
        rolls=inputs.rolls,
        spec=_spec_to_keep(spec, inputs),
        workers=pool.workers,
        rng=spec.verdict.rng,
        pool=pool,
    )

    def rerun(as_splits: Sequence[Suspect]) -> StudyResult:
        return study_of_inputs(spec, read_inputs(spec, as_splits, pool=pool), pool, False)

    found = admitted(weigh_suspects(inputs.suspects, walk, result, inputs.grid.places, rerun), inputs.allowed)
    return dataclasses.replace(result, findings=(*result.findings, *found)) if found else result


def spec_of(result: StudyResult) -> StudySpec:
    """Return a result's spec for its variants, and refuse one whose tables are no longer the same."""
    if result._spec is None or result._checksum is None:
        raise ValueError(
            "this result was pickled without the tables that it was made from; run the study again"
        )
    if checksum(result._spec) != result._checksum:
        raise ValueError("a table has been changed in place since this study; run the study again")
    return result._spec


def prices_of_asset(result: StudyResult, asset: Any) -> Floats:
    """Return an asset's prices as the study traded them: after any actions, and in the account's currency."""
    option = Option("benchmark", asset)
    if asset not in result.book.assets:
        raise ValueError(Message(option, " is none of the assets"))
    if result.book.kind != "simple":
        raise ValueError(
            Message(option, " has prices whose percentage changes mean nothing; give those of an index")
        )
    market, k = read_inputs(spec_of(result)).market, list(result.book.assets).index(asset)
    return np.asarray(
        market.prices[:, k] * (1.0 if market.valuation.rate is None else market.valuation.rate[:, k])
    )


def scalable(spec: StudySpec) -> StudySpec:
    """Return a spec with its capital, and with `max_position` as a pair of arrays that can be scaled with it.

    A side that has the default cap stays None. The suspect moves have been weighed at the study's own
    capital.
    """
    inputs = read_inputs(spec)
    constraints, allow = inputs.market.constraints, [*inputs.allowed.texts(), "split", "extreme_move"]
    sides = zip((0.0 - constraints.low, constraints.high), constraints.default_caps, strict=True)
    caps = tuple(side if default == math.inf else None for side, default in sides)
    return spec.replace(capital=inputs.settings.capital, max_position=caps, allow=allow)


def _spec_to_keep(spec: StudySpec, inputs: StudyInputs) -> StudySpec:
    """Return the spec that a result keeps, with functions replaced by their values so that it can be pickled.

    It refers to the caller's tables, except that it has copies for `StudyResult.capacity` if size matters.
    """
    contracts, signs = spec.costs.contracts, spec.forecast.signs
    is_file = isinstance(contracts, (str, os.PathLike)) and contracts not in REGULAR_ROLLS
    spec = spec.replace(
        signals=None if spec.forecast.signals is None else inputs.signals,
        forecast=None if spec.forecast.forecast is None else inputs.signals["forecast"],
        signs=None if signs is None else {str(name): int(sign) for name, sign in signs.items()},
        fields=spec.data.fields and dict(spec.data.fields),
        allow=inputs.allowed.texts(),
        contracts=os.path.abspath(os.path.expanduser(contracts)) if is_file else contracts,
    )
    return copy.deepcopy(spec) if inputs.market.size_matters else spec
