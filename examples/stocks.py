"""A study of 20 large US stocks from 1990 to 2022: is there a trend or a reversal that survives costs?

The prices ship with the package `skfolio`. They are survivors, chosen for being large at the end, so owning
them looks better than it was; the book is kept neutral to leave that out as far as it can.

Usage: python examples/stocks.py [DIRECTORY]
"""

import subprocess
import sys
from pathlib import Path

from skfolio.datasets import load_sp500_dataset

directory = Path(sys.argv[1] if len(sys.argv) > 1 else "build/demo")
directory.mkdir(parents=True, exist_ok=True)
load_sp500_dataset().to_csv(directory / "stocks.csv")
command = [
    "lintrade",
    "study",
    str(directory / "stocks.csv"),
    "--cost",
    "5bp",
    "--neutral",
    "--report",
    str(directory / "report.html"),
]
print(
    f"20 US stocks that survived to 2022, which flatters any long position.\n$ {' '.join(command)}\n",
    flush=True,
)
sys.exit(subprocess.run([sys.executable, "-m", *command], check=False).returncode)
