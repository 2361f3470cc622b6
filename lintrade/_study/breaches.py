"""The limits that a book was beyond, because prices, lots or unfilled orders left no way to meet them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.display import figure_text
from lintrade._study.features.features import Features
from lintrade._study.order import OrderRule
from lintrade._study.rule.rule import PortfolioRule
from lintrade._trading.limits import (
    Breach,
    beyond_bounds,
    beyond_exposure_limits,
    beyond_limit,
    beyond_neutral,
)


def breaches_of(
    features: Features, rule: PortfolioRule, orders: OrderRule, positions: Floats, size: float | Floats
) -> list[Breach]:
    """Return the breaches on some rows. Each is in the units in which its limit was given."""
    constraints, dealing = features.constraints.with_default_caps(rule.capital), orders.dealing
    found: list[Breach] = []
    if _is_beyond(positions, constraints.low, np.less) or _is_beyond(positions, constraints.high, np.greater):
        found += beyond_bounds("max_position", positions, constraints.low, constraints.high)
    if constraints.members is not None:
        allowed = np.where(constraints.members, np.inf, 0.0)
        found += beyond_bounds("members", positions, -allowed, allowed)
    if constraints.exposures is not None:
        none = np.zeros((len(positions), constraints.exposures.shape[-2]))
        found += beyond_neutral(
            positions, constraints.exposures, none if dealing is None else np.asarray(dealing.widest)
        )
    if (limits := constraints.limits) is not None and dealing is not None:
        shares = positions / np.where(np.greater(size, 0), size * rule.capital, np.inf)
        found += beyond_exposure_limits(shares * features.money, limits.gross, limits.nets)
        if dealing.recent is not None:
            used = np.sqrt(dealing.recent.variances(shares)) * rule.capital / dealing.volatility
            found += beyond_limit("volatility", used * limits.volatility, limits.volatility)
    return sorted(found, key=lambda breach: breach.row)


def _is_beyond(positions: Floats, bound: Floats, comparison: np.ufunc) -> bool:
    """Say whether any position is past a bound, without a look at the positions if the bound is infinite."""
    return bool(np.count_nonzero(np.isfinite(bound)) and comparison(positions, bound).any())


def breach_warning(breaches: Sequence[Breach], names: Sequence[Any], place: Callable[[int], str]) -> str:
    """Describe the worst breach of each limit. `place` names a row."""
    parts = []
    for limit in list(dict.fromkeys(breach.limit for breach in breaches))[:4]:
        own = [breach for breach in breaches if breach.limit == limit]
        worst, rows = (
            max(own, key=lambda x: math.fabs(x.value) - math.fabs(x.allowed)),
            len({x.row for x in own}),
        )
        asset = "" if worst.asset is None else f" for {names[worst.asset]!r}"
        parts.append(
            f"{limit} on {rows} row{'s' * (rows > 1)}, at worst {figure_text(worst.value, 4)} against "
            f"{figure_text(worst.allowed, 4)}{asset} at {place(worst.row)}"
        )
    return (
        f"broken limit: {'; '.join(parts)}. No way to meet it was found, given missing prices, "
        "bans, lots and the volume"
    )
