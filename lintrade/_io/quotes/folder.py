"""A folder of one instrument's quotes, as a sequence of files that are read one at a time."""

from __future__ import annotations

import dataclasses
import itertools
import os
import re
from collections.abc import Iterator, Sequence
from typing import overload

import pandas as pd

from lintrade._io.prices.columns import ALL_SYMBOLS
from lintrade._io.prices.errors import PriceFileError, listing, quote
from lintrade._io.prices.folder import files_in, is_document
from lintrade._io.prices.options import Options
from lintrade._io.prices.reader import named_in_errors
from lintrade._io.quotes import file_names
from lintrade._io.quotes.file import read_file
from lintrade._io.quotes.layouts import OwnColumns, layout_by_name

# What Binance, Databento and LOBSTER deliver beside the quotes.
_COMPANIONS = re.compile(r".*\.checksum|symbology\.csv|.*readme\.txt|_SUCCESS|_(common_)?metadata", re.I)


@dataclasses.dataclass(frozen=True, repr=False)
class QuoteFiles(Sequence[pd.DataFrame]):
    """Files of quotes in time order. Indexing reads a file, and nothing is kept."""

    folder: str
    names: tuple[str, ...]
    columns: OwnColumns
    options: Options
    symbol: str | None
    """The instrument that the first file names, which the others must be of too."""

    def __len__(self) -> int:
        return len(self.names)

    @overload
    def __getitem__(self, which: int) -> pd.DataFrame: ...
    @overload
    def __getitem__(self, which: slice) -> QuoteFiles: ...
    def __getitem__(self, which: int | slice) -> pd.DataFrame | QuoteFiles:
        if isinstance(which, slice):
            return dataclasses.replace(self, names=self.names[which])
        path = os.path.join(self.folder, self.names[which])
        quotes, symbol = read_file(path, self.columns, self.options)
        if symbol and self.symbol and symbol.casefold() != self.symbol.casefold():
            with named_in_errors(path):
                raise _several([self.symbol, symbol])
        return quotes

    def __iter__(self) -> Iterator[pd.DataFrame]:
        # Sequence's own would hold the last file, and take an IndexError from the reader for the end.
        return map(self.__getitem__, range(len(self)))

    def __repr__(self) -> str:
        return f"<quotes in {self.folder}: {listing(self.names, 3)}>"


def open_folder(path: str, own: OwnColumns, options: Options) -> QuoteFiles:
    """Return a folder's files in time order.

    Names that differ only in their days give that order. Otherwise each file is read once to find it.
    """
    folder = os.path.abspath(path)  # a worker may have another working directory
    with named_in_errors(path):
        found = (x for x in files_in(folder) if not (is_document(x) or _COMPANIONS.fullmatch(x)))
        names = sorted(
            {x if (own_layout := layout_by_name(x)) is None else own_layout.part(x, "quotes") for x in found}
        )
        if not names:
            raise PriceFileError(
                "the folder has no files of quotes; hidden files and subfolders are not read"
            )
        names = _of_one_instrument(names, options.symbol)
        parsed = list(map(file_names.parse, names))
        days = {x.day for x in parsed}
        is_alike = len({(len(x.day), x.numbers) for x in parsed}) == 1
        if len(names) > 1 and not (is_alike and len(days) == len(names)):
            return _by_content(QuoteFiles(folder, tuple(names), own, options, None))
        names.sort(key=lambda name: file_names.parse(name).day)
        symbol = read_file(os.path.join(folder, names[0]), own, options).symbol
        return QuoteFiles(folder, tuple(names), own, options, symbol)


def _several(instruments: Sequence[str]) -> PriceFileError:
    return PriceFileError(
        f"the folder has files of several instruments: {listing(instruments)} "
        f"({ALL_SYMBOLS!r} reads them as one series)",
        option="symbol",
    )


def _of_one_instrument(names: list[str], symbol: str | None) -> list[str]:
    """Return the files that are named after `symbol`, or all if none is. Refuse names that differ."""
    if symbol == ALL_SYMBOLS:
        return names
    named = [x for x in names if symbol is not None and file_names.is_named_after(x, symbol)]
    labels = {x: file_names.parse(x).label for x in named or names}
    words = {x: file_names.words(label) for x, label in labels.items()}
    # BTCUSDT is also in the names of BTCUSDT_240927's files.
    shared = set.intersection(*words.values())
    exact = [x for x in labels if words[x] == shared]
    if exact and (named or len(exact) == len(names)):
        return exact
    raise _several(sorted(set(labels.values())))


def _by_content(files: QuoteFiles) -> QuoteFiles:
    """Order files by their first times, and refuse those that overlap or are of different instruments."""
    spans, symbols = [], set()
    for name in files.names:
        quotes, symbol = read_file(os.path.join(files.folder, name), files.columns, files.options)
        spans.append((quotes["time"].iloc[0], quotes["time"].iloc[-1], name))
        symbols |= {symbol} if symbol else set()
        del quotes
    if len(symbols) > 1:
        raise _several(sorted(symbols))
    if len(zoned := {start.tz is None: name for start, _, name in spans}) > 1:
        cause = f"the times in {quote(zoned[False])} have a zone, but those in {quote(zoned[True])} have none"
        raise PriceFileError(cause, option="timezone")
    spans.sort()
    for (_, end, earlier), (start, _, later) in itertools.pairwise(spans):
        if start < end:
            raise PriceFileError(
                f"{quote(later)} starts at {start}, before {quote(earlier)} ends, so they are copies or of "
                "several instruments; move one out of the folder, or pick an instrument",
                option="symbol",
            )
    return dataclasses.replace(files, names=tuple(name for _, _, name in spans))
