"""One column's fits, traded beside the baselines and judged."""

from __future__ import annotations

import numpy as np

from lintrade import analytic
from lintrade._base.checks import Floats
from lintrade._base.panel import Panel
from lintrade._research.outcome import Outcome, WalkForwardResult
from lintrade._research.refit import Plan, Refits
from lintrade._research.suspects import WARY, Bar, find_suspects
from lintrade._research.verdict import Bootstrap, Finding, cross_examine, failures_lead, is_fleeting, judge
from lintrade._trading.columns import run_column
from lintrade._trading.ledger import count_flips, one_row_late, settle, settle_column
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
        column, self.span = whole.take(live), slice(live.start + plan.windows.train, live.stop)
        self.column = column._replace(
            signal=np.ascontiguousarray(column.signal), returns=np.ascontiguousarray(column.returns)
        )
        self.refits = Refits(self.column, plan, progress)
        self.test, self.fitted = self.column.take(slice(plan.windows.train, None)), self.refits.fitted
        self.exposed, self.missing_signals = (
            ~np.isnan(self.test.returns),
            int(np.isnan(self.test.signal).sum()),
        )
        self.bootstrap = Bootstrap(len(self.fitted), plan.level, plan.seed)
        short, long = (size if np.isfinite(size) else 1.0 for size in plan.max_position or (1.0, 1.0))
        self.caps = short, long

    def result(self) -> WalkForwardResult:
        refits = self.refits
        own = (
            self._following(refits.threshold)
            if self.plan.risk is None
            else self._outcome(refits.band_positions)
        )
        late = self._outcome(one_row_late(own.positions[self.span], self.exposed))
        edge, verdict, warnings = self._verdict(own, late)
        return WalkForwardResult(
            **vars(own),
            verdict=verdict,
            edge=edge,
            promised=float(refits.promise[self.exposed].sum()),
            baselines=self._baselines() | {"delayed": late},
            predictor=self._padded(refits.predictor),
            thresholds=self._padded(refits.threshold),
            start=self.span.start,
            refits=refits.count,
            failures=refits.failures,
            warnings=tuple(warnings),
        )

    def _baselines(self) -> dict[str, Outcome]:
        fits = self.refits.by_window
        closed_form, known = np.zeros(len(fits.cost)), ~np.isnan(fits.epsilon)
        closed_form[known] = analytic.continuous_threshold(
            (fits.epsilon[known], fits.beta[known]), fits.cost[known]
        )
        levels = {
            "sign": np.zeros(len(known)),
            "naive": fits.cost * fits.epsilon,
            "closed_form": closed_form,
            "cost": fits.cost,
        }
        found = {name: self._following(self.refits.by_row(level)) for name, level in levels.items()}
        always_long = self._outcome(np.broadcast_to(self.caps[1], len(self.fitted)))
        if self.plan.kind == "difference":
            return found | {"buy_and_hold": always_long}
        simple = np.expm1(self.test.returns) if self.plan.kind == "log" else self.test.returns
        held = np.cumprod(np.append(self.caps[1], 1 + np.nan_to_num(simple[:-1])))
        return found | {"buy_and_hold": self._outcome(held, simple), "always_long": always_long}

    def _verdict(self, own: Outcome, delayed: Outcome) -> tuple[bool, str, list[str]]:
        """On the rows that had a fit, as if the rule had been flat on the others and paid for that."""
        test, fitted, refits = self.test, self.fitted, self.refits
        positions, fleeting = own.positions[self.span], False
        if not fitted.any():
            finding = Finding(False, "there is nothing to judge")
        elif not positions.any():
            finding = Finding(False, "the rule never traded")
        else:
            pnl, late, bootstrap = own.pnl[self.span], delayed.pnl[self.span], self.bootstrap
            drift = np.where(self.exposed & fitted, test.returns, 0.0)
            if not fitted.all():
                ledger = settle(positions * fitted, test.returns, test.cost)
                judged = fitted | (ledger.traded > 0)
                late = settle(delayed.positions[self.span] * fitted, test.returns, test.cost).pnl[judged]
                pnl, drift = ledger.pnl[judged], drift[judged]
                bootstrap = Bootstrap(len(pnl), self.plan.level, self.plan.seed)
            mean = float(positions[fitted].mean())
            timing = pnl - mean * drift
            finding = judge(pnl, timing, f"its average position of {mean:.2g}", bootstrap)
            fleeting = finding.edge and is_fleeting(pnl, late, bootstrap)
        suspects = list(find_suspects(self.column.signal, self.column.returns, WARY if fleeting else Bar()))
        lead = failures_lead(refits.failures, refits.count, int(fitted.sum()))
        edge, verdict, warnings = cross_examine(finding, fleeting, suspects, lead)
        warnings += [
            f"failed refits: {count} of {refits.count} because {cause}"
            for cause, count in refits.failures.items()
        ]
        if rows := int(refits.lapsed.sum()):
            warnings.append(
                f"lapsed signal: {rows} rows came long after its last value; they are flat, and not judged"
            )
        return edge, verdict, warnings

    def _following(self, thresholds: Floats) -> Outcome:
        """Each stretch between closed rows is a backtest, whose position is closed on the row after."""
        test, recorded, totals = self.test, np.zeros((2, self.steps)), np.zeros(4)
        out, whole = recorded[:, self.span], test._replace(signal=self.refits.predictor, rule=thresholds)
        for start, stop in np.flatnonzero(np.diff(self.refits.closed, prepend=True, append=True)).reshape(
            -1, 2
        ):
            stretch = whole.take(slice(start, stop))
            totals += (run_column(stretch, Rule(self.caps), out[:, start:stop]) or stretch.explain_failure())[
                :4
            ]
            if stop < len(thresholds):
                size = abs(out[0, stop - 1])
                out[1, stop] -= (charge := size * np.broadcast_to(test.cost, len(thresholds))[stop])
                totals += 0.0, charge, size, 0
        return self._described(recorded, *totals.tolist())

    def _outcome(self, positions: Floats, drifting_with: Floats | None = None) -> Outcome:
        recorded = np.zeros((2, self.steps))
        recorded[0, self.span] = positions
        returns = self.test.returns if drifting_with is None else drifting_with
        growth = None if drifting_with is None else np.append(1.0, 1 + np.nan_to_num(drifting_with[:-1]))
        totals = settle_column(positions, returns, self.test.cost, recorded[1, self.span], growth)
        return self._described(recorded, *totals, count_flips(positions))

    def _described(
        self, recorded: Floats, gross: float, costs: float, turnover: float, flips: float
    ) -> Outcome:
        """`recorded` has the positions and the P&L of the whole column, up to the last tested row."""
        risk, (positions, pnl) = self.plan.risk, recorded[:, self.span]
        penalty = None if risk is None else float(np.sum(risk(positions[self.exposed])))
        recorded[0, self.span.stop :] = positions[-1]
        return Outcome(
            net=gross - costs,
            gross=gross,
            costs=costs,
            turnover=turnover,
            flips=int(flips),
            missing_signals=self.missing_signals,
            missing_returns=len(pnl) - int(np.count_nonzero(self.exposed)),
            penalty=penalty,
            utility=None if penalty is None else gross - costs - penalty,
            positions=recorded[0],
            pnl=recorded[1],
            _spans=[self.span],
            **self.bootstrap.intervals(pnl, self.periods_per_year or 1.0),
            periods_per_year=self.periods_per_year,
        )

    def _padded(self, values: Floats) -> Floats:
        return np.concatenate(
            [np.full(self.span.start, np.nan), values, np.full(self.steps - self.span.stop, np.nan)]
        )
