"""Read a list of assets with a number for each, such as costs or positions."""

from __future__ import annotations

import csv
import io
import itertools
import os
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from lintrade._io.prices import names, unpack, workbook
from lintrade._io.prices.cells import Cells, first, is_missing
from lintrade._io.prices.dates import is_date
from lintrade._io.prices.decoding import to_utf8
from lintrade._io.prices.delimited import find_separator
from lintrade._io.prices.errors import PriceFileError, listing, quote
from lintrade._io.prices.layout import HEAD_ROWS, cell, filled_width
from lintrade._io.prices.numbers import is_number, to_floats
from lintrade._io.prices.parquet import Parquet
from lintrade._io.prices.reader import Options


class _Row(NamedTuple):
    line: int
    cells: list[str]
    stored: Sequence[int]  # the cells that the file keeps as numbers


def read_by_asset(
    path: str | os.PathLike[str], wanted: tuple[str, ...], **given: Any
) -> pd.Series[float] | None:
    """Return each asset's number, in the file's order; or None for a dated table or a folder.

    The numbers are those of the column named by the first of `wanted` that the file has, or else of its only
    numeric column. Of the reader's options, `sheet`, `encoding` and `decimal` apply. No row is ever dropped.
    """
    options = Options(column=given.pop("column", None), **given)
    path, unit = os.fsdecode(path), "line"
    if os.path.isdir(os.path.expanduser(path)):
        return None
    try:
        kind, data = unpack.load(os.path.expanduser(path), options.sheet)
        usual = None
        if kind == "text":
            data = to_utf8(data, options.encoding, wanted)[0]
            separator = _separator(data)
            records, usual = _text_rows(data, separator), "." if separator == "," else None
        else:
            unit = "row"
            records = _parquet_rows(data) if kind == "parquet" else _sheet_rows(kind, data, options.sheet)
        rows = (row for row in records if any(row.cells) and not _is_comment(row))
        head = list(itertools.islice(rows, HEAD_ROWS))
        keys = [names.key(name) for name in wanted]
        if _is_dated(head, keys):
            return None
        return _series([*head, *rows], keys, options.decimal, usual, unit)
    except PriceFileError as error:
        error.path, error.unit = path, unit
        raise


def _row(line: int, values: Sequence[Any]) -> _Row:
    stored = [i for i, value in enumerate(values) if type(value) in (int, float)]
    return _Row(line, list(map(workbook.cell_text, values)), stored)


def _separator(data: bytes) -> str:
    head = list(itertools.islice(io.BytesIO(data), HEAD_ROWS))
    separator = find_separator(head)
    return separator if separator.encode() in b"".join(head) else " "


def _text_rows(data: bytes, separator: str) -> Iterator[_Row]:
    lines = map(bytes.decode, io.BytesIO(data))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for values in reader:
            if line > 1 or not cell(values, 0).startswith("sep="):
                yield _row(line, values)
            line = reader.line_num + 1
    except csv.Error as error:
        raise PriceFileError(f"a quotation mark is not closed, or {error}", line=line) from error


def _parquet_rows(data: bytes) -> Iterator[_Row]:
    source = Parquet(data, "UTC")
    header = [name or "index" for name in source.layout.header]
    yield _row(0, header)
    columns = source.read(dict.fromkeys(range(len(header)))).columns.values()
    for start in itertools.count(0, HEAD_ROWS):
        block = list(
            zip(*(each.values[start : start + HEAD_ROWS].to_pylist() for each in columns), strict=True)
        )
        if not block:
            return
        yield from itertools.starmap(_row, enumerate(block, start + 1))


def _sheet_rows(kind: str, data: bytes, sheet: str | int | None) -> Iterator[_Row]:
    sheets = workbook.xlsx_sheets(data) if kind == "xlsx" else workbook.other_sheets(data)
    if sheet is None:
        titles = [title for title, page in sheets.items() if page.visible]
    else:
        titles = [unpack.find_sheet(list(sheets), sheet)]
    with workbook.guarded():
        pages = {title: list(itertools.starmap(_row, enumerate(sheets[title].rows(), 1))) for title in titles}
    used = [
        title for title, rows in pages.items() if any(is_number(text) for row in rows for text in row.cells)
    ]
    if len(used) > 1:
        raise PriceFileError(f"several sheets hold numbers: {listing(used)}", option="sheet")
    for title in used or titles[:1]:
        width = max((len(row.cells) for row in pages[title]), default=0)
        yield from (row._replace(cells=[cell(row.cells, i) for i in range(width)]) for row in pages[title])


def _is_comment(row: _Row) -> bool:
    # Some brokers' tickers start with # too.
    return row.cells[0].startswith("#") and not any(map(is_number, row.cells))


def _is_header(row: _Row, wanted: Sequence[str]) -> bool:
    """Tell headings from an asset with its number, even a missing or a damaged one."""
    keys = [names.key(text) for text in row.cells]
    if row.cells[1:] == ["0"] and (not keys[0] or (keys[0] in names.IDENTIFIER and len(keys[0]) > 4)):
        return True  # pandas heads an unnamed Series with 0
    if any(map(is_number, row.cells)):
        return False
    words = [text for text in row.cells[1:] if not is_missing(text)]
    return any(key in wanted for key in keys) or (bool(words) and all(text[0].isalpha() for text in words))


def _is_dated(rows: Sequence[_Row], wanted: Sequence[str]) -> bool:
    """Tell a table of dates from a list, which may have an expiry, large amounts, or the ticker T."""
    for row, below in itertools.pairwise(rows):
        keys = [names.key(text) for text in row.cells]
        dates = [i for i, key in enumerate(keys) if key in names.ANY_DATE]
        if any(is_date(cell(below.cells, i)) for i in dates) and (len(keys[dates[0]]) > 2 or row is rows[0]):
            return True
        if any(map(is_number, row.cells)) and row is not rows[0]:
            break
        if any(keys[i] in names.DAYS and is_number(cell(below.cells, i)) for i in dates):
            return _is_header(row, wanted)
        if set(keys) & set(wanted) and not is_date(below.cells[0]):
            return False
    identified = bool(rows) and names.key(rows[0].cells[0]) in names.IDENTIFIER
    dated = sum(
        (is_date(row.cells[0]) and not identified)
        or any(is_date(text) and not is_number(text) for text in row.cells[:3])
        for row in rows
    )
    return 2 * dated > sum(any(map(is_number, row.cells)) for row in rows)


def _series(
    rows: list[_Row], wanted: Sequence[str], decimal: str | None, usual: str | None, unit: str
) -> pd.Series[float]:
    # Lines of one cell are titles only if headings follow; otherwise they are assets without a number.
    top = next((i for i, row in enumerate(rows) if filled_width(row.cells) > 1), None)
    if top is None:
        raise PriceFileError("no row has an asset's name and a number")
    headed = _is_header(rows[top], wanted)
    header = rows[top].cells if headed else [""] * len(rows[top].cells)
    rows = rows[top + 1 :] if headed else rows
    if not rows:
        raise PriceFileError("there are headings, but no assets")
    for row in rows:
        if not filled_width(header) <= len(row.cells) or filled_width(row.cells) > len(header):
            raise PriceFileError(f"the row has {len(row.cells)} fields, not {len(header)}", line=row.line)
    columns = [[cell(row.cells, i) for row in rows] for i in range(len(header))]
    name_at, value_at = _choose(header, columns, wanted)

    lines = np.array([row.line for row in rows], dtype=np.int64)
    stored = np.array([value_at in row.stored for row in rows])
    cells = Cells(pa.array(columns[value_at], pa.string()), lines, stored if stored.any() else None)
    values, fault = to_floats(cells, quote(header[value_at] or value_at), decimal, (), usual)
    assets = columns[name_at]
    if np.isnan(values).any():
        at = first(np.isnan(values))
        raise PriceFileError(
            fault.cause(at) if fault.rows[at] else f"{quote(assets[at])} has no number", line=lines[at]
        )
    seen: dict[str, int] = {}
    for asset, row in zip(assets, rows, strict=True):
        if not asset:
            raise PriceFileError("this number has no asset", line=row.line)
        if any("\n" in text for text in row.cells):
            raise PriceFileError("a quoted cell spans lines, and may hide assets", line=row.line)
        if seen.setdefault(asset, row.line) != row.line:
            raise PriceFileError(f"{quote(asset)} is also on {unit} {seen[asset]}", line=row.line)
    return pd.Series(values, assets, name=header[value_at] or None)


def _choose(
    header: Sequence[str], columns: Sequence[Sequence[str]], wanted: Sequence[str]
) -> tuple[int, int]:
    """Return the positions of the names and of the numbers."""
    keys = [names.key(text) for text in header]
    named = next(filter(None, ([i for i, key in enumerate(keys) if key == each] for each in wanted)), [])
    row_numbers = keys[0] in ("", "unnamed0") and list(columns[0]) == list(map(str, range(len(columns[0]))))
    used = [
        i for i, cells in enumerate(columns) if any(cells) and not (i == 0 and row_numbers and len(keys) > 2)
    ]
    others = [i for i in used if i not in named]
    if not others:
        raise PriceFileError("no column names the assets")
    # Under no telling heading, the names come first.
    headed = (i for tier in (names.SYMBOL, names.IDENTIFIER) for i in others if keys[i] in tier)
    name = next(headed, others[0])
    found = named or [i for i in others if i != name and any(map(is_number, columns[i]))]
    if len(found) != 1:
        labels = listing([header[i] or i for i in found or range(len(header))])
        cause = "several columns hold numbers" if found else "no column holds numbers"
        advice = f"; head just one of them {quote(wanted[0])}" if wanted and found else ""
        raise PriceFileError(f"{cause}: {labels}{advice}")
    return name, found[0]
