"""What `lintrade quotes` reports."""

from __future__ import annotations

from typing import Any

import lintrade as lt  # whose `plot` is loaded only if a page is drawn
from lintrade._base.dates import when
from lintrade._base.display import figure_text
from lintrade._quotes.inputs import time_text
from lintrade._quotes.result import QuoteStudy, durations_of, latency_rows
from lintrade._report.blocks import Bullets, Chart, Note, Report, Table
from lintrade._report.figures import judgement
from lintrade._version import __version__

_SESSIONS_SHOWN = 20
_LATENCIES = (
    "Each line has the rule that past quotes chose for that latency. "
    "The last column keeps the study's own orders, and only fills them earlier or later. P&L is in price "
    "units, for a position of one unit."
)
_MARKOUTS = (
    "A markout is what a trade is worth at the mid some time after "
    "its fill, net of the spread and the fee. It starts at minus those costs, and a rule has an edge if it "
    "ends above zero."
)


def quotes_report(result: QuoteStudy, command: str) -> Report:
    latencies, sessions = Table(latency_rows(result)), Table(_session_rows(result), most=_SESSIONS_SHOWN)
    markouts = [Table(rows)] if len(rows := _markout_rows(result)) > 1 else []
    data = [
        f"{result._rows:,} quotes, of which those from {when(result.sessions['start'].iloc[0])} were tested.",
        f"The latency is {time_text(int(result.latency.astype(int)))}, and the fee "
        f"{figure_text(1e4 * result.fee)} bp of the money traded.",
    ]
    pnl = Chart("Summed net P&L", lambda ax: lt.plot.quote_pnl(result, ax=ax), height=3)
    curves = Chart("The markouts at each latency", lambda ax: lt.plot.markouts(result, ax=ax))
    return Report(
        verdict=result.verdict,
        edge=result.edge,
        terminal=[
            {"Terms": [result._terms], "Warnings": result.warnings},
            latencies,
            *markouts,
            sessions,
            {"Data": data},
        ],
        page={
            "": [result._terms, pnl] if result.trades else [result._terms],
            "Warnings": [Bullets(result.warnings)] if result.warnings else [],
            "Latency": [latencies, Note(_LATENCIES)],
            "Markouts": [curves, *markouts, Note(_MARKOUTS)] if markouts else [],
            "Sessions": [sessions],
        },
        settings=data,
        command=command,
    )


def _markout_rows(result: QuoteStudy) -> list[list[str]]:
    rows = [
        [f"at {latency}", *(figure_text(x, 2) for x in curve)]
        for latency, curve in result.markouts.dropna(axis=1).items()
    ]
    return [["markout in bp, after", *map(time_text, durations_of(result.markouts))], *rows]


def _session_rows(result: QuoteStudy) -> list[list[str]]:
    rows = [
        [
            f"{x.start:%Y-%m-%d %H:%M}",
            f"{x.end:%Y-%m-%d %H:%M}",
            f"{x.quotes:,}",
            f"{x.trades:,}",
            figure_text(x.net),
        ]
        for x in result.sessions.itertuples()
    ]
    return [["session from", "to", "quotes", "trades", "net"], *rows]


def quotes_figures(result: QuoteStudy) -> dict[str, Any]:
    def by_duration(table: Any) -> Any:
        return table.set_axis(list(map(time_text, durations_of(table)))).to_dict("index")

    names = (
        "net",
        "gross",
        "costs",
        "turnover",
        "trades",
        "bp_per_trade",
        "markout",
        "markout_interval",
        "break_even_fee",
        "fee",
    )
    return {
        **judgement(result.verdict, result.edge, result.findings),
        **{name: getattr(result, name) for name in names},
        "latency_ns": int(result.latency.astype(int)),
        "by_latency": by_duration(result.by_latency),
        "markouts": by_duration(result.markouts),
        "sessions": result.sessions.to_dict("records"),
        "version": __version__,
    }
