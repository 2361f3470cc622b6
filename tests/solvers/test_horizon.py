import pickle

import numpy as np
import pytest
from scipy import stats

import lintrade as lt
from lintrade._solvers import stages as _stages

MODEL = lt.OU(0.1, 0.1)
LAST_SIX = [0.21405169797, 0.21155913323, 0.20663372738, 0.1966249028, 0.1747284505, 0.1]


@pytest.mark.parametrize("model", [MODEL, lt.MarkovPredictor(lambda p: 0.9 * p, 0.1)])
def test_reference_thresholds(model):
    np.testing.assert_allclose(lt.solve_horizon(model, 1, 30).thresholds[-6:], LAST_SIX, rtol=1e-9)


def test_the_kernel_equals_its_twin(form):
    twin = lt.reference.bellman(0.05, 0.02, 1.0, 8, intervals=200)
    np.testing.assert_allclose(lt.solve_horizon(lt.OU(0.05, 0.02), 1, 8).thresholds, twin, rtol=1e-7)


@pytest.mark.parametrize(
    ("model", "terminal"),
    [
        (lt.OU(1e-3, 1e-4), "hold"),
        (lt.OU(1e-3, 1e-4), "close"),
        (lt.OU(0.1, 1e-7), "close"),
        (lt.OU(0.1, 0.1, stats.t(3)), "hold"),
    ],
)
def test_it_converges_to_the_stationary_threshold_and_then_stops_working(model, terminal, monkeypatch):
    computed, recurse = [], _stages.recurse
    monkeypatch.setattr(_stages, "recurse", lambda *args: computed.append(len(args[-1])) or recurse(*args))
    horizon, solution = lt.solve_horizon(model, 1, 10**6, terminal=terminal), lt.solve(model, 1)
    assert sum(computed) < 10**4
    assert horizon.thresholds[0] == pytest.approx(solution.threshold, rel=1e-10)
    for t in (0, 500_000, -200, -40, -2, -1):
        assert horizon.gain(t, horizon.thresholds[t]) == pytest.approx(1, rel=1e-9)


def brute_force(models, sources, terminal, positions):
    """Tries every pair of positions. Returns the grid, and each step's value and policy."""
    p = np.linspace(-2, 2, 1601)
    tolls, steps = abs(positions[:, None] - positions), []
    held = positions[:, None] * terminal(p)
    for model, source in zip([*models[-2::-1], None], [*sources[-2::-1], None], strict=True):
        options = held - tolls[:, :, None]
        steps.append((options.max(axis=1), positions[options.argmax(axis=1)]))
        if model is not None:
            moves = (model.noise or stats.norm).pdf((p[:, None] - (1 - model.epsilon) * p) / model.beta)
            held = positions[:, None] * (source or np.asarray)(p) + steps[-1][0] @ (moves / moves.sum(axis=0))
    return p, steps[::-1]


VARYING = [lt.OU(0.1, 0.1), lt.OU(0.3, 0.05), lt.OU(0.05, 0.15), lt.OU(0.2, 0.1), lt.OU(0.1, 0.1)]
FADING = [lambda p: 2 * p, np.tanh, None, lambda p: 0.5 * p, None]


@pytest.mark.parametrize(
    ("models", "sources", "terminal", "last_gain", "caps"),
    [
        ([MODEL] * 8, [None] * 8, "hold", lambda p: p / 0.1, (1, 1)),
        ([MODEL] * 6, [None] * 6, "close", lambda p: p, (0.5, 2)),
        (VARYING, [None] * 5, "hold", lambda p: p / 0.1, (1, 1)),
        (VARYING, FADING, lambda p: np.clip(5 * p, -2, 2), lambda p: np.clip(5 * p, -2, 2), (0, 1)),
        ([lt.OU(0.2, 0.07, stats.logistic())] * 4, [None] * 4, "hold", lambda p: p / 0.2, (1, 1)),
    ],
)
def test_a_brute_force_finds_the_same_rule_and_value(models, sources, terminal, last_gain, caps):
    horizon = lt.solve_horizon(models, 1, len(models), terminal=terminal, expected_return=sources)
    positions = np.linspace(-caps[0], caps[1], 7)
    p, steps = brute_force(models, sources, last_gain, positions)
    for q, (_, policy) in zip(horizon.thresholds, steps, strict=True):
        rule = np.where(p >= q, caps[1], np.where(p <= -q, -caps[0], positions[:, None]))
        clear = abs(abs(p) - q) > 1e-3
        np.testing.assert_array_equal(policy[:, clear], rule[:, clear])
    for t in (0, 2, len(models) - 1):
        found = horizon.value(t, positions[:, None], p[560:1041:40], max_position=caps)
        np.testing.assert_allclose(found, steps[t][0][:, 560:1041:40], atol=1e-4)


@pytest.mark.parametrize("model", [MODEL, lt.OU(0.2, 0.1, stats.laplace())])
def test_far_from_the_end_the_value_grows_at_the_stationary_rate(model):
    horizon = lt.solve_horizon(model, 1, 10**6)
    growth = (horizon.value(0, 1, 0.1) - horizon.value(1000, 1, 0.1)) / 1000
    assert growth == pytest.approx(lt.solve(model, 1).pnl_rate, rel=1e-8)


def test_backtests_earn_the_value():
    horizon = lt.solve_horizon(MODEL, 1, 150, terminal="close")
    net = lt.backtest(lt.simulate(MODEL, 150, paths=20_000, start=0.1, rng=0), None, horizon, cost=1).net
    assert abs(net.mean() - horizon.value(0, 0, 0.1)) < 4 * net.std() / np.sqrt(len(net))


def test_free_trading_earns_the_mean_size():
    horizon = lt.solve_horizon(lt.OU(1, 2), 0, 100)
    assert not horizon.thresholds.any()
    assert horizon.value(0, 0, -0.5) == pytest.approx(0.5 + 99 * 2 * np.sqrt(2 / np.pi), rel=1e-9)


def test_a_worthless_last_step_never_trades():
    horizon = lt.solve_horizon(MODEL, 1, 4, terminal=lambda p: 0 * p)
    np.testing.assert_allclose(
        horizon.thresholds, [*lt.solve_horizon(MODEL, 1, 3, terminal="close").thresholds, np.inf]
    )
    assert list(lt.backtest([5, 0, 0, -1e9], None, horizon, cost=1).positions) == [1, 1, 1, 1]


def test_unequal_caps_after_white_noise():
    """From p = 0 the middle of the range earns nothing, so only the range's width and entry matter."""
    horizon = lt.solve_horizon(
        [lt.OU(1, 0.2)] * 4 + [MODEL] * 8, 1, 12, terminal="close", expected_return=np.tanh
    )
    assert horizon.value(0, 0.5, 0, max_position=(1, 2)) == pytest.approx(
        1.5 * horizon.value(0, 0, 0), rel=1e-8
    )


def test_a_step_may_predict_nothing():
    sources, positions = [None, lambda p: 0 * p, None], np.array([-1.0, 1.0])
    p, steps = brute_force([MODEL] * 3, sources, lambda p: p / 0.1, positions)
    found = lt.solve_horizon(MODEL, 1, 3, expected_return=sources).value(
        0, positions[:, None], p[560:1041:40]
    )
    np.testing.assert_allclose(found, steps[0][0][:, 560:1041:40], atol=1e-4)


def test_it_pickles():
    horizon = lt.solve_horizon(MODEL, 1, 50)
    assert pickle.loads(pickle.dumps(horizon)).gain(3, 0.1) == horizon.gain(3, 0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lt.solve_horizon(MODEL, 1, 0), "steps must be at least 1"),
        (lambda: lt.solve_horizon([MODEL] * 3, 1, 4), "model has 3 entries and steps is 4"),
        (lambda: lt.solve_horizon(MODEL, 1, 4, terminal="sell"), "terminal must be one of"),
        (lambda: lt.solve_horizon(MODEL, 1, 4, terminal=abs), "terminal must be odd"),
        (lambda: lt.solve_horizon(MODEL, 1, 4).gain(4, 0), "t must be below"),
        (lambda: lt.solve_horizon(MODEL, 1, 4).value(0, 2, 0), "position must lie"),
        (
            lambda: lt.backtest([1, 2], None, lt.solve_horizon(MODEL, 1, 4), cost=1),
            "rule has 4 rows and signal has 2",
        ),
        (lambda: lt.backtest([[1], [2]], None, lt.solve_horizon(MODEL, 1, 1), cost=1), "rule has 1 rows"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
