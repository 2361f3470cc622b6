"""Excel workbooks."""

import contextlib
import datetime
import io
import itertools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from lintrade._base.extras import require
from lintrade._io.prices.cells import PADDING, Cells
from lintrade._io.prices.errors import PriceFileError, listing
from lintrade._io.prices.layout import HEAD_ROWS, Body, Layout, Types, locate
from lintrade._io.prices.unpack import find_sheet


class Workbook:
    """The one sheet of a workbook that holds prices, or the one asked for, as a `Source`."""

    usual_decimal: str | None = None

    def __init__(self, data: bytes, sheet: str | int | None, date_column: str | int | None) -> None:
        openpyxl = require("openpyxl", "data")
        with _guarded():
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        sheets = {page.title: page for page in book.worksheets}
        if sheet is None:
            titles = [title for title, page in sheets.items() if page.sheet_state == "visible"]
        else:
            titles = [find_sheet(list(sheets), sheet)]
        tables = {title: layout for title in titles if (layout := _layout(sheets[title], date_column))}
        if len(tables) > 1:
            raise PriceFileError(
                f"several sheets hold dated numbers: {listing(list(tables))}", option="sheet"
            )
        if not tables:
            raise PriceFileError(
                f"no row with a date and a number was found in {listing(titles)} "
                "(a formula has a value only once a spreadsheet program has saved it)",
                option="date_column",
            )
        [(title, self.layout)] = tables.items()
        self._sheet = sheets[title]
        self.details = {"sheet": title}

    def read(self, types: Types) -> Body:
        start = self.layout.start
        with _guarded():
            rows = self._sheet.iter_rows(min_row=start + 1, max_col=max(types) + 1, values_only=True)
            picked = [[row[position] for position in types] for row in rows]
        lines = np.arange(len(picked), dtype=np.int64) + start + 1
        columns = {
            position: Cells(
                pa.array(map(_text, values), pa.string()),
                lines,
                np.array([type(value) in (int, float) for value in values]),
            )
            for position, values in zip(types, zip(*picked, strict=True), strict=True)
        }
        return Body(columns, lines, start + len(lines))


@contextlib.contextmanager
def _guarded() -> Iterator[None]:
    with warnings.catch_warnings():
        # These are about styles and extensions that would be lost on saving.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:  # openpyxl lets through whatever a damaged part causes
            raise PriceFileError(f"the workbook is damaged ({error})") from error


def _layout(sheet: Any, date_column: str | int | None) -> Layout | None:
    # Some programs declare a wrong size, at which openpyxl would stop without a word.
    sheet.reset_dimensions()
    with _guarded():
        rows = [
            list(map(_text, row)) for row in itertools.islice(sheet.iter_rows(values_only=True), HEAD_ROWS)
        ]
    width = max(map(len, rows), default=0)
    return locate([row + [""] * (width - len(row)) for row in rows], date_column)


def _text(value: object) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return "" if value is None else str(value).strip(PADDING)
