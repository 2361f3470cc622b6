"""The analysis of one signal as an HTML page."""

from __future__ import annotations

from html import escape
from typing import Any

import lintrade as lt
from lintrade import plot
from lintrade._cli.analysis import Analysis
from lintrade._cli.page import bullets, page, paragraphs, picture, table
from lintrade._research.outcome import summary_rows

_RECENT_ROWS = 750
_BASELINES = (
    "The baselines use the same fits and costs, at the position cap. sign follows the sign of the expected "
    "return; naive trades when the whole expected move covers the cost; closed_form is the continuous-time "
    "formula; cost waits until one row's expected return covers it; delayed is the rule itself, a row late; "
    "buy_and_hold buys once, and always_long keeps a constant amount of money. Intervals are 95%, by block "
    "bootstrap."
)


def render(analysis: Analysis, summary: dict[str, Any], findings: dict[str, list[str]]) -> str:
    test, rule = analysis.test, analysis.rule
    predictor, returns = analysis.predictor, analysis.returns.iloc[analysis.window]
    recent = predictor.iloc[-_RECENT_ROWS:]
    body = [
        paragraphs(findings["Rule"]),
        "<h2>Out of sample</h2>",
        paragraphs(findings["Out of sample"]),
        picture("Summed net P&L of the rule and the baselines", lambda ax: plot.equity(test, ax=ax)),
        table(summary_rows(test), stress_first=True),
        paragraphs([_BASELINES], "note"),
        "<h2>P&amp;L against threshold, in sample</h2>",
        paragraphs(findings["In sample"]),
        picture(
            "Net P&L per row at each threshold, in the model and in the sample",
            lambda ax: plot.pnl_curve(
                analysis.fit.model, rule.cost, signal=predictor, returns=returns, ax=ax
            ),
        ),
    ]
    if isinstance(rule, lt.Band):
        body += [paragraphs(["That curve is for a position of +1 or -1, not for the band."], "note")]
        body += ["<h2>The band</h2>", picture("The no-trade band", lambda ax: plot.band(rule, ax=ax))]
    body += [
        "<h2>The signal and its flips</h2>",
        paragraphs(
            [f"The expected return over the last {len(recent)} rows, under today's fit, from a flat start."]
        ),
        picture("The predictor with the rule's trades", lambda ax: plot.path(recent, rule, ax=ax)),
        "<h2>Diagnostics</h2>",
        paragraphs(findings["Model"]),
        bullets(analysis.warnings or ["No assumption of the model was seen to fail."]),
        "<h2>Settings</h2>",
        paragraphs(findings["Data"]),
        f"<pre>{escape(summary['command'])}</pre>",
        paragraphs([f"lintrade {summary['version']}"], "note"),
    ]
    return page(analysis.args.file, test.verdict, test.edge, body)
