"""A band's two edges as monotone cubics, in the layout that include/lintrade.h reads."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._base.public import Record

_BUCKETS = 8192
_MOST_PIECES = 200_000
# Fractions of a piece: a cubic interpolates at the first four, and its error peaks near the other three.
_SHARES = np.array([0.0, 0.25, 0.75, 1.0, 0.095, 0.5, 0.905])
_END_SLOPES = np.array([[-19, 24, -8, 3], [-3, 8, -24, 19]]) / 3
# The edges rise with |p| for p >= 0 and fall for p < 0.
_DIRECTION = np.array([[1.0], [-1.0]])


class EdgeTable(NamedTuple):
    knots: Floats
    coefficients: Floats
    first_piece: NDArray[np.int32]
    buckets_per_unit: float

    def pieces(self) -> dict[str, Any]:
        """Return the arguments of `from_pieces` that rebuild this table."""
        return {
            "knots": self.knots,
            "coefficients": self.coefficients,
            "buckets_per_unit": self.buckets_per_unit,
        }

    @classmethod
    def from_pieces(cls, knots: Floats, coefficients: Floats, buckets_per_unit: float) -> EdgeTable:
        valid = knots.ndim == 1 and len(knots) and knots[0] == 0 and (np.diff(knots) > 0).all()
        if not (valid and coefficients.shape == (len(knots), 2, 4, 2) and np.isfinite(coefficients).all()):
            raise ValueError("the table of a band is damaged")
        # By the lookup's own rounding, a piece that starts in an earlier bucket lies before any |p| here.
        starts = np.minimum(knots * buckets_per_unit, _BUCKETS).astype(np.int64)
        first_piece = np.maximum(np.searchsorted(starts, np.arange(_BUCKETS + 3)) - 1, 0).astype(np.int32)
        arrays = np.ascontiguousarray(knots), np.ascontiguousarray(coefficients), first_piece
        for array in arrays:
            array.flags.writeable = False
        return cls(*arrays, buckets_per_unit)


class Tabled(Record):
    """The base of rules whose `_table`, an `EdgeTable` or None, is pickled as plain arrays."""

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        return state | {"_table": state["_table"] and state["_table"].pieces()}

    def _rebuild(self) -> None:
        pieces = vars(self)["_table"]
        vars(self)["_table"] = pieces and EdgeTable.from_pieces(**pieces)


def straight_band(scale: float, half_width: float) -> EdgeTable:
    """Return the band from ``scale * (p - half_width)`` to ``scale * (p + half_width)``."""
    coefficients = np.zeros((1, 2, 4, 2))
    coefficients[0, :, 0] = -scale * half_width, scale * half_width
    coefficients[0, :, 1] = scale * _DIRECTION
    return EdgeTable.from_pieces(np.zeros(1), coefficients, 1.0)


def tabulate(edges: Callable[[Floats], Floats], knots: Floats, bulk: float, size: float) -> EdgeTable:
    """Split the pieces between `knots` until they follow `edges` to 1e-7 of the position scale `size`.

    `edges` gives (lower, upper) on a last axis. Lookups are fastest for |p| < `bulk`. Beyond the last
    knot the edges go on straight and parallel.
    """
    left, right = knots[:-1], knots[1:]
    kept: list[tuple[Floats, Floats, Floats]] = []
    while len(left):
        x = left[:, None] + np.outer(right - left, _SHARES)
        x[:, 3] = right
        values = edges(np.stack([x, -x], axis=-1)) * _DIRECTION  # [piece, share, side, edge]
        slopes = np.einsum("ks,psij->kpij", _END_SLOPES, values[:, :4] - values[:, :1])
        a, b, c, d = _cubics(values[:, 0], values[:, 3], slopes)
        t = _SHARES[:, None, None, None]
        error = abs(a + t * (b + t * (c + t * d)) - values.swapaxes(0, 1)).max(axis=0)
        error_ratio = (error / (1e-7 * size + 2e-9 * abs(values).max(axis=1))).max(axis=(1, 2))
        # A jump, or the infinite slope of a high exponent, is followed down to the last bits of p.
        room = np.floor((right - left) / np.maximum(2 * np.spacing(right), 1e-60 * bulk))
        parts = np.where(
            error_ratio > 1, np.minimum(np.ceil(1.2 * np.minimum(error_ratio, 1e4) ** 0.25), room), 1
        )
        done = parts <= 1
        kept.append((left[done], values[done, 0], slopes[:, done].swapaxes(0, 1)))
        counts = parts[~done].astype(np.intp)
        if counts.sum() + sum(len(piece[0]) for piece in kept) > _MOST_PIECES:
            raise RuntimeError(
                "the band's edges did not converge: give the risk's derivative, with ConvexRisk"
            )
        index = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        start, end, number = (np.repeat(v, counts) for v in (left[~done], right[~done], counts))
        left = np.asarray(start + (end - start) * (index / number), np.float64)
        right = np.where(index + 1 == number, end, np.roll(left, -1))

    starts, values, slopes = (np.concatenate(part) for part in zip(*kept, strict=True))
    order = np.argsort(starts)
    knots = np.append(starts[order], knots[-1])
    last = edges(np.array([[knots[-1], -knots[-1]]])) * _DIRECTION
    values = np.maximum.accumulate(np.concatenate([values[order], last]))
    cubics = np.stack(_cubics(values[:-1], values[1:], slopes[order].swapaxes(0, 1)), axis=2)
    width = np.diff(knots)[:, None, None]
    for power in (1, 2, 3):
        cubics[:, :, power:] /= width[..., None]
    straight = np.zeros((1, 2, 4, 2))
    straight[0, :, 0], straight[0, :, 1] = (
        values[-1],
        (values[-1] - values[-2]).mean(axis=1, keepdims=True) / width[-1],
    )
    coefficients = np.concatenate([cubics, straight]) * _DIRECTION[..., None] + 0.0
    return EdgeTable.from_pieces(knots, coefficients, _BUCKETS / bulk)


def _cubics(first: Floats, last: Floats, slopes: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return Hermite coefficients on [0, 1], with the end slopes limited so that the cubic never falls."""
    rise = np.maximum(last - first, 0)
    start, end = np.clip(slopes, 0, 3 * rise)
    return first, start, 3 * rise - 2 * start - end, start + end - 2 * rise
