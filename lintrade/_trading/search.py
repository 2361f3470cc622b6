"""The paper's Monte Carlo search for the threshold."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lintrade._base import checks
from lintrade._base.checks import ArrayFunction, Floats
from lintrade._base.display import describe
from lintrade._base.parallel import make_pool, worker
from lintrade._base.progress import track
from lintrade._base.public import Record, public
from lintrade._kernels import staircase
from lintrade._models.predictors import Model
from lintrade._solvers.problem import Problem
from lintrade._trading.simulate import stream_path
from lintrade._trading.sweep import RunningTotals

if TYPE_CHECKING:
    from concurrent.futures import Executor

_PER_OCTAVE = 64
_FLIPS_PER_REPLICA = 50
_CLEAR_FALL = 8  # standard errors by which the window's ends must lie below its middle
_CLEAR_PEAK = 12  # standard errors of P&L; under a lower peak the jackknife's error is too small


@public
@dataclass(frozen=True, repr=False, eq=False)
class SearchResult(Record):
    """The best threshold on simulated paths; a rule for `backtest` and `Trader`.

    Attributes
    ----------
    threshold : float
    stderr : float
        Its standard error, by jackknife over the replicas.
    flips : int
        Reversals at that threshold, over all replicas.
    thresholds, pnl_rates, pnl_stderrs : array
        The grid that was tried, with the net P&L per step at each point and its standard error.
    """

    threshold: float
    stderr: float
    flips: int
    thresholds: Floats
    pnl_rates: Floats
    pnl_stderrs: Floats

    def __repr__(self) -> str:
        return describe(self, "threshold", "stderr", "flips")


def search_threshold(
    model: Model,
    cost: float,
    steps: int = 10**7,
    *,
    rng: Any = None,
    replicas: int = 32,
    expected_return: ArrayFunction | None = None,
    progress: bool = False,
    workers: int = 1,
    executor: Executor | None = None,
) -> SearchResult:
    """Find the threshold by backtesting on simulated paths, using none of the theory.

    The paper simulates again for each finer grid. A sweep costs the same for any number of thresholds,
    so one pass here covers all the grids, about 1% apart. The refinement then narrows a window on the
    best of them, and takes the top of a polynomial through that window. Memory does not grow with `steps`.

    Parameters
    ----------
    model : OU or MarkovPredictor
    cost : float
        One-way, per unit traded.
    steps : int
        Simulated steps, shared out over the replicas.
    rng : seed or numpy.random.Generator, optional
    replicas : int
        Independent paths; their disagreement gives the standard error.
    expected_return : callable, optional
        As for `solve`.
    progress : bool
        Show a progress bar; needs the ``progress`` extra.
    workers, executor
        As for `simulate`; the result does not depend on them.

    Warns
    -----
    RuntimeWarning
        If there were too few flips to conclude.

    Examples
    --------
    >>> found = lt.search_threshold(lt.OU(0.1, 0.1), cost=1.0, steps=10**6, rng=0)
    >>> abs(found.threshold - 0.21669) < 3 * found.stderr < 0.01
    True
    """
    problem, cost = Problem(model, expected_return), checks.non_negative("cost", cost)
    replicas, pool = checks.count("replicas", replicas, 4), make_pool(workers, executor)
    steps = checks.count("steps", steps, replicas)
    grid = _grid(problem, cost)
    seeds = np.random.default_rng(rng).integers(0, 2**64, (replicas, 4), np.uint64)
    tasks = (
        (model, expected_return, cost, grid, steps // replicas + (i < steps % replicas), seed)
        for i, seed in enumerate(seeds)
    )
    net, flips = np.stack(list(track(pool.map(_replica, tasks), replicas, "replicas", progress)), axis=1)
    rates = net * (replicas / steps)
    mean, flips = rates.mean(axis=0), flips.sum(axis=0)
    threshold, stderr = (0.0, 0.0) if cost == 0 else _refine(grid, rates, flips)
    seen = int(np.interp(threshold, grid, flips))
    errors, best = rates.std(axis=0, ddof=1) / math.sqrt(replicas), mean.argmax()
    if (
        seen < _FLIPS_PER_REPLICA * replicas
        or math.isinf(stderr)
        or not mean[best] > _CLEAR_PEAK * errors[best]
    ):
        warnings.warn(
            f"too few flips to conclude: {seen} at the best threshold, where the estimate and its standard "
            f"error need at least {_FLIPS_PER_REPLICA * replicas} and a P&L well above its noise; "
            "use more steps",
            RuntimeWarning,
            stacklevel=2,
        )
    return SearchResult(
        threshold=threshold, stderr=stderr, flips=seen, thresholds=grid, pnl_rates=mean, pnl_stderrs=errors
    )


def _grid(problem: Problem, cost: float) -> Floats:
    """Return geometric thresholds, from far below a step and the cost to beyond where f covers the cost."""
    step = problem.law.spread_at(0.0)
    ceiling = problem.ceiling(cost)[0] if cost else step
    low, high = min(step, ceiling) / 16, min(4 * ceiling, 256 * problem.law.scale)
    return low * 2.0 ** (np.arange(math.ceil(_PER_OCTAVE * math.log2(high / low)) + 1) / _PER_OCTAVE)


def _replica(model: Model, expected_return: Any, cost: float, grid: Floats, steps: int, seed: Any) -> Floats:
    problem, state = Problem(model, expected_return), staircase.Sweep(staircase.Ladder(grid))
    for piece in stream_path(problem.law, np.random.default_rng(seed), steps):
        if not state.feed(piece, problem.source(piece), worker.stop):
            raise ValueError("the simulated path overflowed")
    totals = RunningTotals(grid.shape, (1.0, 1.0))
    totals.add(state.totals(1.0, 1.0))
    return np.array([totals.gross - cost * totals.turnover, totals.flips])


def _refine(grid: Floats, rates: Floats, flips: Floats) -> tuple[float, float]:
    """Return the peak of a quartic fitted around the best threshold, and its jackknife standard error."""
    x, mean, replicas = np.log(grid), rates.mean(axis=0), len(rates)
    best = int(mean.argmax())
    if not (mean[best] > 0 and flips[best]):
        return float(grid[best]), math.inf
    # The window is as wide as a quartic can follow: narrower with more data, and under a sharp peak.
    good = x[mean >= 0.5 * mean[best]]
    reach = min(1.2 * flips[best] ** (-1 / 9), max(1.5 * min(x[best] - good[0], good[-1] - x[best]), 0.05))
    centre = float(x[best])
    leave_one_out = (replicas * mean - rates) / (replicas - 1)
    fine = np.linspace(-1, 1, 201)
    for attempt in range(8):
        window = abs(x - centre) <= reach
        curves = np.polynomial.polynomial.polyfit(
            (x[window] - centre) / reach, np.vstack([mean, leave_one_out])[:, window].T, 4
        )
        heights = np.polynomial.polynomial.polyval(fine, curves)
        top = np.clip(heights.argmax(axis=1), 1, len(fine) - 2)
        left, middle, right = (heights[np.arange(len(top)), top + k] for k in (-1, 0, 1))
        with np.errstate(divide="ignore", invalid="ignore"):
            offset = np.clip(np.nan_to_num((right - left) / (2 * (2 * middle - left - right))), -1, 1)
        peaks = centre + reach * (fine[top] + offset * (fine[1] - fine[0]))
        centre = float(np.clip(peaks[0], x[0], x[-1]))
        # A top that is flat within the noise says little about where it is: look wider.
        fall = heights[:, len(fine) // 2] - (heights[:, 0] + heights[:, -1]) / 2
        clear = fall[0] > _CLEAR_FALL * math.sqrt(replicas - 1) * fall[1:].std()
        if clear and abs(fine[top[0]]) < 0.05:
            break
        if not clear and 0 < attempt < 6:
            reach = min(1.3 * reach, 1.2)
    threshold = math.exp(centre)
    if not clear or top[0] in (1, len(fine) - 2) or not x[0] < centre < x[-1]:
        return threshold, math.inf
    return threshold, threshold * math.sqrt(replicas - 1) * float(peaks[1:].std())
