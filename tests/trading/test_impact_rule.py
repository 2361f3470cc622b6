import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support import market

import lintrade as lt

MODEL, IMPACT = lt.OU(0.1, 0.2**0.5), lt.Impact(2)


@pytest.fixture(scope="module", params=[{"risk": lt.PowerRisk(0.3)}, {"max_position": (1, 2)}])
def policy(request):
    return lt.solve_impact(MODEL, 2, IMPACT, **request.param)


def test_the_backtest_the_twin_and_the_trader_agree(policy, tmp_path):
    rng = np.random.default_rng(0)
    p, returns = lt.simulate(MODEL, 70_000, rng=rng), rng.normal(size=70_000)
    p[rng.random(len(p)) < 0.03], returns[::50], p[5:7] = np.nan, np.nan, (40, -40)
    run = lt.backtest(p, returns, policy, cost=2, impact=IMPACT)
    head = p[:5000].tolist(), returns[:5000].tolist()
    twin = lt.reference.impact_backtest(
        *head, policy.table.tolist(), 2.0, 2.0, 1.5, *policy.max_position or ()
    )
    np.testing.assert_allclose([run.positions[:5000], run.pnl[:5000]], [twin.positions, twin.pnl], atol=1e-8)
    assert run.net == pytest.approx(run.pnl.sum())
    assert run.net == lt.backtest(p, returns, policy, cost=2, impact=IMPACT, record=False).net
    trader = lt.Trader(policy)
    first = [trader.update(x) for x in p[:100]]
    lt.save(trader, tmp_path / "trader.json")
    for copy in (lt.load(tmp_path / "trader.json"), pickle.loads(pickle.dumps(trader))):
        assert first + [copy.update(x) for x in p[100:].tolist()] == run.positions.tolist()


def test_it_holds_within_its_bounds_and_trades_part_of_the_way_from_outside(policy):
    low, high = policy.bounds(0.3)
    assert policy.step(0.3, (low + high) / 2) == (low + high) / 2
    assert -1 < policy.step(1.0, -1.0) < policy.bounds(1.0)[0]


def test_any_rule_is_charged_by_step_and_by_column():
    rng = np.random.default_rng(1)
    signal, returns = (
        np.column_stack(pair) for pair in zip(market(rng, 300, 0.05), market(rng, 300, 0.05), strict=False)
    )
    band = lt.solve_band(MODEL, 1, lt.PowerRisk(0.3))
    for rule in (0.3, band, lt.solve_impact(MODEL, 1, IMPACT, max_position=1)):
        for coefficient in (0.5, rng.random((1, 2)), rng.random((300, 2))):
            free = lt.backtest(signal, returns, rule, cost=0.1, position=0.5)
            run = lt.backtest(
                signal, returns, rule, cost=0.1, position=0.5, impact=lt.Impact(coefficient, 1.7)
            )
            charges = coefficient * abs(np.diff(free.positions, axis=0, prepend=0.5)) ** 1.7
            np.testing.assert_allclose(run.pnl, free.pnl - charges, atol=1e-12)
            assert run.impact_costs == pytest.approx(charges.sum(axis=0))
            assert run.costs == pytest.approx(free.costs + run.impact_costs)
            assert free.impact_costs is None


@pytest.mark.parametrize("steps", [1, 63, 513, 66_000])
@pytest.mark.parametrize("record", [True, False])
def test_bands_and_policies_keep_the_same_accounts(form, policy, steps, record):
    rng = np.random.default_rng(steps)
    signal, returns, cost, eta = np.column_stack([*market(rng, steps, 0.05), rng.random((steps, 2))]).T
    returns[0] = -1.0
    options = {"cost": cost, "position": 0.5, "impact": lt.Impact(eta, 1.7)}
    for rule in (policy, lt.solve_band(MODEL, 1, lt.PowerRisk(0.3, 3), method="symmetric")):
        held = lt.backtest(signal, returns, rule, **options).positions
        run = lt.backtest(signal, returns, rule, record=record, **options)
        traded, sides = abs(np.diff(held, prepend=0.5)), np.sign(np.append(0.5, held[held != 0]))
        assert (run.gross, run.turnover) == pytest.approx((np.nansum(held * returns), traded.sum()))
        assert run.impact_costs == pytest.approx(eta @ traded**1.7)
        assert run.costs == pytest.approx(cost @ traded + run.impact_costs)
        assert run.flips == np.count_nonzero(np.diff(sides))
        assert (run.missing_signals, run.missing_returns) == (np.isnan(signal).sum(), np.isnan(returns).sum())
        assert run.penalty == (rule.risk and pytest.approx(rule.risk(held[~np.isnan(returns)]).sum()))


def test_the_square_root_law_matches_its_tables_by_label():
    volume = pd.DataFrame({"a": [4.0, 16.0], "b": [100.0, 25.0]})
    impact = lt.Impact.square_root(pd.Series({"b": 0.5, "a": 2.0}), volume, scale=2)
    assert impact.coefficient.to_dict("list") == {"a": [2, 1], "b": [0.1, 0.2]}


@pytest.mark.parametrize("exponent", [1.2, 1.5, 2, 3])
@pytest.mark.parametrize("neutral", [None, True])
def test_rebalance_finds_the_optimum(exponent, neutral):
    rng = np.random.default_rng(2)
    covariance = lt.FactorCovariance(rng.normal(size=(6, 2)), rng.uniform(0.5, 1, 6))
    forecast, old, eta = 3 * rng.normal(size=6), rng.normal(size=6), rng.uniform(0.1, 2, 6)

    def loss(x, size):
        return x @ covariance.matrix() @ x - forecast @ x + 0.3 * size.sum() + eta @ size**exponent

    def new(parts):
        return old + parts[:6] - parts[6:]

    best = optimize.minimize(
        lambda parts: loss(new(parts), parts[:6] + parts[6:]),
        np.full(12, 0.1),
        method="SLSQP",
        bounds=[(0, None)] * 12,
        constraints=[{"type": "eq", "fun": lambda parts: new(parts).sum()}] * bool(neutral),
        tol=1e-13,
    )
    found = lt.rebalance(
        forecast, old, cost=0.3, covariance=covariance, neutral=neutral, impact=lt.Impact(eta, exponent)
    )
    assert loss(found, abs(found - old)) <= best.fun + 1e-8
    assert found == pytest.approx(new(best.x), abs=1e-4)
