"""The impact solver and its rule, beside NumPy, Numba, and other ways to trade."""

import time
from functools import partial

import numpy as np
import pandas as pd
import pytest
from measure import seconds

import lintrade as lt

MODEL, COST, IMPACT, AVERSION = lt.OU(0.1, 0.2**0.5), 2.0, lt.Impact(2.0), 0.3
RISK = lt.PowerRisk(AVERSION)
solve = partial(lt.solve_impact, MODEL, COST, IMPACT, risk=RISK)
pytestmark = pytest.mark.filterwarnings("ignore")


def value_iteration(rows, columns):
    """Relative value iteration, with a search over a grid of new positions."""
    p, x = np.linspace(-5, 5, rows) * MODEL.std, np.linspace(-6, 6, columns)
    chances = np.exp(-0.5 * ((p - (1 - MODEL.epsilon) * p[:, None]) / MODEL.beta) ** 2)
    chances /= chances.sum(axis=1, keepdims=True)
    size = abs(x - x[:, None])
    costs, rewards = COST * size + IMPACT.coefficient * size**1.5, np.outer(p, x) - AVERSION * x * x
    values, rate = np.zeros((rows, columns)), np.inf
    while True:
        values = np.array([(worth - costs).max(axis=1) for worth in rewards + chances @ values])
        rate, before = values[rows // 2, columns // 2], rate
        values -= rate
        if rate and abs(rate - before) < 1e-7 * rate:
            return rate


def test_against_value_iteration(benchmark, report):
    """Time the peer on the first grid within 1e-5, or the first 100 times slower, which bounds the ratio."""
    exact, ours = benchmark.pedantic(solve, rounds=3).utility_rate, seconds(solve)
    for columns in (301, 451, 677, 1015, 1523, 2285):
        start = time.perf_counter()
        error, theirs = abs(value_iteration(81, columns) / exact - 1), time.perf_counter() - start
        if error < 1e-5 or theirs > 100 * ours:
            break
    report(
        f"solve_impact: {ours:.2f} s; NumPy on 81 by {columns}, {error:.0e} off, {theirs / ours:.0f} times "
        "as long"
    )


@pytest.mark.parametrize("limit", [{"risk": RISK}, {"max_position": 1}])
def test_slow_signals(benchmark, report, limit):
    fast, slow = (
        partial(lt.solve_impact, lt.OU(e, (e * (2 - e)) ** 0.5), COST, IMPACT, **limit) for e in (0.1, 1e-3)
    )
    benchmark.pedantic(fast, rounds=3)
    report(
        f"solve_impact, {limit}: epsilon = 0.001 takes {seconds(slow) / seconds(fast):.1f} times as long as "
        "0.1"
    )


def test_backtest_against_numba(benchmark, report):
    numba = pytest.importorskip("numba")

    @numba.njit(error_model="numpy", inline="always")
    def place(table, axis, knots, value):
        spot = table[axis + 2] * (value / (abs(value) + table[axis + 1])) + table[axis + 3]
        cell = int(min(max(spot, 0.0), table[axis] - 2))
        return cell, (value - table[knots + 2 * cell]) * table[knots + 2 * cell + 1]

    @numba.njit(error_model="numpy", inline="always")
    def between(table, a, b, u, v):
        left, right = table[a] + u * (table[b] - table[a]), table[a + 2] + u * (table[b + 2] - table[a + 2])
        return left + v * (right - left)

    @numba.njit(error_model="numpy")
    def loop(signal, table, cost, coefficient):
        rows, columns, position, net = int(table[1]), int(table[5]), 0.0, 0.0
        for p in signal:
            (row, u), (column, v) = place(table, 1, 9, p), place(table, 5, 9 + 2 * rows, position)
            a = 9 + 2 * (rows + columns + row * columns + column)
            gain = between(table, a, a + 2 * columns, u, v)
            trade = (gain - min(max(gain, -cost), cost)) * between(table, a + 1, a + 1 + 2 * columns, u, v)
            position += trade
            net += position * p - abs(trade) * (cost + coefficient * np.sqrt(abs(trade)))
        return net

    policy, p = solve(), lt.simulate(MODEL, 10**6, rng=0)
    ours = partial(lt.backtest, p, None, policy, cost=COST, impact=IMPACT, record=False)
    theirs = partial(loop, p, policy.table, COST, IMPACT.coefficient)
    assert benchmark(ours).net == pytest.approx(theirs())
    report(
        f"impact backtest: Numba takes {min(map(seconds, [theirs] * 5)) / min(map(seconds, [ours] * 5)):.2f} "
        "times as long"
    )


def planned(p, horizon=30):
    """Return cvxportfolio's positions, and its seconds per step."""
    cvx = pytest.importorskip("cvxportfolio")
    days, names = pd.bdate_range("2000-01-03", periods=len(p) + horizon, tz="UTC"), pd.Index(["a", "cash"])
    policy = cvx.MultiPeriodOptimization(
        cvx.ReturnsForecast(pd.DataFrame({"a": p}, days[: len(p)]), decay=1 - MODEL.epsilon)
        - AVERSION * cvx.DiagonalCovariance(pd.Series({"a": 1.0}))
        - cvx.TransactionCost(
            a=COST, b=pd.Series({"a": IMPACT.coefficient}), sigma=1.0, volume_hat=1.0, exponent=1.5
        ),
        planning_horizon=horizon,
        include_cash_return=False,
        solver="CLARABEL",
    )
    policy.initialize_estimator_recursive(universe=names, trading_calendar=days)
    weights, held, times = pd.Series([0.0, 1.0], names), [], []
    for day in days[: len(p)]:
        start = time.perf_counter()
        weights = policy.values_in_time_recursive(
            t=day,
            current_weights=weights,
            current_portfolio_value=1.0,
            past_returns=pd.DataFrame(0.0, days[:1], names),
            past_volumes=None,
            current_prices=None,
        )
        held.append(weights["a"])
        times.append(time.perf_counter() - start)
    return np.array(held), np.median(times)


def linear_positions(p, quadratic):
    """Gârleanu and Pedersen's rule."""
    from scipy.signal import lfilter

    curvature = quadratic + max(np.roots([1, -AVERSION, -AVERSION * quadratic]))
    kept = quadratic / curvature
    return lfilter([1 / (2 * curvature * (1 - kept * (1 - MODEL.epsilon)))], [1, -kept], p)


def test_against_other_rules(benchmark, report):
    p = lt.simulate(MODEL, 3000, rng=0)

    def utility(x):
        size = abs(np.diff(x, prepend=0))
        return np.mean(x * p - AVERSION * x * x - COST * size - IMPACT.coefficient * size**1.5)

    def timed(call):
        return call(), min(map(seconds, [call] * 5)) / len(p)

    def of(rule):
        return timed(lambda: lt.backtest(p, None, rule, cost=COST).positions)

    best = max(np.geomspace(1, 100, 41), key=lambda quadratic: utility(linear_positions(p, quadratic)))
    rules = {
        "exact": of(benchmark.pedantic(solve)),
        "cvxportfolio": planned(p),
        "Gârleanu-Pedersen, at the same coefficient": timed(partial(linear_positions, p, IMPACT.coefficient)),
        "Gârleanu-Pedersen, at the best": timed(partial(linear_positions, p, best)),
        "band": of(lt.solve_band(MODEL, COST, RISK)),
    }
    for name, (positions, each) in rules.items():
        report(f"{name}: utility {utility(positions):.3f}, {1e9 * each:.3g} ns a step")
