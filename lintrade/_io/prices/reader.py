"""Read a price file, and account for every row of it."""

from __future__ import annotations

import numbers
import os
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from lintrade._io.prices import unpack
from lintrade._io.prices.cells import Cells, Fault, Integers, Mask, as_text, first
from lintrade._io.prices.columns import Choice, Columns
from lintrade._io.prices.dates import to_index
from lintrade._io.prices.decoding import to_utf8
from lintrade._io.prices.delimited import Delimited
from lintrade._io.prices.errors import PriceFileError, quote
from lintrade._io.prices.layout import Body, Source
from lintrade._io.prices.numbers import to_floats
from lintrade._io.prices.parquet import Parquet
from lintrade._io.prices.rows import data_rows, symbol_rows
from lintrade._io.prices.workbook import Workbook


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
class _Options:
    column: str | int | None
    signal: str | int | None = None
    date_column: str | int | None = None
    symbol: str | None = None
    sheet: str | int | None = None
    encoding: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    duplicates: Literal["raise", "first", "last"] = "raise"
    bad_rows: Literal["raise", "drop"] = "raise"

    def __post_init__(self) -> None:
        for name in ("column", "signal", "date_column", "sheet"):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, str | numbers.Integral | None):
                raise TypeError(f"{name} must be a name or a position, not {value!r}")
        if not isinstance(self.symbol, str | None):
            raise TypeError(f"symbol must be a string, not {self.symbol!r}")
        for name, allowed in (
            ("decimal", (None, ".", ",")),
            ("dayfirst", (None, True, False)),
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

    The signal is given by name or position, and is never taken as the default price.
    """
    options = _Options(column=column, **given)
    path, unit = os.fsdecode(path), "line"
    try:
        source = _open(path, options)
        unit = "line" if isinstance(source, Delimited) else "row"
        return _read(source, options, unit)
    except PriceFileError as error:
        error.path, error.unit = path, unit
        raise


def _open(path: str, options: _Options) -> Source:
    kind, data = unpack.load(os.path.expanduser(path), options.sheet)
    if kind == "parquet":
        return Parquet(data)
    if kind == "xlsx":
        return Workbook(data, options.sheet, options.date_column)
    wanted = [name for name in (options.column, options.signal, options.date_column) if isinstance(name, str)]
    return Delimited(*to_utf8(data, options.encoding, wanted), options.date_column)


def _read(source: Source, options: _Options, unit: str) -> PriceTable:
    columns = Columns(source.layout)
    choice = columns.choose(options.column, options.signal, options.date_column, options.symbol)
    body = source.read(columns.types(choice, options.decimal))
    keep, counts = _select(body, source, columns, choice, options)
    cells = {position: column.where(keep) for position, column in body.columns.items()}
    lines = cells[choice.price].lines

    clock = None if choice.clock is None else cells[choice.clock]
    index, date_fault = to_index(_joined([cells[i] for i in choice.date]), clock, options.dayfirst)
    # Numbers that a workbook or a Parquet file stores say nothing about how its text is written.
    neighbours = columns.neighbours(choice) if isinstance(source, Delimited) else []
    values, faults = {}, [date_fault]
    for position in (choice.price, choice.signal):
        if position is not None:
            values[position], fault = to_floats(
                cells[position],
                quote(columns.name(position)),
                options.decimal,
                neighbours,
                source.usual_decimal,
            )
            faults.append(fault)
    bad = _bad_rows(faults, lines, options)
    absent = np.isnan(values[choice.price]) & ~bad
    present = ~bad & ~absent
    if not present.any():
        raise PriceFileError(f"column {quote(columns.name(choice.price))} holds no price", option="column")
    rows = _in_order(index, present, lines, options, unit)

    index = index[rows].rename(columns.date_name(choice.date[0]) if len(choice.date) == 1 else None)
    series = {i: pd.Series(column[rows], index, name=columns.name(i)) for i, column in values.items()}
    prices = series[choice.price].copy(deep=False)
    attrs = {
        "column": columns.name(choice.price),
        "reason": choice.reason,
        "date_column": columns.date_name(choice.date[0]) or choice.date[0],
        **source.details,
        **counts,
        "bad_rows": counts["bad_rows"] + int(bad.sum()),
        "missing_rows": int(absent.sum()),
        "duplicate_rows": int(present.sum()) - len(index),
    }
    prices.attrs.update(attrs.items())
    lines = lines[rows]
    lines.flags.writeable = False
    return PriceTable(prices, None if choice.signal is None else series[choice.signal], lines, unit)


def _select(
    body: Body, source: Source, columns: Columns, choice: Choice, options: _Options
) -> tuple[Mask, dict[str, int]]:
    """Mark the rows worth converting, and count the others."""
    data = data_rows(body, source.layout, choice)
    broken = np.zeros_like(data)
    broken[list(body.broken)] = True
    broken = _bad_rows([Fault(broken & data, body.broken.__getitem__)], body.lines, options)
    intact = keep = data & ~broken
    if not intact.any():
        raise PriceFileError("no row is whole", line=body.lines[0])
    if choice.symbol is not None:
        name = quote(columns.name(choice.symbol))
        keep = symbol_rows(body.columns[choice.symbol], name, options.symbol, intact)
    return keep, {
        "skipped_lines": body.total - int(data.sum()),
        "other_symbol_rows": int(intact.sum() - keep.sum()),
        "bad_rows": int(broken.sum()),
    }


def _joined(parts: list[Cells]) -> Cells:
    """Join separate columns of year, month and day."""
    if len(parts) == 1:
        return parts[0]
    year, *rest = (as_text(part.values) for part in parts)
    return Cells(
        pc.binary_join_element_wise(year, *(pc.utf8_lpad(p, 2, "0") for p in rest), "-"), parts[0].lines
    )


def _bad_rows(faults: list[Fault], lines: Integers, options: _Options) -> Mask:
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


def _in_order(
    index: pd.DatetimeIndex, present: Mask, lines: Integers, options: _Options, unit: str
) -> Integers | slice:
    """Return the `present` rows oldest first, with one for each timestamp."""
    stamps = index.to_numpy("M8[ns]").view(np.int64)
    if present.all() and (stamps[1:] > stamps[:-1]).all():
        return slice(None)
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
