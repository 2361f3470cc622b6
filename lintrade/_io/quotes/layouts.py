"""What a layout of quotes declares, and which layout a file has."""

from __future__ import annotations

import dataclasses
import functools
import numbers
import os
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from lintrade._io.layouts.layout import Layout, as_tuple, declarations, fits, key
from lintrade._io.layouts.pages import Line, Page
from lintrade._io.layouts.tables import mismatch, recognise
from lintrade._io.prices.dates import is_date
from lintrade._io.prices.errors import PriceFileError, quote
from lintrade._io.prices.layout import Source

OwnColumns: TypeAlias = Mapping[str, str | int]  # the user's heading or position of some fields
_FIELDS = ("time", "date", "bid", "ask", "bid_size", "ask_size", "symbol")


@dataclasses.dataclass(frozen=True, kw_only=True)
class QuoteLayout(Layout):
    """A layout of quotes.

    Besides the fields that a user may name, it may have ``number`` (an instrument's identifier, which can
    change from day to day), ``venue``, and ``sequence``, by which the rows are put in order.
    """

    file_name: str | None = None
    """The names of the files that are of this layout though they have no headings."""
    unheaded: Sequence[str] = ()
    """The headings that the first columns of such a file would have."""
    parts: Mapping[str, str] = dataclasses.field(default_factory=dict)
    """For a pair of files, the group ``part`` of `file_name` in that of the "quotes" and that of the "times".

    The times are the first column, in seconds after midnight of the day in the name.
    """
    timezone: str | None = None
    """The zone of times that state none."""
    price_scale: int = 1
    """What the vendor multiplies prices by, to make them whole."""
    may_be_unscaled: bool = False
    """Whether the vendor also writes ordinary prices under the same headings."""
    no_price: Sequence[int] = ()
    """The numbers that stand for an absent side."""
    omits_unchanged: bool = False
    """Whether an empty cell repeats the one above it, instead of standing for an absent side."""
    consolidated_if: str | None = None
    """A heading which shows that the quotes are the best of all venues, whichever one a row names."""

    def part(self, path: str, which: str) -> str:
        """Return the path of the "quotes" or the "times" of the pair that a file belongs to."""
        folder, name = os.path.split(path)
        if not self.parts or (found := fits(self.file_name, name)) is None:
            return path
        return os.path.join(
            folder, name[: found.start("part")] + self.parts[which] + name[found.end("part") :]
        )


@functools.cache
def known_layouts() -> list[QuoteLayout]:
    return [QuoteLayout(**x) for x in declarations("lintrade._io.quotes", "quotes.toml")]


def layout_by_name(path: str) -> QuoteLayout | None:
    """Return the layout that a file's name shows, if it shows one."""
    return next((x for x in known_layouts() if fits(x.file_name, os.path.basename(path))), None)


def checked_columns(columns: OwnColumns | None) -> OwnColumns:
    """Return a copy of the user's `columns`, or refuse them."""
    if not isinstance(columns, Mapping | None):
        raise TypeError(f"columns must be a dict such as {{'bid': 'BidPx'}}, not {columns!r}")
    for field, place in (columns := dict(columns or {})).items():
        if field not in _FIELDS:
            raise ValueError(f"{field!r}, in columns, is none of {', '.join(_FIELDS)}")
        if isinstance(place, bool) or not isinstance(place, str | numbers.Integral):
            raise TypeError(f"{field}, in columns, must be a heading or a position, not {place!r}")
        if list(columns.values()).count(place) > 1:
            raise ValueError(f"{place!r} is in columns twice")
    return columns


def find_layout(source: Source, path: str, own: OwnColumns) -> tuple[QuoteLayout, dict[str, int]]:
    """Return a file's layout, and the position of each field that the file has."""
    header, declared = list(source.layout.header), {}
    if not any(header) and (named := layout_by_name(path)):
        header[: len(named.unheaded)] = named.unheaded[: len(header)]
    for field, place in own.items():
        if not isinstance(place, str):
            if not 0 <= place < len(header):
                raise PriceFileError(f"there is no column {place} among {len(header)}", option="columns")
            header[place] = header[place] or f"column {place}"
        declared[field] = place if isinstance(place, str) else header[place]
    if any(source.layout.header) and "" in header and source.layout.mostly(header.index(""), is_date):
        header[header.index("")] = "unnamed index"
    layouts = [_changed(layout, declared) for layout in known_layouts()]
    pages = [Page("", [Line(source.layout.header_line or 0, header)])]
    if (found := recognise(pages, layouts)) is None:
        cause = mismatch(pages, layouts) if any(header) else "it has no row of headings"
        raise PriceFileError(cause, option="columns")
    positions = found.tables[0].positions
    if len(sizes := [x for x in ("bid_size", "ask_size") if x in positions]) == 1:
        cause = (
            f"{quote(header[positions[sizes[0]]])} has the sizes of one side, but no column has the other's"
        )
        raise PriceFileError(cause, option="columns")
    if found.layout.consolidated_if in header:
        positions.pop("venue", None)
    return found.layout, positions


def _changed(layout: QuoteLayout, declared: Mapping[str, str]) -> QuoteLayout:
    """Return a layout in which the user's headings replace its own."""
    taken = set(map(key, declared.values()))
    columns = {
        field: [x for x in as_tuple(each) if key(x) not in taken] for field, each in layout.columns.items()
    }
    columns |= {field: [heading] for field, heading in declared.items()}
    needed = layout.headings or [["time", *columns["time"], *columns["date"]], columns["bid"], columns["ask"]]
    return dataclasses.replace(layout, columns=columns, headings=[*needed, *declared.values()])
