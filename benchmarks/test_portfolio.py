"""`rebalance` beside general convex solvers on the same problems, and `solve_factors` beside `solve`.

`Book.update` is timed through each library that it takes rows from.
"""

import time
from functools import partial

import numpy as np
import pandas as pd
import pytest
from measure import peak_memory

import lintrade as lt
from lintrade._bench.runner import best_time

AVERSION = 5.0
pytestmark = pytest.mark.filterwarnings("ignore")


def problem(assets, factors, steps):
    """Daily returns of about 2%, half of it common; forecasts of 10 bp that decay, and costs near 5 bp."""
    rng = np.random.default_rng(0)
    loadings = rng.normal(0, 0.01 / factors**0.5, (assets, factors))
    loadings[:, 0] += 0.01
    forecasts = lt.simulate(lt.OU.from_half_life(10, std=1e-3), steps, paths=assets, rng=0).copy("C")
    return (
        forecasts,
        rng.uniform(2e-4, 8e-4, assets),
        lt.FactorCovariance(loadings, rng.uniform(1e-4, 3e-4, assets)),
    )


@pytest.mark.parametrize(("assets", "factors"), [(38, 5), (500, 10)])
def test_a_step_against_cvxportfolio(benchmark, report, assets, factors):
    cvx = pytest.importorskip("cvxportfolio")
    forecasts, cost, covariance = problem(assets, factors, 1000)
    days, names = pd.bdate_range("2020-01-01", periods=1000), [f"a{i}" for i in range(assets)]
    risk = cvx.FactorModelCovariance(
        pd.DataFrame(covariance.loadings.T, columns=names), pd.Series(covariance.specific, names)
    )
    objective = (
        cvx.ReturnsForecast(pd.DataFrame(forecasts, days, names))
        - AVERSION * risk
        - cvx.TransactionCost(a=pd.Series(cost, names), b=None)
    )
    policy = cvx.SinglePeriodOptimization(objective, include_cash_return=False, solver="CLARABEL")
    universe = pd.Index([*names, "cash"])
    policy.initialize_estimator_recursive(universe=universe, trading_calendar=days)
    ours, seconds, gap = lt.rebalance(forecasts, 0.0, cost, covariance, AVERSION), [], 0.0
    for t in range(1, 21):
        held, start = pd.Series([*ours[t - 1], 1 - ours[t - 1].sum()], universe), time.perf_counter()
        theirs = policy.values_in_time_recursive(
            t=days[t],
            current_weights=held,
            current_portfolio_value=1.0,
            past_returns=pd.DataFrame(0.0, days[:t], universe),
            past_volumes=None,
            current_prices=None,
        )
        seconds.append(time.perf_counter() - start)
        gap = max(gap, abs(theirs.to_numpy()[:-1] - ours[t]).max() / abs(ours[t]).max())
    assert gap < 1e-2
    history = partial(lt.rebalance, forecasts, 0.0, cost, covariance, AVERSION)
    step, call = (
        best_time(history, 1) / 1000,
        best_time(partial(lt.rebalance, forecasts[9], ours[8], cost, covariance, AVERSION), 0.5),
    )
    benchmark(history)
    report(
        f"rebalance, {assets} assets: {step * 1e6:.1f} us a step of a history and {call * 1e6:.0f} us a "
        f"call; cvxportfolio takes {min(seconds) / step:.0f} and {min(seconds) / call:.0f} times as long, "
        f"and is off by {gap:.0e}"
    )


@pytest.mark.parametrize("plain", [False, True])
def test_a_cold_call_against_cvxpy(benchmark, report, plain):
    cp = pytest.importorskip("cvxpy")
    (old, forecast), cost, covariance = problem(300, 10, 2)
    old, matrix = old / (2 * AVERSION * covariance.specific) / 2, covariance.matrix()

    def theirs():
        x = cp.Variable(300)
        risk = (
            cp.quad_form(x, cp.psd_wrap(matrix))
            if plain
            else cp.sum_squares(covariance.loadings.T @ x) + covariance.specific @ cp.square(x)
        )
        cp.Problem(cp.Maximize(forecast @ x - AVERSION * risk - cost @ cp.abs(x - old))).solve("CLARABEL")
        return x.value

    def ours():
        given = matrix if plain else lt.FactorCovariance(covariance.loadings, covariance.specific)
        return lt.rebalance(forecast, old, cost, given, AVERSION)

    assert abs(theirs() - benchmark(ours)).max() < 1e-2 * abs(old).max()
    report(
        f"a cold rebalance, 300 assets, {'a matrix' if plain else '10 factors'}: "
        f"{best_time(ours, 0.5) * 1e6:.0f} us; CVXPY takes {best_time(theirs, 2) / best_time(ours, 0.5):.0f} "
        "times as long"
    )


def test_ten_times_the_assets(benchmark, report):
    small, large = (
        partial(lt.rebalance, f, 0.0, c, v, AVERSION)
        for f, c, v in (problem(n, 10, 100) for n in (500, 5000))
    )
    benchmark(large)
    report(
        f"rebalance, 500 to 5,000 assets: time x{best_time(large, 1) / best_time(small, 1):.1f}, memory "
        f"x{peak_memory(large) / peak_memory(small):.1f}"
    )


@pytest.mark.parametrize("size", [10, 50])
def test_solve_factors(benchmark, report, size):
    model = lt.Factors([lt.OU(epsilon, 0.1 * epsilon**0.5) for epsilon in np.geomspace(0.005, 0.9, size)])
    call = partial(lt.solve_factors, model, 1.0)
    benchmark.pedantic(call)
    seconds, one = best_time(call, 1), best_time(lambda: lt.solve(lt.OU(1e-3, 1e-4), 1.0), 0.3)
    report(f"solve_factors, {size} factors: {seconds:.2f} s, or {seconds / one:,.0f} one-factor solves")
