"""`lintrade quotes`."""

from __future__ import annotations

import argparse
import os
import shlex
from typing import Any

import lintrade as lt
from lintrade._base.messages import Message, Option, Spelling
from lintrade._base.progress import can_show
from lintrade._cli.outputs import as_saved, check_outputs, publish
from lintrade._report.quotes import quotes_figures, quotes_report
from lintrade._settings.spelling import as_flag

_READER_OPTIONS = "symbol", "timezone", "sheet", "encoding", "decimal", "dayfirst"


def run(args: argparse.Namespace, spell: Spelling) -> tuple[dict[str, Any], str]:
    inputs = {"the quotes": args.quotes}
    if os.path.isdir(args.quotes):
        inputs |= {
            f"the quotes in {x.name}": x.path
            for x in os.scandir(args.quotes)
            if not x.name.endswith((".html", ".json"))
        }
    check_outputs(inputs, report=args.report, save=args.save)
    reading = {name: value for name in _READER_OPTIONS if (value := getattr(args, name)) is not None}
    quotes = lt.read_quotes(args.quotes, columns=_columns(args.columns), **reading)
    result = lt.study_quotes(
        quotes,
        fee=args.fee,
        latency=args.latency,
        train=args.train,
        progress=can_show(),
        workers=args.workers,
    )
    options = {
        "fee": f"{1e4 * args.fee:g}bp",
        "latency": args.latency,
        "train": f"{args.train:.15g}",
    } | reading
    flags = [as_flag(Option(*x)) for x in (*options.items(), *(("columns", x) for x in args.columns or ()))]
    report = quotes_report(result, " ".join(["lintrade quotes", shlex.quote(args.quotes), *flags]))
    files = {} if args.save is None else {args.save: as_saved(result.trader)}
    return quotes_figures(result), publish(report, args.quotes, args.report, files)


def _columns(texts: list[str] | None) -> dict[str, str | int] | None:
    pairs = [text.partition("=") for text in texts or ()]
    if wrong := [field for field, equals, _ in pairs if not equals]:
        raise ValueError(
            Message(Option("columns"), f" takes a field and its heading, as in bid=BidPx, not {wrong[0]!r}")
        )
    return {field: int(heading) if heading.isdecimal() else heading for field, _, heading in pairs} or None
