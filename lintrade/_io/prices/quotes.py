"""Prices that stand for a bid and an ask."""

import numpy as np

from lintrade._io.prices import names
from lintrade._io.prices.cells import Cells, Floats, first
from lintrade._io.prices.columns import Columns
from lintrade._io.prices.errors import PriceFileError, quote


def mid(bid: Floats, ask: Floats) -> Floats:
    """Return the mid price. It is missing where a side is missing or zero, as feeds write "no quote"."""
    return np.where((bid == 0) | (ask == 0), np.nan, bid / 2 + ask / 2)


def has_crsp_signs(prices: Floats, cells: Cells, position: int, columns: Columns) -> bool:
    """Tell whether a minus sign marks a midpoint and a zero no price, or refuse if that is in doubt."""
    if columns.key(position) not in names.CRSP_PRICE:
        return False
    if columns.has(names.CRSP_ASSET):
        return True
    if (prices < 0).any():
        row = first(prices < 0)
        raise PriceFileError(
            f"{quote(cells[row])} in column {quote(columns.name(position))} could be a negative price, "
            "or the midpoint of bid and ask as CRSP marks it",
            line=cells.lines[row],
            option="negative",
            values=["midpoint", "keep"],
        )
    return False
