import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import linalg
from scipy.optimize import linprog
from support import on_each_form

import lintrade as lt

SEEDS = 40
KINDS = [
    "ordinary",
    "no costs",
    "dominant market",
    "collinear",
    "all at bounds",
    "no specific risk",
    "mixed units",
    "frozen",
]


def problem(kind, seed):
    rng = np.random.default_rng([KINDS.index(kind), seed])
    n, k = int(rng.choice([1, 2, 3, 9, 17, 40])), int(rng.integers(0, 6))
    loadings, specific = rng.normal(size=(n, k)), rng.uniform(0.2, 2, n)
    forecast, old = rng.normal(size=n), rng.normal(size=n) * rng.choice([0, 0.3, 1], n)
    buy, sell = rng.uniform(0, 1, (2, n)) * (kind != "no costs")
    short, long = rng.uniform(0, 0.4, (2, n)) * (rng.random() < 0.5) * (kind != "no costs")
    low, high = np.where(
        rng.random((2, n)) < rng.choice([0, 0.5, 1]), np.inf, rng.choice([0, 0.1, 1], (2, n))
    )
    neutral = rng.normal(size=(n, rng.integers(1, 4))) if rng.random() < 0.5 and kind != "frozen" else None
    if kind == "dominant market":
        loadings = np.column_stack([loadings, rng.choice([30, 1000]) * rng.uniform(0.8, 1.2, n)])
    elif kind == "collinear":
        loadings = np.hstack([loadings, loadings + 1e-7 * rng.normal(size=(n, k))])
        neutral = None if neutral is None else np.hstack([neutral, neutral[:, :1]])
    elif kind == "all at bounds":
        forecast, low, high = 1e4 * forecast, np.minimum(low, 1), np.minimum(high, 1)
    elif kind == "no specific risk":
        specific, low, high = specific * (rng.random(n) < 0.3), np.minimum(low, 5), np.minimum(high, 5)
    elif kind == "frozen":
        forecast[rng.random(n) < 0.3] = np.nan
    unit = 10.0 ** rng.uniform(-5, 4, n) if kind == "mixed units" else np.ones(n)
    return {
        "forecast": forecast * unit,
        "positions": old / unit,
        "cost": (buy * unit, sell * unit),
        "covariance": lt.FactorCovariance(loadings * unit[:, None], specific * unit**2),
        "risk_aversion": rng.choice([0.1, 1.0]),
        "bounds": (-low / unit, high / unit),
        "neutral": None if neutral is None else neutral * unit[:, None],
        "holding_cost": (short * unit, long * unit),
    }, unit


def violation(x, unit, forecast, positions, cost, covariance, risk_aversion, bounds, neutral, holding_cost):
    """What some asset would gain from moving, under the best multipliers: 0 at the optimum."""
    live = ~np.isnan(forecast)
    assert (x == positions)[~live].all()
    assert ((x >= bounds[0]) & (x <= bounds[1]))[live].all()
    gain = forecast - 2 * risk_aversion * covariance.matrix() @ x
    (buy, sell), (short, long) = cost, holding_cost
    up = gain - np.where(x >= positions, buy, -sell) - np.where(x >= 0, long, -short)
    down = -gain - np.where(x <= positions, sell, -buy) - np.where(x <= 0, short, -long)
    allowed = np.append(live & (x < bounds[1]), live & (x > bounds[0]))
    gains = np.append(up / unit, down / unit)[allowed]
    if neutral is not None:
        assert abs(x @ neutral).max() < 1e-9
        sides = np.vstack([neutral, -neutral])[allowed] / np.tile(unit, 2)[allowed, None]
        for _ in range(2 * bool(len(gains))):  # the second round is for the digits that HiGHS leaves
            size, count = max(gains.max(), 1e-12), sides.shape[1]
            best = linprog(
                np.eye(count + 1)[-1],
                np.column_stack([-sides, -np.ones(len(gains))]),
                -np.maximum(gains / size, -1e9),
                bounds=[(None, None)] * count + [(0, None)],
            )
            gains = gains - sides @ best.x[:-1] * size
    return gains.max(initial=0) / max(
        1,
        np.abs(forecast / unit)[live].max(initial=0),
        (abs(covariance.matrix()) @ abs(x) / unit).max() / 1e4,
    )


@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_the_result_is_optimal_and_leaves_no_dust(kind, plain):
    for seed in range(SEEDS):
        given, unit = problem(kind, seed)
        asked = given | {"covariance": given["covariance"].matrix()} if plain else given
        x = lt.rebalance(**asked)
        assert violation(x, unit, **given) < 1e-9, seed
        assert lt.rebalance(**asked | {"positions": x}).tolist() == x.tolist(), seed


def test_without_costs_it_is_markowitz():
    rng = np.random.default_rng(0)
    covariance, forecast = (
        lt.FactorCovariance(rng.normal(size=(30, 4)), rng.uniform(1, 2, 30)),
        rng.normal(size=30),
    )
    np.testing.assert_allclose(
        lt.rebalance(forecast, 0, 0, covariance, 3),
        np.linalg.solve(6 * covariance.matrix(), forecast),
        atol=1e-13,
    )


@pytest.mark.parametrize("plain", [False, True])
def test_a_history_is_one_step_after_another(plain):
    rng = np.random.default_rng(0)
    covariance = lt.FactorCovariance(rng.normal(size=(12, 2)), 1.0)
    covariance = covariance.matrix() if plain else covariance
    forecasts, costs = lt.simulate(lt.OU(0.1, 1), 200, paths=12, rng=0), rng.uniform(0, 1, (200, 12))
    forecasts[rng.random(forecasts.shape) < 0.1] = np.nan
    options, held = {"bounds": (-1, 2), "neutral": True, "holding_cost": (0.1, -0.05)}, [np.zeros(12)]
    for forecast, cost in zip(forecasts, costs, strict=True):
        held.append(lt.rebalance(forecast, held[-1], cost, covariance, **options))
    np.testing.assert_allclose(lt.rebalance(forecasts, 0, costs, covariance, **options), held[1:], atol=1e-11)


def test_every_form_gives_the_same_bits():
    given, _ = problem("ordinary", 3)
    assert len(set(on_each_form(lambda: lt.rebalance(**given).tobytes()))) == 1


def test_labels_are_matched_and_kept():
    names, rng = list("abcd"), np.random.default_rng(0)
    forecast, old, cost, specific, beta = (pd.Series(rng.uniform(0.1, 1, 4), names) for _ in range(5))
    loadings = pd.DataFrame(rng.normal(size=(4, 2)), names)
    matrix = loadings @ loadings.T + np.diag(specific)
    expected = lt.rebalance(
        forecast.to_numpy(), old.to_numpy(), cost.to_numpy() / 9, matrix.to_numpy(), neutral=beta.to_numpy()
    )
    for covariance in (lt.FactorCovariance(loadings[::-1], specific), matrix.iloc[::-1, [1, 0, 3, 2]]):
        arguments = old[::-1], dict(cost[::-1] / 9), pickle.loads(pickle.dumps(covariance))
        pd.testing.assert_series_equal(
            lt.rebalance(forecast, *arguments, neutral=beta[::-1]), pd.Series(expected, names)
        )
        history = pd.DataFrame([forecast] * 2, pd.bdate_range("2024-01-01", periods=2))
        pd.testing.assert_frame_equal(
            lt.rebalance(history, *arguments, neutral=beta[::-1]),
            pd.DataFrame([expected] * 2, history.index, names),
        )
    with pytest.raises(ValueError, match="positions and forecast have different labels"):
        lt.rebalance(forecast, old[1:], 0.1, matrix)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bounds": (1, 0)}, "bounds are infeasible.*asset 0"),
        ({"bounds": (0.1, None), "neutral": True}, "neutral is infeasible: the bounds leave"),
        (
            {"forecast": [np.nan, 1, 1], "positions": [1, 0, 0], "bounds": (0, None), "neutral": True},
            "cannot trade",
        ),
        ({"forecast": [[1, 1, 1], [1, np.inf, 1]]}, "forecast must not be infinite.*asset 1 at row 1"),
        ({"positions": [0, np.nan, 0]}, "positions must be finite"),
        ({"cost": [0, 0, -1]}, "cost must be finite and not negative.*asset 2"),
        ({"cost": [0, 0]}, "cost must be one number or one for each of 3"),
        ({"holding_cost": (0.1, -0.2)}, "holding_cost must be finite, with a sum"),
        ({"holding_cost": 0.1}, "holding_cost must be a pair"),
        ({"covariance": np.eye(2)}, "covariance has 2 assets"),
        ({"covariance": np.triu(np.ones((3, 3)))}, "must be symmetric"),
        ({"covariance": 2 * np.eye(3) - 1}, "positive semidefinite.*-1"),
        ({"covariance": np.ones((3, 3))}, "unbounded: covariance is singular"),
        (
            {"forecast": [1, 2], "bounds": [(-1, 1), (-1, 1)], "covariance": np.eye(2)},
            "not a pair for each asset",
        ),
        ({"risk_aversion": 0}, "risk_aversion must be positive"),
        ({"forecast": [1, 2], "cost": (0.1, 0.2), "covariance": np.eye(2)}, "ambiguous"),
    ],
)
def test_bad_input_is_refused_by_name(change, message):
    with pytest.raises(ValueError, match=message):
        lt.rebalance(
            **{"forecast": [1, -1, 0.5], "positions": 0, "cost": 0.1, "covariance": np.eye(3)} | change
        )


@pytest.mark.parametrize("plain", [False, True])
def test_long_only_and_neutral_is_flat_whatever_the_units(plain):
    for seed in range(60):
        given, _ = problem("mixed units", seed)
        covariance = given["covariance"].matrix() if plain else given["covariance"]
        x = lt.rebalance(
            given["forecast"],
            abs(given["positions"]),
            given["cost"],
            covariance,
            bounds=(0, None),
            neutral=True,
        )
        assert not x.any(), seed


@pytest.mark.parametrize("variance", [1e-37, 1e-20])
@pytest.mark.parametrize("neutral", [None, True])
@pytest.mark.parametrize("interest", [0, 1e-4])
def test_cash_with_a_rounding_error_for_a_variance(variance, neutral, interest):
    def solve(variance):
        covariance = linalg.block_diag(1e-4 * (np.eye(3) + 0.3), variance)
        return lt.rebalance(
            [5e-4, 3e-4, -4e-4, interest],
            [0.2, 0.2, 0.2, 0],
            1e-5,
            covariance,
            5,
            bounds=(-1, 1),
            neutral=neutral,
        )

    np.testing.assert_allclose(solve(variance), solve(0), atol=1e-10)


def test_polars_tables_are_matched_by_name():
    frame = pytest.importorskip("polars").DataFrame
    forecast, covariance = (
        frame({"c": [-1.0], "b": [0.5], "a": [1.0]}),
        frame({"a": [2.0, 0, 0], "b": [0.0, 1, 0], "c": [0.0, 0, 1]}),
    )
    for cost in (frame({"a": [0.0], "b": [0.0], "c": [9.0]}), pd.Series({"a": 0, "b": 0, "c": 9})):
        assert lt.rebalance(forecast, 0, cost, covariance).tolist() == [[0, 0.25, 0.25]]


def test_a_singular_covariance_in_float32():
    returns = np.random.default_rng(0).normal(size=(5, 20))
    found, exact = (
        lt.rebalance(returns[0], 0, 0.1, np.cov(returns.T).astype(kind), bounds=(-1, 1))
        for kind in ("f4", "f8")
    )
    np.testing.assert_allclose(found, exact, atol=1e-3)


def test_impact_converges_when_the_holdings_dwarf_the_forecast():
    held, covariance = np.array([1e4, -1e4]), np.array([[0.7, 0.01], [0.01, 1.0]])
    found = lt.rebalance([0.0, 0.0], held, 0.1, covariance, impact=lt.Impact(0.5))
    np.testing.assert_allclose(abs(2 * covariance @ found), 0.1 + 0.75 * abs(found - held) ** 0.5, rtol=1e-9)


def test_a_call_with_plain_arrays_owes_nothing_to_the_call_before():
    rng = np.random.default_rng(0)
    models = [lt.FactorCovariance(rng.normal(size=(13, 4)), specific) for specific in (0.5, 1e-5)]
    kept = []
    for call in range(200):
        forecast, held = rng.normal(size=(2, 13)) * 10.0 ** rng.integers(-6, 3)
        forecast[rng.random(13) < 0.1 * (call % 2)] = np.nan
        bounds = [None, (0, None), (-abs(held), 1.0)][rng.integers(3)]
        arguments = held, rng.random(13) if call % 3 else 0.1, models[call // 100], 1.0 + call // 50
        options = {"bounds": bounds, "neutral": call % 20 > 9 and bounds is None}
        found = lt.rebalance(forecast, *arguments, **options)
        kept.append((found, lt.rebalance(forecast.tolist(), *arguments, **options)))
    np.testing.assert_array_equal(*zip(*kept, strict=True))
