"""`rebalance` with limits, against CVXPY; and with lots and fees, against brute force."""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import lintrade as lt


class Problem(NamedTuple):
    forecast: np.ndarray
    cost: np.ndarray
    covariance: object
    matrix: np.ndarray
    sizes: np.ndarray


def problem(rng, count):
    sizes = np.exp(0.4 * rng.normal(size=count))
    loadings = rng.normal(size=(count, 2)) * rng.uniform(0.2, 1) * sizes[:, None]
    specific = rng.uniform(0.2, 1, count) * sizes**2
    matrix = loadings @ loadings.T + np.diag(specific)
    given = lt.FactorCovariance(loadings, specific) if rng.random() < 0.5 else matrix
    return Problem(
        (rng.normal(size=count) + rng.normal()) * sizes, rng.uniform(0, 0.3, count), given, matrix, sizes
    )


def test_limits_are_met_at_the_optimum_that_cvxpy_finds():
    cp = pytest.importorskip("cvxpy")
    infeasible = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        forecast, cost, covariance, matrix, _ = problem(rng, count := int(rng.integers(2, 25)))
        if seed % 8 == 0:  # singular, so that only the gross limit bounds the gain
            root = rng.normal(size=(count, max(count // 2, 1)))
            covariance = matrix = root @ root.T / count
        held, x, groups = 0.5 * rng.normal(size=count), cp.Variable(count), rng.integers(3, size=count)
        values, vectors = np.linalg.eigh(matrix)
        risk = cp.norm2((vectors * np.sqrt(values.clip(0))).T @ x)
        gross, net, within, volatility, most = rng.uniform(0.05, 0.6, 5) * [count, 2, 1, count**0.5, 2]
        limits = [
            ({"gross": gross}, [cp.norm1(x) <= gross]),
            ({"net": net}, [cp.abs(cp.sum(x)) <= net]),
            (
                {"groups": groups, "group_net": within},
                [cp.abs(cp.sum(x[groups == k])) <= within for k in set(groups)],
            ),
            ({"volatility": volatility}, [risk <= volatility]),
            ({"max_trade": most}, [cp.abs(x - held) <= most]),
            ({"bounds": (-0.4, 0.8)}, [x >= -0.4, x <= 0.8]),
        ]
        chosen = [limit for k, limit in enumerate(limits) if rng.random() < 0.6 or k == seed % 8 == 0]
        options = {name: value for given, _ in chosen for name, value in given.items()}
        objective = forecast @ x - cp.quad_form(x, cp.psd_wrap(matrix)) - cost @ cp.abs(x - held)
        reference = cp.Problem(cp.Maximize(objective), [one for _, each in chosen for one in each])
        best = reference.solve(solver="CLARABEL")
        if reference.status == "infeasible":
            infeasible += 1
            with pytest.raises(ValueError, match="infeasible"):
                lt.rebalance(forecast, held, cost, covariance, **options)
            continue
        x.value = lt.rebalance(forecast, held, cost, covariance, **options)
        assert objective.value == pytest.approx(best, abs=1e-6, rel=1e-6)
        assert all(np.max(one.violation()) < 1e-9 for one in reference.constraints)
    assert 0 < infeasible < 12


LIMITS = {
    "none": ({}, lambda x, risk: risk >= 0),
    "gross": ({"gross": 1.2}, lambda x, risk: abs(x).sum(axis=-1) <= 1.2 + 1e-9),
    "neutral": ({"neutral": True}, lambda x, risk: abs(x.sum(axis=-1)) < 1e-9),
    "long": ({"bounds": (0, None)}, lambda x, risk: (x >= 0).all(axis=-1)),
    "volatility": ({"volatility": 0.7}, lambda x, risk: risk <= 0.49 + 1e-9),
}


@pytest.mark.parametrize("limit", LIMITS)
def test_the_search_finds_the_best_lots_and_never_loses_to_rounding_or_standing_still(limit):
    (options, allowed), found = LIMITS[limit], []
    for seed in range(60):
        rng = np.random.default_rng(seed)
        forecast, cost, covariance, matrix, sizes = problem(rng, count := int(rng.integers(2, 5)))
        lot = np.full(count, 0.5) if limit == "neutral" else rng.uniform(0.3, 0.8, count) / sizes
        held, fee = lot * rng.integers(-2, 3, count), rng.uniform(0, 0.4, count) * (seed % 3 > 0)
        x = lt.rebalance(forecast, held, cost, covariance, lot=lot, fee=fee, **options)
        rounded = lot * np.round(lt.rebalance(forecast, held, cost, covariance, **options) / lot)
        grid = np.stack(np.meshgrid(*[np.arange(-6, 7)] * count), -1).reshape(-1, count) * lot
        every = np.vstack([x, rounded, held, grid])
        risk, trades = ((every @ matrix) * every).sum(axis=1), abs(every - held)
        gains = np.where(
            allowed(every, risk), every @ forecast - risk - trades @ cost - (trades > 1e-9) @ fee, -np.inf
        )
        np.testing.assert_allclose(x / lot, np.round(x / lot), atol=1e-9)
        assert gains[0] >= max(gains[1], gains[2], -1e300) - 1e-9
        found.append(gains[0] >= gains.max() - 1e-9)
    assert np.mean(found) >= 0.95


@pytest.mark.parametrize("options", [{}, {"neutral": True}, {"gross": 1.0}])
def test_with_a_fee_alone_the_search_finds_which_assets_to_trade(options):
    found = []
    for seed in range(80):
        rng = np.random.default_rng(seed)
        forecast, cost, covariance, matrix, _ = problem(rng, count := int(rng.integers(2, 5)))
        held, fee = 0.4 * rng.integers(-2, 3, count), rng.uniform(0, 0.4, count)
        every = [lt.rebalance(forecast, held, cost, covariance, fee=fee, **options)]
        for trades in itertools.product([False, True], repeat=count):
            try:
                every.append(
                    lt.rebalance(np.where(trades, forecast, np.nan), held, cost, covariance, **options)
                )
            except ValueError:
                continue
        gains = [x @ forecast - x @ matrix @ x - abs(x - held) @ cost - (x != held) @ fee for x in every]
        found.append(gains[0] >= max(gains) - 1e-9)
    assert np.mean(found) >= 0.95


def test_an_odd_position_is_changed_by_whole_lots_or_closed():
    forecasts = np.array([[800.0], [2.0], [0.0]])
    assert lt.rebalance(forecasts, 150.0, 0.0, np.eye(1), lot=100).ravel().tolist() == [350, 0, 0]


def test_limits_are_matched_by_label():
    forecast = pd.Series([4.0, 4.0, 4.0], list("abc"))
    groups, lots = {"c": "x", "a": "y", "b": "y"}, {"b": 0.5, "c": 3, "a": 0.5}
    found = lt.rebalance(forecast, 0.0, 0.0, np.eye(3), lot=lots, groups=groups, group_net={"y": 1})
    assert found.to_dict() == {"a": 0.5, "b": 0.5, "c": 3.0}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lot": [1, -1]}, "lot must not be negative"),
        ({"fee": np.inf}, "fee must be finite"),
        ({"gross": 0}, "gross must be"),
        ({"groups": ["x", "y"]}, "go together"),
        ({"groups": ["x", None], "group_net": 1}, "no value for asset 1"),
        ({"groups": ["x", "y"], "group_net": {"z": 1}}, "names 'z'"),
        (
            {"gross": 1, "max_trade": 0.5},
            "gross is infeasible: the nearest that can be reached is 3, against 1",
        ),
        ({"bounds": (0.2, 0.8), "lot": 1}, "bounds is infeasible for asset 0"),
    ],
)
def test_what_cannot_be_done_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        lt.rebalance([1.0, 1.0], [2.0, 2.0], 0.1, np.eye(2), **options)


def test_limits_that_clash_only_together_are_named_and_no_rows_are_no_fault():
    with pytest.raises(ValueError, match=r"infeasible|gross"):
        lt.rebalance([1.0, -1.0], [2.0, 0.0], 0.1, np.eye(2), gross=1.5, net=0.1, max_trade=1.0)
    assert lt.rebalance(np.empty((0, 2)), 0.0, 0.1, np.eye(2), lot=1, neutral=True).shape == (0, 2)
