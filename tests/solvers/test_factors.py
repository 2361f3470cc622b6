import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import linalg
from support import agrees, mean_and_error, on_each_form
from two_factors import Grid

import lintrade as lt

MIX = lt.Factors([lt.OU(0.5, 0.3), lt.OU(0.02, 0.02)])
SMOOTH = lt.Factors.from_var([[1.7, -0.72], [1, 0]], [[0.001, 0], [0, 0]], [1, 0])
CROSSOVER = lt.Factors.from_var(np.diag([0.7, 0.93]), np.outer([0.3, 0.07], [0.3, 0.07]), [1, -1])
RISK = lt.PowerRisk(0.3)


def trade(aim, steps=2_000_000):
    x = lt.simulate(aim.model, steps, rng=7)
    return lt.backtest(aim.signal(x), x @ aim.model.loadings, rule=aim, cost=aim.cost)


@pytest.mark.parametrize(
    ("fast", "slow", "cost", "exact"),
    [
        ((0.5, 0.3), (0.02, 0.02), 1.0, 0.0761),
        ((1.0, 0.5), (0.01, 0.01), 1.0, 0.05166),
        ((0.2, 0.1), (0.01, 0.01), 2.0, 0.04053),
        ((0.3, 0.2), (0.03, 0.05), 0.3, 0.20653),
    ],
)
def test_it_earns_99_percent_of_the_reference_rates(fast, slow, cost, exact):
    aim = lt.solve_factors(lt.Factors([lt.OU(*fast), lt.OU(*slow)]), cost)
    assert 0.99 * exact + aim.error < aim.pnl_rate < exact + 3 * aim.error
    agrees(trade(aim).pnl, aim.pnl_rate, 0.03)


def test_the_grid_gives_a_reference_rate_and_the_exact_band():
    assert Grid(MIX, 121).pnl_rate(1.0) == pytest.approx(0.0761, rel=2e-3)
    model = lt.Factors.from_var(np.diag([0.9, 0.5]), np.diag([0.2, 1]), [1, 0])
    assert Grid(model, 81).utility_rate(4.0, 0.3, model.std) == pytest.approx(0.247, rel=5e-3)


@pytest.mark.parametrize("risk", [None, RISK])
@pytest.mark.parametrize(
    ("model", "cost", "share"),
    [(MIX, 1.0, 0.99), (SMOOTH, 1.5, 0.99), (CROSSOVER, 0.7, 0.97)],
    ids=["mix", "smooth", "crossover"],
)
def test_it_is_near_the_brute_force_optimum(model, cost, share, risk):
    aim, grid = lt.solve_factors(model, cost, risk=risk), Grid(model, 121)
    exact = grid.pnl_rate(cost) if risk is None else grid.utility_rate(cost, risk.aversion, model.std)
    assert share * exact < aim.utility_rate < 1.003 * exact + 3 * aim.error


@pytest.mark.parametrize(
    "options", [{"risk": RISK}, {"risk": RISK, "max_position": (0, 0.2)}, {"max_position": (1, 3)}]
)
def test_a_backtest_earns_the_stated_rates_and_a_trader_follows_it(options):
    aim = lt.solve_factors(MIX, 1.0, **options, steps=400_000)
    run = trade(aim)
    penalty = RISK(run.positions) if "risk" in options else 0
    for values, rate, error in (
        (run.pnl, aim.pnl_rate, aim.pnl_error),
        (run.pnl - penalty, aim.utility_rate, aim.error),
        (abs(np.diff(run.positions)), aim.turnover_rate, aim.turnover_error),
    ):
        mean, noise = mean_and_error(values)
        assert abs(mean - rate) < 4 * np.hypot(noise, error) < 0.1 * rate
    z = aim.signal(lt.simulate(MIX, 2000, rng=7))
    assert list(map(lt.Trader(pickle.loads(pickle.dumps(aim))).update, z)) == run.positions[:2000].tolist()
    low, high = aim.bounds(z)
    assert (np.clip(np.append(0, run.positions[:1999]), low, high) == run.positions[:2000]).all()


@pytest.mark.parametrize(
    ("epsilon", "beta", "cost"),
    [(0.1, 0.1, 1), (0.1, 0.1, 0.001), (0.1, 0.1, 4), (1e-3, 1e-4, 1), (1e-6, 1e-8, 1)],
)
def test_nearly_one_factor_has_nearly_its_threshold_and_honest_errors(epsilon, beta, cost):
    one = lt.OU(epsilon, beta)
    aim = lt.solve_factors(
        lt.Factors([lt.OU(epsilon, 0.6 * beta), lt.OU(1.0001 * epsilon, 0.8 * beta)]), cost
    )
    earned = lt.evaluate(one, aim.threshold / aim.weights.mean(), cost).pnl_rate
    assert earned > 0.99 * lt.solve(one, cost).pnl_rate
    assert abs(aim.pnl_rate - earned) < 4 * aim.error + 1e-4 * earned


def test_one_factor_gets_the_exact_rule():
    one = lt.OU(0.1, 0.5)
    for model in (
        lt.Factors([one]),
        lt.Factors([lt.OU(0.1, 0.3), lt.OU(0.1, 0.4)]),
        lt.Factors.from_var([[0.9]], [[1 / 16]], [-2]),
    ):
        aim, exact = lt.solve_factors(model, 1.0), lt.solve(one, 1.0)
        assert (aim.threshold, aim.pnl_rate) == pytest.approx((exact.threshold, exact.pnl_rate), rel=1e-12)
        assert aim.weights.tolist() == model.loadings.tolist()
    assert lt.solve_factors(model, 1, risk=RISK).bounds(0.7) == pytest.approx(
        lt.solve_band(one, 1, RISK).bounds(0.7)
    )


def test_without_costs_it_follows_the_forecast():
    aim = lt.solve_factors(MIX, 0, steps=50_000)
    assert (aim.horizon, aim.threshold, aim.pnl_rate) == pytest.approx((1, 0, MIX.std * np.sqrt(2 / np.pi)))


def test_a_cost_that_is_never_covered_is_warned_of_and_loses_nothing():
    with pytest.warns(RuntimeWarning, match="too seldom"):
        aim = lt.solve_factors(MIX, 50, steps=50_000)
    assert trade(aim, 100_000).turnover == 0


def test_the_result_is_always_the_same_and_its_weights_are_the_averaged_forecast():
    first, second = (lt.solve_factors(CROSSOVER, 0.3, steps=100_000) for _ in range(2))
    assert (first.threshold, first.pnl_rate) == (second.threshold, second.pnl_rate)
    decay = 1 - 1 / first.horizon
    forecasts = [
        CROSSOVER.loadings @ np.linalg.matrix_power(decay * CROSSOVER.transition, k) for k in range(500)
    ]
    np.testing.assert_allclose(first.weights, np.sum(forecasts, axis=0) / first.horizon)
    x = pd.DataFrame([[1, 0], [np.nan, 1]], ["a", "b"])
    pd.testing.assert_series_equal(first.signal(x), pd.Series([first.weights[0], np.nan], x.index))


@pytest.mark.parametrize(("size", "shocks"), [(1, 1), (3, 1), (9, 9), (50, 7)])
def test_a_simulation_has_the_models_moments(size, shocks):
    rng = np.random.default_rng(size)
    transition, noise = rng.normal(size=(size, size)), rng.normal(size=(size, shocks))
    transition *= 0.8 / abs(np.linalg.eigvals(transition)).max()
    model = lt.Factors.from_var(transition, noise @ noise.T, np.ones(size))
    exact = linalg.solve_discrete_lyapunov(transition, noise @ noise.T)
    np.testing.assert_allclose(model.stationary_covariance, exact, atol=1e-9 * exact.max())
    x, *others = on_each_form(lambda: lt.simulate(model, 40_000, rng=0))
    assert all((x == other).all() for other in others)
    assert (lt.simulate(model, 20_001, rng=0) == x[:20_001]).all()
    residuals = x[1:] - x[:-1] @ transition.T
    sizes = np.sqrt(model.covariance.diagonal())
    assert abs(
        (residuals.T @ residuals / 40_000 - model.covariance) / np.outer(sizes, sizes)
    ).max() < 5 * np.sqrt(2 / 40_000)
    assert np.linalg.matrix_rank(residuals, 1e-8) == shocks


def test_paths_start_from_the_stationary_law_or_as_given():
    starts = lt.simulate(MIX, 1, paths=2000, rng=0)[0]
    np.testing.assert_allclose(starts.std(axis=0), [0.3 / 0.75**0.5, 0.02 / 0.0396**0.5], rtol=0.06)
    np.testing.assert_allclose(
        lt.simulate(MIX, 3, start=[8, 1], innovations=[[0, 0], [1, -1]]), [[8, 1], [4, 0.98], [2.3, 0.9404]]
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lt.Factors.from_var([[0.5, 2], [0.2, 0.5]], np.eye(2), [1, 1]), "transition is unstable"),
        (lambda: lt.Factors.from_var(np.eye(2), np.eye(2), [1, 1]), "transition is unstable"),
        (
            lambda: lt.Factors.from_var(np.eye(2) / 2, [[1, 2], [2, 1]], [1, 1]),
            "covariance must be positive semi",
        ),
        (
            lambda: lt.Factors.from_var(np.eye(2) / 2, [[1, 0.5], [0, 1]], [1, 1]),
            "covariance must be symmetric",
        ),
        (lambda: lt.Factors.from_var(np.eye(2) / 2, np.eye(3), [1, 1]), "covariance must have shape"),
        (lambda: lt.Factors.from_var(np.eye(2) / 2, np.eye(2), [1]), "loadings must have shape"),
        (lambda: lt.Factors.from_var(np.eye(2) / 2, np.eye(2), [0, 0]), "standard deviation of 0"),
        (lambda: lt.Factors([lt.OU(0.1, 1, lt.JumpNoise(0.1, 3))]), "Gaussian"),
        (lambda: lt.solve_factors(MIX, 1, risk=lt.PowerRisk(1, 3)), "quadratic"),
        (lambda: lt.solve_factors(MIX, -1), "cost"),
    ],
)
def test_bad_models_are_refused_by_name(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_labelled_factors_are_matched_by_name():
    transition, covariance = (
        pd.DataFrame(m, ["fast", "slow"], ["fast", "slow"]) for m in (MIX.transition, MIX.covariance)
    )
    model = lt.Factors.from_var(transition, covariance.iloc[::-1, ::-1], pd.Series({"slow": 0, "fast": 1}))
    assert model.std == pytest.approx(lt.OU(0.5, 0.3).std)
    assert lt.solve_factors(model, 1).signal(pd.DataFrame({"slow": [7], "fast": [2]})).tolist() == [2]
