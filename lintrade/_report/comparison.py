"""What `lintrade compare` reports."""

from __future__ import annotations

from typing import Any

import lintrade as lt  # whose `plot` is loaded only if a page is drawn
from lintrade._report.blocks import Bullets, Chart, Note, Report, Table
from lintrade._report.figures import judgement
from lintrade._study.judgement.comparison import Comparison, comparison_rows, lead_sentences
from lintrade._study.judgement.summary import outlook_sentence, unchecked_sentence
from lintrade._version import __version__

_SHOWN = 30
_LEADS = (
    "A lead is the net Sharpe ratio less the best of the others'. Its 95% interval is by block bootstrap on "
    "the same dates, and allows for the number of others. Variants that were tried but are not here are not "
    "allowed for."
)


def comparison_report(comparison: Comparison, command: str) -> Report:
    best, (lead, rows) = comparison.result, lead_sentences(comparison)
    table = Table(comparison_rows(comparison), stress_first=True, most=_SHOWN)
    heading, own = (
        f"The best, {comparison.best!r}, on all its own rows",
        [best.verdict, outlook_sentence(best)],
    )
    return Report(
        verdict=comparison.verdict,
        edge=comparison.edge,
        terminal=[{"Lead": [lead, rows]}, table, {heading: own, "Warnings": best.warnings}],
        page={
            "": [
                lead,
                Chart(
                    "Summed net P&L of each study",
                    lambda ax: lt.plot.comparison(comparison, ax=ax),
                    height=4.4,
                ),
                table,
                Note(_LEADS),
            ],
            heading: [*own, Bullets([*best.warnings, unchecked_sentence(best)])],
        },
        settings=[rows],
        command=command,
    )


def comparison_figures(comparison: Comparison) -> dict[str, Any]:
    dates = comparison.pnl.index
    return {
        **judgement(comparison.verdict, comparison.edge, comparison.result.findings),
        "best": comparison.best,
        "p_value": comparison.p_value,
        "table": comparison.table.to_dict("index"),
        "data": {"rows": len(dates), "first": dates[0], "last": dates[-1]},
        "version": __version__,
    }
