"""The paper's figures, with the exact solution beside the closed form, and the other plots.

Usage: python examples/paper_figures.py [DIRECTORY] [STEPS PER MONTE CARLO POINT]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import lintrade as lt

directory = Path(sys.argv[1] if len(sys.argv) > 1 else "build/figures")
steps = int(float(sys.argv[2])) if len(sys.argv) > 2 else 10**9
directory.mkdir(parents=True, exist_ok=True)
search = {"steps": steps, "rng": np.random.default_rng(0), "workers": -1}

figure = Figure(figsize=(12, 3.7), layout="constrained")
left, middle, right = figure.subplots(1, 3)
lt.plot.regimes(epsilon=1e-3, ax=left).set_title("Three regimes (ε = 0.001, Γ = 1)")
lt.plot.simulation_comparison(np.linspace(2e-5, 1.2e-4, 6), ax=middle, **search).set_title("β up to 0.00012")
lt.plot.simulation_comparison(np.linspace(3e-4, 3e-3, 7), ax=right, **search).set_title("β up to 0.003")
figure.savefig(directory / "paper.png", dpi=110)

model = lt.OU(epsilon=0.1, beta=0.1)
solution = lt.solve(model, cost=1.0)
figure = Figure(figsize=(12, 3.7), layout="constrained")
left, middle, right = figure.subplots(1, 3)
lt.plot.path(lt.simulate(model, 250, rng=3), solution, ax=left).set_title("A path and its flips")
lt.plot.pnl_curve(model, cost=1.0, ax=middle).set_title("P&L against threshold")
lt.plot.gain(solution, ax=right).set_title("The gain from one more unit")
figure.savefig(directory / "threshold.png", dpi=110)

figure = Figure(figsize=(6.5, 4), layout="constrained")
lt.plot.band(lt.solve_band(lt.OU(0.1, 0.2**0.5), cost=4.0, risk=lt.PowerRisk(0.3)), ax=figure.subplots())
figure.savefig(directory / "band.png", dpi=110)
print(f"Wrote paper.png, threshold.png and band.png to {directory}")
