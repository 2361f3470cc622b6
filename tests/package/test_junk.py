"""Whatever is passed for any one argument, the answer is a result or an error of a kind that says so."""

import numpy as np
import pytest
from support import planted

import lintrade as lt

MODEL, RISK = lt.OU(0.1, 0.1), lt.PowerRisk(0.3)
SIGNAL, RETURNS = planted(0, 300, 0.005)
JUNK = [
    None, "x", b"x", 1j, True, -1, 0, 0.5, 5e-324, 1e-300, 1e300, np.nan, -np.inf, [], [[]], [None],
    {}, (1, 2), object(), len, np.zeros((0, 3)), np.zeros((300, 0)), np.ones((2, 2, 2)), np.full(300, np.nan),
    np.full(300, 1e308), np.array(["2020-01-01"], "M8[D]"), np.zeros(3, "f8,f8"), 10**400, MODEL,
]  # fmt: skip
DATA = {"signal": SIGNAL, "returns": RETURNS}
CALLS = [
    (lambda **given: lt.solve(lt.OU(**given), 1).pnl_rate, {"epsilon": 0.1, "beta": 0.1, "noise": None}),
    (lambda **given: lt.solve(**given).gain(0.1), {"model": MODEL, "cost": 1, "expected_return": None}),
    (lt.evaluate, {"model": MODEL, "threshold": 0.2, "cost": 1}),
    (lt.exit_statistics, {"model": MODEL, "threshold": 0.2}),
    (lt.solve_horizon, {"model": MODEL, "cost": 1, "steps": 5, "terminal": "hold"}),
    (lt.solve_band, {"model": MODEL, "cost": 1, "risk": RISK, "max_position": None}),
    (
        lt.simulate,
        {"model": MODEL, "steps": 300, "paths": None, "start": None, "innovations": None, "out": None},
    ),
    (lt.backtest, DATA | {"rule": 0.5, "cost": 0.1, "max_position": None}),
    (lt.backtest, DATA | {"rule": lt.solve_band(MODEL, 1, RISK), "cost": 0.1, "max_position": None}),
    (lt.sweep, DATA | {"thresholds": None, "cost": 0.1, "max_position": 1}),
    (lt.ema_signal, {"prices": 10 + SIGNAL, "half_life": 5, "kind": "log"}),
    (lt.calibrate, DATA),
    (lt.Factors.from_var, {"transition": [[0.5]], "covariance": [[1]], "loadings": [1]}),
    (lt.FactorCovariance, {"loadings": np.ones((300, 2)), "specific": 1}),
    (
        lt.rebalance,
        {
            "forecast": [1, -1],
            "positions": 0,
            "cost": 0.1,
            "covariance": np.eye(2),
            "risk_aversion": 1,
            "bounds": None,
            "neutral": None,
            "holding_cost": None,
        },
    ),
    (lt.walk_forward, DATA | {"cost": 1e-3, "train": 200, "refit": 50, "max_position": None}),
    (
        lambda signal, **given: lt.Trader(**given).update(signal),
        {"rule": 1, "max_position": 1, "signal": 2.0},
    ),
]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.filterwarnings("ignore:Conversion of an array with ndim > 0")  # older NumPy, before it refuses
@pytest.mark.parametrize(("function", "arguments"), CALLS)
def test_junk(function, arguments):
    function(**arguments)
    refused = 0
    for name in arguments:
        for value in JUNK:
            try:
                function(**arguments | {name: np.copy(value) if isinstance(value, np.ndarray) else value})
            except (ValueError, TypeError, OverflowError, RuntimeError):
                refused += 1
    assert refused > len(arguments) * len(JUNK) / 2
