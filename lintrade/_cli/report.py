"""What `run` and `study` report, and how it reaches the terminal and the files that were asked for."""

from __future__ import annotations

import argparse
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from lintrade._cli.outputs import text_table
from lintrade._io.atomic import write_whole
from lintrade._io.store import dumps

_WIDTH = 100


class Note(NamedTuple):
    """Small print that explains the block above it."""

    text: str


class Bullets(NamedTuple):
    items: Sequence[str]


class Table(NamedTuple):
    rows: list[list[str]]
    """The header first."""
    stress_first: bool = False
    most: int | None = None
    """If it has more rows than this, only its first and last ones are shown at once."""

    def shortened(self) -> list[list[str]]:
        header, *body = self.rows
        if self.most is None or (hidden := len(body) - self.most) < 2:
            return self.rows
        gap = [f"({hidden} more)", *[""] * (len(header) - 1)]
        return [header, *body[: self.most // 2], gap, *body[-self.most // 2 :]]


class Chart(NamedTuple):
    description: str
    draw: Callable[[Any], Any]
    """Draws on Matplotlib axes."""
    height: float = 3.8


Block = str | Note | Bullets | Table | Chart
Page = dict[str, Sequence[Block]]
"""The blocks under each heading. An empty heading is not shown, nor is one without blocks."""


class Report(NamedTuple):
    verdict: str
    edge: bool
    terminal: Sequence[Mapping[str, Sequence[str]] | Table]
    """What follows the verdict in the terminal: sentences under their headings, and tables."""
    page: Page
    settings: Sequence[str]
    """Sentences on the data, with which the page ends."""
    command: str


def publish(
    report: Report, args: argparse.Namespace, *, positions: Callable[[], Any], saved: Callable[[], Any]
) -> str:
    """Write all the files that `args` asks for or none, and return the text for the terminal.

    `positions` makes the table for --positions, and `saved` the object for --save.
    """
    files: dict[Any, str] = {}
    if args.report is not None:
        from lintrade._cli.html import render

        files[args.report] = render(report, args.file)
    if args.positions is not None:
        files[args.positions] = positions().to_csv(index_label="time", lineterminator="\n")
    if args.save is not None:
        files[args.save] = dumps(saved())
    write_whole(files)
    parts = [textwrap.fill(report.verdict, _WIDTH)]
    for part in report.terminal:
        parts += [text_table(part.shortened())] if isinstance(part, Table) else _sections(part)
    return "\n\n".join(parts + [f"Wrote {' and '.join(files)}."] * bool(files))


def _sections(findings: Mapping[str, Sequence[str]]) -> list[str]:
    wrapper = textwrap.TextWrapper(_WIDTH, "  ", "    ", break_on_hyphens=False)
    return ["\n".join([heading, *map(wrapper.fill, items)]) for heading, items in findings.items() if items]
