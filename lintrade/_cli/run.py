"""`lintrade run`."""

from __future__ import annotations

import argparse
from typing import Any

from lintrade._cli.analysis import Analysis, analyse
from lintrade._cli.outputs import check_outputs, sections, text_table
from lintrade._cli.summary import sentences, summarise
from lintrade._io.atomic import write_whole
from lintrade._io.store import dumps
from lintrade._research.outcome import summary_rows


def run(args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    check_outputs({"the price file": args.file}, report=args.report, positions=args.positions, save=args.save)
    analysis = analyse(args)
    summary = summarise(analysis)
    findings = sentences(analysis, summary)
    files: dict[Any, str] = {}
    if args.report is not None:
        from lintrade._cli.report import render

        files[args.report] = render(analysis, summary, findings)
    if args.positions is not None:
        files[args.positions] = _positions(analysis)
    if args.save is not None:
        files[args.save] = dumps(analysis.trader())
    write_whole(files)

    lines = sections(analysis.test.verdict, {"Warnings": analysis.warnings, **findings})
    lines += ["", text_table(summary_rows(analysis.test))]
    lines += ["", f"Wrote {' and '.join(files)}."] if files else []
    return summary, "\n".join(lines)


def _positions(analysis: Analysis) -> str:
    # Fixed headings, numbers and dates: nothing from the user's file that a spreadsheet could run.
    test = analysis.test
    frame = analysis.prices.to_frame("price").assign(
        signal=analysis.signal,
        predictor=test.predictor,
        threshold=test.thresholds,
        position=test.positions,
        pnl=test.pnl,
    )
    return str(frame.to_csv(index_label="time", lineterminator="\n"))
