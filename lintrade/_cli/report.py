"""The analysis as one HTML page that needs no other file and runs no script."""

from __future__ import annotations

import base64
import io
import os
from collections.abc import Callable, Iterable
from html import escape
from typing import Any

from matplotlib.figure import Figure

import lintrade as lt
from lintrade import plot
from lintrade._cli.analysis import Analysis
from lintrade._research.outcome import summary_rows

_RECENT_ROWS = 750
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 56rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.35rem; line-height: 1.35; margin: .4rem 0 1rem; padding: .8rem 1rem;
     border-left: .4rem solid #b45309; background: #fef6e7 }
h1.edge { border-color: #1b7837; background: #edf7ee }
h2 { font-size: 1.1rem; margin: 2rem 0 .4rem; border-bottom: 1px solid #ddd }
p { margin: .3rem 0 } .note { color: #555; font-size: .9rem } img { width: 100% }
.scroll { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; white-space: nowrap }
th, td { padding: .2rem .5rem; text-align: right; border-bottom: 1px solid #eee }
th:first-child, td:first-child { text-align: left } tbody tr:first-child { font-weight: 600 }
pre { background: #f4f4f4; padding: .8rem; white-space: pre-wrap }
"""
_BASELINES = (
    "The baselines use the same fits and costs, at the position cap. sign follows the sign of the expected "
    "return; naive trades when the whole expected move covers the cost; closed_form is the continuous-time "
    "formula; cost waits until one row's expected return covers it; delayed is the rule itself, a row late; "
    "buy_and_hold buys once, and always_long keeps a constant amount of money. Intervals are 95%, by block "
    "bootstrap."
)


def render(analysis: Analysis, summary: dict[str, Any], findings: dict[str, list[str]]) -> str:
    test, rule, name = analysis.test, analysis.rule, escape(os.path.basename(analysis.args.file))
    predictor, returns = analysis.predictor, analysis.returns.iloc[analysis.window]
    recent = predictor.iloc[-_RECENT_ROWS:]
    body = [
        f'<p class="note">lintrade report on {name}</p>',
        f'<h1 class="{"edge" if test.edge else "no-edge"}">{escape(test.verdict)}</h1>',
        _paragraphs(findings["Rule"]),
        "<h2>Out of sample</h2>",
        _paragraphs(findings["Out of sample"]),
        _picture("Summed net P&L of the rule and the baselines", lambda ax: plot.equity(test, ax=ax)),
        _table(summary_rows(test)),
        _paragraphs([_BASELINES], "note"),
        "<h2>P&amp;L against threshold, in sample</h2>",
        _paragraphs(findings["In sample"]),
        _picture(
            "Net P&L per row at each threshold, in the model and in the sample",
            lambda ax: plot.pnl_curve(
                analysis.fit.model, rule.cost, signal=predictor, returns=returns, ax=ax
            ),
        ),
    ]
    if isinstance(rule, lt.Band):
        body += [_paragraphs(["That curve is for a position of +1 or -1, not for the band."], "note")]
        body += ["<h2>The band</h2>", _picture("The no-trade band", lambda ax: plot.band(rule, ax=ax))]
    body += [
        "<h2>The signal and its flips</h2>",
        _paragraphs(
            [f"The expected return over the last {len(recent)} rows, under today's fit, from a flat start."]
        ),
        _picture("The predictor with the rule's trades", lambda ax: plot.path(recent, rule, ax=ax)),
        "<h2>Diagnostics</h2>",
        _paragraphs(findings["Model"]),
        "<ul>",
        *(
            f"<li>{escape(line)}</li>"
            for line in analysis.warnings or ["No assumption of the model was seen to fail."]
        ),
        "</ul>",
        "<h2>Settings</h2>",
        _paragraphs(findings["Data"]),
        f"<pre>{escape(summary['command'])}</pre>",
        _paragraphs([f"lintrade {summary['version']}"], "note"),
    ]
    head = [
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        "style-src 'unsafe-inline'\">",
        f"<title>lintrade: {name}</title>",
        f"<style>{_STYLE}</style>",
    ]
    page = "\n".join(
        ['<!DOCTYPE html>\n<html lang="en">\n<head>', *head, "</head>\n<body>", *body, "</body>\n</html>\n"]
    )
    return page.encode(errors="replace").decode()  # a file name need not be valid Unicode


def _paragraphs(lines: Iterable[str], style: str = "finding") -> str:
    return "\n".join(f'<p class="{style}">{escape(line)}</p>' for line in lines)


def _table(rows: list[list[str]]) -> str:
    def row(cells: list[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    body = "\n".join(row(cells, "td") for cells in rows[1:])
    return (
        "<div "
        f'class="scroll"><table><thead>{row(rows[0], "th")}</thead><tbody>\n{body}\n</tbody></table></div>'
    )


def _picture(description: str, draw: Callable[[Any], Any]) -> str:
    figure, image = Figure(figsize=(9, 3.8), layout="constrained"), io.BytesIO()
    draw(figure.subplots())
    figure.savefig(image, format="png", dpi=160, metadata={"Software": None})
    return (
        f'<img alt="{escape(description)}" '
        f'src="data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}">'
    )
