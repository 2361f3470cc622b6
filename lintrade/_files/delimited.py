"""Delimited text. Arrow reads a regular table; the csv module reads any other, and tells what is wrong."""

import csv
import dataclasses
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from lintrade._files.cells import PADDING, Cells, as_text
from lintrade._files.errors import PriceFileError, quote
from lintrade._files.layout import HEAD_ROWS, Body, Row, cell, date_position, filled_width, locate

# A tie goes to the earlier: a comma may be a decimal mark, and a space may be anything.
_SEPARATORS = "\t;|, "


class Delimited:
    """UTF-8 text with line feeds, as a `Source`."""

    def __init__(self, data: bytes, encoding: str, date_column: str | int | None) -> None:
        head = list(itertools.islice(io.BytesIO(data), HEAD_ROWS))
        self._data, self._separator = data, _separator(head)
        if self._separator == " ":
            self._data = re.sub(rb"(?m)^ +| +$", b"", data.replace(b"\t", b" "))
        records = list(itertools.islice(self._records(0), HEAD_ROWS))
        rows = [_trimmed(row) for _, row in records]
        layout = locate(rows, date_column)
        if layout is None:
            raise _no_table(data)
        self.layout = layout
        self.details = {"encoding": encoding, "separator": self._separator}
        # Comma-separated files and MetaTrader's <CLOSE> headings go with a decimal point.
        self.usual_decimal = "." if self._separator == "," or "<CLOSE>" in layout.header else None
        self._first_line = records[layout.start][0]
        dated = [row for row in rows[layout.start :] if date_position(row) is not None] or rows[
            layout.start :
        ]
        self._width = Counter(map(len, dated)).most_common(1)[0][0]

    def read(self, positions: Collection[int]) -> Body:
        offset = sum(map(len, itertools.islice(io.BytesIO(self._data), self._first_line - 1)))
        body = self._read_regular(offset, positions) or self._read_irregular(offset, positions)
        if cause := self._cut_short(body):
            return dataclasses.replace(
                body, broken={len(body.lines) - 1: cause} | body.broken, cut_short=True
            )
        return body

    def _records(self, offset: int, line: int = 1) -> Iterator[tuple[int, list[str]]]:
        """Yield each record from a byte offset on, with the line on which it starts."""
        stream = io.BytesIO(self._data)
        stream.seek(offset)
        reader = csv.reader(map(bytes.decode, stream), delimiter=self._separator, skipinitialspace=True)
        before = line
        try:
            for row in reader:
                if before + reader.line_num > line + 1:
                    self._check_quoted(self._separator.join(row).split("\n")[1:], line)
                elif row and row[-1].endswith("\n"):
                    self._check_quoted(row[-1:], line)
                yield line, row
                line = before + reader.line_num
        except csv.Error as error:
            raise PriceFileError(f"a quotation mark is not closed, or {error}", line=line) from error

    def _check_quoted(self, quoted: list[str], line: int) -> None:
        """Refuse a quoted cell that has swallowed rows of data."""
        for inner in quoted:
            if date_position(_trimmed(inner.split(self._separator))) is not None:
                raise PriceFileError("a quotation mark is not closed, and hides data", line=line)

    def _fits(self, row: Row) -> bool:
        """Tell whether a row has the table's fields, give or take a separator at the end of the line."""
        headings = self.layout.header_width
        if not headings or len(row) == headings:
            return len(row) == (headings or self._width)
        return (
            len(row) == self._width
            and len(row) >= filled_width(self.layout.header)
            and not any(_trimmed(row[headings:]))
        )

    def _read_regular(self, offset: int, positions: Collection[int]) -> Body | None:
        """Read a table that has one full record on each line; return None for any other."""
        if self._separator == " " or max(positions) >= self._width or not self._fits([""] * self._width):
            return None
        spare = range(self.layout.header_width or self._width, self._width)
        wanted = [str(position) for position in {*positions, *spare}]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(pa.py_buffer(self._data)[offset:]),
                pyarrow.csv.ReadOptions(column_names=list(map(str, range(self._width))), use_threads=False),
                pyarrow.csv.ParseOptions(delimiter=self._separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(
                    include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())
                ),
            )
        except pa.ArrowInvalid:
            return None
        count = self._data.count(b"\n", offset) + (not self._data.endswith(b"\n"))
        text = {int(name): as_text(table[name].combine_chunks()) for name in wanted}
        if len(table) != count or any(pc.any(pc.not_equal(text[i], "")).as_py() for i in spare):
            return None
        lines = np.arange(count, dtype=np.int64) + self._first_line
        return Body({i: Cells(text[i], lines) for i in positions}, lines, self.layout.start + count)

    def _read_irregular(self, offset: int, positions: Collection[int]) -> Body:
        numbers: list[int] = []
        columns: dict[int, list[str]] = {position: [] for position in positions}
        broken = {}
        expected = self.layout.header_width or self._width
        for line, row in self._records(offset, self._first_line):
            if not self._fits(row) and any(_trimmed(row)) and not row[0].startswith("#"):
                fields = f"{len(row)} field{'s' * (len(row) != 1)}"
                broken[len(numbers)] = f"{quote(self._separator.join(row))} has {fields}, not {expected}"
            numbers.append(line)
            for position, column in columns.items():
                column.append(cell(row, position))
        lines = np.array(numbers, dtype=np.int64)
        cells = {i: Cells(as_text(pa.array(column, pa.string())), lines) for i, column in columns.items()}
        return Body(cells, lines, self.layout.start + len(lines), broken)

    def _cut_short(self, body: Body) -> str | None:
        """Look for signs that the file ends in the middle of a row of data."""
        if self._data.endswith(b"\n"):
            return None
        # A row of data starts like the one above it, digits aside.
        above, line = re.sub(rb"\d+", b"0", b"\n" + self._data[-(2**16) :]).split(b"\n")[-2:]
        if len(body.lines) - 1 in body.broken:
            return "the file ends within a row" if above.startswith(line) else None
        if line.count(b'"') % 2 and body.lines[-1] == self._data.count(b"\n") + 1:
            return "the file ends inside a quoted cell, so it was cut short"
        if (cells := body.columns.get(self._width - 1)) is None:
            return None
        *before, last = (
            re.fullmatch(r"-?[\d.,]*?\d(?:[.,](\d*))?", text) for text in cells.values[-50:].to_pylist()
        )
        decimals = [len(number[1] or "") for number in before if number]
        if last and len(decimals) >= 10 and len(last[1] or "") < min(decimals) == max(decimals):
            return (
                f"{quote(last[0])} has fewer decimals than the numbers above it and no line end, "
                "so the file looks cut short (if it is whole, end the line)"
            )
        return None


def _trimmed(row: Row) -> list[str]:
    return [text.strip(PADDING) for text in row]


def _separator(head: list[bytes]) -> str:
    """Return the separator that yields the most rows of a date and a value."""
    # Both ends: the top may be all notes.
    lines = [line.decode()[:10_000] for line in head[:50] + head[50:][-50:]]

    def score(separator: str) -> tuple[int, int]:
        if separator == " " and any(other in line for line in lines[-1:] for other in "\t;|"):
            return 0, 0
        readers = (
            csv.reader([line], delimiter=separator, skipinitialspace=True)
            for line in lines
            if separator in line
        )
        rows = [_trimmed(next(reader)) for reader in readers]
        return sum(date_position(row) is not None for row in rows), len(rows) * (separator != " ")

    return max(_SEPARATORS, key=score)


def _no_table(data: bytes) -> PriceFileError:
    start = data[:1000].decode(errors="ignore").strip()
    if not start:
        return PriceFileError("the file is empty")
    if start.startswith(("{", "[", "<!", "<?", "<html", "<table")):
        return PriceFileError(f"this is JSON, HTML or XML and not a table: it starts {quote(start)}")
    return PriceFileError(
        f"no row with a date and a number was found in the first {HEAD_ROWS} lines of {quote(start)}",
        option="date_column",
    )
