"""The real P&L beside the study's and the outlook, and the real cost beside the assumed one."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from lintrade._base.checks import Floats
from lintrade._strategy.day import Data
from lintrade._strategy.file import StrategyFile, journal_path
from lintrade._strategy.journal import Journal, Order, RecordedFill, open_journal
from lintrade._strategy.results import Status
from lintrade._study.judgement.summary import at_constant_capital

_FEWEST_DAYS = 5


class _Day(NamedTuple):
    """A row on which orders were given. Each array has a value for each asset."""

    row: int
    held: Floats
    """Before its orders, in the shares of that row."""
    factors: Floats
    fills: list[RecordedFill]


def status_of(strategy: StrategyFile) -> Status:
    data = Data(strategy)
    with open_journal(journal_path(strategy.path), write=False) as journal:
        days, orders = _days(data, journal), {order.id: order for order in journal.orders()}
        equity = journal.issued(last=1)[0].inputs["equity"]
    result, start = data.call.run(strategy.args), days[0].row
    real, paid, unrecorded = np.zeros(len(data.dates)), [], 0
    for day, following in zip(days, [*days[1:], None], strict=True):
        splits = data.splits_between(day.factors, None if following is None else following.factors)
        filled, totals = _account_for(data, day, orders, splits)
        later = day.held + filled if following is None else following.held / splits
        real[day.row : following.row if following else -1] += _earned(data, day, later, following)
        real[day.row] -= totals.shortfall
        unrecorded += int(
            ((abs(later - day.held) > 1e-6 * abs(day.held) + (splits != 1)) & (filled == 0)).sum()
        )
        paid += [totals] * bool(totals.traded)
    equity = equity or result.capital
    scale = equity / result.capital
    pnl = pd.DataFrame(
        {
            "real": real,
            "study": scale * at_constant_capital(result).pnl,
            "outlook": scale * result.outlook_pnl,
        }
    )[start:]
    pnl.iloc[-1, 1:] = 0.0  # the last row's return is still to come
    total = _Paid._make(np.sum([_Paid(), *paid], axis=0).tolist())
    return Status(
        pnl=pnl,
        noise=equity * strategy.args.volatility * math.sqrt((len(pnl) - 1) / (result.periods_per_year or 1)),
        cost=total.cost,
        assumed_cost=total.assumed_cost,
        cost_interval=_interval(np.array([x.cost for x in paid]), np.array([x.traded for x in paid])),
        fees=total.fees,
        assumed_fees=total.assumed_fees,
        traded=total.traded,
        orders=len(orders),
        fills=sum(len(day.fills) for day in days),
        unrecorded=unrecorded,
    )


def _days(data: Data, journal: Journal) -> list[_Day]:
    runs = {int(data.rows_at([run.row_time])[0]): run for run in journal.issued()}  # the last of each row
    if not runs:
        raise ValueError(f"{data.strategy.path} has given no orders yet; run lintrade orders")
    if min(runs) < 0:
        raise ValueError("the prices no longer go back to the first orders")
    rows, orders, fills = (
        sorted(runs),
        {x.id: x for x in journal.orders()},
        defaultdict[int, list[RecordedFill]](list),
    )
    for fill in journal.fills():
        if fill.order_id is not None:
            row = int(data.rows_at([orders[fill.order_id].row_time])[0])
        else:
            row = max((x for x in rows if runs[x].row_time[:10] < fill.time[:10]), default=rows[0])
        fills[row] += [fill] * (fill.asset in data.symbols)
    found = []
    for row in rows:
        run = runs[row]
        positions, earlier = journal.positions(run), defaultdict[str, float](float)
        for fill in fills[row]:
            if fill.order_id is not None and orders[fill.order_id].batch != run.batch:
                earlier[fill.asset] += fill.quantity
        # An order that was replaced may have filled before the holdings of the last run were taken.
        first = (
            journal.positions(next(x for x in journal.issued() if x.row_time == run.row_time))
            if earlier
            else {}
        )
        held = [(first if x in earlier else positions).get(x, (0.0,))[0] for x in data.assets]
        found.append(_Day(row, np.array(held), data.quote_factors(run, positions), fills[row]))
    return found


class _Paid(NamedTuple):
    shortfall: float = 0.0
    """All that a day's fills paid beyond the prices of their orders' row."""
    cost: float = 0.0
    assumed_cost: float = 0.0
    fees: float = 0.0
    assumed_fees: float = 0.0
    traded: float = 0.0
    """The last five are only of the fills that answer an order."""


def _account_for(data: Data, day: _Day, orders: dict[str, Order], splits: Floats) -> tuple[Floats, _Paid]:
    """Return the shares that a day's fills came to, and what they paid."""
    filled, totals, market = np.zeros(len(data.assets)), [_Paid()], data.market
    columns = {asset: k for k, asset in enumerate(data.assets)}
    for fill in day.fills:
        k, order = columns[fill.asset], orders.get(fill.order_id or "")
        close = data.prices[day.row, k] * day.factors[k]
        if not data.relative:  # back-adjusted prices have since been shifted by each roll
            close = market.valuation.price[day.row, k] if order is None else order.price
        # A fill that came after a split is counted in the shares before it.
        split = splits[k] if abs(fill.price * splits[k] - close) < abs(fill.price - close) else 1.0
        quantity, price = fill.quantity / split, fill.price * split
        rate = 1.0 if market.valuation.rate is None else market.valuation.rate[day.row, k]
        size, fees = quantity * data.inputs.after.contracts.multiplier[k] * rate, fill.fees * rate
        filled[k] += quantity
        totals.append(_Paid(shortfall=size * (price - close) + fees))
        if order is not None and not math.isnan(assumed := _study_price(data, day.row, k, close)):
            share = quantity / order.quantity
            totals.append(
                _Paid(
                    0.0,
                    size * (price - assumed),
                    share * order.cost,
                    fees,
                    share * order.fees,
                    abs(size * price),
                )
            )
    return filled, _Paid._make(np.sum(totals, axis=0).tolist())


def _study_price(data: Data, row: int, asset: int, close: float) -> float:
    """Return the price at which the study fills a row's order, on the basis of its `close`."""
    if (arrivals := data.market.arrivals) is None:
        return close
    if row + 1 == len(data.dates):
        return math.nan
    later, quoted = (
        arrivals.valuation.price[row + 1, asset],
        data.market.valuation.price[row : row + 2, asset],
    )
    if not data.relative:
        return float(close + later - quoted[1] + data.prices[row + 1, asset] - data.prices[row, asset])
    split = 1.0 if data.market.changes is None else data.market.changes.splits[row + 1, asset]
    return float(close * later * split / quoted[0])


def _earned(data: Data, day: _Day, shares: Floats, following: _Day | None) -> Floats:
    """Return what some of a day's shares earned from each row to the next, up to the following day."""
    rows = slice(day.row, following.row + 1 if following else None)
    rate = np.ones(data.prices.shape) if data.market.valuation.rate is None else data.market.valuation.rate
    prices, rate = data.prices[rows], rate[rows]
    moves = np.diff(prices * rate, axis=0) if data.relative else np.diff(prices, axis=0) * rate[1:]
    return np.asarray(np.nan_to_num(moves) @ (shares * day.factors * data.inputs.after.contracts.multiplier))


def _interval(costs: Floats, traded: Floats) -> tuple[float, float]:
    """Return the 95% interval of the summed cost. A day's fills share one move, so count as one."""
    if (days := len(costs)) < _FEWEST_DAYS:
        return math.nan, math.nan
    from scipy.special import stdtrit

    misses = costs - traded * costs.sum() / traded.sum()
    # A large day, such as the first, pulls the estimate towards itself, and so hides part of its own error.
    margin = stdtrit(days - 1, 0.975) * np.linalg.norm(misses / (1 - traded / traded.sum()))
    return float(costs.sum() - margin), float(costs.sum() + margin)
