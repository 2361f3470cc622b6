"""The step from holdings to an order to a fill, and what a saved book holds."""

import pickle

import numpy as np
import pytest

from lintrade._models.costs import Costs, FeeCost, HoldingCost, ImpactCost
from lintrade._models.covariance import RiskModel
from lintrade._study.features.specs import SignalSpec
from lintrade._study.features.state import FeatureState
from lintrade._study.fill import trade
from lintrade._study.market.constraints import Constraints
from lintrade._study.market.instruments import Valuation
from lintrade._study.market.market import Market
from lintrade._study.order import OrderRule
from lintrade._study.rule.band import COSTS, widths_at
from lintrade._trading.ledger import Fills, settle, settle_sums
from lintrade._trading.optimiser import Terms


def test_independent_assets_follow_the_closed_form():
    rng = np.random.default_rng(0)
    forecast, growth = rng.normal(size=(200, 3)), rng.uniform(0.9, 1.1, (200, 3))
    forecast[rng.random(forecast.shape) < 0.1] = np.nan
    terms = Terms(forecast, buy=0.3, sell=0.1, high=0.8, growth=growth)
    held = np.array([0.5, -2.0, 0.0])
    fills = trade(OrderRule(terms, RiskModel.independent(3), aversion=0.5), held)
    for row, gain in enumerate(forecast):
        held = held * growth[row]
        after = np.where(np.isnan(gain), held, np.minimum(np.clip(held, gain - 0.3, gain + 0.1), 0.8))
        np.testing.assert_allclose(
            [fills.positions[row], fills.quantities[row]], [after, after - held], atol=1e-14
        )
        held = after
    assert 0.2 < (fills.quantities == 0).mean() < 0.8


def test_a_row_that_cannot_be_neutral_trades_only_to_its_caps():
    forecast = np.array([[np.nan, 1.0, 1.0], [1.0, 0.0, -1.0]])
    rule = OrderRule(Terms(forecast, low=-1.0, high=1.0), RiskModel.independent(3), 1.0, np.ones((1, 3)))
    fills = trade(rule, np.array([5.0, -3.0, 0.25]))
    np.testing.assert_allclose(fills.positions, [[5, -1, 0.25], [0.5, 0, -0.5]], atol=1e-12)
    np.testing.assert_allclose(fills.quantities[0], [0, 2, 0])


def test_the_ledger_charges_each_cost():
    fills = Fills(quantities=np.array([[4.0, -9.0]]), positions=np.array([[5.0, -2.0]]))
    costs = Costs(
        np.array([0.1, 0.2]),
        ImpactCost(np.array([1.0, 2.0]), 1.5),
        HoldingCost(np.full(2, 3.0), np.full(2, 7.0)),
    )
    ledger = settle(fills, np.array([[2.0, np.nan]]), costs)
    np.testing.assert_allclose(
        np.concatenate([ledger.gross, ledger.turnover, ledger.impact, ledger.trading_costs, ledger.costs]),
        [[10, 0], [4, 9], [8, 54], [8.4, 55.8], [43.4, 61.8]],
    )


@pytest.mark.parametrize(("rows", "assets"), [(1, 1), (1, 9), (7, 8), (29, 1), (29, 19)])
def test_the_layout_of_the_tables_changes_no_bit(rows, assets):
    rng = np.random.default_rng(0)
    tables = rng.normal(size=(rows, assets)), *rng.uniform(0.5, 1.5, (3, rows, assets))
    model = RiskModel(0.3 * rng.normal(size=(4, assets)), None, np.ones(assets), np.ones(assets))
    found = []
    for layout in (np.ascontiguousarray, np.asfortranarray, lambda x: x[::-1, ::-1].copy()[::-1, ::-1]):
        forecast, cost, growth, units = map(layout, tables)
        terms = Terms(forecast, cost, cost, growth=growth, units=units)
        found.append(trade(OrderRule(terms, model, aversion=0.5), np.ones(assets)))
    np.testing.assert_array_equal(found[1:], [found[0]] * 2)


def test_the_ledgers_sums_are_those_of_its_tables():
    rng = np.random.default_rng(0)
    quantities, positions, returns, slippage = rng.normal(size=(4, 37, 5))
    returns[rng.random(returns.shape) < 0.1] = np.nan
    fees, holding = FeeCost(*rng.random((6, 5))), HoldingCost(*rng.random((2, 5)))
    for costs in (
        Costs(np.array(0.1)),
        Costs(rng.random((37, 5)), ImpactCost(rng.random(5), 1.5), holding, fees),
    ):
        arguments = Fills(quantities, positions), returns, costs, slippage
        tables, sums, itemised = settle(*arguments), settle_sums(*arguments), settle_sums(*arguments, True)
        np.testing.assert_equal(itemised, sums._replace(entries=tables))
        scales = rng.random(37)
        for found, weights in (sums, 1.0), (itemised.scaled(scales), scales[:, None]):
            for ledger, axis in (found.by_row, 1), (found.by_asset, 0):
                for own, table in zip(ledger, tables, strict=True):
                    assert own is table is None or own == pytest.approx(
                        (table * weights).sum(axis), rel=1e-12
                    )


def test_the_widths_are_interpolated_in_logs():
    rng = np.random.default_rng(0)
    widths, costs = np.sort(rng.lognormal(size=len(COSTS))), np.geomspace(COSTS[0], COSTS[-1], 1203)
    expected = np.exp(np.interp(np.log(costs), np.log(COSTS), np.log(widths)))
    np.testing.assert_allclose(widths_at(costs[None], widths), [expected], rtol=1e-13)
    beyond = widths_at(np.array([[0, COSTS[0] / 8, 3 * COSTS[-1]]]), widths)
    np.testing.assert_allclose(beyond, [[0, widths[0] / 2, 3 * widths[-1]]], rtol=1e-13)


@pytest.mark.parametrize("learned", [False, True])
def test_advancing_a_copy_of_the_features_state_leaves_the_original_alone(learned):
    rng = np.random.default_rng(0)
    prices, signal = 100 * np.exp(0.01 * rng.normal(size=(200, 4)).cumsum(axis=0)), rng.normal(size=(200, 4))
    free, valuation = Constraints(np.full(4, -np.inf), np.full(4, np.inf)), Valuation(*np.ones((3, 200, 4)))
    market = Market(prices, {"s": signal}, Costs(np.zeros((200, 4))), free, valuation=valuation)
    state = FeatureState.initial(
        (SignalSpec("s", "given"),), 4, relative=True, delay=1, delist_after=10, learned=learned
    )
    state.advance(market.take(slice(150)))
    before, copy = pickle.dumps(state), state.copy()
    copy.restate(prices[149] * 1.01)
    copy.advance(market.take(slice(150, 200)))
    assert pickle.dumps(state) == before != pickle.dumps(copy)
    state.restate(prices[149] * 1.01)
    state.advance(market.take(slice(150, 200)))
    assert pickle.dumps(state) == pickle.dumps(copy)
