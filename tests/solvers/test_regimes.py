"""The thresholds of a Markov chain of costs, against a grid's, `solve`, and simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lintrade as lt

MODEL, CHAIN = lt.OU(0.1, 0.1), [[0.8, 0.2], [0.4, 0.6]]


# From value iteration on a piecewise linear grid with a Richardson step, which is good to about 1e-4.
@pytest.mark.parametrize(
    ("model", "cost", "chain", "thresholds"),
    [
        (lt.OU(0.05, 0.0156125), [0.25, 1.5], [[0.8, 0.2], [0.2, 0.8]], [0.0341782, 0.301662]),
        (lt.OU(0.05, 0.0156125), [0.25, 2.0], [[0.999, 0.001], [0.002, 0.998]], [0.0389725, 0.119049]),
        ([MODEL, lt.OU(0.3, 0.3)], [0.5, 1.0], [[0.95, 0.05], [0.1, 0.9]], [0.152975, 0.455169]),
    ],
)
def test_thresholds_match_a_grid(model, cost, chain, thresholds):
    rule = lt.solve_regimes(model, cost, chain)
    assert rule.thresholds == pytest.approx(thresholds, rel=1e-4)
    assert [rule.gain(q, s) for s, q in enumerate(rule.thresholds)] == pytest.approx(cost, rel=1e-6)


@pytest.mark.parametrize("chain", [[[1.0]], CHAIN, [[0, 1], [1, 0]], np.eye(2)])
@pytest.mark.parametrize(
    "model", [lt.OU(1, 1), MODEL, lt.OU(0.01, 1e-3), lt.OU(1e-3, 1e-3), lt.OU(1e-6, 1e-8), lt.OU(0.1, 100)]
)
def test_alike_states_are_one_state(model, chain):
    rule, one = lt.solve_regimes(model, 1.0, chain), lt.solve(model, 1.0)
    assert rule.thresholds == pytest.approx(one.threshold, rel=1e-9, abs=0)
    assert (rule.pnl_rate, rule.flip_rate) == pytest.approx((one.pnl_rate, one.flip_rate), rel=1e-9, abs=0)
    p = one.threshold * np.array([-3, -0.5, 0, 0.9])
    assert rule.gain(p, 0) == pytest.approx(one.gain(p), rel=1e-7)


@pytest.mark.parametrize("noise", [stats.t(4), lt.JumpNoise(0.02, 8), stats.laplace()])
def test_alike_states_with_other_noise(noise):
    model = lt.OU(0.1, 0.1, noise)
    rule, one = lt.solve_regimes(model, 1.0, CHAIN), lt.solve(model, 1.0)
    assert rule.thresholds == pytest.approx(one.threshold, rel=1e-9)
    assert rule.pnl_rate == pytest.approx(one.pnl_rate, rel=1e-6)


@pytest.mark.parametrize(
    ("models", "cost", "chain"),
    [
        ([lt.OU(0.05, 0.0156125)] * 2, [0.25, 1.5], CHAIN),
        ([MODEL, lt.OU(0.3, 0.3)], [0.5, 1.0], [[0.95, 0.05], [0.1, 0.9]]),
        ([MODEL, lt.OU(1, 0.3), lt.OU(0.02, 0.05)], [0, np.inf, 0.7], [[0, 1, 0], [0, 0, 1], [1, 0, 0]]),
    ],
)
def test_rates_match_a_simulation(models, cost, chain):
    rule, rng = lt.solve_regimes(models, cost, chain), np.random.default_rng(0)
    epsilon, beta = np.array([(one.epsilon, one.beta) for one in models]).T
    steps, paths, warm_up = 3300, 400, 300
    p, state, levels = np.zeros((steps, paths)), np.zeros((steps, paths), int), np.cumsum(chain, axis=1)
    for t, now in enumerate(state[:-1]):
        p[t + 1] = (1 - epsilon[now]) * p[t] + beta[now] * rng.standard_normal(paths)
        state[t + 1] = (rng.random((paths, 1)) >= levels[now]).sum(axis=1)
    whole, start = (lt.backtest(p[:n], rule=rule, state=state[:n]) for n in (steps, warm_up))
    for name, rate in (("net", rule.pnl_rate), ("gross", rule.gross_rate), ("flips", rule.flip_rate)):
        found = (getattr(whole, name) - getattr(start, name)) / (steps - warm_up)
        assert abs(found.mean() - rate) < 3.5 * stats.sem(found) < 0.03 * rate


def test_a_state_that_is_left_for_good_has_no_share_in_the_rates():
    rule, last = lt.solve_regimes(MODEL, [0.1, 1.0], [[0.5, 0.5], [0, 1]]), lt.solve(MODEL, 1.0)
    assert (rule.thresholds[1], rule.pnl_rate) == pytest.approx((last.threshold, last.pnl_rate), rel=1e-6)


def test_states_that_never_meet_have_their_own_thresholds_and_no_one_rate():
    rule = lt.solve_regimes(MODEL, [0.5, 2.0], np.eye(2))
    assert rule.thresholds == pytest.approx([lt.solve(MODEL, c).threshold for c in (0.5, 2.0)], rel=1e-9)
    with pytest.raises(ValueError, match=r"depend on the first state.*\[0\] to \[1\]"):
        _ = rule.pnl_rate


def test_zero_huge_and_infinite_costs():
    free = lt.solve_regimes(MODEL, 0, CHAIN)
    assert free.thresholds.tolist() == [0, 0]
    assert free.pnl_rate == pytest.approx(MODEL.std * np.sqrt(2 / np.pi), rel=1e-9)
    huge, closed = (lt.solve_regimes(MODEL, [0, cost], CHAIN) for cost in (1e9, np.inf))
    # The position is held until the free state returns, so the gain is p times the discounted wait.
    wait = 1 / (1 - 0.9 * 0.6)
    assert huge.thresholds == pytest.approx([0, 1e9 / wait], rel=1e-6)
    assert closed.thresholds.tolist() == [0, np.inf]
    assert closed.gain([1.0, -1e6], 1) == pytest.approx([wait, -1e6 * wait], rel=1e-6)
    assert huge.pnl_rate == pytest.approx(closed.pnl_rate, rel=1e-6)
    assert lt.solve_regimes(MODEL, np.inf, CHAIN).pnl_rate == 0


def test_labelled_states_are_matched_by_name():
    chain = pd.DataFrame(CHAIN, ["narrow", "wide"], ["narrow", "wide"])[["wide", "narrow"]]
    rule = lt.solve_regimes(MODEL, pd.Series({"wide": 2.0, "narrow": 0.5}), chain)
    assert rule.thresholds == pytest.approx(lt.solve_regimes(MODEL, [0.5, 2.0], CHAIN).thresholds, rel=1e-12)


@pytest.mark.parametrize(
    ("model", "cost", "chain", "message"),
    [
        (MODEL, 1, np.transpose(CHAIN), "row 0 sums to 1.2; its columns do"),
        (MODEL, 1, [[1.5, -0.5], [0, 1]], "transition must not be negative"),
        (MODEL, 1, [[np.nan, 1], [0, 1]], "transition must be finite"),
        (MODEL, 1, [0.5, 0.5], "square"),
        (MODEL, [1, 2, 3], CHAIN, "each of the 2 states"),
        (MODEL, [1, np.nan], CHAIN, "cost must not be negative or NaN"),
        ([MODEL] * 3, 1, CHAIN, "3 models"),
        (0.1, 1, CHAIN, "must be an OU"),
    ],
)
def test_bad_input(model, cost, chain, message):
    with pytest.raises((ValueError, TypeError), match=message):
        lt.solve_regimes(model, cost, chain)
