"""Optimal trading with linear costs: when to trade a signal, what that earns, and whether the data agrees.

>>> model = lt.OU(epsilon=0.1, beta=0.1)
>>> solution = lt.solve(model, cost=1.0)
>>> p = lt.simulate(model, 1_000_000, rng=0)
>>> round(solution.pnl_rate, 2), round(lt.backtest(p, rule=solution, cost=1.0).net / len(p), 2)
(0.09, 0.09)
"""

import importlib
from typing import TYPE_CHECKING, Any

from lintrade import _kernels  # noqa: F401  (an unbuilt checkout must fail here, with its message)
from lintrade._version import __version__

if TYPE_CHECKING:
    from lintrade import analytic, plot, reference
    from lintrade._backtest import BacktestResult, backtest
    from lintrade._band.risk import ConvexRisk, PowerRisk
    from lintrade._band.solve import Band, solve_band
    from lintrade._evaluate import Evaluation, evaluate
    from lintrade._exits import ExitStatistics, exit_statistics
    from lintrade._files import read_prices
    from lintrade._horizon import HorizonSolution, solve_horizon
    from lintrade._models import OU, MarkovPredictor
    from lintrade._noise import JumpNoise
    from lintrade._research.calibrate import Calibration, calibrate
    from lintrade._research.signals import ema_signal, forward_returns
    from lintrade._research.walk_forward import WalkForwardResult, walk_forward
    from lintrade._search import SearchResult, search_threshold
    from lintrade._simulate import simulate
    from lintrade._solve import Solution, solve
    from lintrade._store import load, save
    from lintrade._sweep import SweepResult, sweep
    from lintrade._trader import Trader, get_include

# Each name is imported on first use, so that `import lintrade` costs a process only what it needs.
_HOMES = {
    "_backtest": ("BacktestResult", "backtest"),
    "_band.risk": ("ConvexRisk", "PowerRisk"),
    "_band.solve": ("Band", "solve_band"),
    "_evaluate": ("Evaluation", "evaluate"),
    "_exits": ("ExitStatistics", "exit_statistics"),
    "_files": ("read_prices",),
    "_horizon": ("HorizonSolution", "solve_horizon"),
    "_models": ("OU", "MarkovPredictor"),
    "_noise": ("JumpNoise",),
    "_research.calibrate": ("Calibration", "calibrate"),
    "_research.signals": ("ema_signal", "forward_returns"),
    "_research.walk_forward": ("WalkForwardResult", "walk_forward"),
    "_search": ("SearchResult", "search_threshold"),
    "_simulate": ("simulate",),
    "_solve": ("Solution", "solve"),
    "_store": ("load", "save"),
    "_sweep": ("SweepResult", "sweep"),
    "_trader": ("Trader", "get_include"),
}

__all__ = [
    "OU",
    "BacktestResult",
    "Band",
    "Calibration",
    "ConvexRisk",
    "Evaluation",
    "ExitStatistics",
    "HorizonSolution",
    "JumpNoise",
    "MarkovPredictor",
    "PowerRisk",
    "SearchResult",
    "Solution",
    "SweepResult",
    "Trader",
    "WalkForwardResult",
    "__version__",
    "analytic",
    "backtest",
    "calibrate",
    "ema_signal",
    "evaluate",
    "exit_statistics",
    "forward_returns",
    "get_include",
    "load",
    "plot",
    "read_prices",
    "reference",
    "save",
    "search_threshold",
    "simulate",
    "solve",
    "solve_band",
    "solve_horizon",
    "sweep",
    "walk_forward",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in ("analytic", "plot", "reference"):
            return importlib.import_module(f"lintrade.{name}")
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = value = getattr(importlib.import_module(f"lintrade.{home}"), name)
                return value
        raise AttributeError(f"module 'lintrade' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
