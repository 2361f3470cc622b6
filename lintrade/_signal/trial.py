"""One column's fits, traded beside the baselines and judged."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lintrade import analytic
from lintrade._base.checks import Floats
from lintrade._base.panel import Panel
from lintrade._checks.false_edges import LENIENT, STRICT, find_false_edges
from lintrade._checks.findings import Finding, noted, repaired
from lintrade._kernels.ledger import count_flips
from lintrade._models.costs import Costs
from lintrade._signal.outcome import Outcome, WalkForwardResult
from lintrade._signal.refit import Refits, WalkForwardSettings, refit_column
from lintrade._signal.verdict import Bootstrap, Verdict, cross_examine, is_fleeting, judge
from lintrade._trading.columns import run_column
from lintrade._trading.ledger import Fills, one_row_late, settle, settle_column, settle_positions
from lintrade._trading.rules import Rule


def run_trial(
    whole: Panel, live: slice, settings: WalkForwardSettings, periods_per_year: float | None, progress: bool
) -> WalkForwardResult:
    """Fit, trade and judge the `live` rows of one column."""
    column = whole.take(live)
    column = column._replace(
        signal=np.ascontiguousarray(column.signal), returns=np.ascontiguousarray(column.returns)
    )
    span = slice(live.start + settings.windows.train, live.stop)
    refits = refit_column(column, settings, progress)
    return _Trial(column, refits, span, len(whole.signal), settings, periods_per_year).result()


class _Trial:
    """One column's test. Its arrays cover the rows of the column's life that follow the first window."""

    def __init__(
        self,
        column: Panel,
        refits: Refits,
        span: slice,
        steps: int,
        settings: WalkForwardSettings,
        periods_per_year: float | None,
    ) -> None:
        self.column, self.refits, self.span, self.steps = column, refits, span, steps
        self.settings, self.periods_per_year = settings, periods_per_year
        self.test, self.fitted = self.column.take(slice(settings.windows.train, None)), self.refits.fitted
        self.exposed, self.missing_signals = (
            ~np.isnan(self.test.returns),
            int(np.isnan(self.test.signal).sum()),
        )
        self.bootstrap = Bootstrap(len(self.fitted), settings.level, settings.seed)
        short, long = (size if np.isfinite(size) else 1.0 for size in settings.max_position or (1.0, 1.0))
        self.caps = short, long

    def result(self) -> WalkForwardResult:
        refits = self.refits
        own = (
            self._following(refits.threshold)
            if self.settings.risk is None
            else self._outcome(refits.band_positions)
        )
        late = self._outcome(one_row_late(own.positions[self.span], self.exposed))
        verdict = self._verdict(own, late)
        return WalkForwardResult(
            **vars(own),
            verdict=verdict.sentence(self._failures_preface()),
            edge=verdict.edge,
            promised=self._promised(own),
            baselines=self._baselines() | {"delayed": late},
            predictor=self._padded(refits.predictor),
            thresholds=self._padded(refits.threshold),
            start=self.span.start,
            refits=refits.count,
            failures={failure.value: len(rows) for failure, rows in refits.failures.items()},
            findings=(*verdict.findings, *self._unjudged_rows(), *self._overruled()),
        )

    def _promised(self, own: Outcome) -> float:
        """Return the P&L that the models expected: their rate, or their forecast for the positions held."""
        refits, promise = self.refits, self.refits.promise
        if refits.adjusted.any():
            rows = refits.adjusted & self.fitted
            # While the signal is missing, the forecast is its last value.
            known = np.where(np.isnan(refits.predictor), 0, np.arange(len(rows)))
            forecast = refits.predictor[np.maximum.accumulate(known)]
            expected = settle_positions(own.positions[self.span], forecast, self.test.cost).pnl
            promise = np.where(rows, expected, promise)
        return float(promise[self.exposed].sum())

    def _overruled(self) -> Iterator[Finding]:
        if count := int(self.refits.overruled.sum()):
            yield noted(
                "empirical_threshold",
                f"empirical threshold: in {count} of {self.refits.count} refits the past rows contradicted "
                "the model's rate of flips, so the threshold came from those rows",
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
        if self.settings.kind == "difference":
            return found | {"buy_and_hold": always_long}
        simple = np.expm1(self.test.returns) if self.settings.kind == "log" else self.test.returns
        held = np.cumprod(np.append(self.caps[1], 1 + np.nan_to_num(simple[:-1])))
        return found | {"buy_and_hold": self._outcome(held, simple), "always_long": always_long}

    def _verdict(self, own: Outcome, delayed: Outcome) -> Verdict:
        """Judge the rows that had a fit, as if the rule had been flat on the others and paid for that."""
        test, fitted = self.test, self.fitted
        positions, fleeting = own.positions[self.span], False
        if not fitted.any():
            verdict = Verdict(False, "there is nothing to judge")
        elif not positions.any():
            verdict = Verdict(False, "the rule never traded")
        else:
            pnl, late, bootstrap = own.pnl[self.span], delayed.pnl[self.span], self.bootstrap
            interval = own.net_interval
            drift = np.where(self.exposed & fitted, test.returns, 0.0)
            if not fitted.all():
                ledger = settle_positions(positions * fitted, test.returns, test.cost)
                judged = fitted | (ledger.turnover > 0)
                late = settle_positions(delayed.positions[self.span] * fitted, test.returns, test.cost).pnl[
                    judged
                ]
                pnl, drift = ledger.pnl[judged], drift[judged]
                bootstrap = Bootstrap(len(pnl), self.settings.level, self.settings.seed)
                interval = bootstrap.total(pnl)
            mean = float(positions[fitted].mean())
            timing = pnl - mean * drift
            verdict = judge(pnl, interval, timing, f"its average position of {mean:.2g}", bootstrap)
            fleeting = verdict.edge and is_fleeting(pnl, late, bootstrap)
        faults = find_false_edges(self.column.signal, self.column.returns, LENIENT if fleeting else STRICT)
        return cross_examine(verdict, fleeting, list(faults), self.settings.allowed)

    def _failures_preface(self) -> str:
        """Return what the verdict says first if some windows had no fit."""
        if not (failures := self.refits.failures):
            return ""
        commonest = max(failures, key=lambda failure: len(failures[failure]))
        why = f"{'mostly ' if len(failures) > 1 else ''}because {commonest.value}"
        rest = f"on the {self.fitted.sum()} rows that had a fit, " if self.fitted.any() else ""
        return f"{sum(map(len, failures.values()))} of {self.refits.count} refits failed, {why}; {rest}"

    def _unjudged_rows(self) -> Iterator[Finding]:
        """Report the rows that had no rule. The dates are the numbers of each stretch's first row."""
        refits, first_live = self.refits, self.span.start - self.settings.windows.train
        for failure, rows in refits.failures.items():
            text = f"failed refits: {len(rows)} of {refits.count} because {failure.value}"
            yield noted("failed_refits", text, dates=(first_live + row for row in rows))
        if count := int(refits.lapsed.sum()):
            starts = self.span.start + np.flatnonzero(np.diff(refits.lapsed, prepend=False) & refits.lapsed)
            text = (
                f"lapsed signal: {count} rows came long after its last value; they are flat, and not judged"
            )
            yield repaired("lapsed_signal", text, dates=starts.tolist())

    def _following(self, thresholds: Floats) -> Outcome:
        """Backtest each stretch between closed rows, and close its position on the row after."""
        test, recorded, totals = self.test, np.zeros((2, self.steps)), np.zeros(4)
        out, whole = recorded[:, self.span], test._replace(signal=self.refits.predictor, rule=thresholds)
        for start, stop in np.flatnonzero(np.diff(self.refits.closed, prepend=True, append=True)).reshape(
            -1, 2
        ):
            stretch = whole.take(slice(start, stop))
            found = run_column(stretch, Rule(self.caps), out[:, start:stop]) or stretch.explain_failure()
            totals += found.gross, found.costs, found.turnover, found.flips
            if stop < len(thresholds):
                closing = Fills(quantities=-out[0, stop - 1 : stop], positions=np.zeros(1))
                ledger = settle(
                    closing, np.zeros(1), Costs(np.broadcast_to(test.cost, len(thresholds))[stop])
                )
                out[1, stop] += ledger.pnl.item()
                totals += 0.0, ledger.costs.item(), ledger.turnover.item(), 0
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
        """Make an outcome of `recorded`: the whole column's positions and P&L, up to the last tested row."""
        risk, (positions, pnl) = self.settings.risk, recorded[:, self.span]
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
            **self.bootstrap.intervals(self.bootstrap.resample(pnl), self.periods_per_year or 1.0),
            periods_per_year=self.periods_per_year,
        )

    def _padded(self, values: Floats) -> Floats:
        return np.concatenate(
            [np.full(self.span.start, np.nan), values, np.full(self.steps - self.span.stop, np.nan)]
        )
