"""One column's fits, traded beside the baselines and judged."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lintrade import analytic
from lintrade._base.checks import Floats
from lintrade._base.panel import Panel
from lintrade._research.outcome import Outcome, WalkForwardResult
from lintrade._research.refit import Plan, Refits
from lintrade._research.suspects import WARY, Bar, find_suspects
from lintrade._research.verdict import Bootstrap, Finding, cross_examine, failures_lead, is_fleeting, judge
from lintrade._trading.columns import run_column
from lintrade._trading.ledger import count_flips, one_row_late, settle
from lintrade._trading.rules import Rule


def run_trial(
    whole: Panel, live: slice, plan: Plan, periods_per_year: float | None, progress: bool
) -> WalkForwardResult:
    return _Trial(whole, live, plan, periods_per_year, progress).result()


class _Trial:
    """Its arrays cover the tested rows: those of the column's life that follow the first window."""

    def __init__(
        self, whole: Panel, live: slice, plan: Plan, periods_per_year: float | None, progress: bool
    ) -> None:
        self.plan, self.periods_per_year, self.steps = plan, periods_per_year, len(whole.signal)
        self.column, self.tested = whole.take(live), slice(plan.windows.train, None)
        self.refits, self.test = Refits(self.column, plan, progress), self.column.take(self.tested)
        self.span = slice(live.start + plan.windows.train, live.stop)
        self.fitted = ~np.isnan(self.refits.epsilon[self.tested])
        self.bootstrap = Bootstrap(len(self.fitted), plan.level, plan.seed)
        short, long = (size if np.isfinite(size) else 1.0 for size in plan.max_position or (1.0, 1.0))
        self.caps = short, long

    def result(self) -> WalkForwardResult:
        refits, tested = self.refits, self.tested
        if self.plan.risk is None:
            own = self._following(refits.threshold[tested])
        else:
            own = self._outcome(refits.band_positions[tested])
        positions = own.positions[self.span]
        delayed = one_row_late(positions, ~np.isnan(self.test.returns))
        edge, verdict, warnings = self._verdict(positions, delayed)
        return WalkForwardResult(
            **vars(own),
            verdict=verdict,
            edge=edge,
            promised=float(refits.promise[tested][~np.isnan(self.test.returns)].sum()),
            baselines=self._baselines() | {"delayed": self._outcome(delayed)},
            predictor=self._padded(refits.predictor[tested], np.nan, np.nan),
            thresholds=self._padded(refits.threshold[tested], np.nan, np.nan),
            start=self.span.start,
            refits=refits.count,
            failures=refits.failures,
            warnings=tuple(warnings),
        )

    def _baselines(self) -> dict[str, Outcome]:
        refits, tested, steps = self.refits, self.tested, len(self.fitted)
        epsilon, beta, cost = (values[tested] for values in (refits.epsilon, refits.beta, refits.cost))
        # The parameters change only at a refit.
        changes = np.append(True, (np.diff([epsilon, beta, cost]) != 0).any(axis=0)) & self.fitted
        closed_form = analytic.continuous_threshold((epsilon[changes], beta[changes]), cost[changes])
        found = {
            "sign": self._following(np.zeros(steps)),
            "naive": self._following(cost * epsilon),
            "closed_form": self._following(np.append(0.0, closed_form)[np.cumsum(changes)]),
            "cost": self._following(cost),
        }
        always_long = self._outcome(np.full(steps, self.caps[1]))
        if self.plan.kind == "difference":
            return found | {"buy_and_hold": always_long}
        simple = np.expm1(self.test.returns) if self.plan.kind == "log" else self.test.returns
        held = np.cumprod(np.append(self.caps[1], 1 + np.nan_to_num(simple[:-1])))
        return found | {"buy_and_hold": self._outcome(held, simple), "always_long": always_long}

    def _verdict(self, positions: Floats, delayed: Floats) -> tuple[bool, str, list[str]]:
        """On the rows that had a fit, as if the rule had been flat on the others and paid for that."""
        test, fitted, refits = self.test, self.fitted, self.refits
        ledger = settle(positions * fitted, test.returns, test.cost)
        judged = fitted | (ledger.traded > 0)
        pnl, fleeting = ledger.pnl[judged], False
        if not fitted.any():
            finding = Finding(False, "there is nothing to judge")
        elif not positions.any():
            finding = Finding(False, "the rule never traded")
        else:
            bootstrap = (
                self.bootstrap if judged.all() else Bootstrap(len(pnl), self.plan.level, self.plan.seed)
            )
            mean = float(positions[fitted].mean())
            timing = pnl - mean * (np.nan_to_num(test.returns) * fitted)[judged]
            finding = judge(pnl, timing, f"its average position of {mean:.2g}", bootstrap)
            late = settle(delayed * fitted, test.returns, test.cost).pnl[judged]
            fleeting = finding.edge and is_fleeting(pnl, late, bootstrap)
        suspects = list(find_suspects(self.column.signal, self.column.returns, WARY if fleeting else Bar()))
        lead = failures_lead(refits.failures, refits.count, int(fitted.sum()))
        edge, verdict, warnings = cross_examine(finding, fleeting, suspects, lead)
        warnings += [
            f"failed refits: {count} of {refits.count} because {cause}"
            for cause, count in refits.failures.items()
        ]
        if rows := int(refits.lapsed[self.tested].sum()):
            warnings.append(
                f"lapsed signal: {rows} rows came long after its last value; they are flat, and not judged"
            )
        return edge, verdict, warnings

    def _following(self, thresholds: Floats) -> Outcome:
        predictor, closed = self.refits.predictor[self.tested], self.refits.closed[self.tested]
        recorded, flips = np.zeros((2, len(predictor))), 0
        for start, stop in np.flatnonzero(np.diff(closed, prepend=True, append=True)).reshape(-1, 2):
            rows = slice(start, stop)
            column, out = Panel(predictor[rows], predictor[rows], 0.0, thresholds[rows]), recorded[:, rows]
            flips += (run_column(column, Rule(self.caps), out) or column.explain_failure()).flips
        return replace(self._outcome(recorded[0]), flips=flips)

    def _outcome(self, positions: Floats, drifting_with: Floats | None = None) -> Outcome:
        test, risk, exposed = self.test, self.plan.risk, ~np.isnan(self.test.returns)
        returns = test.returns if drifting_with is None else drifting_with
        growth = None if drifting_with is None else np.append(1.0, 1 + np.nan_to_num(drifting_with[:-1]))
        ledger = settle(positions, returns, test.cost, growth=growth)
        pnl, gross, costs = ledger.pnl, float(ledger.gross.sum()), float(ledger.costs.sum())
        penalty = None if risk is None else float(np.sum(risk(positions[exposed])))
        return Outcome(
            net=gross - costs,
            gross=gross,
            costs=costs,
            turnover=float(ledger.traded.sum()),
            flips=count_flips(positions),
            missing_signals=int(np.isnan(test.signal).sum()),
            missing_returns=int((~exposed).sum()),
            penalty=penalty,
            utility=None if penalty is None else gross - costs - penalty,
            positions=self._padded(positions, 0.0, positions[-1]),
            pnl=self._padded(pnl, 0.0, 0.0),
            _spans=[self.span],
            net_interval=self.bootstrap.total(pnl),
            sharpe_interval=self.bootstrap.sharpe(pnl, self.periods_per_year or 1.0),
            periods_per_year=self.periods_per_year,
        )

    def _padded(self, values: Floats, before: float, after: float) -> Floats:
        return np.pad(values, (self.span.start, self.steps - self.span.stop), constant_values=(before, after))
