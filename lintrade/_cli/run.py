"""`lintrade run`."""

from __future__ import annotations

import argparse
import os
import textwrap
from typing import Any

from lintrade._base.display import table
from lintrade._base.extras import require
from lintrade._cli.study import Study, make_study
from lintrade._cli.summary import sentences, summarise
from lintrade._io.atomic import write_whole
from lintrade._research.walk_forward import summary_rows

_WIDTH = 100


def run(args: argparse.Namespace) -> tuple[dict[str, Any], str]:
    _check_outputs(args)
    study = make_study(args)
    summary = summarise(study)
    findings = sentences(study, summary)
    files: dict[Any, str] = {}
    if args.report is not None:
        from lintrade._cli.report import render

        files[args.report] = render(study, summary, findings)
    if args.positions is not None:
        files[args.positions] = _positions(study)
    write_whole(files)

    lines = [textwrap.fill(study.test.verdict, _WIDTH)]
    for heading, items in {"Warnings": study.warnings, **findings}.items():
        lines += ["", heading] if items else []
        lines += [
            textwrap.fill(item, _WIDTH, initial_indent="  ", subsequent_indent="    ") for item in items
        ]
    lines += ["", textwrap.indent(table(summary_rows(study.test)), "  ")]
    lines += ["", f"Wrote {' and '.join(files)}."] if files else []
    return summary, "\n".join(lines)


def _check_outputs(args: argparse.Namespace) -> None:
    """Before the work, not after it."""
    taken = {"the price file": args.file}
    for name, path in (("--report", args.report), ("--positions", args.positions)):
        if path is None:
            continue
        for other, used in taken.items():
            exist = os.path.exists(path) and os.path.exists(used)
            if os.path.samefile(path, used) if exist else os.path.realpath(path) == os.path.realpath(used):
                raise ValueError(f"{name} {path} would overwrite {other}")
        if os.path.isdir(os.path.abspath(path)):
            raise ValueError(f"{name} {path} is a directory; give a file name")
        if not os.path.isdir(os.path.dirname(os.path.abspath(path))):
            raise ValueError(f"{name} {path}: its directory does not exist")
        taken[f"the file of {name}"] = path
    if args.report is not None:
        require("matplotlib", "plot")


def _positions(study: Study) -> str:
    # Fixed headings, numbers and dates: nothing from the user's file that a spreadsheet could run.
    test = study.test
    frame = study.prices.to_frame("price").assign(
        signal=study.signal,
        predictor=test.predictor,
        threshold=test.thresholds,
        position=test.positions,
        pnl=test.pnl,
    )
    return str(frame.to_csv(index_label="time", lineterminator="\n"))
