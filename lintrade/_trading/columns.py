"""A rule and a panel, handed to the backtest kernels."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.panel import Panel
from lintrade._base.parallel import SERIAL, Pool, worker
from lintrade._kernels import band, policy, threshold
from lintrade._kernels.totals import Totals
from lintrade._models.risks import PowerRisk
from lintrade._trading.rules import Rule

_TASK = 1 << 20  # steps that are worth sending to a worker


def run_column(column: Panel, rule: Rule, out: Floats | None, start: float = 0.0) -> Totals | None:
    """The kernel's totals, or None if anything is infinite."""
    charged = rule.policy is None and _has_impact(column)
    if charged and out is None:
        out = np.empty((2, len(column.signal)))
    positions, pnl = (None, None) if out is None else out
    signal, returns = column.signal, column.returns
    ends: tuple[Any, Any, Any] = positions, pnl, worker.stop
    cost, costs = (column.cost, None) if isinstance(column.cost, float) else (0.0, column.cost)
    # The kernels sum squares themselves; any other penalty is called on the positions, a piece at a time.
    risk = rule.risk
    weight = (
        0.0 if risk is None else risk.aversion if isinstance(risk, PowerRisk) and risk.exponent == 2 else None
    )
    penalty = risk._penalty if risk is not None and weight is None else None
    if rule.policy is not None:
        totals = policy.backtest(
            signal,
            returns,
            rule.policy,
            column.cost,
            column.impact,
            column.exponent,
            *rule.caps,
            start,
            penalty,
            *ends,
        )
    elif rule.table is not None:
        totals = band.backtest(signal, returns, rule.table, cost, costs, *rule.caps, start, penalty, *ends)
    else:
        found = threshold.backtest(
            signal, returns, column.rule, column.cost, *rule.caps, start, out, worker.stop
        )
        totals = None if found is None else Totals(*found)
    if totals is not None and totals.penalty and weight is not None:
        totals = totals._replace(penalty=weight * totals.penalty)
    if totals is not None and charged and out is not None:
        impact = policy.charge(out[0], start, column.impact, column.exponent, out[1])
        totals = totals._replace(costs=totals.costs + impact, impact=impact)
    return totals if totals is not None and math.isfinite(sum(totals)) else None


def run_panel(
    panel: Panel, rule: Rule, start: Floats, record: bool, pool: Pool
) -> tuple[Totals, Floats | None]:
    """The totals, as arrays over the columns, and the positions and P&L."""
    (steps, columns), bare = panel.signal.shape, rule._replace(schedule=None)
    recorded, in_place = _room_for(panel, rule) if record else None, pool.executor is None
    width = max(columns if pool is SERIAL else _TASK // max(steps, 1), 1)
    groups = [slice(at, at + width) for at in range(0, max(columns, 1), width)]
    tasks = (
        (
            panel.take((slice(None), group)),
            bare,
            start[group],
            recorded[..., group] if recorded is not None and in_place else None,
            record,
        )
        for group in groups
    )
    parts = []
    for group, (found, made) in zip(groups, pool.map(_run_group, tasks), strict=True):
        if found is None:
            panel.explain_failure()
        parts.append(found)
        if recorded is not None and not in_place:
            recorded[..., group] = made
    if len(parts) == 1:
        return parts[0], recorded
    return Totals._make(map(np.hstack, zip(*parts, strict=True))), recorded


def _has_impact(panel: Panel) -> bool:
    return not (isinstance(panel.impact, float) and panel.impact == 0)


def _is_threshold(panel: Panel, rule: Rule) -> bool:
    return rule.table is None and rule.policy is None and not _has_impact(panel)


def _room_for(panel: Panel, rule: Rule) -> Floats:
    """In the order in which the kernel writes."""
    shape = panel.signal.shape
    if _is_threshold(panel, rule) and shape[1] >= 8 and panel.signal.strides[1] == panel.signal.itemsize:
        return np.empty((2, *shape))
    return np.empty((2, *shape[::-1])).swapaxes(1, 2)


def _run_group(
    panel: Panel, rule: Rule, start: Floats, out: Floats | None, record: bool
) -> tuple[Totals | None, Floats | None]:
    # What has come over a network may be unaligned.
    panel = Panel._make(np.require(x, None, "A") if isinstance(x, np.ndarray) else x for x in panel)
    if record and out is None:
        out = _room_for(panel, rule)
    if _is_threshold(panel, rule):
        found = threshold.backtest(
            panel.signal, panel.returns, panel.rule, panel.cost, *rule.caps, start, out, worker.stop
        )
        return found and Totals._make((*found, *np.zeros((2, len(start))))), out
    each = [
        run_column(column, rule, None if out is None else out[..., k], float(start[k]))
        for k, column in enumerate(panel.columns())
    ]
    if None in each:
        return None, out
    table = np.array(each).reshape(-1, len(Totals._fields))
    return Totals._make(map(np.ndarray.astype, table.T, Totals.__annotations__.values())), out
