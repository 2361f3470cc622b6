"""A rule with regimes, turned into a threshold and a cost for each row of a backtest."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from lintrade._base import checks
from lintrade._base.labels import align
from lintrade._base.panel import broadcast
from lintrade._solvers.regimes.solve import RegimeSolution


def rows_of_regimes(signal: Any, returns: Any, rule: Any, cost: Any, state: Any) -> tuple[Any, Any, Any, Any]:
    """Return the signal, returns, thresholds and cost with which a plain backtest trades this rule."""
    if not isinstance(rule, RegimeSolution):
        raise TypeError(f"only a rule from solve_regimes takes a state, not a {type(rule).__name__}")
    if state is None:
        raise TypeError("a rule from solve_regimes needs the state of each step: pass state= to backtest")
    inputs = {"signal": signal} | ({} if returns is None else {"returns": returns}) | {"state": state}
    converted, labels = align((), **inputs)
    arrays, count = broadcast(dict(zip(inputs, converted, strict=True))), len(rule.cost)
    p, states = arrays["signal"], arrays["state"]
    checks.refuse(
        "state",
        states,
        lambda x: (x < 0) | (x >= count) | (x > np.floor(x)),
        f"be a whole number from 0 to {count - 1}",
        labels,
    )
    if (missing := np.isnan(states)).any():
        checks.refuse("signal", p, np.isinf, "not be infinite", labels)
        returns = labels.over_time(arrays.get("returns", p))
        signal, states = labels.over_time(np.where(missing, np.nan, p)), np.where(missing, 0.0, states)
    index = states.astype(np.intp)
    if cost is None:  # an infinite cost is never paid
        cost = labels.over_time(np.where(np.isinf(rule.cost), 0.0, rule.cost)[index])
    return signal, returns, labels.over_time(np.minimum(rule.thresholds, sys.float_info.max)[index]), cost
