"""`study`."""

from __future__ import annotations

import copy
import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from lintrade._base import checks
from lintrade._base.checks import DefaultCapital
from lintrade._base.dates import dates_of
from lintrade._base.parallel import make_pool
from lintrade._models.account import Fees, Instruments, Limits
from lintrade._models.costs import Costs
from lintrade._models.impact import Impact
from lintrade._research.calibrate import confidence_level
from lintrade._study.book.book import Book
from lintrade._study.book.state import AccountState, BookState, dated_inputs, last_costs, last_volume
from lintrade._study.features.specs import read_specs
from lintrade._study.features.state import FeatureState
from lintrade._study.forecast.correlations import read_correlations
from lintrade._study.judgement.judge import judge_study
from lintrade._study.judgement.result import StudyResult
from lintrade._study.market.account import MarketState, check_account, in_account, read_account_tables
from lintrade._study.market.constraints import read_constraints
from lintrade._study.market.costs import read_fees, read_impact, read_linear_cost, read_volume
from lintrade._study.market.financing import read_holding_cost, sparse_funding
from lintrade._study.market.functions import SignalFunctions
from lintrade._study.market.instruments import read_contracts
from lintrade._study.market.market import Market, adjusted_assets, read_prices
from lintrade._study.market.tables import Grid
from lintrade._study.settings import (
    StudySettings,
    read_capital,
    read_schedule,
    read_volatility,
)
from lintrade._study.walk import Walk, walk_forward

if TYPE_CHECKING:
    from concurrent.futures import Executor

_ACCOUNT = ("instruments", "fees", "limits", "fill", "can_buy", "can_sell", "cash_rate", "members")


def study(
    prices: Any,
    signals: Any = None,
    *,
    cost: Any,
    kind: str = "simple",
    impact: Impact | None = None,
    forecast: Any = None,
    fields: Any = None,
    drift: bool = False,
    delay: int = 0,
    capital: float = DefaultCapital(1.0),
    volatility: float = 0.1,
    covariance: Any = "fitted",
    long_only: bool = False,
    max_position: Any = None,
    neutral: Any = None,
    holding_cost: tuple[Any, Any] | None = None,
    instruments: Instruments | None = None,
    fees: Fees | None = None,
    limits: Limits | None = None,
    fill: Any = None,
    can_buy: Any = None,
    can_sell: Any = None,
    cash_rate: Any = None,
    members: Any = None,
    compound: bool = False,
    train: int | None = None,
    refit: int | None = None,
    delist_after: int | None = None,
    periods_per_year: float | None = None,
    level: float = 0.95,
    rng: Any = 0,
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
        past values change; a table cannot be checked like that.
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
    drift : bool
        Add a constant as one more signal.
    delay : int
        Trade on signals and volatilities that are this many rows old.
    capital, volatility : float
        The book aims for a P&L whose standard deviation is ``capital * volatility`` a year.
    covariance : {"fitted", "independent"}, FactorCovariance or matrix
        Where the correlations come from. Volatilities are always estimated row by row.
    long_only : bool
    max_position : size or (short, long) sizes, optional
        In the units of the positions; each one number, one for each asset, or a table.
    neutral : True or exposures, optional
        As for `rebalance`. An exposure by date is a table; give several as a tuple.
    holding_cost : (short, long), optional
        Per unit held from a row to the next; each one number, one for each asset, or a table. One may be
        negative, if their sum is not.
    instruments, fees, limits : Instruments, Fees and Limits, optional
        Lots and fees need a `capital`.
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
    options = dict(locals())
    kind, pool = checks.choice("kind", kind, ("simple", "difference")), make_pool(workers, executor)
    table, grid = read_prices(prices, kind)
    specs, given = read_specs(signals, forecast, drift)
    notes: list[str] = []
    functions = SignalFunctions(table, grid, fields, notes)
    tables = {name for name, values in given.items() if not callable(values)}
    given = {
        name: grid.labels.over_time(functions.checked(name, x)) if callable(x) else x
        for name, x in given.items()
    }
    market = Market(
        prices=table,
        adjusted=adjusted_assets(prices),
        signals={name: grid.history(name, values, notes) for name, values in given.items()},
        costs=Costs(
            linear=read_linear_cost(cost, table, grid),
            impact=read_impact(impact, table, grid, notes),
            holding=read_holding_cost(holding_cost, grid),
            fees=read_fees(fees, grid.assets),
        ),
        constraints=read_constraints(grid, options, notes),
        volume=read_volume(impact, table, grid),
    )
    if not isinstance(compound, (bool, np.bool_)):
        raise TypeError(f"compound must be True or False, not {compound!r}")
    capital, dated = read_capital(capital), dated_inputs(market, options)
    settings = StudySettings(
        specs=specs,
        relative=kind == "simple",
        capital=capital,
        volatility=read_volatility(volatility, capital),
        level=confidence_level(level),
        schedule=read_schedule(
            grid.rows,
            market.first_usable_row(),
            dates_of(grid.times),
            train=train,
            refit=refit,
            delay=delay,
            delist_after=delist_after,
            periods_per_year=periods_per_year,
        ),
        correlations=read_correlations(covariance, grid.assets),
        compound=bool(compound),
        is_account=bool(compound or dated) or any(options[name] is not None for name in _ACCOUNT),
    )
    start, year = (
        MarketState.initial(read_contracts(instruments, grid.assets)),
        settings.schedule.initial_periods_per_year,
    )
    account = read_account_tables(options, table, grid, start, settings.relative, year)
    notes += sparse_funding(holding_cost, grid)
    has_capital = not isinstance(options["capital"], DefaultCapital)
    notes += check_account(market, account, start.contracts, grid, settings.relative, has_capital)
    market, last = in_account(market, account, start, settings.relative, year)
    rerun, fee = None, market.costs.fees
    if impact is not None and capital == 1:
        notes.append("no capital: impact depends on the size of the book, which is 1; give capital=")
    if impact is not None or market.constraints.lot is not None or (fee is not None and fee.is_fixed):
        # In public terms only, since a result keeps this for its capacity and is pickled with it.
        arguments: dict[str, Any] = {
            name: x for name, x in options.items() if name not in ("fields", "progress", "executor")
        } | {
            "signals": None if signals is None else given,
            "forecast": None if forecast is None else given["forecast"],
            "capital": capital,
            "max_position": (0.0 - market.constraints.low, market.constraints.high),
        }
        rerun = functools.partial(study, **copy.deepcopy(arguments))
    walk, state = walk_forward(market, start.contracts.lot, settings, pool, progress)
    return judge_study(
        walk,
        grid.labels,
        book=_book(walk, state, last, dated, grid),
        notes=notes,
        unchecked=tuple(name for name in given if name in tables | functions.unchecked),
        rerun=rerun,
        rng=rng,
    )


study.__module__ = "lintrade"  # a pickled result with impact names it


def _book(
    walk: Walk, features: FeatureState, market: MarketState, dated: tuple[str, ...], grid: Grid
) -> Book:
    last, dates, names, settings = walk.windows[-1], dates_of(grid.times), grid.assets.names, walk.settings
    positions, orders = walk.book.in_money.positions[-1].copy(), walk.book.last_orders
    account = AccountState(
        market=market,
        dated=dated,
        periods_per_year=settings.schedule.initial_periods_per_year,
        volume=last_volume(walk.market.volume),
        before_orders=positions - orders,
        equity=float(walk.book.equity[-2]) if settings.compound else None,
    )
    return Book(
        BookState(
            features=features,
            rule=last.refit.rule,
            constraints=copy.deepcopy(walk.market.constraints.take(-1)._replace(lot=None)),
            costs=last_costs(walk.market.costs),
            names=None if names is None else tuple(names.tolist()),
            positions=positions,
            orders=orders,
            time=None if dates is None else dates[-1].isoformat(),
            rows_to_refit=last.rows.start + (settings.schedule.windows.refit or 0) - grid.rows,
            account=account if settings.is_account else None,
        )
    )
