"""Solves, simulates, backtests, sweeps and trades with an installed lintrade, and checks that they agree."""

import sys
from pathlib import Path

import lintrade as lt

assert Path(lt.__file__).is_relative_to(sys.prefix), f"{lt.__file__} is not an installed copy"

model = lt.OU(epsilon=0.1, beta=0.1)
solution = lt.solve(model, cost=1.0)
signal = lt.simulate(model, 10**6, rng=0)
result = lt.backtest(signal, None, solution, cost=1.0)
swept = lt.sweep(signal, None, [solution.threshold], cost=1.0)
trader = lt.Trader(solution)

assert abs(solution.threshold - 0.2166945876) < 1e-9
assert abs(result.net / len(signal) / solution.pnl_rate - 1) < 0.02
assert swept.flips[0] == result.flips
assert [trader.update(p) for p in signal.tolist()] == result.positions.tolist()
print(f"threshold {solution.threshold:.10f}, net {result.net:.6f}, {result.flips} flips")
