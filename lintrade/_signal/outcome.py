"""What an out-of-sample test of one signal returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lintrade._base.display import figure_text, table
from lintrade._base.public import public
from lintrade._base.types import Values
from lintrade._checks.findings import Finding, HasFindings
from lintrade._trading.backtest import BacktestResult


@public
@dataclass(frozen=True, repr=False, eq=False)
class Outcome(BacktestResult[float, int, Values]):
    """A `BacktestResult` over the out-of-sample rows, with block-bootstrap intervals."""

    net_interval: tuple[float, float]
    sharpe_interval: tuple[float, float]
    periods_per_year: float | None
    _constant: Any = field(default=None, repr=False, kw_only=True)
    """If this is compounded, the same outcome with each row's P&L brought to the starting capital."""

    def sharpe(self, periods_per_year: float | None = None) -> float:
        """The Sharpe ratio out of sample: annualised if the rows a year are known, and per step if not."""
        if self._constant is not None:
            return float(self._constant.sharpe(periods_per_year))
        return super().sharpe(self.periods_per_year if periods_per_year is None else periods_per_year)


@public
@dataclass(frozen=True, repr=False, eq=False)
class WalkForwardResult(Outcome[Values], HasFindings):
    """What the rule earned on rows that it had not seen. It has all that a `BacktestResult` has.

    Series over time have the input's length, and are flat before `start`.

    Attributes
    ----------
    verdict : str
        One sentence, which starts "Evidence of an edge" or "No evidence of an edge".
    edge : bool
        Whether there is evidence. On pure noise that has a probability of about ``(1 - level) / 2`` or less.
    promised : float
        The net P&L that the fitted models expected over the same rows; NaN if a band's rate was not found.
        Where a threshold followed the row's cost or came from the past rows, it is the predictor's forecast
        for the positions held, less their costs.
    net_interval, sharpe_interval : (low, high)
    baselines : dict
        Results with the same fits and costs for ``"sign"`` (threshold 0), ``"naive"``, ``"closed_form"``,
        ``"cost"`` (threshold = cost), ``"buy_and_hold"`` and ``"delayed"`` (the rule itself, a row late),
        each with its intervals. With compounding returns, ``"always_long"`` holds a constant amount of money.
    predictor, thresholds : array
        As fitted at the time; NaN where there was no fit.
    start : int
        The first out-of-sample row.
    refits, failed_refits : int
    failures : dict
        The windows that could not be fitted, counted by cause. The position is held through one and closed
        at a second in a row. The verdict leaves their rows out; the totals and intervals do not.
    findings : tuple of Finding
        Failed refits, and signs of a false edge: look-ahead, bid-ask bounce, averaged prices, overlap.
    warnings : tuple of str
        The sentence of each finding.
    periods_per_year : float or None
    """

    verdict: str
    edge: bool
    promised: float
    baselines: dict[str, Outcome[Values]] = field(repr=False)
    predictor: Values
    thresholds: Values
    start: int
    refits: int
    failures: dict[str, int]
    findings: tuple[Finding, ...]

    @property
    def failed_refits(self) -> int:
        """How many windows could not be fitted."""
        return sum(self.failures.values())

    def __repr__(self) -> str:
        lines = [
            self.verdict,
            f"The fitted models promised {promise_text(self.promised)}.",
            table(summary_rows(self)),
        ]
        failed = ", ".join(f"{count} because {cause}" for cause, count in self.failures.items())
        return "\n".join(
            [*lines, f"Of {self.refits} refits, {self.failed_refits} failed: {failed}."] if failed else lines
        )


def promise_text(promised: float) -> str:
    return (
        "an unknown amount (a band's rates did not converge)" if np.isnan(promised) else figure_text(promised)
    )


def summary_rows(result: WalkForwardResult) -> list[list[str]]:
    """Return the summary table: a header, the rule, and each baseline."""
    sharpe = "Sharpe" if result.periods_per_year else "Sharpe/step"
    rows = [["rule", "gross", "costs", "net", "net interval", "turnover", sharpe, "drawdown"]]
    for name, one in {"optimal": result, **result.baselines}.items():
        figures = [figure_text(value, 4) for value in (one.gross, one.costs, one.net)]
        interval = " to ".join(map(figure_text, one.net_interval))
        rows.append(
            [
                name,
                *figures,
                interval,
                figure_text(one.turnover, 6),
                f"{one.sharpe():.2f}",
                figure_text(one.max_drawdown),
            ]
        )
    return rows
