"""Read a price file, and account for every row of it."""

from __future__ import annotations

import contextlib
import numbers
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from lintrade._io.prices import quotes, unpack, zones
from lintrade._io.prices.cells import Cells, Fault, Floats, Integers, Mask, as_text, first, missing
from lintrade._io.prices.columns import Choice, Columns
from lintrade._io.prices.dates import to_index
from lintrade._io.prices.decoding import to_utf8
from lintrade._io.prices.delimited import Delimited
from lintrade._io.prices.errors import PriceFileError, quote
from lintrade._io.prices.layout import Body, Layout, Source
from lintrade._io.prices.numbers import to_floats, truths_as_digits
from lintrade._io.prices.parquet import Parquet
from lintrade._io.prices.rows import data_rows, symbol_rows
from lintrade._io.prices.workbook import Workbook, other_sheets, xlsx_sheets


@dataclass(frozen=True, eq=False)
class PriceTable:
    """What `read_table` returns.

    Attributes
    ----------
    prices : pandas.Series
        As `read_prices` returns them.
    signal : pandas.Series or None
        On the same index, with NaN where it is missing.
    lines : numpy.ndarray
        The line of the file that each price came from, counted from 1. Read-only.
    unit : str
        What `lines` counts: ``"line"``, or ``"row"`` in a workbook or a Parquet file.
    """

    prices: pd.Series[float]
    signal: pd.Series[float] | None
    lines: Integers
    unit: str


@dataclass(frozen=True, kw_only=True)
class Options:
    column: str | int | None
    signal: str | int | None = None
    date_column: str | int | None = None
    symbol_column: str | int | None = None
    symbol: str | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    timezone: str | None = None
    negative: Literal["keep", "midpoint"] | None = None
    duplicates: Literal["raise", "first", "last"] = "raise"
    bad_rows: Literal["raise", "drop"] = "raise"

    def __post_init__(self) -> None:
        for name in ("column", "signal", "date_column", "symbol_column", "sheet"):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, str | numbers.Integral | None):
                raise TypeError(f"{name} must be a name or a position, not {value!r}")
        for name in ("symbol", "timezone"):
            if not isinstance(value := getattr(self, name), str | None):
                raise TypeError(f"{name} must be a string, not {value!r}")
        if self.timezone is not None and not zones.is_known(self.timezone):
            raise PriceFileError(
                f"{self.timezone!r} is not a time zone such as 'Asia/Tokyo' or '+09:00'", option="timezone"
            )
        for name, allowed in (
            ("decimal", (None, ".", ",")),
            ("dayfirst", (None, True, False)),
            ("negative", (None, "keep", "midpoint")),
            ("duplicates", ("raise", "first", "last")),
            ("bad_rows", ("raise", "drop")),
        ):
            if (value := getattr(self, name)) not in allowed:
                raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}")
        try:
            "".encode("utf-8" if self.encoding is None else self.encoding)
        except LookupError:
            raise PriceFileError(f"{self.encoding!r} is not a text encoding", option="encoding") from None


def read_table(path: str | os.PathLike[str], column: str | int | None = None, **given: Any) -> PriceTable:
    """Read prices as `read_prices` does, with their line numbers and an optional `signal` column.

    The signal is given by name or position, and is never taken as the default price. In it, true and yes
    are 1, and false and no are 0.
    """
    options = Options(column=column, **given)
    with opened(os.fsdecode(path), options) as (source, unit):
        return _read(source, options, unit)


@contextlib.contextmanager
def opened(path: str, options: Options, truths: bool = False) -> Iterator[tuple[Source, str]]:
    """Yield a file's table and what its lines are called, and name the file in any error.

    With `truths`, a table may hold true and false in place of numbers.
    """
    unit = "line"
    try:
        source = _open(path, options, truths)
        unit = "line" if isinstance(source, Delimited) else "row"
        yield source, unit
    except PriceFileError as error:
        error.path, error.unit = path, unit
        raise


def _open(path: str, options: Options, truths: bool) -> Source:
    kind, data = unpack.load(os.path.expanduser(path), options.sheet)
    if kind == "parquet":
        return Parquet(data, options.timezone)
    if kind != "text":
        sheets = xlsx_sheets(data) if kind == "xlsx" else other_sheets(data)
        return Workbook(sheets, options.sheet, options.date_column, truths)
    wanted = [name for name in (options.column, options.signal, options.date_column) if isinstance(name, str)]
    return Delimited(*to_utf8(data, options.encoding, wanted), options.date_column, truths)


def _read(source: Source, options: Options, unit: str) -> PriceTable:
    columns = Columns(source.layout)
    choice = columns.choose(options.column, options.signal, options.date_column, options.symbol)
    body = source.read(columns.types(choice, options.decimal))
    keep, counts = select_rows(body, source.layout, columns, [choice], options)
    cells = {position: column.where(keep) for position, column in body.columns.items()}
    lines = cells[choice.price].lines

    index, date_fault = timestamps(cells, choice, options)
    if choice.signal is not None and choice.signal not in (choice.price, choice.ask):
        cells[choice.signal] = truths_as_digits(cells[choice.signal])
    # Numbers that a workbook or a Parquet file stores say nothing about how its text is written.
    neighbours = columns.neighbours(choice) if isinstance(source, Delimited) else []
    values, faults = {}, [date_fault]
    for i in choice.numbers:
        values[i], fault = to_floats(
            cells[i], quote(columns.name(i)), options.decimal, neighbours, source.usual_decimal
        )
        faults.append(fault)
    bad = refuse_or_mark(faults, lines, options)
    name = columns.name(choice.price) if choice.ask is None else "mid"
    price, midpoints = to_prices(values, cells[choice.price], columns, choice, options)
    absent = np.isnan(price) & ~bad
    present = ~bad & ~absent
    if not present.any():
        raise PriceFileError(f"column {quote(name)} holds no price", option="column")
    rows = in_order(index, present, lines, options, unit)

    unpriced = index[absent]
    index = index[rows].rename(columns.date_name(choice.date[0]) if len(choice.date) == 1 else None)
    prices = pd.Series(price[rows], index, name=name)
    attrs = {
        "column": name,
        "reason": choice.reason,
        "date_column": columns.date_name(choice.date[0]) or choice.date[0],
        **source.details,
        **counts,
        "bad_rows": counts["bad_rows"] + int(bad.sum()),
        "missing_rows": int(absent.sum()),
        "duplicate_rows": int(present.sum()) - len(index),
    }
    if midpoints is not None:
        attrs["midpoint_rows"] = int(midpoints[rows].sum())
    prices.attrs.update(attrs.items())
    lines = lines[rows]
    lines.flags.writeable = False
    if choice.signal is None:
        return PriceTable(prices, None, lines, unit)
    signal = pd.Series(values[choice.signal][rows], index, name=columns.name(choice.signal))
    # A signal dated on a row without a price is first of use at the next price, unless that has its own.
    early = pd.Series(values[choice.signal][absent], unpriced).dropna().sort_index(kind="stable")
    usable = early.groupby(index.searchsorted(early.index)).last().reindex(range(len(index)))
    return PriceTable(prices, signal.where(signal.notna(), usable.set_axis(index)), lines, unit)


def timestamps(
    cells: dict[int, Cells], choice: Choice, options: Options, assets: Integers | None = None
) -> tuple[pd.DatetimeIndex, Fault]:
    """Convert the chosen columns of dates and times. `assets` numbers the asset of each row."""
    clock = None if choice.clock is None else cells[choice.clock]
    dates = _joined([cells[i] for i in choice.date])
    return to_index(dates, clock, options.dayfirst, options.timezone, assets)


def to_prices(
    values: dict[int, Floats], cells: Cells, columns: Columns, choice: Choice, options: Options
) -> tuple[Floats, Mask | None]:
    """Return the prices, and the rows that were marked as midpoints if the column has such marks."""
    price = values[choice.price]
    if choice.ask is not None:
        return quotes.mid(price, values[choice.ask]), None
    if options.negative == "midpoint" or (
        options.negative is None and quotes.has_crsp_signs(price, cells, choice.price, columns)
    ):
        return np.where(price == 0, np.nan, np.abs(price)), price < 0
    return price, None


def select_rows(
    body: Body, layout: Layout, columns: Columns, choices: Sequence[Choice], options: Options
) -> tuple[Mask, dict[str, int]]:
    """Mark the rows worth converting, and count the others. The `choices` share their dates and symbols."""
    choice = choices[0]
    data = data_rows(body, layout, choice.date[0], [each.price for each in choices])
    broken = np.zeros_like(data)
    broken[list(body.broken)] = True
    broken = refuse_or_mark([Fault(broken & data, body.broken.__getitem__)], body.lines, options)
    intact = data & ~broken
    if not intact.any():
        raise PriceFileError("no row is whole", line=body.lines[0])
    symbols = {columns.name(i): body.columns[i] for i in choice.symbols}
    keep, unnamed = symbol_rows(symbols, options.symbol, intact)
    if unnamed.any():
        unnamed &= ~missing(as_text(body.columns[choice.price].values))
        refuse_or_mark([Fault(unnamed, lambda row: "this price has no symbol")], body.lines, options)
    return keep, {
        "skipped_lines": body.total - int(data.sum()),
        "other_symbol_rows": int(intact.sum() - keep.sum() - unnamed.sum()),
        "bad_rows": int(broken.sum() + unnamed.sum()),
    }


def _joined(parts: list[Cells]) -> Cells:
    """Join separate columns of year, month and day."""
    if len(parts) == 1:
        return parts[0]
    year, *rest = (as_text(part.values) for part in parts)
    return Cells(
        pc.binary_join_element_wise(year, *(pc.utf8_lpad(p, 2, "0") for p in rest), "-"), parts[0].lines
    )


def refuse_or_mark(faults: list[Fault], lines: Integers, options: Options) -> Mask:
    """Mark the rows that have a fault, or refuse the first."""
    bad: Mask = np.logical_or.reduce([fault.rows for fault in faults])
    if bad.any() and (options.bad_rows == "raise" or bad.all()):
        row, count = first(bad), int(bad.sum())
        cause = next(fault.cause(row) for fault in faults if fault.rows[row])
        if bad.all():
            raise PriceFileError(f"{cause}, and no other row can be read either", line=lines[row])
        tally = f" (the first of {count} bad rows)" if count > 1 else ""
        raise PriceFileError(cause + tally, line=lines[row], option="bad_rows", values=["drop"])
    return bad


def in_order(
    index: pd.DatetimeIndex, present: Mask, lines: Integers, options: Options, unit: str
) -> Integers | Mask | slice:
    """Return the `present` rows oldest first, with one for each timestamp."""
    stamps = index.to_numpy("M8[ns]").view(np.int64)
    rows = slice(None) if present.all() else present
    kept = stamps[rows]
    if (kept[1:] > kept[:-1]).all():
        return rows
    order = np.flatnonzero(present)[np.argsort(stamps[present], kind="stable")]
    repeats = np.diff(stamps[order]) == 0
    if repeats.any() and options.duplicates == "raise":
        earlier, later = order[first(repeats) :][:2]
        tally = f" (the first of {repeats.sum()} repeats)" if repeats.sum() > 1 else ""
        raise PriceFileError(
            f"the timestamp {index[int(later)]} is also on {unit} {lines[earlier]}{tally}",
            line=lines[later],
            option="duplicates",
            values=["first", "last"],
        )
    dropped = np.insert(repeats, len(repeats) if options.duplicates == "last" else 0, False)
    return np.asarray(order[~dropped], dtype=np.int64)
