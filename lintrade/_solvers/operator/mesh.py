"""Continuous piecewise polynomials on Chebyshev-Lobatto nodes, with adaptive refinement."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebval, chebvander
from numpy.typing import NDArray

from lintrade._base.checks import ArrayFunction, Floats
from lintrade._kernels import elements

DEGREE = elements.ELEMENT_NODES - 1
MOST_ELEMENTS = 160

Result = TypeVar("Result")

_ANGLES = np.pi * np.arange(DEGREE + 1) / DEGREE
_SHARES = (1 - np.cos(_ANGLES)) / 2
# This matrix takes the values at an element's nodes to its last two Chebyshev coefficients.
_LAST_TERMS = np.cos(np.outer([DEGREE - 1, DEGREE], _ANGLES)) * np.r_[1, np.full(DEGREE - 1, 2), 1] / DEGREE
# Clenshaw-Curtis weights on [0, 1]
_WEIGHTS = np.linalg.solve(
    np.cos(np.outer(np.arange(DEGREE + 1), _ANGLES)),
    [0 if k % 2 else 1 / (1 - k * k) for k in range(DEGREE + 1)],
)

# This one takes them to their slopes, for an element of width 1.
_SLOPES = 2 * chebval(2 * _SHARES - 1, chebder(np.linalg.inv(chebvander(2 * _SHARES - 1, DEGREE)))).T


class Mesh:
    """Polynomial elements between consecutive `edges`. Neighbouring elements share a node."""

    def __init__(self, edges: Floats) -> None:
        self.edges = edges
        self.low, self.high = float(edges[0]), float(edges[-1])
        self.nodes: Floats = np.append(edges[:-1, None] + np.outer(np.diff(edges), _SHARES[:-1]), edges[-1])

    @classmethod
    def graded(cls, knots: Sequence[float], sizes: Sequence[float]) -> Mesh:
        """Return a mesh whose elements start at about each knot's size, and double in width away from it."""
        edges = [knots[0]]
        for (low, high), (low_size, high_size) in zip(pairwise(knots), pairwise(sizes), strict=True):
            left, right = [low], [high]
            up, down = max(1.5 * low_size, 1e-12 * abs(low)), max(1.5 * high_size, 1e-12 * abs(high))
            while right[-1] - left[-1] > 1.5 * min(up, down):
                if up < down:
                    left.append(left[-1] + up)
                    up = left[-1] - low
                else:
                    right.append(right[-1] - down)
                    down = high - right[-1]
            edges += left[1:] + right[::-1]
        return cls(np.array(edges))

    def split(self, which: NDArray[np.bool_] | slice = slice(None)) -> Mesh:
        return Mesh(np.union1d(self.edges, (self.edges[:-1][which] + self.edges[1:][which]) / 2))

    def stretched(self, low: float, high: float) -> Mesh:
        edges = high - (self.high - self.edges) * ((high - low) / (self.high - self.low))
        return Mesh(np.append(low, edges[1:]))

    def by_element(self, values: Floats) -> Floats:
        """Return nodal values in the shape (elements, nodes of an element, functions)."""
        index = DEGREE * np.arange(len(self.edges) - 1)[:, None] + np.arange(DEGREE + 1)
        local: Floats = values.reshape(len(values), -1)[index]
        return local

    def integrals(self, values: Floats) -> Floats:
        """Return each function's integral over each element, in the shape (elements, functions)."""
        integrals: Floats = np.diff(self.edges)[:, None] * (_WEIGHTS @ self.by_element(values))
        return integrals

    def slopes(self, values: Floats) -> Floats:
        """Return one function's slope at the nodes. Where two elements meet, it is the later one's."""
        local = self.by_element(values)[..., 0] @ _SLOPES.T / np.diff(self.edges)[:, None]
        return np.append(local[:, :-1], local[-1, -1])

    def interpolate(self, values: Floats, x: Floats) -> Floats:
        """Evaluate the piecewise polynomial at x; it is constant beyond the ends."""
        flat = elements.interpolate(self.nodes, np.ascontiguousarray(values), np.ravel(x))
        return flat.reshape(x.shape)

    def error_ratio(self, values: Floats, relative: float, absolute: Any = 0.0, blur: float = 0.0) -> Floats:
        """Return each element's estimated error over its tolerance; above 1, the element needs splitting.

        An element narrower than `blur` counts for less, since one step averages over that width.
        """
        local = self.by_element(values)
        tolerance = relative * abs(local).max(axis=1) + absolute + 1e-300
        ratio = (abs(_LAST_TERMS @ local).max(axis=1) / tolerance).max(axis=1)
        return np.asarray(ratio / np.maximum(blur / np.diff(self.edges), 1))


def refine(
    mesh: Mesh, solve: Callable[[Mesh], tuple[Result, Floats]], most: int = MOST_ELEMENTS
) -> tuple[Mesh, Result, float]:
    """Split elements until `solve`, which returns a result and the error ratios, meets its tolerance.

    Returns the mesh, its result and the worst error ratio left, which exceeds 1 if refining had to stop.
    """
    while True:
        result, error_ratio = solve(mesh)
        width = np.diff(mesh.edges)
        room = width > 1e-12 * np.maximum(abs(mesh.edges[1:]), abs(mesh.edges[:-1])) + 1e-15 * width.sum()
        # The worst first: their error pollutes their neighbours', which may need nothing themselves.
        rough = room & (error_ratio > max(1, 1e-3 * error_ratio[room].max(initial=0)))
        if not rough.any() or len(width) + rough.sum() > most:
            return mesh, result, float(error_ratio.max())
        mesh = mesh.split(rough)


def approximate(
    function: ArrayFunction,
    mesh: Mesh,
    error_ratio: Callable[[Mesh, Floats], Floats],
    what: str,
    most: int = MOST_ELEMENTS,
) -> tuple[Mesh, Floats]:
    """Return a mesh that resolves `function`, and its values there. Each node is evaluated once."""
    nodes, values = mesh.nodes, function(mesh.nodes)

    def sample(finer: Mesh) -> tuple[Floats, Floats]:
        nonlocal nodes, values
        index = np.minimum(np.searchsorted(nodes, finer.nodes), len(nodes) - 1)
        new = nodes[index] != finer.nodes
        nodes, values = finer.nodes, values[index]
        if new.any():
            values[new] = function(nodes[new])
        return values, error_ratio(finer, values)

    mesh, found, left = refine(mesh, sample, most)
    require_resolved(left, what)
    return mesh, found


def require_resolved(error_ratio: float, what: str) -> None:
    """Raise if the error exceeds 1000 tolerances: the tolerances leave three digits to spare."""
    if not error_ratio < 1e3:
        raise RuntimeError(f"{what} did not converge: the model, or a function given with it, is too rough")
