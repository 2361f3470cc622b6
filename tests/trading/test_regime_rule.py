"""Trading a rule with regimes, and correcting a trader's position."""

import pickle
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import lintrade as lt

MODEL = lt.OU(0.1, 0.1)
RULE = lt.solve_regimes(MODEL, [0.0, 1.0, np.inf], np.full((3, 3), 0.1) + 0.7 * np.eye(3))
SIGNAL = lt.simulate(MODEL, 500, rng=0)
STATES = np.random.default_rng(1).integers(0, 3, 500)
EXPECTED = lt.reference.backtest(SIGNAL, None, RULE.thresholds[STATES], np.array([0.0, 1.0, 0.0])[STATES])


def test_a_backtest_charges_each_states_cost_unless_given_another():
    result = lt.backtest(SIGNAL, rule=RULE, state=STATES)
    assert result.positions.tolist() == EXPECTED.positions
    assert result.costs == pytest.approx(EXPECTED.costs) != 0
    assert lt.backtest(SIGNAL, rule=RULE, state=STATES, cost=2).costs == 2 * result.turnover


def test_one_state_serves_every_column_and_labels_are_kept():
    days = pd.date_range("2020-01-01", periods=500)
    signal = pd.DataFrame({"a": SIGNAL, "b": -SIGNAL}, days)
    for state in (pd.Series(STATES, days), STATES, pd.DataFrame({"a": STATES, "b": STATES}, days)):
        positions = lt.backtest(signal, rule=RULE, state=state).positions
        assert positions.index.equals(days)
        assert positions.a.tolist() == (-positions.b).tolist() == EXPECTED.positions
    with pytest.raises(ValueError, match="state"):
        lt.backtest(signal, rule=RULE, state=pd.Series(STATES, days.shift(1)))


def test_a_missing_state_holds_and_the_position_still_earns():
    signal, states, trader = [1.0, -2.0, -1.0], [0, np.nan, 0], lt.Trader(RULE)
    result = lt.backtest(signal, rule=RULE, state=states)
    assert result.positions.tolist() == list(map(trader.update, signal, states)) == [1, 1, -1]
    assert (result.gross, result.missing_signals) == (0, 1)


@pytest.mark.parametrize("state", [-1, 3, 0.5, np.inf])
def test_an_unknown_state_is_refused(state):
    trader = lt.Trader(RULE)
    with pytest.raises(ValueError, match=r"from 0 to 2, but is .* at row 1"):
        lt.backtest([1.0, 1.0], rule=RULE, state=[0, state])
    with pytest.raises(ValueError, match="from 0 to 2"):
        trader.update(1.0, state)
    assert trader.position == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lt.backtest(SIGNAL, rule=RULE), "needs the state"),
        (lambda: lt.backtest(SIGNAL, rule=0.1, cost=1, state=STATES), "only a rule from solve_regimes"),
        (lambda: lt.backtest(SIGNAL, rule=0.1), "needs cost"),
        (lambda: lt.Trader(RULE).update(1.0), "needs the present state"),
        (lambda: lt.Trader(RULE).update(1.0, "wide"), "whole number"),
        (lambda: lt.Trader(0.1).update(1.0, 0), "only a rule from solve_regimes"),
    ],
)
def test_a_state_goes_with_a_rule_that_has_regimes(call, message):
    with pytest.raises(TypeError, match=message):
        call()


def test_the_rule_and_its_trader_can_be_saved_and_pickled(tmp_path):
    def saved(value):
        lt.save(value, tmp_path / "saved.json")
        return lt.load(tmp_path / "saved.json")

    for copy in (saved, lambda value: pickle.loads(pickle.dumps(value))):
        rule = copy(RULE)
        assert (rule.pnl_rate, rule.models) == (RULE.pnl_rate, RULE.models)
        trader = lt.Trader(rule)
        first = list(map(trader.update, SIGNAL[:250], STATES[:250]))
        assert first + list(map(copy(trader).update, SIGNAL[250:], STATES[250:])) == EXPECTED.positions


def test_from_numba():
    numba = pytest.importorskip("numba")

    @numba.njit
    def replay(update, address, signal, states):
        return [update(address, signal[t], states[t]) for t in range(len(signal))]

    trader = lt.Trader(RULE)
    assert replay(*trader.ctypes, SIGNAL, STATES) == EXPECTED.positions


@pytest.mark.skipif(shutil.which("cc") is None, reason="needs cc")
def test_from_c(tmp_path):
    (tmp_path / "main.c").write_text("""
#include <math.h>
#include <stdio.h>
#include "lintrade.h"
#define SHOW(x) printf("%g ", x)
int main(void) {
    const double thresholds[] = {0.1, 0.5};
    lt_trader t = lt_regimes_trader(thresholds, 2, -1.0, 2.0);
    SHOW(lt_update(&t, 9)); SHOW(lt_update_in_state(&t, 0.3, 1)); SHOW(lt_update_in_state(&t, 0.3, 0));
    SHOW(lt_update_in_state(&t, -9, 2)); SHOW(lt_update_in_state(&t, -9, -1));
    SHOW(lt_update_in_state(&t, -INFINITY, 0));
    SHOW(lt_set_position(&t, 0.5)); SHOW(lt_set_position(&t, NAN)); SHOW(lt_set_position(&t, -7));
    SHOW(lt_flatten(&t));
    return 0;
}""")
    subprocess.run(["cc", f"-I{lt.get_include()}", "main.c", "-o", "main"], cwd=tmp_path, check=True)
    out = subprocess.run([tmp_path / "main"], capture_output=True, text=True, check=True).stdout
    assert list(map(float, out.split())) == [0, 0, 2, 2, 2, 2, 0.5, 0.5, -1, 0]


@pytest.mark.parametrize(
    "make",
    [
        lambda: 0.3,
        lambda: lt.solve_band(MODEL, 1, lt.PowerRisk(0.3)),
        lambda: lt.solve_impact(MODEL, 1, lt.Impact(0.5), max_position=1),
    ],
)
def test_a_trader_goes_on_from_the_position_that_it_is_told(make):
    trader, signal = lt.Trader(rule := make(), 1), SIGNAL[:50] - SIGNAL[0]
    for tell, start in ((lambda: trader.set_position(0.25), 0.25), (trader.flatten, 0.0)):
        trader.update(-5.0)
        assert tell() == trader.position == start
        expected = lt.backtest(signal, rule=rule, cost=1, max_position=1, position=start).positions
        assert list(map(trader.update, signal)) == expected.tolist()


def test_a_told_position_is_cut_to_the_caps_and_keeps_a_schedules_step():
    trader = lt.Trader([1.0, 5.0], (1, 2))
    trader.update(0.0)
    assert trader.set_position(3) == 2
    with pytest.raises(ValueError, match="position must be finite"):
        trader.set_position(np.nan)
    assert trader.update(-2.0) == 2
