"""An HTML page that needs no other file and runs no script."""

from __future__ import annotations

import base64
import io
import os
from collections.abc import Callable, Iterable
from html import escape
from typing import Any

from matplotlib.figure import Figure

from lintrade._base.display import html_table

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
th:first-child, td:first-child { text-align: left }
.first tbody tr:first-child { font-weight: 600 } summary { cursor: pointer; margin: .5rem 0 }
td:first-child { max-width: 22rem; overflow: hidden; text-overflow: ellipsis }
pre { background: #f4f4f4; padding: .8rem; white-space: pre-wrap }
"""


def page(file: str, verdict: str, edge: bool, parts: list[str]) -> str:
    """The verdict comes first. `parts` are HTML."""
    name = escape(os.path.basename(os.path.normpath(file)))
    body = [
        f'<p class="note">lintrade report on {name}</p>',
        f'<h1 class="{"edge" if edge else "no-edge"}">{escape(verdict)}</h1>',
        *parts,
    ]
    head = [
        '<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; '
        "style-src 'unsafe-inline'\">",
        f"<title>lintrade: {name}</title>",
        f"<style>{_STYLE}</style>",
    ]
    text = "\n".join(
        ['<!DOCTYPE html>\n<html lang="en">\n<head>', *head, "</head>\n<body>", *body, "</body>\n</html>\n"]
    )
    return text.encode(errors="replace").decode()  # a file name need not be valid Unicode


def paragraphs(lines: Iterable[str], style: str = "finding") -> str:
    return "\n".join(f'<p class="{style}">{escape(line)}</p>' for line in lines)


def bullets(lines: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>"


def table(rows: list[list[str]], stress_first: bool = False) -> str:
    return f'<div class="scroll{" first" * stress_first}">{html_table(rows)}</div>'


def picture(description: str, draw: Callable[[Any], Any], height: float = 3.8) -> str:
    figure, image = Figure(figsize=(9, height), layout="constrained"), io.BytesIO()
    draw(figure.subplots())
    figure.savefig(image, format="png", dpi=160, metadata={"Software": None})
    return (
        f'<img alt="{escape(description)}" '
        f'src="data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}">'
    )
