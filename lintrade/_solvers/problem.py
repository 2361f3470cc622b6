"""A predictor together with what it predicts: the source f(p) of the equation."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from lintrade._base import checks
from lintrade._base.checks import ArrayFunction, Floats
from lintrade._models.predictors import OU, Model, law_of


class Problem:
    """A model and its expected return. `gaussian` is the model if the Gaussian kernels apply, else None."""

    def __init__(self, model: Model, expected_return: Any = None, *, lasting: bool = True) -> None:
        """A problem that is not `lasting` covers only part of a horizon, so its f may be 0 everywhere."""
        self.model, self.law, self.expected_return = model, law_of(model), expected_return
        plain = isinstance(model, OU) and model.noise is None and expected_return is None
        self.gaussian: OU | None = model if plain else None  # type: ignore[assignment]
        if expected_return is not None:
            check_odd_increasing("expected_return", expected_return, self.law.scale)
            if lasting and not self.source(np.array([self._probes[-1]]), finite=False)[0] > 0:
                raise ValueError(
                    "expected_return must be increasing, but is 0 everywhere: no finite threshold pays"
                )

    def source(self, p: Floats, *, finite: bool = True) -> Floats:
        if self.expected_return is None:
            return p
        return checks.call("expected_return", self.expected_return, p, finite=finite)

    @cached_property
    def _probes(self) -> Floats:
        return self.law.scale * 2.0 ** np.arange(-60.0, 61)

    def ceiling(self, cost: float) -> tuple[float, bool]:
        """Return how far to search for the threshold, and whether it is sure to lie below that.

        Trading pays wherever f(p) >= cost. If f levels off below the cost, a long stay at a large p may
        still pay, so the search goes out to distances that no path reaches.
        """
        if self.expected_return is None:
            return cost, True
        values = self.source(self._probes, finite=False)
        if values.max() <= cost:
            levelled = self._probes[np.argmax(values >= 0.9 * values.max())]
            return max(1000 * self.law.scale, 100 * float(levelled)), False
        high = float(self._probes[np.argmax(values > cost)])
        check_odd_increasing("expected_return", self.expected_return, high / 8)
        return float(invert(self.source, np.array([cost]), 0.0, high)[0]), True


def check_odd_increasing(name: str, function: Any, scale: float) -> None:
    if not callable(function):
        raise TypeError(f"{name} must be a function of the predictor, not {type(function).__name__}")
    p = scale * np.union1d(np.linspace(0, 8, 257), np.geomspace(1e-4, 1, 64))
    right, left = checks.call(name, function, p), checks.call(name, function, -p)
    slack = 1e-10 * abs(right).max()
    if (broken := abs(right + left) > slack).any():
        at = int(np.argmax(broken))
        raise ValueError(
            f"{name} must be odd, but is {right[at]:.6g} at {p[at]:.6g} and {left[at]:.6g} at {-p[at]:.6g}"
        )
    if (broken := np.diff(right) < -slack).any():
        raise ValueError(f"{name} must be increasing, but falls after p = {p[np.argmax(broken)]:.6g}")


def invert(function: ArrayFunction, targets: Floats, low: float, high: float) -> Floats:
    """Return the smallest x in [low, high] where an increasing function reaches each target, exactly.

    It is `high` where there is none.
    """

    def ordered(bits: Any) -> Any:  # maps the bits of doubles to integers in the same order, and back
        return bits ^ ((bits >> 63) & (2**63 - 1))

    below = np.full(targets.shape, ordered(np.array([low]).view(np.int64))[0] - 1)
    above = np.full(targets.shape, ordered(np.array([high]).view(np.int64))[0])
    for _ in range(math.ceil(math.log2(int(above.flat[0]) - int(below.flat[0]))) + 1 if targets.size else 0):
        middle = (below >> 1) + (above >> 1) + ((below | above) & 1)
        reached = function(ordered(middle).view(np.float64)) >= targets
        below, above = np.where(reached, below, middle), np.where(reached, middle, above)
    result: Floats = ordered(above).view(np.float64)
    return result
