"""A user's program. `make lint` has mypy check the types that it sees, and the tests run it."""

from typing import assert_type

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import lintrade as lt

Floats = NDArray[np.float64]


def with_arrays(prices: Floats) -> float:
    signal, returns = lt.ema_signal(prices, 5), lt.forward_returns(prices)
    fit = assert_type(lt.calibrate(signal, returns), lt.Calibration)
    rule = lt.solve(fit.model, cost=1e-4)
    assert_type(lt.evaluate(fit.model, rule.threshold, 1e-4).pnl_rate, float)
    assert_type(lt.simulate(fit.model, 10), Floats)
    run = lt.backtest(fit.predictor(signal), returns, rule, cost=1e-4)
    assert_type((run.net, run.flips, run.sharpe(), run.positions), tuple[float, int, float, Floats])
    assert_type((rule.gain(0.1), rule.gain(signal)), tuple[float, Floats])
    assert_type(lt.backtest(lt.simulate(fit.model, 9, paths=2), rule=rule, cost=1e-4).net, Floats)
    assert_type(lt.walk_forward(signal, pd.Series(returns), 1e-4, train=200).net, float)
    assert_type(lt.sweep(signal, returns, cost=1e-4).best, float)
    test = lt.walk_forward(signal, returns, 1e-4, train=200)
    assert_type((test.edge, test.pnl, test.baselines["sign"].net), tuple[bool, Floats, float])
    return test.net


def with_a_series(prices: "pd.Series[float]") -> float:
    signal, returns = lt.ema_signal(prices, 5), lt.forward_returns(prices)
    assert_type(lt.backtest(signal, returns, 0.001, cost=1e-4).pnl, "pd.Series[float]")
    test = lt.walk_forward(signal, returns, 1e-4, train=200)
    assert_type(test.positions, "pd.Series[float]")
    return assert_type(test.net, float)


def with_a_frame(prices: pd.DataFrame) -> float:
    signal, returns = lt.ema_signal(prices, 5), lt.forward_returns(prices)
    assert_type(lt.backtest(signal, returns, 0.001, cost=1e-4).net, "pd.Series[float]")
    assert_type(lt.walk_forward(signal["a"], returns["a"], 1e-4, train=200).net, float)
    return assert_type(lt.walk_forward(signal, returns, 1e-4, train=200)["a"].net, float)
