"""Convert calendar dates, and decide for a whole column in which order day, month and year are written."""

import datetime
import functools
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lintrade._io.prices import names
from lintrade._io.prices.cells import Integers
from lintrade._io.prices.errors import PriceFileError, quote

INVALID = np.iinfo(np.int64).min  # NaT
_EPOCH = datetime.date(1970, 1, 1).toordinal()
YEARS = range(1678, 2262)  # what nanosecond timestamps can hold

# English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février febrero febbraio fevereiro februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +| *\(\w\)$", re.IGNORECASE)
_WORD = r"[^\W\d_]{3,10}"
_YEAR = r"(?P<y>\d{4}|\d\d)"
_SHAPES = [
    re.compile(shape, re.IGNORECASE)
    for shape in (
        r"(?P<y>\d{4})[-/. 年년] ?(?P<m>\d\d?)[-/. 月월] ?(?P<d>\d\d?)[.日일]?",
        r"(?P<y>1[89]\d\d|20\d\d)(?P<m>0[1-9]|1[0-2])(?P<d>[0-3]\d)",
        rf"(?P<a>\d\d?)[-/.] ?(?P<b>\d\d?)[-/.] ?{_YEAR}\.?",
        rf"(?P<d>\d\d?)(?:st|nd|rd|th)?[-/. ]*(?:de )?(?P<name>{_WORD})[-/., ]*(?:de )?{_YEAR}",
        rf"(?P<name>{_WORD})[-/. ]+(?P<d>\d\d?)(?:st|nd|rd|th)?[-/, ]+{_YEAR}",
        rf"(?P<y>\d{{4}})[-/ ](?P<name>{_WORD})[-/ ](?P<d>\d\d?)",
        r"(?P<y>\d{4})[-/M年](?P<m>0[1-9]|1[0-2])月?",
        r"(?P<m>0?[1-9]|1[0-2])/(?P<y>\d{4})",
        rf"(?P<name>{_WORD})[-. ]+(?P<y>\d{{4}})",
        r"(?P<y>\d{4})[- ]?Q(?P<q>[1-4])",
    )
]


class Fields(NamedTuple):
    """A date as written. If `open_order`, `month` and `day` are just its first and second numbers."""

    year: int
    month: int
    day: int
    open_order: bool
    short_year: bool
    whole_period: bool


@functools.lru_cache(maxsize=256)
def _month(word: str) -> int | None:
    start = names.unaccented(word.casefold())
    found = [
        number
        for number, spellings in enumerate(_MONTHS, 1)
        if any(names.unaccented(spelling).startswith(start) for spelling in spellings.split())
    ]
    return found[0] if len(found) == 1 else None


def fields(text: str) -> Fields | None:
    """Split a date into its numbers, which need not make a valid date."""
    text = _WEEKDAY.sub("", text)
    found = next(filter(None, (shape.fullmatch(text) for shape in _SHAPES)), None)
    if found is None:
        return None
    part = found.groupdict()
    if "name" in part:
        month = _month(part["name"])
    else:
        month = 3 * int(part["q"]) - 2 if "q" in part else int(part.get("m") or part["a"])
    if month is None:
        return None
    day = part.get("d") or part.get("b")
    return Fields(int(part["y"]), month, int(day or 1), "a" in part, len(part["y"]) == 2, day is None)


def to_days(texts: Sequence[str], dayfirst: bool | None, line: Callable[[int], int]) -> Integers:
    """Return days since 1970, or `INVALID`, for distinct dates in order of appearance.

    ``line(i)`` is the first line that holds ``texts[i]``.
    """
    dates = [fields(text) for text in texts]
    if any(date and not date.whole_period for date in dates):
        # Among days, "2024-01" is a date cut short and not a month.
        dates = [None if date and date.whole_period else date for date in dates]
    latest = datetime.date.today().year + 1
    month_first = np.array([_number(date, "mdy", latest) for date in dates], dtype=np.int64)
    undecided = [i for i, date in enumerate(dates) if date and date.open_order]
    if not undecided:
        return month_first
    day_first = np.array([_number(date, "dmy", latest) for date in dates], dtype=np.int64)
    if dayfirst is not None:
        return day_first if dayfirst else month_first

    def ask(cause: str, i: int) -> PriceFileError:
        return PriceFileError(cause, line=line(i), option="dayfirst", values=(True, False))

    if all(date.short_year for date in dates if date):
        year_first = np.array([_number(date, "ymd", latest) for date in dates], dtype=np.int64)[undecided]
        rivals = [days[undecided] for days in (day_first, month_first) if INVALID not in days[undecided]]
        if INVALID not in year_first and all(np.ptp(year_first) < np.ptp(days) for days in rivals):
            if not _is_sorted(year_first) or any(map(_is_sorted, rivals)):
                i = undecided[0]
                raise ask(f"{quote(texts[i])} may start with its year (if so, write years in full)", i)
            month_first[undecided] = year_first
            return month_first

    need_day = [i for i in undecided if month_first[i] == INVALID != day_first[i]]
    need_month = [i for i in undecided if day_first[i] == INVALID != month_first[i]]
    if need_day and need_month:
        i, j = need_day[0], need_month[0]
        raise ask(f"{quote(texts[i])} has the day first, but {quote(texts[j])} on line {line(j)} has not", i)
    if not need_day and not need_month and (differ := np.flatnonzero(day_first != month_first)).size:
        i = int(differ[0])
        raise ask(f"{quote(texts[i])} could be day/month or month/day, and no other date tells which", i)
    return day_first if need_day else month_first


def _number(date: Fields | None, order: str, latest: int) -> int:
    if date is None:
        return INVALID
    year, month, day = date[:3]
    if date.open_order and order == "dmy":
        month, day = day, month
    elif date.open_order and order == "ymd":
        year, month, day = month, day, year
    if date.short_year:
        # Prices lie in the past, so strptime's fixed pivot, which reads 62 as 2062, will not do.
        year = latest - (latest - year) % 100
    try:
        return datetime.date(year, month, day).toordinal() - _EPOCH if year in YEARS else INVALID
    except ValueError:
        return INVALID


def _is_sorted(days: Integers) -> bool:
    steps = np.diff(days)
    return bool((steps >= 0).all() or (steps <= 0).all())
