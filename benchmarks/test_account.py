"""What lots and fees add to a study's time, and `rebalance`'s search beside a mixed-integer solver."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from accounts import final_value
from measure import seconds
from test_study import COST, world

import lintrade as lt

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("assets", [20, 100, 500])
def test_lots_and_fees(benchmark, report, assets):
    prices, signals, _, _ = world(assets)
    plain = partial(lt.study, 50 * prices, signals, cost=COST, capital=1e4 * assets)
    account = partial(plain, instruments=lt.Instruments(lot=1), fees=lt.Fees(per_unit=0.005, minimum=1))
    benchmark.pedantic(account)
    calls = plain, account, partial(plain, compound=True)
    without, *others = np.min([list(map(seconds, calls)) for _ in range(3)], axis=0)
    lots, compounding = others / without
    report(
        f"study, {assets} assets: lots and fees take {lots:.2f} times as long, compounding {compounding:.2f}"
    )


def test_an_account_against_backtraders_replay_of_its_orders(report):
    prices, signals, _, _ = world(100)
    days, names = pd.bdate_range("2000-01-03", periods=len(prices)), [f"a{k}" for k in range(100)]
    closes, *signals = (pd.DataFrame(x, days, names) for x in (50 * prices, *signals))
    opens = (closes.shift().bfill() ** 3 * closes) ** 0.25
    account = {
        "instruments": lt.Instruments(lot=1),
        "fees": lt.Fees(per_unit=0.005, minimum=1),
        "fill": opens,
    }
    call = partial(lt.study, closes, signals, cost=COST, capital=1e6, **account)
    trades, ours = call().trades, min(seconds(call) for _ in range(2))
    theirs = seconds(
        partial(final_value, trades, closes, opens, lambda bt, _: bt.CommInfoBase(stocklike=True))
    )
    report(
        f"an account of 100 assets: the study {ours:.1f} s; backtrader's replay of {len(trades):,} orders "
        f"{theirs / ours:.0f} times as long"
    )


def test_the_search_against_scip(benchmark, report):
    cp, _ = pytest.importorskip("cvxpy"), pytest.importorskip("pyscipopt")
    rng, n, shares, times = np.random.default_rng(0), 30, [], []
    for _ in range(20):
        loadings, specific = 0.5 * rng.normal(size=(n, 3)), rng.uniform(0.5, 1.5, n)
        forecast, lot, fee = 2 * rng.normal(size=n), rng.uniform(0.3, 1.5, n), rng.uniform(0, 0.2, n)
        held, covariance = lot * rng.integers(-1, 2, n), lt.FactorCovariance(loadings, specific)
        search = partial(lt.rebalance, forecast, held, 0.1, covariance, lot=lot, fee=fee)
        lots, trades = cp.Variable(n, integer=True), cp.Variable(n, boolean=True)
        x = held + cp.multiply(lot, lots)
        risk = cp.sum_squares(loadings.T @ x) + specific @ cp.square(x)
        objective = forecast @ x - risk - 0.1 * lot @ cp.abs(lots) - fee @ trades
        problem = cp.Problem(cp.Maximize(objective), [cp.abs(lots) <= 30 * trades])
        problem.solve(solver="SCIP")
        standing, ours, theirs = (
            forecast @ y - y @ covariance.matrix() @ y - 0.1 * abs(y - held).sum() - fee @ (y != held)
            for y in (held, search(), held + lot * lots.value.round())
        )
        shares.append((ours - standing) / (theirs - standing))
        times.append((min(seconds(search) for _ in range(3)), problem.solver_stats.solve_time))
    benchmark.pedantic(search)
    (ours, theirs), found = np.median(times, axis=0), sum(x > 1 - 1e-9 for x in shares)
    report(
        f"rebalance, 30 assets in lots with fees: SCIP's optimum in {found} of 20, and "
        f"at least {min(shares):.2%} of its gain; {1e3 * ours:.2f} ms, {theirs / ours:.0f} times as fast"
    )
