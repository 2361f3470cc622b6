"""From twenty years of S&P 500 prices to a threshold, and then to an out-of-sample verdict.

The prices ship with the package `arch`. Usage: python examples/sp500.py [DIRECTORY]
"""

import subprocess
import sys
from pathlib import Path

from arch.data import sp500

import lintrade as lt

COST = 5e-4  # 5 bp, one-way

prices = sp500.load()["Adj Close"]
signal, returns = lt.ema_signal(prices, half_life=10), lt.forward_returns(prices)
fit = lt.calibrate(signal, returns)
predictor = fit.predictor(signal)

print(
    f"S&P 500, {prices.index[0]:%Y-%m-%d} to {prices.index[-1]:%Y-%m-%d}; 10-day moving average; 5 bp one-way"
)
print(f"{fit.model}, slope {fit.slope:.3f} (t = {fit.slope_t:.1f})\n")
print("In-sample: fitted and traded on the same days, in summed simple returns")
print(f"{'rule':<12}{'threshold':>11}{'promised':>10}{'net P&L':>9}{'flips':>7}")
for name, threshold in {
    "exact": lt.solve(fit.model, COST).threshold,
    "closed form": lt.analytic.continuous_threshold(fit.model, COST),
    "naive": lt.analytic.naive_threshold(fit.model, COST),
}.items():
    promised = lt.evaluate(fit.model, threshold, COST).pnl_rate * fit.rows
    result = lt.backtest(predictor, returns, threshold, cost=COST)
    print(f"{name:<12}{threshold:>11.3e}{promised:>10.2f}{result.net:>9.2f}{result.flips:>7}")

directory = Path(sys.argv[1] if len(sys.argv) > 1 else "build/demo")
directory.mkdir(parents=True, exist_ok=True)
prices.to_csv(directory / "sp500.csv")
command = [
    "lintrade",
    "run",
    str(directory / "sp500.csv"),
    "--cost",
    "5bp",
    "--report",
    str(directory / "report.html"),
]
print(f"\nOut-of-sample: {' '.join(command)}\n", flush=True)
sys.exit(subprocess.run([sys.executable, "-m", *command], check=False).returncode)
