"""Spreadsheets.

openpyxl reads the usual xlsx, and calamine the other formats. Calamine could read them all, but it gives an
error cell such as #DIV/0! as an empty one, and takes memory for every cell between a sheet's far corners.
"""

import contextlib
import datetime
import functools
import io
import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from lintrade._base.extras import require
from lintrade._io.prices.cells import PADDING, Cells
from lintrade._io.prices.errors import PriceFileError, listing
from lintrade._io.prices.layout import HEAD_ROWS, Body, Layout, Types, cell, locate
from lintrade._io.prices.unpack import find_sheet


class Sheet(NamedTuple):
    visible: bool
    rows: Callable[[], Iterable[Sequence[Any]]]  # from the cell A1


def xlsx_sheets(data: bytes) -> dict[str, Sheet]:
    """Open a workbook in the usual xlsx format."""
    openpyxl = require("openpyxl", "data")
    with guarded():
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    for page in book.worksheets:
        # Some programs declare a wrong size, at which openpyxl would stop without a word.
        page.reset_dimensions()
    return {
        page.title: Sheet(page.sheet_state == "visible", functools.partial(page.iter_rows, values_only=True))
        for page in book.worksheets
    }


def other_sheets(data: bytes) -> dict[str, Sheet]:
    """Open a Strict Open XML, xls, xlsb or ods workbook."""
    calamine = require("python_calamine", "data")
    with guarded():
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))

    def rows(title: str) -> Any:
        return book.get_sheet_by_name(title).to_python(skip_empty_area=False)

    return {
        page.name: Sheet(
            page.visible == calamine.SheetVisibleEnum.Visible, functools.partial(rows, page.name)
        )
        for page in book.sheets_metadata
        if page.typ == calamine.SheetTypeEnum.WorkSheet
    }


class Workbook:
    """The one sheet of a workbook that holds prices, or the one asked for, as a `Source`."""

    usual_decimal: str | None = None

    def __init__(
        self, sheets: dict[str, Sheet], sheet: str | int | None, date_column: str | int | None, truths: bool
    ) -> None:
        if sheet is None:
            titles = [title for title, page in sheets.items() if page.visible]
        else:
            titles = [find_sheet(list(sheets), sheet)]
        layouts = ((title, _layout(sheets[title], date_column, truths)) for title in titles)
        tables = {title: layout for title, layout in layouts if layout}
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
        with guarded():
            rows = itertools.islice(self._sheet.rows(), start, None)
            picked = [[cell(row, position) for position in types] for row in rows]
        lines = np.arange(len(picked), dtype=np.int64) + start + 1
        columns = {
            position: Cells(
                pa.array(map(cell_text, values), pa.string()),
                lines,
                np.array([type(value) in (int, float) for value in values]),
            )
            for position, values in zip(types, zip(*picked, strict=True), strict=True)
        }
        return Body(columns, lines, start + len(lines))


@contextlib.contextmanager
def guarded() -> Iterator[None]:
    with warnings.catch_warnings():
        # These are about styles and extensions that would be lost on saving.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        try:
            yield
        except (MemoryError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # whatever a damaged part causes, a panic in calamine included
            raise PriceFileError(f"the workbook is damaged or protected by a password ({error})") from error


def _layout(sheet: Sheet, date_column: str | int | None, truths: bool) -> Layout | None:
    with guarded():
        rows = [list(map(cell_text, row)) for row in itertools.islice(sheet.rows(), HEAD_ROWS)]
    width = max(map(len, rows), default=0)
    return locate([row + [""] * (width - len(row)) for row in rows], date_column, truths)


def cell_text(value: object) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    elif isinstance(value, float) and value.is_integer():
        value = int(value)  # 20240115 may be a date, and 7203 a ticker
    return "" if value is None else str(value).strip(PADDING)
