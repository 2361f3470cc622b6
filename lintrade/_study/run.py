"""`study`."""

from __future__ import annotations

import copy
import functools
from typing import TYPE_CHECKING, Any

from lintrade._base import checks
from lintrade._base.dates import dates_of
from lintrade._base.parallel import make_pool
from lintrade._models.costs import Costs
from lintrade._models.impact import Impact
from lintrade._research.calibrate import confidence_level
from lintrade._study.book.book import Book, last_costs
from lintrade._study.book.state import BookState
from lintrade._study.constraints import read_constraints
from lintrade._study.features.specs import read_specs
from lintrade._study.features.state import FeatureState
from lintrade._study.forecast.correlations import read_correlations
from lintrade._study.judgement.judge import judge_study
from lintrade._study.judgement.result import StudyResult
from lintrade._study.market.costs import read_holding_cost, read_impact, read_linear_cost, read_volume
from lintrade._study.market.functions import SignalFunctions
from lintrade._study.market.market import Market, adjusted_assets, read_prices
from lintrade._study.market.tables import Grid
from lintrade._study.settings import StudySettings, read_capital, read_schedule, read_volatility
from lintrade._study.walk import Walk, walk_forward

if TYPE_CHECKING:
    from concurrent.futures import Executor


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
    capital: float = 1.0,
    volatility: float = 0.1,
    covariance: Any = "fitted",
    long_only: bool = False,
    max_position: Any = None,
    neutral: Any = None,
    holding_cost: tuple[Any, Any] | None = None,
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
        In the units of the positions; each one number, or one for each asset.
    neutral : True or exposures, optional
        As for `rebalance`.
    holding_cost : (short, long), optional
        Per unit held and per row; each one number, or one for each asset.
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
            holding=read_holding_cost(holding_cost, grid.assets),
        ),
        volume=read_volume(impact, table, grid),
    )
    capital = read_capital(capital)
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
        constraints=read_constraints(
            grid.assets, long_only=long_only, max_position=max_position, neutral=neutral
        ),
        correlations=read_correlations(covariance, grid.assets),
    )
    rerun = None
    if impact is not None:
        if capital == 1:
            notes.append("no capital: impact depends on the size of the book, which is 1; give capital=")
        # In public terms only, since a result keeps this for its capacity and is pickled with it.
        arguments = {
            "prices": prices,
            "signals": None if signals is None else given,
            "cost": cost,
            "kind": kind,
            "impact": impact,
            "forecast": None if forecast is None else given["forecast"],
            "drift": drift,
            "delay": delay,
            "capital": capital,
            "volatility": volatility,
            "covariance": covariance,
            "long_only": long_only,
            "neutral": neutral,
            "holding_cost": holding_cost,
            "max_position": (0.0 - settings.constraints.low, settings.constraints.high),
            "train": train,
            "refit": refit,
            "delist_after": delist_after,
            "periods_per_year": periods_per_year,
            "level": level,
            "rng": rng,
            "workers": workers,
        }
        rerun = functools.partial(study, **copy.deepcopy(arguments))
    walk, state = walk_forward(market, settings, pool, progress)
    return judge_study(
        walk,
        grid.labels,
        book=_book(walk, state, grid),
        notes=notes,
        unchecked=tuple(name for name in given if name in tables | functions.unchecked),
        rerun=rerun,
        rng=rng,
    )


study.__module__ = "lintrade"  # a pickled result with impact names it


def _book(walk: Walk, features: FeatureState, grid: Grid) -> Book:
    last, dates, names = walk.windows[-1], dates_of(grid.times), grid.assets.names
    return Book(
        BookState(
            features=features,
            rule=last.refit.rule,
            constraints=walk.settings.constraints,
            costs=last_costs(walk.market.costs),
            names=None if names is None else tuple(names.tolist()),
            positions=walk.book.positions[-1].copy(),
            orders=walk.book.last_orders,
            time=None if dates is None else dates[-1].isoformat(),
            rows_to_refit=last.rows.start + (walk.settings.schedule.windows.refit or 0) - grid.rows,
        )
    )
