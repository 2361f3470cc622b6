import copy
import pickle
import tracemalloc

import numpy as np
import pytest
from support import market, planted

import lintrade as lt

MODEL = lt.OU(0.2, 0.5)
RULES = {
    "zero": 0,
    "number": 0.75,
    "solution": lt.solve(MODEL, 1),
    "schedule": np.arange(700) % 5 / 4,
    "horizon": lt.solve_horizon(MODEL, 1, 700, terminal="close"),
    "band": lt.solve_band(MODEL, 1, lt.PowerRisk(0.3)),
    "own risk": lt.solve_band(MODEL, 1, lambda x: x**4, max_position=0.6),
}
SIGNAL = market(np.random.default_rng(1), 700, 0.02)[0]


@pytest.mark.parametrize("caps", [None, (0.25, 0.5)])
@pytest.mark.parametrize("name", RULES)
def test_ticks_give_the_backtests_positions_across_a_pickle(name, caps):
    trader = lt.Trader(RULES[name], caps)
    positions = list(map(trader.update, SIGNAL[:300]))
    for twin in (pickle.loads(pickle.dumps(trader)), copy.copy(trader), trader):
        found = positions + list(map(twin.update, SIGNAL[300:]))
        assert found == lt.backtest(SIGNAL, None, RULES[name], cost=0, max_position=caps).positions.tolist()


def test_a_calibrated_trader_takes_the_raw_signal():
    signal, returns = planted(0, 2000, -0.002)
    fit = lt.calibrate(signal + 5, returns)
    solution = lt.solve(fit.model, 1e-3)
    expected = lt.backtest(fit.predictor(signal + 5), None, solution, cost=0).positions
    assert list(map(lt.Trader(solution, calibration=fit).update, signal + 5)) == expected.tolist()


def test_a_new_rule_keeps_the_position_and_a_bad_one_changes_nothing():
    trader = lt.Trader(1, max_position=3)
    trader.update(-1)
    trader.set_rule(2)
    with pytest.raises(ValueError, match="rule"):
        trader.set_rule([1, -1], max_position=9)
    assert [trader.position, trader.update(1.5), trader.update(2)] == [-3, -3, 3]
    trader.set_rule(2, max_position=2.5)
    assert trader.update(0) == 2.5
    trader.set_rule(RULES["band"])
    assert trader.update(0) == RULES["band"].bounds(0)[1]


def test_bad_ticks_leave_the_trader_as_it_was():
    schedule = np.array([1.0, 5.0])
    trader = lt.Trader(schedule, position=-1)
    schedule[:] = 0
    with pytest.raises(ValueError, match="infinite"):
        trader.update(np.inf)
    with pytest.raises(TypeError):
        trader.update("1")
    assert [trader.update(1), trader.update(-2)] == [1, 1]
    with pytest.raises(ValueError, match="ends after 2 steps"):
        trader.update(0)


@pytest.mark.parametrize("name", ["number", "band"])
def test_update_allocates_nothing(name):
    update, ticks = lt.Trader(RULES[name]).update, iter(SIGNAL.tolist())
    tracemalloc.start()
    for p in ticks:
        update(p)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak <= 64
