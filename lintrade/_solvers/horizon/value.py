"""The paper's h(t, p): what the trades after step t add to the value, per unit of cap.

With x(t, p) = g - clip(g), the gain in excess of the cost, h(t, ·) = E[h(t + 1, p') + |x(t + 1, p')|].
Unlike g, h is needed over the whole range of the predictor, so it is computed only when asked for.
"""

from __future__ import annotations

import math

import numpy as np

from lintrade._base.checks import ArrayFunction, Floats
from lintrade._kernels import bellman
from lintrade._models.laws import Law
from lintrade._solvers import stages
from lintrade._solvers.horizon.recursion import Recursion
from lintrade._solvers.operator.mesh import Mesh, approximate, refine, require_resolved
from lintrade._solvers.operator.stationary import half_line, reach
from lintrade._solvers.operator.transition import folded
from lintrade._solvers.stages import OnGrid, OnMesh, Stage

_TOLERANCE = 1e-10


def future_trading(recursion: Recursion, t: int, p: Floats, *, holding: bool = False) -> Floats:
    """Return h(t, p); with `holding`, the same sum of x rather than |x|, which unequal caps need."""
    last, cost, parity = recursion.steps - 1, recursion.cost, -1 if holding else 1
    if t == last:
        return np.zeros(len(p))
    end = float(abs(p).max()) + max(_range(run.problem.law, last - t) for run in recursion.runs)
    finest = recursion.finest

    def total(gain: ArrayFunction, later: OnGrid | OnMesh | None, step: int) -> OnGrid | OnMesh:
        law, threshold = recursion.run_at(step).problem.law, float(recursion.thresholds[step])

        def function(x: Floats) -> Floats:
            excess: Floats = np.maximum(gain(x) - cost, 0)
            return excess if later is None else excess + later.expect(law, x)

        step_size = recursion.last_finest if step == last else finest
        if step_size is not None and end <= 4 * stages.WIDEST_GRID * step_size:
            return _on_grid(function, threshold, end, step_size, parity)
        return _on_mesh(function, law, threshold, cost, end, parity)

    step, later = last, total(recursion.last_gain, None, last)
    stage: Stage | None = recursion.saved.get(last)
    while step > t + 1:
        run = recursion.run_at(step - 1)
        gain = run.problem.source if stage is None else stages.gain_before(stage, run.problem)
        repeats = step - max(run.start, t + 1)
        if repeats > 8 and (stage is None or step <= recursion.settled_from.get(run.start, -1)):
            later = _repeat(
                gain, later, run.problem.law, cost, float(recursion.thresholds[step - 1]), end, repeats
            )
            step -= repeats
            continue
        step -= 1
        later = total(gain, later, step)
        if stage is not None:
            stage = stages.recurse(stage, run.problem, cost, finest, np.empty(1))
    return later.expect(recursion.run_at(t).problem.law, p)


def _range(law: Law, steps: int) -> float:
    if law.reversion is not None:
        return reach(law)
    return 12 * math.sqrt(steps) * law.spread_at(0.0) + float(
        law.steps(np.zeros(1)).breaks.max()
    ) * law.spread_at(0.0)


def _on_grid(function: ArrayFunction, threshold: float, end: float, finest: float, parity: int) -> OnGrid:
    knot = min(threshold, end)
    nodes, weights = np.hstack([bellman.grid(0.0, knot, 1 / finest), bellman.grid(knot, end, 1 / finest)])
    values = function(nodes)
    return OnGrid(nodes, weights * values, end, float(values[-1]), parity)


def _error_ratio(mesh: Mesh, values: Floats, law: Law, threshold: float, cost: float) -> Floats:
    bulk = min(threshold, mesh.high) + 4 * law.scale
    floor = _TOLERANCE * max(abs(values[mesh.nodes <= bulk]).max(), 1e-2 * cost)
    error_ratio = mesh.error_ratio(values, _TOLERANCE, floor, law.spread_at(0.0))
    error_ratio[-1] = 0.0  # the last element's error comes from truncating the line
    error_ratio /= np.maximum(mesh.edges[:-1] / bulk, 1) ** 2
    return error_ratio


def _on_mesh(
    function: ArrayFunction, law: Law, threshold: float, cost: float, end: float, parity: int
) -> OnMesh:
    mesh, values = approximate(
        function,
        half_line(law, threshold, end),
        lambda m, v: _error_ratio(m, v, law, threshold, cost),
        "the value",
    )
    return OnMesh(mesh, values, float(values[-1]), parity)


def _repeat(
    gain: ArrayFunction,
    later: OnGrid | OnMesh,
    law: Law,
    cost: float,
    threshold: float,
    end: float,
    times: int,
) -> OnMesh:
    """Apply one step's affine map h ← x + K h many times, by repeated squaring."""

    def solve(mesh: Mesh) -> tuple[Floats, Floats]:
        matrix, excess = folded(law, mesh.nodes, mesh, later.parity), np.maximum(gain(mesh.nodes) - cost, 0)
        values = first = excess + later.expect(law, mesh.nodes)
        remaining = times - 1
        while remaining:
            if later.parity == 1:  # rows sum to 1; rounding in that would compound over the steps
                matrix[np.diag_indices_from(matrix)] += 1 - matrix.sum(axis=1)
            if remaining & 1:
                values = excess + matrix @ values
            matrix, excess, remaining = matrix @ matrix, excess + matrix @ excess, remaining >> 1
        return values, _error_ratio(mesh, np.column_stack([first, values]), law, threshold, cost)

    mesh, values, left = refine(half_line(law, threshold, end), solve)
    require_resolved(left, "the value")
    return OnMesh(mesh, values, float(values[-1]), later.parity)
