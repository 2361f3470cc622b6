"""Decide which rows of a table are data, and which of those belong to the symbol asked for."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lintrade._io.prices.cells import Cells, Mask, as_text, first, is_missing, mask
from lintrade._io.prices.columns import ALL_SYMBOLS, Choice
from lintrade._io.prices.errors import PriceFileError, listing, quote
from lintrade._io.prices.layout import Body, Layout, claims_data
from lintrade._io.prices.numbers import is_number


def data_rows(body: Body, layout: Layout, choice: Choice) -> Mask:
    """Mark all rows but blank lines, comments, repeated headers and the footer."""
    dates, prices = body.columns[choice.date[0]], body.columns[choice.price]
    keep = np.ones(len(body.lines), dtype=np.bool_)
    if not dates.is_text:
        return keep

    def is_note(row: int) -> bool:
        return not claims_data(dates[row], is_number(prices[row]))

    end = len(keep)
    while end and not body.cut_short and is_note(end - 1):
        end -= 1
    keep[end:] = False

    date_heading, price_heading = layout.header[choice.date[0]], layout.header[choice.price]
    text = dates.values[:end]
    suspects = mask(pc.equal(text, "")) | mask(pc.equal(text, date_heading)) | mask(pc.starts_with(text, "#"))
    for row in np.flatnonzero(suspects).tolist():
        date, price = dates[row], prices[row]
        blank = not date and is_missing(price) and row not in body.broken
        comment = date.startswith("#") and is_note(row)
        keep[row] = not (blank or comment or (price and (date, price) == (date_heading, price_heading)))
    return keep


def symbol_rows(cells: Cells, name: str, symbol: str | None, intact: Mask) -> Mask:
    """Mark the `intact` rows that belong to `symbol`."""
    if symbol == ALL_SYMBOLS:
        return intact
    text = as_text(cells.values)
    symbols = [found for found in pc.unique(text.filter(pa.array(intact))).to_pylist() if found]
    if symbol is None:
        if len(symbols) > 1:
            raise PriceFileError(
                f"column {name} holds several symbols: {listing(symbols)} "
                f"({ALL_SYMBOLS!r} reads them as one series)",
                line=cells.lines[first(intact & mask(pc.equal(text, symbols[1])))],
                option="symbol",
            )
        return intact
    found = [symbol] if symbol in symbols else [s for s in symbols if s.casefold() == symbol.casefold()]
    if len(found) != 1:
        raise PriceFileError(
            f"column {name} has no {quote(symbol)}, only {listing(symbols)}", option="symbol"
        )
    return mask(pc.equal(text, found[0])) & intact
