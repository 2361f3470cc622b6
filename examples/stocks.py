"""A study of 20 large US stocks from 1990 to 2022: is there a trend or a reversal that survives costs?

The prices ship with the package `skfolio`. They are survivors, chosen for being large at the end, so owning
them looks better than it was; the book is kept neutral to leave that out as far as it can. It ends with the
last day's orders for an account of 100,000.

Usage: python examples/stocks.py [DIRECTORY]
"""

import subprocess
import sys
from pathlib import Path

from skfolio.datasets import load_sp500_dataset

directory = Path(sys.argv[1] if len(sys.argv) > 1 else "build/demo")
directory.mkdir(parents=True, exist_ok=True)
prices = load_sp500_dataset()
prices.to_csv(directory / "stocks.csv")
(directory / "positions.csv").write_text("Symbol,Quantity\nAAPL,50\nKO,-100\n")
for left_by_an_earlier_demo in ("demo.toml", "demo.sqlite"):
    (directory / left_by_an_earlier_demo).unlink(missing_ok=True)

print(f"20 US stocks that survived to 2022, which flatters any long position. The files are in {directory}.")
for command in (
    "study stocks.csv --cost 5bp --neutral --report report.html",
    "init stocks.csv --cost 5bp --neutral --output demo.toml",
    f"orders demo.toml --held positions.csv --as-of {prices.index[-1]:%Y-%m-%d}",
):
    print(f"\n$ lintrade {command}", flush=True)
    if status := subprocess.run(
        [sys.executable, "-m", "lintrade", *command.split()], cwd=directory
    ).returncode:
        sys.exit(status)
