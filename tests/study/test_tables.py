"""The study's sums over tables, and the tables that it computes again rather than keep."""

import numpy as np
import pandas as pd
import pytest
from universe import universe

import lintrade as lt
from lintrade._checks.volatility import price_history
from lintrade._kernels import moments, moving
from lintrade._kernels.replay import AssetBands
from lintrade._kernels.whitening import Whitener
from lintrade._models.covariance import RiskModel
from lintrade._study.forecast import evidence
from lintrade._study.forecast.correlations import Whitening, _leading
from lintrade._study.forecast.sums import TermSums
from lintrade._study.market.returns import Returns

pytestmark = pytest.mark.filterwarnings("ignore")
WORLD = universe(0, rows=700, assets=9)
PRICES, FAST = WORLD.prices, WORLD.signals["true 3"]
MEMBERS = pd.DataFrame(
    np.repeat(np.random.default_rng(0).random((100, 9)) < 0.8, 7, axis=0), PRICES.index, PRICES.columns
)


@pytest.mark.parametrize(("count", "rows", "assets"), [(1, 1, 1), (4, 23, 3), (15, 50, 37), (70, 9, 130)])
def test_the_sums_of_products_are_numpys(count, rows, assets):
    rng = np.random.default_rng(0)
    tables, weights = rng.normal(size=(count, rows, assets)), rng.random((rows, assets))
    for scale in (None, weights):
        weighted = tables if scale is None else tables * scale
        expected = np.einsum("ita,jta->ij", weighted, weighted)
        np.testing.assert_allclose(moments.gram(list(tables), scale), expected, atol=1e-11)
    with pytest.raises(ValueError, match="contiguous"):
        moments.gram([np.ones((4, 6))[:, :3]], None)


@pytest.mark.parametrize(("count", "rows", "assets"), [(1, 1, 2), (4, 23, 3), (30, 50, 37), (3, 9, 530)])
def test_whitened_sums_and_solutions_go_by_the_inverse_of_the_correlations(count, rows, assets):
    rng, present = np.random.default_rng(0), np.ones((rows, assets), bool)
    tables, factors = rng.normal(size=(count, rows, assets)), rng.uniform(0, 0.5, (2, assets))
    model = RiskModel(factors, None, 1 - (factors**2).sum(axis=0), np.ones(assets))
    solved = tables @ np.linalg.inv(factors.T @ factors + np.diag(model.specific))
    whitener = Whitener(Whitening.of(model, present[0]), present, [])
    spans = [slice(t, t + 7) for t in range(0, rows, 7)]
    expected = [np.einsum("ita,jta->ij", tables[:, own], solved[:, own]) for own in spans]
    np.testing.assert_allclose(whitener.grams(list(tables), 7), expected, atol=1e-10)
    found = [np.asarray(x) for x in whitener.solved(list(tables), tables[0])]
    np.testing.assert_allclose(found, solved * tables[0], atol=1e-11)


@pytest.mark.parametrize(("rows", "assets", "count"), [(1, 1, 2), (30, 9, 7), (13, 530, 40), (250, 21, 120)])
def test_sums_over_moving_windows_are_numpys(rows, assets, count):
    rng, weights = np.random.default_rng(0), 0.9 ** np.arange(count)[::-1]
    table, past = rng.normal(size=(rows, assets)), rng.normal(size=(rows + count - 1, assets))
    past[0] *= 1e12  # which must leave no trace in later windows
    windows = np.lib.stride_tricks.sliding_window_view(past, count, axis=0)
    np.testing.assert_allclose(moving.moving_squares(past, weights), windows**2 @ weights)
    np.testing.assert_allclose(
        moving.lagged_products(table, past, count), np.einsum("ta,taj->tj", table, windows)
    )
    np.testing.assert_allclose(
        moving.squared_pairs(moving.lagged_products(past, past, count), weights),
        (windows.swapaxes(1, 2) @ windows) ** 2 @ weights @ weights,
    )


@pytest.mark.parametrize("long_only", [False, True])
@pytest.mark.parametrize(("rows", "assets"), [(1100, 1), (70, 21), (9, 512), (5, 1030)])
def test_the_replayed_bands_of_many_assets_are_those_of_a_plain_loop(rows, assets, long_only):
    rng, multiples = np.random.default_rng(0), np.linspace(0, 2, 16)
    state, aims, widths = rng.normal(size=(3, rows, assets)), rng.normal(size=(2, 3)), rng.random((2, 4))
    (returns, growth, costs), listed = (
        rng.uniform(0.1, 2, (3, rows, assets)),
        rng.random((rows, assets)) < 0.9,
    )
    bands = AssetBands(aims, widths, -2.0, 1.0, multiples, long_only, assets)
    for own in (slice(2), slice(2, None)):
        bands.feed(state[:, own], returns[own], growth[own], costs[own], listed[own])
    held, expected = np.zeros((2, 16, assets)), np.zeros((2, 2, 16))
    for t in range(rows):
        aim, old = (aims @ state[:, t] * listed[t])[:, None], held * growth[t]
        width = multiples[:, None] * widths[:, None, np.digitize(costs[t], [0.25, 0.5, 1])]
        held = old.clip(aim - width, aim + width).clip(0 if long_only else -np.inf)
        expected[:, 0] += held @ returns[t] - abs(held - old) @ costs[t]
        expected[:, 1] += (held**2).sum(axis=2)
    np.testing.assert_allclose(bands.totals(), expected, rtol=1e-10)


@pytest.mark.parametrize("shape", [(40, 9), (30, 200), (260, 170), (160, 300)])
@pytest.mark.parametrize("factors", [0, 3, 14])
def test_the_factors_are_the_leading_singular_vectors(shape, factors):
    rng, chance = np.random.default_rng(0), 1.2 * np.sqrt(shape).sum() ** 2
    table = rng.normal(size=shape) + rng.normal(size=(shape[0], factors)) @ rng.normal(
        size=(factors, shape[1])
    )
    left, sizes, _ = np.linalg.svd(table, full_matrices=False)
    expected = left[:, : np.clip((sizes**2 > chance).sum(), 1, 10)]
    np.testing.assert_allclose(abs(_leading(table, chance)), abs(expected), atol=1e-9)


def test_scores_go_by_the_averages_as_last_sampled():
    rng, decays = np.random.default_rng(0), np.array([0.5, 0.9])
    levels, errors = rng.normal(size=(3, 30, 11)), rng.normal(size=(2, 30, 11))
    sampled, averages = (np.arange(30) % 4 == 0).view(np.uint8), np.zeros((3, 2, 2, 11))
    found = moments.scores_by_row(levels, errors, decays, sampled, averages)
    ages = np.arange(30)[:, None] // 4 * 4 - np.arange(30)
    terms = [levels, *(np.where(ages >= 0, (1 - d) * d ** abs(ages), 0) @ levels for d in decays)]
    np.testing.assert_allclose(found, np.einsum("hkta,pta->tpkh", terms, errors), atol=1e-12)


def test_forward_returns_bridge_gaps_in_any_block_of_rows():
    prices = PRICES.to_numpy()
    returns, expected = Returns.of(price_history(prices, True)), lt.forward_returns(prices)
    for step in (1, 13, 700):
        found = [returns.forward(slice(t, min(t + step, 700))) for t in range(0, 700, step)]
        np.testing.assert_array_equal(np.vstack(found), expected)


def test_each_assets_sharpe_ratio_is_over_its_own_rows():
    result = lt.study(PRICES, WORLD.signals, cost=0, train=200)
    pnl = result.positions * lt.forward_returns(PRICES).fillna(0)
    for name, forecast in result.forecast.items():
        own = pnl[name][forecast.first_valid_index() : forecast.last_valid_index()]
        expected = own.mean() / own.std() * result.periods_per_year**0.5
        assert result.by_asset["sharpe"][name] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    "options",
    [
        {"signals": {"rank": FAST.rank(axis=1), "late": FAST[300:], "level": (50 + FAST).astype("float32")}},
        {"signals": None, "drift": True, "delay": 25, "kind": "difference"},
        {"members": MEMBERS, "fill": (PRICES * PRICES.shift()) ** 0.5, "neutral": True, "delay": 1},
        {"impact": lt.Impact(1e-3), "capital": 2},
    ],
)
def test_signals_that_are_scaled_again_give_the_same_study(options, monkeypatch):
    arguments = {"prices": PRICES, "signals": WORLD.signals, "cost": 5e-4, "train": 300} | options
    arguments["response"] = "direct"  # a learned fit always keeps its signals
    kept = lt.study(**arguments)
    monkeypatch.setattr(evidence, "_MOST_KEPT", 0)
    again, threaded = lt.study(**arguments), lt.study(**arguments, workers=2)
    for name in ("positions", "forecast", "contributions", "promised_pnl"):
        expected = np.asarray(getattr(kept, name))
        np.testing.assert_allclose(getattr(again, name), expected, atol=1e-9 * np.nanmax(abs(expected)))
        np.testing.assert_array_equal(getattr(threaded, name), getattr(again, name))
    assert again.warnings == kept.warnings


def test_the_order_and_layout_of_many_assets_do_not_matter():
    """The kernels take assets in strips, and these fill several."""
    wide = universe(1, rows=330, assets=131)
    prices, signal = wide.prices.to_numpy(), wide.signals["true 3"].to_numpy(np.float32)
    order = np.random.default_rng(0).permutation(131)
    expected = lt.study(np.asfortranarray(prices), np.asfortranarray(signal), cost=2e-4, train=250).positions
    shuffled = [np.ascontiguousarray(table[:, order]) for table in (prices, signal)]
    found = lt.study(*shuffled, cost=2e-4, train=250).positions
    assert np.count_nonzero(expected[-1]) > 100
    np.testing.assert_allclose(found, expected[:, order], atol=1e-9 * abs(expected).max())


def test_an_exposure_that_the_others_imply_changes_nothing():
    exposure = np.linspace(0.5, 1.5, 9)
    once, twice = (
        lt.study(PRICES, WORLD.signals, cost=5e-4, train=300, neutral=np.outer(exposure, sizes)).forecast
        for sizes in ([1], [1, 3])
    )
    np.testing.assert_allclose(twice, once, rtol=1e-9)


def test_the_move_across_a_delisting_teaches_nothing(monkeypatch):
    found, add = [], TermSums.add
    monkeypatch.setattr(
        TermSums, "add", lambda self, *given: add(self, *given) or found.append(self.scores.copy())
    )
    for jump in (0.9, 1.1):
        prices = PRICES[:301].copy()
        prices.iloc[200:300, 0], prices.iloc[300, 0] = np.nan, jump * prices.iloc[:200, 0].dropna().iloc[-1]
        options = {"cost": 5e-4, "train": 290, "covariance": WORLD.covariance, "response": "learned"}
        lt.study(prices, FAST[:301], **options)
    np.testing.assert_array_equal(found[len(found) // 2 - 1], found[-1])
