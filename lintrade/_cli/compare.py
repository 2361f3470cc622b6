"""`lintrade compare`."""

from __future__ import annotations

import argparse
import shlex
import tomllib
from typing import Any

import lintrade as lt
from lintrade._base import file_limits
from lintrade._base.messages import Spelling
from lintrade._base.progress import can_show
from lintrade._cli.outputs import check_outputs, publish
from lintrade._report.comparison import comparison_figures, comparison_report
from lintrade._settings.file import own_files, read_strategy
from lintrade._settings.sources import input_files


def run(args: argparse.Namespace, spell: Spelling) -> tuple[dict[str, Any], str]:
    inputs: dict[str, str] = {}
    for path in args.strategies:
        files = input_files(read_strategy(path).settings) | own_files(path)
        inputs |= {f"{words} of {path}": file for words, file in files.items()}
    check_outputs(inputs, report=args.report)
    grid: dict[str, list[Any]] = {}
    for text in args.grid or ():
        key, values = _grid_entry(text)
        grid.setdefault(key, []).extend(values)
    comparison = lt.compare(args.strategies, grid=grid, progress=can_show(), workers=args.workers)
    command = [
        "lintrade",
        "compare",
        *args.strategies,
        *(x for text in args.grid or () for x in ("--grid", text)),
    ]
    report = comparison_report(comparison, shlex.join(command))
    return comparison_figures(comparison), publish(report, args.strategies[0], args.report, {})


def _grid_entry(text: str) -> tuple[str, list[Any]]:
    """Read ``key=a,b``, or ``key=[...]`` with a TOML array. The word default leaves the key out."""
    key, _, values = (part.strip() for part in text.partition("="))
    if not (key and values.strip(",")):
        raise ValueError(f"--grid takes a key and its values, as in cost=5bp,10bp, not {text!r}")
    if not values.startswith("["):
        words = {"true": True, "false": False, "default": None}
        return key, [words.get(x.lower(), x) for x in map(str.strip, values.split(",")) if x]
    try:
        file_limits.check_toml(line := f"values = {values}")
        return key, tomllib.loads(line)["values"]
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"--grid {text} is not a TOML array, in which text needs quotes: {error}") from None
