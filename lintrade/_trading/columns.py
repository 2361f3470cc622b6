"""Running a rule on one column, or on a panel, with the backtest kernels."""

from __future__ import annotations

import math

import numpy as np

from lintrade._base.checks import Floats
from lintrade._base.panel import Panel
from lintrade._base.parallel import SERIAL, Pool, worker
from lintrade._kernels import accounts, threshold
from lintrade._kernels.totals import Totals
from lintrade._models.risks import PowerRisk
from lintrade._trading.rules import Rule

_TASK_STEPS = 1 << 20  # enough to be worth sending to a worker


def run_column(column: Panel, rule: Rule, out: Floats | None, start: float = 0.0) -> Totals | None:
    """Backtest one column and return its totals, or None if anything is infinite.

    `out`, if given, takes the positions and the P&L.
    """
    run = _run_threshold if rule.is_threshold else _run_band_or_policy
    totals = run(column, rule, out, start)
    return totals if totals is not None and math.isfinite(sum(totals)) else None


def _run_threshold(column: Panel, rule: Rule, out: Floats | None, start: float) -> Totals | None:
    charged = _has_impact(column)
    if charged and out is None:
        out = np.empty((2, len(column.signal)))
    totals = threshold.backtest(
        column.signal, column.returns, column.rule, column.cost, *rule.caps, start, out, worker.stop
    )
    if totals is None or out is None or not charged:
        return totals
    impact = accounts.charge_impact(out, start, column.impact, column.exponent)
    return totals._replace(costs=totals.costs + impact, impact=impact)


def _run_band_or_policy(column: Panel, rule: Rule, out: Floats | None, start: float) -> Totals | None:
    # The kernel sums the squared positions itself, and calls back for any other penalty.
    weight, penalty = 0.0, None
    if isinstance(rule.risk, PowerRisk) and rule.risk.exponent == 2:
        weight = rule.risk.aversion
    elif rule.risk is not None:
        weight, penalty = 1.0, rule.risk._penalty
    totals = accounts.backtest(
        column.signal,
        column.returns,
        column.cost,
        *rule.caps,
        start,
        band=rule.table,
        policy=rule.policy,
        impact=column.impact,
        exponent=column.exponent,
        penalty=penalty,
        out=out,
        stop=worker.stop,
    )
    return totals and totals._replace(penalty=weight * totals.penalty)


def run_panel(
    panel: Panel, rule: Rule, start: Floats, record: bool, pool: Pool
) -> tuple[Totals, Floats | None]:
    """Return the totals, as arrays over the columns, and the positions and P&L if they are recorded."""
    (steps, columns), without_schedule = panel.signal.shape, rule._replace(schedule=None)
    recorded, in_place = _empty_record(panel, rule) if record else None, pool.executor is None
    width = max(columns if pool is SERIAL else _TASK_STEPS // max(steps, 1), 1)
    groups = [slice(at, at + width) for at in range(0, max(columns, 1), width)]
    tasks = (
        (
            panel.take((slice(None), group)),
            without_schedule,
            start[group],
            recorded[..., group] if recorded is not None and in_place else None,
            record,
        )
        for group in groups
    )
    parts = []
    for group, (totals, written) in zip(groups, pool.map(_run_group, tasks), strict=True):
        if totals is None:
            panel.explain_failure()
        parts.append(totals)
        if recorded is not None and not in_place:
            recorded[..., group] = written
    if len(parts) == 1:
        return parts[0], recorded
    return Totals._make(map(np.hstack, zip(*parts, strict=True))), recorded


def _has_impact(panel: Panel) -> bool:
    return not (isinstance(panel.impact, float) and panel.impact == 0)


def _runs_as_panel(panel: Panel, rule: Rule) -> bool:
    """Return whether one call of the threshold kernel takes all the columns."""
    return rule.is_threshold and not _has_impact(panel)


def _empty_record(panel: Panel, rule: Rule) -> Floats:
    """Allocate the positions and the P&L in the memory order in which the kernel writes them."""
    shape = panel.signal.shape
    if _runs_as_panel(panel, rule) and threshold.writes_by_row(panel.signal):
        return np.empty((2, *shape))
    return np.empty((2, *shape[::-1])).swapaxes(1, 2)


def _run_group(
    panel: Panel, rule: Rule, start: Floats, out: Floats | None, record: bool
) -> tuple[Totals | None, Floats | None]:
    if record and out is None:
        out = _empty_record(panel, rule)
    if _runs_as_panel(panel, rule):
        totals = threshold.backtest(
            panel.signal, panel.returns, panel.rule, panel.cost, *rule.caps, start, out, worker.stop
        )
        return totals, out
    each = [
        run_column(column, rule, None if out is None else out[..., k], float(start[k]))
        for k, column in enumerate(panel.columns())
    ]
    if None in each:
        return None, out
    table = np.array(each).reshape(-1, len(Totals._fields))
    return Totals._make(map(np.ndarray.astype, table.T, Totals.__annotations__.values())), out
