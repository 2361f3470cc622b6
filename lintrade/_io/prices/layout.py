"""Find the table among the first rows of a file: where the data starts, and what its columns are called."""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, TypeAlias, TypeVar

import numpy as np
import pyarrow as pa

from lintrade._base import file_limits
from lintrade._io.prices import names
from lintrade._io.prices.cells import Cells, Integers, is_missing
from lintrade._io.prices.dates import is_date, is_period, starts_like_date
from lintrade._io.prices.numbers import is_number, is_worded

HEAD_ROWS = 1000  # searched for the start of the data
_HEAD_CELLS = 2_000_000
SAMPLE_ROWS = 200  # of data, to tell what each column holds

# What a file is read as. A panel's values may be words such as true, or shares; a list needs no dates.
# A file of "numbers" has neither headings nor dates.
Purpose: TypeAlias = Literal["series", "panel", "list", "numbers"]
Row: TypeAlias = Sequence[str]
AnyRow = TypeVar("AnyRow", bound=Sequence[Any])
Types: TypeAlias = Mapping[int, Any]  # the Arrow type of each column, by position


@dataclass(frozen=True)
class Layout:
    """The top of a table. `header` and every row of `qualifiers` and `sample` have the same length."""

    header: Row  # empty names if there is no header
    qualifiers: Sequence[Row]  # other header rows, such as tickers
    sample: Sequence[Row]
    start: int  # index of the first row of data
    header_width: int  # fields in the header as written; 0 if there is none
    data_width: int  # fields in most rows of data
    header_line: int | None = None  # of the header, or of the first row of data if there is none

    def cells(self, position: int, most: int | None = None) -> list[str]:
        """Return the sampled cells of a column that are not missing, or the first `most` of them."""
        present = (text for row in self.sample if (text := row[position]) and not is_missing(text))
        return list(itertools.islice(present, most))

    def mostly(self, position: int, test: Callable[[str], object]) -> bool:
        """Tell whether most of a column's first cells pass a test."""
        cells = self.cells(position, 25)
        return 2 * sum(bool(test(text)) for text in cells) > len(cells)

    def column(self, position: int) -> Cells:
        """Return every sampled cell of a column, for the converters."""
        return Cells(
            pa.array([row[position] for row in self.sample], pa.string()),
            np.zeros(len(self.sample), np.int64),
        )


@dataclass(frozen=True)
class Body:
    """Some columns of every row from the start of the data to the end of the file."""

    columns: dict[int, Cells]
    lines: Integers
    total: int  # lines in the file, with a record that spans several counted as one
    broken: dict[int, str] = field(default_factory=dict)  # by row, what is wrong with its shape
    cut_short: bool = False  # whether the last row is the start of a row of data, and so not a footer


class Source(Protocol):
    """A file in some format."""

    layout: Layout
    unit: str  # what its lines are called
    details: dict[str, Any]  # how it was read, for the result's attrs
    usual_decimal: str | None  # the decimal mark that the format implies

    def rows(self) -> Iterator[tuple[int, Sequence[Any]]]:
        """Yield the number and the cells of every row from the top, as the file stores them."""

    def read(self, types: Types) -> Body:
        """Read some columns, as text or as the file stores them.

        A column that is asked for as a number or a timestamp may come as one, if all its cells convert.
        """


def head_of(rows: Iterable[tuple[int, AnyRow]]) -> list[tuple[int, AnyRow]]:
    """Return the numbered rows in which to look for the start of the data: fewer, if they are very wide."""
    head, cells = [], 0
    for line, row in itertools.islice(rows, HEAD_ROWS):
        head.append((line, row))
        if (cells := cells + len(row)) > _HEAD_CELLS:
            break
    return head


def check_table(rows: int, columns: int, what: str = "rows") -> None:
    """Refuse a table of too many cells, before it is made."""
    file_limits.TABLE_CELLS.check(rows * columns, f"a table of {rows:,} {what} by {columns:,} columns")


def cell(row: Row, position: int) -> str:
    return row[position] if position < len(row) else ""


def filled_width(row: Row) -> int:
    """Return the length of a row without the empty cells at its end."""
    return next((i + 1 for i in reversed(range(len(row))) if row[i]), 0)


def claims_data(date: str, has_number: bool) -> bool:
    """Tell a row of data, however damaged, from a title, a note or a total, given its date cell."""
    if has_number:
        # A spreadsheet shows #### or an error such as #REF! in place of a date.
        return is_missing(date) or bool(re.search(r"\d|^#+$|^#[^\sa-z]+$|^#\S+[!?]$", date))
    return starts_like_date(date)


def date_position(row: Row) -> int | None:
    """Return where a row has its first date, if it has a value to go with it."""
    position = next((i for i, text in enumerate(row) if is_date(text)), None)
    if position is not None and any(
        is_number(text) or is_missing(text) for i, text in enumerate(row) if i != position
    ):
        return position
    return None


def locate(rows: Sequence[Row], date_column: str | int | None, purpose: Purpose) -> Layout | None:
    """Return the layout of the dated table that starts within `rows`. An undated list has an empty one."""
    if purpose == "numbers" and rows:
        sample = [row for row in rows[:SAMPLE_ROWS] if len(row) == len(rows[0])]
        return Layout([""] * len(rows[0]), [], sample, 0, 0, len(rows[0]), 1)
    if (found := _first_dated_row(rows, date_column, words=purpose != "series")) is None:
        return Layout([], [], [], 0, 0, 0) if purpose == "list" else None
    start, date = found
    dated = (row for row in rows[start:] if claims_data(cell(row, date), False))
    data = list(itertools.islice(dated, SAMPLE_ROWS)) or [rows[start]]
    numeric = {i for row in data[:20] for i, text in enumerate(row) if i != date and is_number(text)}
    while start and _is_priced_like(rows[start - 1], rows[start], date, numeric):
        start -= 1
    top = _header_row(rows[:start], date, numeric or set(range(len(data[0]))) - {date})
    start = _include_damaged(rows, top, start, date, numeric)

    header = [] if top is None else list(rows[top])
    data_width = Counter(map(len, data)).most_common(1)[0][0]
    if len(header) == data_width - 1 and date == 0 and data[0][-1] and _names_value(header):
        header.insert(0, "")  # R leaves out the heading of its row names
    header_width, width = len(header), max(data_width, len(header))

    def pad(row: Row) -> list[str]:
        return [*row[:width], *[""] * (width - len(row))]

    header = pad(header)
    near = [] if top is None else [i for i in (top + 1, top - 1) if 0 <= i < start]
    qualifiers = [pad(rows[i]) for i in near if any(rows[i][date + 1 :])]
    if qualifiers and _is_merged(header, qualifiers[0], date):
        header = _spread(header, date)
    qualifiers = [_spread(row, date) if _is_merged(row, header, date) else row for row in qualifiers]
    line = 1 + (start if top is None else top)
    return Layout(header, qualifiers, [pad(row) for row in data], start, header_width, data_width, line)


def _first_dated_row(
    rows: Sequence[Row], date_column: str | int | None, words: bool
) -> tuple[int, int] | None:
    """Return the first row of data and the position of a date in it. `date_column` picks among them later."""
    wanted = names.ANY_DATE if date_column is None else {names.key(str(date_column))}
    headings = ((i + 1, j) for i, row in enumerate(rows) for j, x in enumerate(row) if names.key(x) in wanted)
    # Dates that look like any other number are known by their heading, or by the caller's word.
    places = [(0, int(str(date_column)))] if str(date_column).isdecimal() else itertools.islice(headings, 10)
    headed = (
        (i, j)
        for top, j in places
        for i in range(top, len(rows))
        if rows[i][1:] and cell(rows[i], j)[:1].isdigit()
    )
    # Months such as 202401 need no heading, as the first column under a row of names.
    months = (
        (i, 0)
        for i in range(1, len(rows))
        if is_period(cell(rows[i], 0)) and any(rows[i - 1]) and not rows[i - 1][0]
    )
    worded = (
        (i, j)
        for i, row in enumerate(rows)
        if words and any(map(is_worded, row))
        for j, x in enumerate(row)
        if is_date(x)
    )
    if votes := Counter(itertools.islice((j for j in map(date_position, rows) if j is not None), 100)):
        date = max(reversed(votes), key=votes.__getitem__)  # in a tie the earlier rows may be notes
        dated = (i for i, row in enumerate(rows) if is_date(cell(row, date)))
        seen, valued = itertools.tee(dated)
        start = next(
            (i for i in valued if any(map(is_number, [*rows[i][:date], *rows[i][date + 1 :]]))), None
        )
        if start is not None:
            # Dates further left that are not recognised, such as serial days, must not yield to a volume.
            further_left = start and any(names.key(name) in names.ANY_DATE for name in rows[start - 1][:date])
            return next(headed, (start, date)) if further_left else (start, date)
        # Either the prices start late, or these are notes above dates that only look like numbers.
        every = list(seen)
        if not any(sum(map(is_number, row)) > 1 for row in rows[every[-1] + 1 :]):
            return every[0], date
    return next(itertools.chain(headed, months, worded), None)


def _names_date(row: Row, date: int) -> bool:
    return names.key(cell(row, date)) in names.ANY_DATE


def _names_value(row: Row) -> bool:
    """Tell whether a row starts with the name of a price, where that of the date would be."""
    return bool(names.known(row[:1])) and not _names_date(row, 0)


def _is_priced_like(row: Row, below: Row, date: int, numeric: set[int]) -> bool:
    """Tell whether a row has numbers like those of the data below it, and so is no header or note."""
    label = cell(row, date)
    if not label or names.mentions_time(label) or names.key(label) in names.SYMBOL | names.ASSET:
        return False
    pairs = [(cell(row, i), cell(below, i)) for i in numeric if not is_missing(cell(row, i))]
    return bool(pairs) and all(is_number(text) and _may_precede(text, price) for text, price in pairs)


def _may_precede(number: str, price: str) -> bool:
    """Tell a price from a whole number that is a ticker or a count of decimals, and so unlike the next."""
    whole = re.match(r"\d{2,18}", price)
    return not number.isdecimal() or (
        whole is not None and 0.75 < float(number) / max(int(whole[0]), 1) < 1.33
    )


def _header_row(rows: Sequence[Row], date: int, numeric: set[int]) -> int | None:
    """Choose the row with the most known names, then the most named columns, then the nearest to the data."""
    best, best_score = None, (0, 0, 0, 0)
    block = 0
    for i, row in enumerate(rows):
        block += not any(row)
        labels = [cell(row, position) for position in numeric]
        # pandas heads unnamed columns with their numbers.
        numbered = i == 0 and not cell(row, date) and all(label.isdecimal() for label in labels)
        if is_date(cell(row, date)) or (claims_data(cell(row, date), any(map(is_number, labels))) > numbered):
            continue
        known = names.known(row)
        named = sum(map(bool, labels))
        # Notes have a label above the dates. The first row without one is the header, though notes follow.
        score = (known, named, block, i if cell(row, date) and not known else 2 * len(rows) - i)
        if (named or (len(row) == 1 and _names_value(row))) and score > best_score:
            best, best_score = i, score
    return best


def _include_damaged(rows: Sequence[Row], top: int | None, start: int, date: int, numeric: set[int]) -> int:
    """Move the start up over rows whose date or value is unreadable, lest they pass for notes."""
    plain_header = top is not None and _names_date(rows[top], date)
    for i in reversed(range(0 if top is None else top + 1, start)):
        has_number = any(is_number(cell(rows[i], position)) for position in numeric)
        text = cell(rows[i], date)
        if (has_number and plain_header) or (claims_data(text, has_number) and len(rows[i]) > (top is None)):
            start = i
    return start


def _is_merged(row: Row, other: Row, date: int) -> bool:
    """Tell whether the gaps in one of two header rows come from cells merged across the other."""
    below = other[date + 1 : filled_width(other)]
    return bool(cell(row, date + 1)) and all(below) and not all(row[date + 1 : filled_width(other)])


def _spread(row: list[str], date: int) -> list[str]:
    row = row.copy()
    for i in range(date + 2, len(row)):
        row[i] = row[i] or row[i - 1]
    return row
