"""`study`."""

from __future__ import annotations

import copy
import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from lintrade._base import checks
from lintrade._base.dates import bars_per_year, dates_of
from lintrade._base.labels import Labels
from lintrade._base.parallel import make_pool
from lintrade._models.impact import Impact
from lintrade._research.calibrate import confidence_level
from lintrade._research.study import inputs
from lintrade._research.study.accounts import Accounts
from lintrade._research.study.book import Book
from lintrade._research.study.feed import DEFAULT_HALF_LIVES, DRIFT, Recipe
from lintrade._research.study.inputs import Market
from lintrade._research.study.result import StudyResult
from lintrade._research.study.walk import Plan, Walk
from lintrade._research.windows import Windows

if TYPE_CHECKING:
    from concurrent.futures import Executor

_FEWEST_TRAINING_ROWS = 40
_DAILY = 252


def study(
    prices: Any,
    signals: Any = None,
    *,
    cost: Any,
    kind: str = "simple",
    impact: Impact | None = None,
    forecast: Any = None,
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
    signals : dict of tables, optional
        Raw signals in any units, each as known at its row's price. One table is one signal, and one column
        serves every asset. By default, four moving averages of returns.
    cost : float, one for each asset, or a table
        One-way: a fraction of the money traded, or for ``kind="difference"`` in price units.
    kind : {"simple", "difference"}
        Positions are money, which drifts with prices, or units of the asset, which suits futures.
    impact : Impact, optional
        Anticipated by the rule, and charged. Its coefficient may vary as the cost may. It makes `capital`
        matter; the result then keeps a copy of the data, for `StudyResult.capacity`.
    forecast : table, optional
        Instead of signals: the expected return of that `kind` over the next row, used as given.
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
    arguments = dict(locals())
    kind, pool = checks.choice("kind", kind, ("simple", "difference")), make_pool(workers, executor)
    values, labels = inputs.read_prices_table(prices, kind)
    recipes, given = _recipes(signals, forecast, drift)
    notes: list[str] = []
    tables = {
        name: inputs.onto_prices(name, table, values.shape, labels, notes) for name, table in given.items()
    }
    market = Market(
        values,
        tables,
        inputs.read_costs(cost, values, labels),
        inputs.read_impact(impact, values, labels, notes),
    )
    first, capital, level = _first_row(market), checks.positive("capital", capital), confidence_level(level)
    if periods_per_year is not None:
        periods_per_year = checks.positive("periods_per_year", periods_per_year)
    if impact is not None and capital == 1:
        notes.append("no capital: impact depends on the size of the book, which is 1; give capital=")
    dates = None if periods_per_year else dates_of(labels.index)
    # Only the first rows may set the defaults, or adding rows would change the past.
    year = (
        periods_per_year
        or bars_per_year(None if dates is None else dates[first : first + _FEWEST_TRAINING_ROWS])
        or _DAILY
    )
    if (volatility := checks.positive("volatility", volatility)) > 2:
        raise ValueError(
            f"volatility is a share of the capital a year, such as 0.1 for 10%, not {volatility:g}"
        )
    windows = Windows(
        train=_rows("train", train, min(max(2 * year, 60), 1000), _FEWEST_TRAINING_ROWS),
        refit=_rows("refit", refit, min(max(year, 12), 2500), 1),
        expanding=True,
    )
    if len(values) - first <= windows.train + 1:
        raise ValueError(
            f"too few rows: train={windows.train} leaves none of the {len(values) - first} rows with a price "
            "and a signal to test on"
        )
    plan = Plan(
        recipes=recipes,
        relative=kind == "simple",
        delay=checks.count("delay", delay),
        delist_after=_rows("delist_after", delist_after, max(year / 6, 3), 1),
        limits=inputs.read_limits(long_only, max_position, neutral, holding_cost, labels, values.shape[1]),
        correlations=inputs.read_correlations(covariance, labels, values.shape[1]),
        risk=capital * volatility,
        first=first,
        windows=windows,
        periods_per_year=year,
        index=dates,
    )
    if plan.delay >= windows.train - 21:
        raise ValueError(f"delay={delay} leaves no rows to fit on in train={windows.train}")
    walk = Walk(market, plan, pool, progress)
    tested = bars_per_year(None if dates is None else dates[first + windows.train :]) or year
    again = None
    if impact is not None:
        caps = (0.0 - plan.limits.low, plan.limits.high)
        arguments |= {"capital": capital, "max_position": caps, "progress": False, "executor": None}
        again = functools.partial(study, **copy.deepcopy(arguments))
    return Accounts(walk, labels, capital, tested, level, rng).result(_book(walk, labels), notes, again)


study.__module__ = "lintrade"  # a pickled result with impact names it


def _rows(name: str, given: Any, default: float, least: int) -> int:
    return round(default) if given is None else checks.count(name, given, least)


def _recipes(signals: Any, forecast: Any, drift: bool) -> tuple[tuple[Recipe, ...], dict[str, Any]]:
    """And the tables that they need."""
    if forecast is not None:
        if signals is not None or drift:
            raise ValueError(
                "a forecast is used as given, so it cannot go with signals or drift; pass it as a signal"
            )
        return (Recipe("forecast", "forecast", "volatility"),), {"forecast": forecast}
    given = {} if signals is None else inputs.named_signals(signals)
    recipes = [Recipe(name, "given") for name in given]
    if signals is None:
        recipes = [
            Recipe(f"trend {rows}", "returns", smoothing=0.5 ** (1 / rows)) for rows in DEFAULT_HALF_LIVES
        ]
    if drift and DRIFT in given:
        raise ValueError(f"a signal is named {DRIFT!r}, as drift=True names its own; rename it")
    if not (recipes or drift):
        raise ValueError("signals is empty; leave it out for moving averages of the returns")
    return (*recipes, *[Recipe(DRIFT, "constant")] * bool(drift)), given


def _first_row(market: Market) -> int:
    priced = ~np.isnan(market.prices)
    if not priced.any():
        raise ValueError("prices has no value at all")
    # A signal that is given between an asset's prices stands until the next.
    signalled = np.logical_or.reduce([~np.isnan(table) for table in market.signals.values()] or [priced])
    usable = (priced & np.logical_or.accumulate(signalled)).any(axis=1)
    return int(usable.argmax()) if usable.any() else len(priced)


def _book(walk: Walk, labels: Labels) -> Book:
    positions, last, dates = walk.positions["book"], walk.windows[-1], dates_of(labels.index)
    charge = walk.market.impact
    growth = 1 + np.nan_to_num(walk.returns[-1]) if walk.plan.relative else 1.0
    return Book(
        feed=walk.feed,
        rule=last.refit.rule,
        limits=walk.plan.limits,
        names=None if labels.columns is None else tuple(labels.columns.tolist()),
        cost=walk.market.cost[-1].copy(),
        positions=positions[-1].copy(),
        orders=positions[-1] - positions[-2] * growth,
        time=None if dates is None else dates[-1].isoformat(),
        impact=charge and charge.last_row(),
        rows_to_refit=last.rows.start + (walk.plan.windows.refit or 0) - len(positions),
    )
