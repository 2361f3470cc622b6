"""What a portfolio is allowed to hold."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from lintrade._base import checks
from lintrade._base.assets import Assets
from lintrade._base.checks import Floats
from lintrade._trading.optimiser import exposures_of


class Constraints(NamedTuple):
    """The positions x must meet ``low <= x <= high`` and ``exposures @ x = 0``, in their own units."""

    low: Floats
    high: Floats
    exposures: Floats | None = None

    @classmethod
    def long_only(cls, assets: int) -> Constraints:
        return cls(np.zeros(assets), np.full(assets, np.inf))

    def without_caps(self) -> Constraints:
        """Keep the constraints that hold for a book of any size."""
        return self._replace(
            low=np.where(self.low < 0, -np.inf, 0.0), high=np.where(self.high > 0, np.inf, 0.0)
        )

    @property
    def has_caps(self) -> bool:
        bounds = np.append(self.low, self.high)
        return bool((np.isfinite(bounds) & (bounds != 0)).any())


def read_constraints(assets: Assets, *, long_only: Any, max_position: Any, neutral: Any) -> Constraints:
    sides = max_position if isinstance(max_position, tuple) and len(max_position) == 2 else [max_position] * 2
    short, long = (np.array(assets.each("max_position", math.inf if x is None else x)) for x in sides)
    checks.refuse(
        "max_position", np.minimum(short, long), lambda x: ~(x >= 0), "not be negative", assets.labels
    )
    exposures = exposures_of(neutral, assets)
    if long_only and exposures is not None and any((row > 0).all() or (row < 0).all() for row in exposures):
        raise ValueError("long_only and neutral together leave no position at all")
    if exposures is not None and np.linalg.matrix_rank(exposures) >= assets.count:
        raise ValueError(f"neutral leaves no position at all in {assets.count} assets")
    return Constraints(np.zeros(assets.count) if long_only else 0.0 - short, long, exposures)
