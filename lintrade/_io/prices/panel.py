"""Read the values of several assets from one file, and put them side by side."""

from __future__ import annotations

import dataclasses
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from lintrade._io.prices.assets import Assets
from lintrade._io.prices.cells import Cells, Fault, Floats, Integers, Mask, as_text, missing
from lintrade._io.prices.columns import ALL_SYMBOLS, Choice
from lintrade._io.prices.delimited import Delimited
from lintrade._io.prices.errors import PriceFileError, quote
from lintrade._io.prices.layout import Body, Source
from lintrade._io.prices.numbers import is_number, to_floats, to_floats_together, truths_as_digits
from lintrade._io.prices.reader import (
    Options,
    in_order,
    opened,
    refuse_or_mark,
    select_rows,
    timestamps,
    to_prices,
)

_SUFFIXES = re.compile(
    r"(?<=.)(\.(csv|tsv|txt|dat|prn|xls[xmb]?|ods|parquet|pq))?(\.(gz|bz2|xz|zip))*$", re.I
)
_COUNTS = (
    "skipped_lines",
    "other_symbol_rows",
    "bad_rows",
    "missing_rows",
    "duplicate_rows",
    "midpoint_rows",
)


def stem(path: str) -> str:
    """Return a file's name without the suffixes of its format and compression. BRK.B keeps its own."""
    return _SUFFIXES.sub("", os.path.basename(path), count=1)


def read_file(path: str, options: Options, *, one_asset: bool = False) -> pd.DataFrame:
    """Read a wide or a long file, or with `one_asset` a file that is named after its asset."""
    with opened(path, options, truths=True) as (source, unit):
        columns = Assets(source, options)
        plan = (columns.single if one_asset else columns.plan)(stem(path))
        body = source.read({**dict.fromkeys(plan.spare, pa.string()), **columns.all_types(plan.choices)})
        for position in plan.spare:
            if any(map(is_number, as_text(body.columns[position].values).unique().to_pylist())):
                raise columns.no_heading(position)
        for position in {i for choice in plan.choices for i in choice.numbers}:
            body.columns[position] = truths_as_digits(body.columns[position])
        reader = _Reader(source, body, columns, options, unit)
        if plan.assets is None:
            frame = reader.long(plan.choices[0])
        else:
            tables: dict[tuple[int, ...], dict[str, Choice]] = defaultdict(dict)
            for asset, choice in zip(plan.assets, plan.choices, strict=True):
                tables[choice.date][asset] = choice
            parts = {f"the table of {quote(next(iter(each)))}": reader.wide(each) for each in tables.values()}
            frame = side_by_side(parts)
        if frame.empty:
            raise PriceFileError("no asset has a value", option="column")
    frame.attrs.update(source.details.items(), layout="long" if plan.assets is None else "wide")
    return frame


def side_by_side(parts: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Join panels on their times, and add up their counts of rows. The keys name them in an error."""
    frames = list(parts.values())
    if len(frames) == 1:
        return frames[0]
    zones = {name: pd.DatetimeIndex(frame.index).tz for name, frame in parts.items()}
    naive, aware = ([name for name in zones if (zones[name] is None) == kind] for kind in (True, False))
    if naive and aware:
        raise PriceFileError(f"{aware[0]} has a time zone, but {naive[0]} has none", option="timezone")
    stamps = [frame.index.to_numpy("M8[ns]") for frame in frames]
    times = np.sort(pd.unique(np.concatenate(stamps)))
    assets = [asset for frame in frames for asset in frame.columns]
    values, start = np.full((len(assets), len(times)), np.nan), 0
    for frame, own in zip(frames, stamps, strict=True):
        values[start : start + frame.shape[1], times.searchsorted(own)] = frame.to_numpy().T
        start += frame.shape[1]
    index = pd.DatetimeIndex(times, name=frames[0].index.name)
    if aware:
        index = index.tz_localize("UTC")
        if len(set(map(str, zones.values()))) == 1:
            index = index.tz_convert(zones[aware[0]])
    joined = pd.DataFrame(values.T, index, assets, copy=False)
    for key in dict.fromkeys(key for frame in frames for key in frame.attrs):
        told = [frame.attrs[key] for frame in frames if key in frame.attrs]
        joined.attrs[key] = sum(told) if key in _COUNTS else _distinct(told)
    return joined


def _distinct(told: Sequence[Any]) -> Any:
    """Return what all agree on, or else a tuple of the different answers."""
    answers = tuple(
        dict.fromkeys(each for item in told for each in (item if type(item) is tuple else [item]))
    )
    return answers[0] if len(answers) == 1 and type(told[0]) is not tuple else answers


@dataclasses.dataclass(frozen=True)
class _Reader:
    """Converts the columns that were read, and accounts for every row."""

    source: Source
    body: Body
    columns: Assets
    options: Options
    unit: str

    def wide(self, assets: dict[str, Choice]) -> pd.DataFrame:
        """Read assets that share a column of dates."""
        notes = tuple(asset for asset, choice in assets.items() if self._is_notes(choice))
        if len(notes) < len(assets):
            assets = {asset: choice for asset, choice in assets.items() if asset not in notes}
        choices = list(assets.values())
        # A symbol that chose among the headings has done its work.
        cells, counts = self._cells(choices, self.options.symbol if choices[0].symbols else None)
        lines = cells[choices[0].price].lines
        index, date_fault = timestamps(cells, choices[0], self.options)
        values, midpoints, faults = self._values(cells, choices)
        bad = refuse_or_mark([date_fault, *faults], lines, self.options)
        present = ~bad & ~np.isnan(values).all(axis=0)
        rows = in_order(index, present, lines, self.options, self.unit)
        frame = pd.DataFrame(values[:, rows].T, index[rows], list(assets), copy=False)
        self._account(frame, choices, counts, bad, present, rows, midpoints)
        if notes:
            frame.attrs["text_columns"] = notes
        return frame

    def long(self, choice: Choice) -> pd.DataFrame:
        """Read a table in which each row names its asset."""
        cells, counts = self._cells([choice], self.options.symbol or ALL_SYMBOLS)
        lines = cells[choice.price].lines
        symbols = as_text(cells[choice.symbols[0]].values).dictionary_encode()
        assets, asset_of = symbols.dictionary.to_pylist(), symbols.indices.to_numpy().astype(np.int64)
        index, date_fault = timestamps(cells, choice, self.options, asset_of)
        [values], midpoints, faults = self._values(cells, [choice])
        named = np.array([bool(asset) for asset in assets])
        unnamed = Fault(~named[asset_of] & ~np.isnan(values), lambda row: "this value has no symbol")
        bad = refuse_or_mark([date_fault, *faults, unnamed], lines, self.options)
        present = ~bad & ~np.isnan(values)

        rows = np.flatnonzero(present)
        time_of = np.zeros_like(asset_of)
        time_of[rows], times = index[rows].factorize(sort=True)
        table = np.full((len(assets), len(times)), np.nan)
        table[asset_of[rows], time_of[rows]] = values[rows]
        if table.size - np.isnan(table).sum() < len(rows):
            rows = self._without_repeats(index, rows, asset_of, assets, lines)
            table[asset_of[rows], time_of[rows]] = values[rows]
        table = table if named.all() else table[named]
        frame = pd.DataFrame(table.T, times, list(filter(None, assets)), copy=False)
        self._account(frame, [choice], counts, bad, present, rows, midpoints)
        frame.attrs["symbol_column"] = self.columns.name(choice.symbols[0])
        return frame

    def _without_repeats(
        self, index: pd.DatetimeIndex, rows: Integers, asset_of: Integers, assets: list[str], lines: Integers
    ) -> Integers:
        """Keep one of the `rows` for each asset and time."""
        rows = rows[np.argsort(asset_of[rows], kind="stable")]
        kept = []
        for own in np.split(rows, np.flatnonzero(np.diff(asset_of[rows])) + 1):
            try:
                kept.append(
                    own[in_order(index[own], np.ones(len(own), bool), lines[own], self.options, self.unit)]
                )
            except PriceFileError as error:
                error.cause = f"for {quote(assets[asset_of[own[0]]])}, {error.cause}"
                raise
        return np.concatenate(kept)

    def _is_notes(self, choice: Choice) -> bool:
        """Tell whether a column of a wide table holds words, and nowhere a digit."""
        cells = self.body.columns[choice.price]
        if not cells.is_text or self.columns.field(choice) is not None:
            return False
        if not self.columns.is_words(choice.price) and self.source.layout.cells(choice.price, 1):
            return False
        words = cells.values.filter(pa.array(~missing(cells.values))).unique().to_pylist()
        return bool(words) and not any(re.search(r"\d|^#", word) for word in words)

    def _cells(
        self, choices: Sequence[Choice], symbol: str | None
    ) -> tuple[dict[int, Cells], dict[str, int]]:
        options = dataclasses.replace(self.options, symbol=symbol)
        keep, counts = select_rows(self.body, self.source.layout, self.columns, choices, options)
        first = choices[0]
        used = {*first.date, first.clock, *first.symbols, *(i for each in choices for i in each.numbers)}
        return {i: self.body.columns[i].where(keep) for i in used if i is not None}, counts

    def _values(
        self, cells: dict[int, Cells], choices: Sequence[Choice]
    ) -> tuple[Floats, Mask | None, list[Fault]]:
        """Return a row of values for each choice, the lines that have a midpoint's mark, and the faults."""
        columns, options = self.columns, self.options
        # Numbers that a workbook or a Parquet file stores say nothing about how its text is written.
        if not isinstance(self.source, Delimited):
            neighbours = []
        elif len(choices) == 1:
            neighbours = columns.neighbours(choices[0])
        else:
            neighbours = columns.pooled([choice.price for choice in choices])
        values = np.empty((len(choices), len(cells[choices[0].price].lines)))
        midpoints, faults = None, []
        usual = self.source.usual_decimal
        ready = to_floats_together(
            {each.price: cells[each.price] for each in choices}, options.decimal, usual
        )
        for row, choice in enumerate(choices):
            numbers = {}
            for i in choice.numbers:
                if i in ready:
                    numbers[i] = ready.pop(i)
                    continue
                numbers[i], fault = to_floats(
                    cells[i], quote(columns.name(i)), options.decimal, neighbours, usual
                )
                faults += [fault] if fault.rows.any() else []
            values[row], marked = to_prices(numbers, cells[choice.price], columns, choice, options)
            if marked is not None:
                midpoints = marked if midpoints is None else midpoints | marked
        return values, midpoints, faults

    def _account(
        self,
        frame: pd.DataFrame,
        choices: Sequence[Choice],
        counts: dict[str, int],
        bad: Mask,
        present: Mask,
        rows: Integers | Mask | slice,
        midpoints: Mask | None,
    ) -> None:
        """Name the index, and tell in `attrs` what became of each row."""
        date = choices[0].date
        name = self.columns.date_name(date[0])
        frame.index.name = name if len(date) == 1 else None
        attrs = {
            "column": _distinct([self.columns.field(choice) for choice in choices]),
            "reason": _distinct([choice.reason for choice in choices]),
            "date_column": name or date[0],
            **counts,
            "bad_rows": counts["bad_rows"] + int(bad.sum()),
            "missing_rows": int((~bad & ~present).sum()),
            "duplicate_rows": int(present.sum()) - len(present[rows]),
        }
        if midpoints is not None:
            attrs["midpoint_rows"] = int(midpoints[rows].sum())
        frame.attrs.update(attrs.items())
