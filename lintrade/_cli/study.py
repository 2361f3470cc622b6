"""`lintrade study`."""

from __future__ import annotations

import argparse
import itertools
import os
from pathlib import Path
from typing import Any

import lintrade as lt
from lintrade._base.messages import Spelling
from lintrade._base.progress import can_show
from lintrade._cli.flags import flags_given
from lintrade._cli.outputs import as_csv, as_saved, check_outputs, inert, publish
from lintrade._report.funding import Funding
from lintrade._report.study import study_report
from lintrade._report.study_figures import study_figures
from lintrade._settings.file import own_files, read_strategy
from lintrade._settings.model import Settings
from lintrade._settings.sources import input_files
from lintrade._settings.spelling import worded_result
from lintrade._settings.study import load_study


def run(args: argparse.Namespace, spell: Spelling) -> tuple[dict[str, Any], str]:
    flags = flags_given(args, Settings)
    if "strategy" in args:
        settings, own = read_strategy(args.strategy).with_flags(flags), own_files(args.strategy)
    else:
        settings, own = Settings(**flags), {}
    check_outputs(
        input_files(settings) | own,
        report=settings.report,
        positions=settings.positions,
        trades=settings.trades,
        save=settings.save,
    )
    study = load_study(settings)
    benchmark = study.benchmark()
    result = worded_result(study.run(), spell)
    funding = Funding.of(result, study, benchmark, can_show())
    files = {} if settings.save is None else _copy_of_traded_book(settings.save)
    if settings.positions is not None:
        files[settings.positions] = as_csv(result.positions.rename(columns=inert), "time")
    if settings.trades is not None:
        files[settings.trades] = as_csv(result.trades.assign(asset=lambda x: x["asset"].map(inert)), None)
    if settings.save is not None:
        files[settings.save] = as_saved(result.book)
    figures, report = study_figures(result, study, funding), study_report(result, study, funding, spell)
    return figures, publish(report, settings.prices, settings.report, files)


def _copy_of_traded_book(path: str) -> dict[str, str]:
    """Return a new dated name for the book at `path`, with its text, if that book has traded."""
    try:
        book = lt.load(path)
    except (OSError, ValueError):
        return {}
    if not (isinstance(book, lt.Book) and book._state.updated):
        return {}
    stem, suffix = os.path.splitext(path)
    day = "earlier" if book.time is None else f"{book.time:%Y-%m-%d}"
    names = (f"{stem}.{day}{f'.{k}' * (k > 1)}{suffix}" for k in itertools.count(1))
    return {next(name for name in names if not os.path.exists(name)): Path(path).read_text("utf-8")}
