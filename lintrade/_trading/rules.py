"""Whatever a caller may pass as a rule, reduced to what the kernels run."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from lintrade._base import checks
from lintrade._base.checks import Floats
from lintrade._models.risks import Risk
from lintrade._solvers.aim.solve import Aim
from lintrade._solvers.band.solve import Band
from lintrade._solvers.band.table import EdgeTable
from lintrade._solvers.horizon.solve import HorizonSolution
from lintrade._solvers.impact.solve import ImpactPolicy
from lintrade._solvers.regimes.solve import RegimeSolution
from lintrade._solvers.threshold.solve import Solution
from lintrade._trading.search import SearchResult


class Rule(NamedTuple):
    """A band's table, an impact policy, or thresholds by state, by step or for all: the one that is set."""

    caps: tuple[float, float]
    threshold: float = 0.0
    schedule: Any = None
    table: EdgeTable | None = None
    risk: Risk | None = None
    policy: Floats | None = None
    regimes: Floats | None = None
    """The threshold of each state."""

    @property
    def is_threshold(self) -> bool:
        """Whether the rule is one threshold, or one for each step or state."""
        return self.table is None and self.policy is None

    def plain(self) -> dict[str, Any]:
        """Return every field but the risk in builtin and NumPy types, for a pickle."""
        table = None if self.table is None else self.table.pieces()
        return {
            "caps": self.caps,
            "threshold": self.threshold,
            "schedule": self.schedule,
            "table": table,
            "policy": self.policy,
            "regimes": self.regimes,
        }

    @classmethod
    def from_plain(cls, table: dict[str, Any] | None, **fields: Any) -> Rule:
        return cls(table=None if table is None else EdgeTable.from_pieces(**table), **fields)


def rule_of(rule: Any, max_position: Any) -> Rule:
    """Reduce a caller's rule to a `Rule`. A caller's own schedule is passed through unchecked."""
    if isinstance(rule, Band):
        return Rule(
            _caps_within(rule.max_position, max_position, "band" if rule._table_is_capped else None),
            table=rule._table,
            risk=rule.risk,
        )
    if isinstance(rule, ImpactPolicy):
        return Rule(
            _caps_within(rule.max_position, max_position, "policy"), risk=rule.risk, policy=rule.table
        )
    if isinstance(rule, Aim):
        own = rule.max_position or (math.inf, math.inf)
        caps = own if max_position is None else checks.caps(max_position, open_ended=rule.risk is not None)
        return Rule(caps, rule.threshold if rule._table is None else 0.0, table=rule._table, risk=rule.risk)
    caps = (1.0, 1.0) if max_position is None else checks.caps(max_position)
    if isinstance(rule, (Solution, SearchResult)):
        rule = rule.threshold
    elif isinstance(rule, RegimeSolution):
        return Rule(caps, regimes=rule.thresholds)
    elif isinstance(rule, HorizonSolution):
        return Rule(caps, schedule=rule.thresholds)
    elif (
        (hasattr(rule, "__len__") or hasattr(rule, "collect_schema"))
        and getattr(rule, "ndim", None) != 0
        and not isinstance(rule, str)
    ):
        return Rule(caps, schedule=rule)
    elif not hasattr(rule, "__float__"):
        raise TypeError(
            "rule must be a threshold, one for each step, or the result of a solver, not "
            f"{type(rule).__name__}"
        )
    return Rule(caps, checks.non_negative("rule (the threshold)", rule))


def _caps_within(
    own: tuple[float, float] | None, max_position: Any, bound: str | None
) -> tuple[float, float]:
    """Return the caps to trade with. `bound` names a rule that is valid only within its `own` caps."""
    solved = own or (math.inf, math.inf)
    caps = solved if max_position is None else checks.caps(max_position, open_ended=True)
    if bound and (caps[0] > solved[0] or caps[1] > solved[1]):
        raise ValueError(
            f"max_position {caps} is beyond the {solved} this {bound} was solved for: solve it again"
        )
    return caps
