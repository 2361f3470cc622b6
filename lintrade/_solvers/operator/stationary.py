"""Long-run averages, from the operator on the whole line."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from lintrade._base.checks import ArrayFunction, Floats
from lintrade._models.laws import Law, LinearLaw
from lintrade._models.noise import NormalNoise
from lintrade._solvers.operator.channel import HalfChannel
from lintrade._solvers.operator.mesh import Mesh, approximate, refine, require_resolved
from lintrade._solvers.operator.transition import both_sides, folded, generator, solve_linear

_TOLERANCE = 1e-8
_ASYMPTOTIC = 1e7  # scales
_FAR = 1e3  # scales of reach, from which the whole line is too long to solve afresh for every edge


def reach(law: Law) -> float:
    """Return a size beyond which the stationary law adds nothing, even to the mean of |p|."""
    if law.reach is None:
        law.reach = 12 * law.scale if _is_gaussian(law) else _find_reach(law)
    return law.reach


def _is_gaussian(law: Law) -> bool:
    return isinstance(law, LinearLaw) and isinstance(law.noise, NormalNoise)


def _find_reach(law: Law) -> float:
    if law.reversion is None:
        raise ValueError("this predictor does not revert to zero, so it has no long-run averages")
    end, growth, last = 8 * law.scale, 2.0, math.nan
    while end < 1e26 * law.scale:
        mean = _average(law, law.scale, np.asarray, growth * end, _TOLERANCE)[0]
        if abs(mean - last) <= 1e-9 * mean:
            return end
        end, growth, last = growth * end, min(growth**2, 256.0), mean
    raise ValueError("this predictor's tails are too heavy for it to have a finite long-run mean size")


def half_line(law: Law, knot: float, end: float) -> Mesh:
    """Return a mesh on [0, end] that is fine around a knot and around zero."""
    if not 0 < knot < end:
        return Mesh.graded([0.0, end], [law.scale, math.inf])
    return Mesh.graded([0.0, knot, end], [law.scale, law.spread_at(knot), math.inf])


def mean_beyond(law: Law, edge: float, function: ArrayFunction, accuracy: float = _TOLERANCE) -> Floats:
    """Return E[function(|p|); |p| >= edge] under the stationary law, for each column of `function`."""
    if edge >= 2 * reach(law):
        return np.zeros(np.shape(function(np.array([edge])))[1:])
    return _average(law, edge, function, edge + reach(law), accuracy)


def has_heavy_tails(law: Law) -> bool:
    """Say whether this is an OU predictor whose stationary density is known however far out."""
    return isinstance(law, LinearLaw) and law.epsilon < 1 and reach(law) > _FAR * law.scale


def means_beyond(law: Law) -> Callable[[float, ArrayFunction, float], Floats]:
    """Return `mean_beyond` for many edges. Under heavy tails they share one stationary density."""
    if not (isinstance(law, LinearLaw) and has_heavy_tails(law)):
        return partial(mean_beyond, law)
    density = _density(law)

    def mean(edge: float, function: ArrayFunction, accuracy: float) -> Floats:
        def error_ratio(mesh: Mesh, values: Floats) -> Floats:
            allowed = accuracy * abs(mesh.integrals(values)).sum(axis=0)
            return mesh.error_ratio(values, 0.0, allowed) * np.diff(mesh.edges)

        mesh, values = approximate(
            lambda p: function(p) * density(p)[:, np.newaxis],
            Mesh.graded(
                [edge, edge + min(max(reach(law), 1e5 * edge), 1e12 * law.scale)],
                [law.scale + edge / 8, math.inf],
            ),
            error_ratio,
            "the long-run average",
        )
        return np.asarray(2 * mesh.integrals(values).sum(axis=0))

    return mean


def _density(law: LinearLaw) -> ArrayFunction:
    """Return the stationary density on p >= 0.

    With p' = a p + noise, the tail S(y) = Pr(p > y) is E[S((y - noise) / a)]. So it is the chance that the
    predictor which grows by 1 / a from y ends up below zero. Very far out, the density goes as the noise's.
    """
    cut = min(reach(law), _ASYMPTOTIC * law.scale)
    growing = LinearLaw(1 - 1 / (1 - law.epsilon), law.beta / (1 - law.epsilon), law.noise)

    def solve(mesh: Mesh) -> tuple[Floats, Floats]:
        tail = HalfChannel(growing, np.zeros_like, mesh).reversal
        # The far end is cut off, and the chances there are too small to have any digits.
        error_ratio = mesh.error_ratio(tail, 1e-9, 1e-13 / (1 + mesh.edges[:-1, np.newaxis] / law.scale))
        return tail, error_ratio * (mesh.edges[:-1] < cut)

    mesh, tail, left = refine(half_line(law, 0.0, 64 * cut), solve)
    require_resolved(left, "the stationary law")
    values = -mesh.slopes(tail)

    def density(p: Floats) -> Floats:
        noise = law.density(np.zeros(1), np.zeros(1), np.append(cut, np.maximum(p, cut))[np.newaxis])[0]
        return np.asarray(
            mesh.interpolate(values, np.minimum(p, cut)) * (noise[1:] / noise[0] if noise[0] else 1)
        )

    return density


def _average(law: Law, edge: float, function: ArrayFunction, end: float, accuracy: float) -> Floats:
    # The mean m of a reward r is the constant for which (I - K) u + m = r has a solution. This reward
    # jumps at the edge; one step later it is continuous, and has the same mean.
    def solve(mesh: Mesh) -> tuple[Floats, Floats]:
        p, outer = mesh.nodes, Mesh(mesh.edges[mesh.edges >= edge])
        values = np.reshape(function(outer.nodes), (len(outer.nodes), -1))
        onto_outer = folded(law, p, outer, 1)
        matrix = np.zeros((len(p), len(p)))
        matrix[:, -len(outer.nodes) :] = onto_outer
        if edge > 0:
            inner = Mesh(mesh.edges[mesh.edges <= edge])
            matrix[:, : len(inner.nodes)] += np.add(*both_sides(law, p, inner))
        matrix = generator(matrix, 0.0)
        matrix[:, 0] = 1.0  # u(0) = 0 leaves its column to m
        sizes = np.append(law.reversion or 1.0, 1 + p[1:] / law.scale)
        solution = solve_linear(matrix, onto_outer @ values, sizes)
        means = solution[0].copy()
        solution[0] = 0.0
        # An element's error is weighted by its stationary probability, which solves the transposed system.
        visits = abs(solve_linear(matrix.T, np.eye(1, len(p))[0]))
        moves = np.minimum(abs(np.append(matrix[1, 1], matrix.diagonal()[1:])), 1)
        tolerance = accuracy * (abs(means) + 1e-5 * abs(values[outer.nodes <= edge + law.scale]).max(axis=0))
        error_ratio = mesh.error_ratio(solution, 0.0, tolerance) * mesh.by_element(visits * moves).sum(
            axis=(1, 2)
        )
        count = len(outer.edges) - 1
        error_ratio[-count:] += (
            outer.error_ratio(values, 0.0, tolerance) * mesh.by_element(visits).sum(axis=(1, 2))[-count:]
        )
        history.append((means, tolerance))
        return means, error_ratio

    history: list[tuple[Floats, Floats]] = []
    mesh = half_line(law, edge, end)
    _, means, left = refine(mesh, solve, len(mesh.edges) + 40)
    if len(history) > 2:  # at kinks the estimate is far too high, and the last changes are a better guide
        left = min(left, max(float((abs(means - old) / (bar + 1e-300)).max()) for old, bar in history[-3:]))
    require_resolved(left, "the long-run average")
    return means


class IntegratedGain:
    """The paper's p∞(p) = Σ E[f(p_t) | p_0 = p], summed over all t >= 0, for an odd source f."""

    def __init__(self, law: Law, source: ArrayFunction) -> None:
        self.law, self.source = law, source
        self._solve(4 * reach(law))

    def _solve(self, end: float) -> None:
        law = self.law

        def solve(mesh: Mesh) -> tuple[Floats, Floats]:
            p = mesh.nodes
            near, mirror = both_sides(law, p, mesh)
            near[:, -1] += law.above(p, end)
            mirror[:, -1] += law.below(p, -end)
            matrix = generator(near, mirror.sum(axis=1)) + mirror
            matrix[0] = np.eye(1, len(p))
            values = solve_linear(matrix, self.source(p), 1 + p / law.scale)
            error_ratio = mesh.error_ratio(values, 1e-11) / np.maximum(mesh.edges[:-1] / (8 * law.scale), 1)
            error_ratio[-1] = 0.0
            return values, error_ratio

        mesh, values, left = refine(half_line(law, 0.0, end), solve)
        require_resolved(left, "the integrated predictability")
        self._table: tuple[Mesh, Floats] = mesh, values

    def __call__(self, p: Floats) -> Floats:
        if (needed := 2 * float(abs(p).max())) > self._table[0].high:
            self._solve(8 * needed)
        mesh, values = self._table
        return np.sign(p) * mesh.interpolate(values, abs(p))
