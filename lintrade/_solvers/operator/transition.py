"""The matrix that takes a function's values on a mesh to its expectation one step later."""

from __future__ import annotations

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.parallel import check_stop
from lintrade._kernels import elements
from lintrade._models.laws import Law
from lintrade._solvers.operator.mesh import Mesh

_PANELS_AT_ONCE = 1 << 15
_ROWS_AT_ONCE = 2048


def transition(law: Law, points: Floats, mesh: Mesh, *, fine: bool = False) -> Floats:
    """Return K with ``K @ u = E[u(p'); p' within the mesh | p]`` at the points. `fine` halves the panels."""
    check_stop()
    shift, scale, breaks = law.steps(points)
    if fine:
        breaks = np.sort(np.hstack([breaks, (breaks[:, 1:] + breaks[:, :-1]) / 2]), axis=1)
    # With one row of breaks, the panels that no element cuts have the same densities from every point.
    whole = np.column_stack([breaks[0, :-1], breaks[0, 1:]])[: None if len(breaks) == 1 else 0]
    breaks = np.broadcast_to(breaks, (len(points), breaks.shape[1]))
    matrix = np.empty((len(points), len(mesh.nodes)))
    rows = max(_PANELS_AT_ONCE // (breaks.shape[1] + len(mesh.edges)), 1)
    for at in range(0, len(points), rows):
        p, move, size = (np.ascontiguousarray(values[at : at + rows]) for values in (points, shift, scale))
        owners, ends = elements.cut_panels(p, move, size, breaks[at : at + rows], mesh.edges)
        own = np.flatnonzero(owners[:, 2] < 0) if len(whole) else np.arange(len(owners))
        owners[own, 2], row = (
            len(whole) + np.arange(len(own)),
            np.append(np.zeros(len(whole), int), owners[own, 0]),
        )
        z = elements.quadrature_points(np.concatenate([whole, ends[own]]))
        densities = np.ascontiguousarray(law.density(p[row], move[row], z)) if len(z) else z
        matrix[at : at + rows] = elements.accumulate(p, move, size, owners, ends, densities, mesh.nodes)
    return matrix


def both_sides(law: Law, points: Floats, mesh: Mesh, *, fine: bool = False) -> tuple[Floats, Floats]:
    """Return the transitions onto a mesh on p >= 0, and onto its mirror image."""
    matrix = transition(law, np.concatenate([points, -points]), mesh, fine=fine)
    return matrix[: len(points)], matrix[len(points) :]


def folded(law: Law, points: Floats, mesh: Mesh, parity: int) -> Floats:
    """Return the transition of an even (1) or odd (-1) function that is constant beyond the mesh."""
    near, mirror = both_sides(law, points, mesh)
    matrix = near + parity * mirror
    matrix[:, -1] += law.above(points, mesh.high) + parity * law.below(points, -mesh.high)
    return matrix


def expectation(law: Law, points: Floats, mesh: Mesh, values: Floats, parity: int, beyond: float) -> Floats:
    """Return E[u(p') | p] for an even or odd u that has `values` on the mesh and is `beyond` past it."""
    out = beyond * (law.above(points, mesh.high) + parity * law.below(points, -mesh.high))
    for at in range(0, len(points), _ROWS_AT_ONCE):
        near, mirror = both_sides(law, points[at : at + _ROWS_AT_ONCE], mesh)
        out[at : at + _ROWS_AT_ONCE] += near @ values + parity * (mirror @ values)
    return out


def generator(matrix: Floats, leaving: Floats | float) -> Floats:
    """Return I - K, given the probability of leaving the mesh.

    The diagonal is the sum of everything else, not 1 - K[i, i]: where a step is a millionth of an
    element, that difference would have no digits left.
    """
    result = -matrix
    np.fill_diagonal(result, 0.0)
    np.fill_diagonal(result, leaving - result.sum(axis=1))
    return result


def solve_linear(matrix: Floats, sides: Floats, sizes: Floats | None = None) -> Floats:
    """Solve a linear system with its rows equilibrated, and its unknowns scaled by `sizes`."""
    if sizes is not None:
        return (solve_linear(matrix * sizes, sides).T * sizes).T
    scale = abs(matrix).max(axis=1)
    try:
        solution = np.linalg.solve(matrix / scale[:, None], (sides.T / scale).T)
    except np.linalg.LinAlgError:
        solution = np.full(sides.shape, np.nan)
    if not np.isfinite(solution).all():
        raise RuntimeError(
            "the transition operator is singular: the predictor can stay in the channel for ever"
        )
    return np.asarray(solution, np.float64)
