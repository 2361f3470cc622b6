"""Text and HTML for results and messages."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from html import escape
from typing import Any

import numpy as np


def describe(result: Any, *names: str) -> str:
    """Return a one-line repr of the named attributes, with arrays shortened."""
    return (
        f"{type(result).__name__}({', '.join(f'{name}={_brief(getattr(result, name))}' for name in names)})"
    )


def _brief(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if getattr(value, "ndim", 0) == 0:
        return repr(value)
    if value.ndim == 1 and len(value) <= 4:
        return f"[{', '.join(_brief(item) for item in np.asarray(value).tolist())}]"
    return f"<{' x '.join(map(str, value.shape))} values>"


def listed(names: Iterable[Any], most: int = 5) -> str:
    """Quote the first few names, and count the rest."""
    names = list(names)
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more


def table(rows: list[list[str]]) -> str:
    """Format rows as text, with the first column aligned left and the others right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )


def html_table(rows: list[list[str]], style: Callable[[int, str], str] = lambda column, cell: "") -> str:
    """Format rows as HTML, with the first as the header. `style` gives the CSS of a cell in the body."""

    def row(cells: list[str], tag: str) -> str:
        styles = [style(column, cell) if tag == "td" else "" for column, cell in enumerate(cells)]
        tags = [f'{tag} style="{css}"' if css else tag for css in styles]
        marked = (f"<{start}>{escape(cell)}</{tag}>" for start, cell in zip(tags, cells, strict=True))
        return f"<tr>{''.join(marked)}</tr>"

    body = "\n".join(row(cells, "td") for cells in rows[1:])
    return f"<table><thead>{row(rows[0], 'th')}</thead><tbody>\n{body}\n</tbody></table>"


def quantity_text(value: float) -> str:
    """Word an order's size, with every digit of one that is in whole lots."""
    return f"{value:,.12g}" if value == round(value, 8) else amount_text(value)


def amount_text(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:,.2f}" if abs(value) >= 10 else f"{value:.4g}"
