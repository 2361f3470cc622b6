"""The day and the instrument that a file's name shows."""

from __future__ import annotations

import re
from typing import NamedTuple

from lintrade._io.prices.panel import stem

# A day such as 2024-01-15 or 20240115, or a month such as 2024-01; then any numbers of an hour or a part.
_DATED = re.compile(
    r"(?<!\d)(?P<year>(?:19|20)\d\d)(?P<gap>[-_.]?)(?P<month>0[1-9]|1[0-2])"
    r"(?:(?P=gap)(?P<day>[0-3]\d)|(?<=-\d\d))(?!\d)(?P<numbers>(?:[-_T ]\d+\b|[-_T ]\d+(?=_))*)"
)


class FileName(NamedTuple):
    day: str
    """As YYYY-MM-DD or YYYY-MM, and empty if the name has none."""
    numbers: str
    """Those that follow the day."""
    label: str
    """The part of the name that may be an instrument's."""


def parse(path: str) -> FileName:
    """Split a file's name. Without a day, only its words in capitals are taken for an instrument's."""
    name = stem(path.removesuffix(".zst"))
    if (found := _DATED.search(name)) is None:
        return FileName("", "", " ".join(re.findall(r"(?<![A-Za-z])[A-Z]+(?![a-z])", name)))
    day = "-".join(filter(None, found.group("year", "month", "day")))
    around = (name[: found.start()], name[found.end() :])
    return FileName(day, found["numbers"], "_".join(filter(None, (x.strip("-_. ") for x in around))))


def words(text: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", text.casefold()))


def is_named_after(path: str, symbol: str) -> bool:
    """Tell whether a file's name has every word of a symbol."""
    return set() < words(symbol) <= words(stem(path))
