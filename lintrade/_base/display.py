"""Text and HTML for results and messages."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np

from lintrade._base.extras import require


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


def rendered(template: str, **values: Any) -> str:
    """Fill in an HTML template, which is named by its path in the package. Every value is escaped."""
    return str(_templates().get_template(template).render(values))


def notebook_html(template: str, **values: Any) -> str | None:
    """Return the HTML for a `_repr_html_`. Without Jinja2 it is None, and a notebook shows the repr."""
    try:
        _templates()
    except ImportError:
        return None
    return rendered(template, **values)


@functools.cache
def _templates() -> Any:
    jinja2 = require("jinja2", "plot")
    return jinja2.Environment(
        loader=jinja2.PackageLoader("lintrade", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )


def figure_text(value: float, digits: int = 3) -> str:
    """Word an amount to some significant digits, with an exponent only if it is beyond any sum of money."""
    if not 1e-9 <= abs(value) < 1e18:
        return f"{value + 0.0:.{digits}g}"
    return f"{Decimal(f'{value:.{digits}g}'):,f}"


def quantity_text(value: float) -> str:
    """Word an order's size, with every digit of one that is in whole lots."""
    return f"{value:,.12g}" if value == round(value, 8) else amount_text(value)


def amount_text(value: float) -> str:
    """Word an amount with two decimals, or four digits if it is under 10. NaN is a dash."""
    return "-" if np.isnan(value) else f"{value:,.2f}" if abs(value) >= 10 else figure_text(value, 4)
