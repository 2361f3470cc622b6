"""A Numba loop that drives a lintrade.Trader, of any rule."""

import numba
import numpy as np

import lintrade as lt


@numba.njit
def replay(update, state, signal):
    positions = np.empty(len(signal))
    for t in range(len(signal)):
        positions[t] = update(state, signal[t])
    return positions


model = lt.OU(0.1, 0.1)
band = lt.solve_band(model, cost=1.0, risk=lt.PowerRisk(0.3))
signal, trader = lt.simulate(model, 10_000, rng=0), lt.Trader(band)
positions = replay(*trader.ctypes, signal)
print("same as the backtest:", np.array_equal(positions, lt.backtest(signal, rule=band, cost=1.0).positions))
print("the trader has moved:", trader.position == positions[-1] != 0)
