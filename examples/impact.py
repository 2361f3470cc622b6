"""Draws the optimal trade under impact. Usage: python impact.py [FOLDER]"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import lintrade as lt

policy = lt.solve_impact(lt.OU(0.1, 0.2**0.5), 2.0, lt.Impact(2.0), risk=lt.PowerRisk(0.3))
figure = Figure(figsize=(7, 3.8), layout="constrained")
lt.plot.trades(policy, ax=figure.subplots())
figure.savefig(Path(sys.argv[1] if len(sys.argv) > 1 else ".") / "impact.png", dpi=110)
