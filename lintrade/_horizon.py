"""The optimal thresholds when trading stops at a known step: the paper's Proposition 1."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lintrade import _checks, _stages
from lintrade._checks import ArrayFunction, Floats
from lintrade._horizon_value import future_trading
from lintrade._labels import align, elementwise
from lintrade._laws import LinearLaw
from lintrade._models import Model
from lintrade._operator.stationary import IntegratedGain
from lintrade._problem import Problem, check_odd_increasing
from lintrade._results import describe
from lintrade._stages import Stage


class Run(NamedTuple):
    """The steps start, ..., stop - 1, which share one problem."""

    start: int
    stop: int
    problem: Problem


class Recursion:
    """The backward pass. It keeps a few stages, and recomputes the others from the nearest later one."""

    def __init__(self, runs: list[Run], cost: float, terminal: Any) -> None:
        self.runs, self.cost, self.steps = runs, cost, runs[-1].stop
        self.last_gain, last, linear = _terminal(runs[-1].problem, cost, terminal)
        self.thresholds = np.zeros(self.steps)
        self.saved: dict[int, Stage] = {}
        self.settled_from: dict[int, int] = {}
        """For a run's start, the step from which back to that start every stage is the same."""
        self.finest = _stages.finest_step([run.problem for run in runs])
        self.last_finest = self.finest if linear else None  # a grid cannot follow a caller's kinks
        if cost:
            self.thresholds[-1] = last
            self._go_back(_stages.make_stage(self.last_gain, last, runs[-1].problem, cost, self.last_finest))
        self.thresholds.flags.writeable = False
        self._saved_steps = sorted(self.saved)

    def _go_back(self, stage: Stage) -> None:
        t = self.steps - 1
        self.saved[t] = stage
        for run in reversed(self.runs):
            for progress in _stages.run(stage, run.problem, self.cost, self.finest, t - run.start):
                stage, count = progress.stage, len(progress.thresholds)
                self.thresholds[t - count : t] = progress.thresholds[::-1]
                t -= count
                self.saved[t] = stage
            if t > run.start:
                self.settled_from[run.start] = t
                self.thresholds[run.start : t] = stage.threshold
                t = run.start
                self.saved[t] = stage

    def run_at(self, t: int) -> Run:
        return self.runs[bisect.bisect_right(self.runs, t, key=lambda run: run.start) - 1]

    def stage_at(self, t: int) -> Stage:
        later = self._saved_steps[bisect.bisect_left(self._saved_steps, t)]
        run = self.run_at(t)
        if later == t or later == self.settled_from.get(run.start):
            return self.saved[later]
        return _stages.recurse(self.saved[later], run.problem, self.cost, self.finest, np.empty(later - t))

    def gain_at(self, t: int) -> ArrayFunction:
        if t == self.steps - 1:
            return self.last_gain
        problem = self.run_at(t).problem
        return _stages.gain_before(self.stage_at(t + 1), problem) if self.cost else problem.source


@dataclass(frozen=True, repr=False, eq=False)
class HorizonSolution:
    """One threshold for each step up to a horizon; a rule for `backtest` and `Trader`.

    Attributes
    ----------
    thresholds : array
        For t = 0, ..., steps - 1; infinite where no trade can pay any more.
    cost, model, terminal, expected_return
        As given to `solve_horizon`.
    """

    thresholds: Floats
    cost: float
    model: Model | tuple[Model, ...]
    terminal: str | ArrayFunction = "hold"
    expected_return: Any = None

    @property
    def steps(self) -> int:
        """The number of decisions."""
        return len(self.thresholds)

    def gain(self, t: int, p: ArrayLike) -> Any:
        """``g(t, p)``: what holding one more unit from step `t` is worth."""
        return elementwise("p", p, self._recursion.gain_at(self._step(t)))

    def value(self, t: int, position: ArrayLike, p: ArrayLike, *, max_position: Any = 1.0) -> Any:
        """``V_t(π, p)``: the expected net P&L from step `t` on, arriving with `position` and seeing `p`.

        `max_position` is one size or (short, long) sizes. Each call makes a backward pass over the whole
        range of the predictor, so pass arrays rather than looping.
        """
        t, (short, long), recursion = self._step(t), _checks.caps(max_position), self._recursion
        (x, held), labels = align(p=p, position=position)
        if labels.columns is not None:  # beside a DataFrame, one dimension is time
            x, held = (values[:, None] if values.ndim == 1 else values for values in (x, held))
        x, held = np.broadcast_arrays(_checks.finite_floats("p", x), held)
        _checks.refuse(
            "position", held, lambda v: ~((v >= -short) & (v <= long)), f"lie in [{-short}, {long}]"
        )
        if not x.size:
            return np.empty(x.shape)
        points = x.ravel()
        gain = recursion.gain_at(t)(points)
        later = future_trading(recursion, t, abs(points)) * (short + long) / 2
        if short != long:
            later += future_trading(recursion, t, points, holding=True) * (long - short) / 2
        clipped = np.clip(gain, -self.cost, self.cost)
        now = np.where(gain > 0, long, -short) * (gain - clipped) + clipped * held.ravel()
        result = (now + later).reshape(x.shape)
        return labels.over_time(result) if x.ndim else float(result)

    def _step(self, t: int) -> int:
        if (step := _checks.count("t", t, -self.steps)) >= self.steps:
            raise ValueError(f"t must be below steps = {self.steps}, not {t}")
        return step % self.steps

    @cached_property
    def _recursion(self) -> Recursion:
        return Recursion(_runs(self.model, self.expected_return, self.steps), self.cost, self.terminal)

    def __repr__(self) -> str:
        first, last = self.thresholds[[0, -1]]
        return f"{describe(self, 'steps', 'cost')[:-1]}, thresholds from {first:.6g} to {last:.6g})"


def solve_horizon(
    model: Model | Sequence[Model],
    cost: float,
    steps: int,
    *,
    terminal: str | ArrayFunction = "hold",
    expected_return: ArrayFunction | Sequence[ArrayFunction | None] | None = None,
) -> HorizonSolution:
    """The optimal thresholds for a fixed number of steps, by Bellman's backward recursion.

    Far from the horizon they converge to the threshold of `solve`; from there on nothing is recomputed.

    Parameters
    ----------
    model : OU, MarkovPredictor, or one for each step
        ``model[t]`` takes the predictor from step t to t + 1; the last holds after the horizon.
    cost : float
        One-way, per unit traded.
    steps : int
    terminal : {"hold", "close"} or callable
        What a unit held at the last step earns from then on. ``"hold"`` keeps it for ever, which earns
        the paper's ``p∞(p)``. With ``"close"`` it earns that step's return and nothing after. A callable
        gives the gain itself, an odd and increasing function of p.
    expected_return : callable, or one for each step, optional
        As for `solve`.

    Examples
    --------
    >>> lt.solve_horizon(lt.OU(0.1, 0.1), cost=1.0, steps=4).thresholds.round(4)
    array([0.2066, 0.1966, 0.1747, 0.1   ])
    """
    cost, steps = _checks.non_negative("cost", cost), _checks.count("steps", steps, 1)
    models, sources = _frozen(model), _frozen(expected_return)
    recursion = Recursion(_runs(models, sources, steps), cost, terminal)
    solution = HorizonSolution(recursion.thresholds, cost, models, terminal, sources)
    solution.__dict__["_recursion"] = recursion
    return solution


def _frozen(value: Any) -> Any:
    return tuple(value) if isinstance(value, (Sequence, np.ndarray)) and not isinstance(value, str) else value


def _runs(model: Any, expected_return: Any, steps: int) -> list[Run]:
    varying = {
        name: value
        for name, value in (("model", model), ("expected_return", expected_return))
        if isinstance(value, tuple)
    }
    if not varying:
        return [Run(0, steps, Problem(model, expected_return))]
    for name, values in varying.items():
        if len(values) != steps:
            raise ValueError(f"{name} has {len(values)} entries and steps is {steps}: give one for each step")
    pairs = zip(
        varying.get("model", (model,) * steps),
        varying.get("expected_return", (expected_return,) * steps),
        strict=True,
    )
    runs, start = [], 0
    for pair, group in groupby(pairs):
        runs.append(Run(start, start := start + sum(1 for _ in group), Problem(*pair, lasting=False)))
    return runs


def _terminal(problem: Problem, cost: float, terminal: Any) -> tuple[ArrayFunction, float, bool]:
    """The last gain, its threshold, and whether that gain is a straight line."""
    law = problem.law
    gain: ArrayFunction
    if callable(terminal):
        check_odd_increasing("terminal", terminal, law.scale)
        gain = partial(_checks.call, "terminal", terminal)
        probes = law.scale * 2.0 ** np.arange(-30.0, 60)
        reached = _checks.call("terminal", terminal, probes, finite=False) >= cost
        ceiling = float(probes[reached.argmax()]), True
        if not reached.any():
            return gain, math.inf, False
    elif _checks.choice("terminal", terminal, ("hold", "close")) == "close":
        gain, ceiling = problem.source, problem.ceiling(cost)
        if problem.expected_return is None:
            return gain, cost, True
    elif isinstance(law, LinearLaw) and problem.expected_return is None:
        return partial(_linear_gain, law.epsilon), cost * law.epsilon, True
    else:
        gain, ceiling = IntegratedGain(law, problem.source), problem.ceiling(cost)
    return gain, _stages.crossing(gain, cost, law.scale, *ceiling) if cost else 0.0, False


def _linear_gain(epsilon: float, p: Floats) -> Floats:
    return p / epsilon
