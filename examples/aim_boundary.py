"""The exact no-trade region for a fast and a slow factor, beside the aim's.

Usage: python examples/aim_boundary.py [DIRECTORY]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import lintrade as lt

factors, cost = [lt.OU(0.5, 0.3), lt.OU(0.02, 0.02)], 1.0
aim = lt.solve_factors(lt.Factors(factors), cost)

# g = p + E[clip(g')], by iteration on a grid
fast, slow = grids = [np.linspace(-5, 5, 301) * one.std for one in factors]
steps = [
    np.exp(-0.5 * ((x - (1 - one.epsilon) * x[:, None]) / one.beta) ** 2)
    for x, one in zip(grids, factors, strict=True)
]
steps = [step / step.sum(axis=1, keepdims=True) for step in steps]
gain = p = fast[:, None] + slow
for _ in range(300):
    gain = p + steps[0] @ np.clip(gain, -cost, cost) @ steps[1].T

figure = Figure(figsize=(6.5, 4.2), layout="constrained")
ax = figure.subplots()
ax.contourf(slow, fast, gain, [-cost, cost], colors="#0b5394", alpha=0.25)
ax.fill([], [], color="#0b5394", alpha=0.25, label="exact: hold")
for side in (1, -1):
    line = (side * aim.threshold - aim.weights[1] * slow) / aim.weights[0]
    ax.plot(slow, line, "--", color="#d55e00", label="the aim's thresholds" if side > 0 else None)
angle = np.linspace(0, 2 * np.pi)
ax.plot(
    2 * factors[1].std * np.cos(angle),
    2 * factors[0].std * np.sin(angle),
    ":",
    color="#777777",
    label="two standard deviations",
)
ax.text(0.27, 0.5, "go long", ha="center")
ax.text(-0.27, -0.5, "go short", ha="center")
ax.set(xlim=(-0.35, 0.35), ylim=(-1.3, 1.3), xlabel="slow factor (ε = 0.02)", ylabel="fast factor (ε = 0.5)")
ax.legend(loc="upper right", fontsize="small", edgecolor="none")
directory = Path(sys.argv[1] if len(sys.argv) > 1 else "build/figures")
directory.mkdir(parents=True, exist_ok=True)
figure.savefig(directory / "aim.png", dpi=110)
