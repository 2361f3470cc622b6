import math
import pickle

import numpy as np
import pytest
from scipy import stats

import lintrade as lt
from lintrade._solvers.impact import iterate

MODEL, RISK = lt.OU(0.1, 0.2**0.5), lt.PowerRisk(0.3)


@pytest.mark.parametrize(
    ("model", "cost", "impact", "options", "utility", "steps"),
    [
        (
            MODEL,
            4,
            (1, 2),
            {"risk": RISK},
            0.22174,
            [(1.54, 0, 0.459), (-1.03, 0.5, 0.055), (2.56, -0.5, 0.876)],
        ),
        (
            MODEL,
            2,
            (2, 1.5),
            {"risk": RISK},
            0.30186,
            [(1.54, 0, 0.527), (-1.03, 0.5, 0.018), (2.56, -0.5, 1.062)],
        ),
        (
            lt.OU(0.1, 0.1),
            1,
            (0.5, 2),
            {"max_position": 1},
            0.073364,
            [(0.34, 0, 0.563), (0.57, -0.5, 0.525)],
        ),
        (
            lt.OU(0.05, 0.03),
            0.5,
            (1, 1.5),
            {"max_position": 2},
            0.057276,
            [(0.14, 0, 0.414), (-0.1, 0.5, 0.269)],
        ),
    ],
)
def test_reference_values(model, cost, impact, options, utility, steps):
    policy = lt.solve_impact(model, cost, lt.Impact(*impact), **options)
    p, held, expected = np.transpose(steps)
    assert policy.utility_rate == pytest.approx(utility, rel=1e-4)
    assert policy.step(p, held) == pytest.approx(expected, abs=1e-3)
    assert policy.error < 1e-5 * utility


@pytest.mark.parametrize("epsilon", [1, 0.1, 1e-3])
def test_quadratic_impact_alone_gives_the_linear_rule(epsilon):
    policy = lt.solve_impact(
        lt.OU(epsilon, math.sqrt(epsilon * (2 - epsilon))), 0, lt.Impact(2, 2), risk=RISK
    )
    curvature = 2 + max(np.roots([1, -0.3, -0.6]))
    kept = 2 / curvature
    gap = 1 - kept * (1 - epsilon)
    assert abs(policy.utility_rate - 1 / (4 * curvature * gap**2)) < policy.error < 1e-5 * policy.utility_rate
    assert policy.step(0.7, -1.0) == pytest.approx(-kept + 0.7 / (2 * curvature * gap), abs=1e-5)


def test_without_impact_it_is_the_band_and_the_threshold():
    band, policy = lt.solve_band(MODEL, 1, RISK), lt.solve_impact(MODEL, 1, lt.Impact(0), risk=RISK)
    assert abs(policy.utility_rate - band.utility_rate) < policy.error
    assert policy.step([1.0, 1.0], [-1.0, 4.0]) == pytest.approx(band.bounds(1.0), abs=2e-3)
    assert policy.bounds(1.0) == pytest.approx(band.bounds(1.0), abs=2e-3)
    solution, policy = lt.solve(MODEL, 4), lt.solve_impact(MODEL, 4, lt.Impact(1e-9), max_position=1)
    assert abs(policy.utility_rate - solution.pnl_rate) < policy.error
    assert policy.step(solution.threshold * np.array([0.99, 1.01]), -1.0).tolist() == [-1, 1]


@pytest.mark.parametrize(
    ("model", "impact", "options"),
    [
        (MODEL, lt.Impact(1, 1.2), {"max_position": (0, 1)}),
        (MODEL, lt.Impact(1, 3), {"max_position": (1, 2), "risk": lt.PowerRisk(1, 6)}),
        (MODEL, lt.Impact(1), {"risk": lambda x: 0.2 * abs(x) + 0.3 * x * x}),
        (MODEL, lt.Impact(1), {"risk": RISK, "expected_return": np.tanh}),
        (lt.OU(0.1, 0.3, stats.t(6)), lt.Impact(2), {"risk": RISK}),
        (lt.OU(0.01, 0.1), lt.Impact(30), {"max_position": (1, 2)}),
    ],
)
def test_a_simulation_earns_the_utility_rate(model, impact, options):
    policy, p = lt.solve_impact(model, 1, impact, **options), lt.simulate(model, 100_000, paths=30, rng=0)
    returns = options.get("expected_return", np.positive)(p)
    run = lt.backtest(p, returns, policy, cost=1, impact=impact, record=False)
    rates = (run.net if run.utility is None else run.utility) / len(p)
    assert abs(rates.mean() - policy.utility_rate) < 4 * stats.sem(rates)


def test_the_error_covers_a_finer_solution(monkeypatch):
    def solve():
        return lt.solve_impact(MODEL, 1, lt.Impact(1, 1.05), max_position=(0, 1))

    fine = solve()
    monkeypatch.setitem(iterate._WANTED, True, 2e-3)
    coarse = solve()
    assert fine.error < coarse.error / 10
    assert abs(coarse.utility_rate - fine.utility_rate) < coarse.error


def test_the_general_operator_agrees_with_the_gaussian_one():
    one, other = (
        lt.solve_impact(lt.OU(0.1, 0.4, noise), 2, lt.Impact(2), risk=RISK) for noise in (None, stats.norm())
    )
    assert abs(one.utility_rate - other.utility_rate) < other.error


def test_a_policy_is_saved_and_pickled_whole(tmp_path):
    policy = lt.solve_impact(MODEL, 2, lt.Impact(2), risk=RISK, max_position=(1, math.inf))
    lt.save(policy, tmp_path / "policy.json")
    for copy in (lt.load(tmp_path / "policy.json"), pickle.loads(pickle.dumps(policy))):
        assert repr(copy) == repr(policy)
        assert np.array_equal(copy.table, policy.table)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: lt.Impact(-1), "coefficient of impact.*negative"),
        (lambda: lt.Impact([1, -1]), "coefficient of impact.*negative"),
        (lambda: lt.Impact(1, 1), r"exponent.*\(1, 3\]"),
        (lambda: lt.Impact(1, 3.1), r"exponent.*\(1, 3\]"),
        (lambda: lt.Impact.square_root(0.02, [1e6, 0]), "volume must be positive"),
        (lambda: lt.Impact.square_root(0.02, 0), "volume must be positive"),
        (lambda: lt.solve_impact(MODEL, 1, lt.Impact(1)), "a risk or a max_position"),
        (lambda: lt.solve_impact(MODEL, 1, 0.5, risk=RISK), "must be an Impact"),
        (lambda: lt.solve_impact(MODEL, 1, lt.Impact([1, 2]), risk=RISK), "coefficient of impact"),
        (lambda: lt.solve_impact(MODEL, 1, lt.Impact.square_root(None, 1), risk=RISK), "only a study"),
    ],
)
def test_errors_name_the_cause(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()


def test_a_solve_that_does_not_converge_raises(monkeypatch):
    monkeypatch.setattr(iterate, "_MOST_STEPS", 2)
    with pytest.raises(RuntimeError, match="did not converge"):
        lt.solve_impact(MODEL, 2, lt.Impact(2), risk=RISK)


def test_under_a_strong_impact_the_error_covers_what_more_iterations_would_change(monkeypatch):
    model = lt.OU.from_half_life(24, std=1)
    usual = lt.solve_impact(model, 2.9, lt.Impact(235), max_position=1)
    monkeypatch.setattr(iterate, "_RESIDUAL", 3e-11)
    monkeypatch.setattr(iterate, "_LAST_MOVE", 2e-8)
    tight = lt.solve_impact(model, 2.9, lt.Impact(235), max_position=1)
    assert 0 < abs(usual.utility_rate - tight.utility_rate) < usual.error
