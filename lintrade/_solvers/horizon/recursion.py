"""Bellman's backward pass over a finite horizon."""

from __future__ import annotations

import bisect
import math
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from lintrade._base import checks
from lintrade._base.checks import ArrayFunction, Floats
from lintrade._models.laws import LinearLaw
from lintrade._solvers import stages
from lintrade._solvers.operator.stationary import IntegratedGain
from lintrade._solvers.problem import Problem, check_odd_increasing
from lintrade._solvers.stages import Stage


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
        """Maps a run's start to the step where its stages converged: all between the two are equal."""
        self.finest = stages.finest_step([run.problem for run in runs])
        self.last_finest = self.finest if linear else None  # a grid cannot follow a caller's kinks
        if cost:
            self.thresholds[-1] = last
            self._go_back(stages.make_stage(self.last_gain, last, runs[-1].problem, cost, self.last_finest))
        self.thresholds.flags.writeable = False
        self._saved_steps = sorted(self.saved)

    def _go_back(self, stage: Stage) -> None:
        t = self.steps - 1
        self.saved[t] = stage
        for run in reversed(self.runs):
            for progress in stages.run(stage, run.problem, self.cost, self.finest, t - run.start):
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
        return stages.recurse(self.saved[later], run.problem, self.cost, self.finest, np.empty(later - t))

    def gain_at(self, t: int) -> ArrayFunction:
        if t == self.steps - 1:
            return self.last_gain
        problem = self.run_at(t).problem
        return stages.gain_before(self.stage_at(t + 1), problem) if self.cost else problem.source


def runs_of(model: Any, expected_return: Any, steps: int) -> list[Run]:
    """Split the horizon into runs of steps that share a model and an expected return."""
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
    """Return the terminal gain, its threshold, and whether that gain is linear in p."""
    law = problem.law
    gain: ArrayFunction
    if callable(terminal):
        check_odd_increasing("terminal", terminal, law.scale)
        gain = partial(checks.call, "terminal", terminal)
        probes = law.scale * 2.0 ** np.arange(-30.0, 60)
        reached = checks.call("terminal", terminal, probes, finite=False) >= cost
        ceiling = float(probes[reached.argmax()]), True
        if not reached.any():
            return gain, math.inf, False
    elif checks.choice("terminal", terminal, ("hold", "close")) == "close":
        gain, ceiling = problem.source, problem.ceiling(cost)
        if problem.expected_return is None:
            return gain, cost, True
    elif isinstance(law, LinearLaw) and problem.expected_return is None:
        return partial(_linear_gain, law.epsilon), cost * law.epsilon, True
    else:
        gain, ceiling = IntegratedGain(law, problem.source), problem.ceiling(cost)
    return gain, stages.crossing(gain, cost, law.scale, *ceiling) if cost else 0.0, False


def _linear_gain(epsilon: float, p: Floats) -> Floats:
    return p / epsilon
