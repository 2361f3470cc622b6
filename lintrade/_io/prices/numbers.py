"""Convert cells to floats.

Text is only ever rewritten into plain decimal notation. Arrow does the conversion, and rounds correctly.
"""

import contextlib
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lintrade._io.prices.cells import (
    Array,
    Cells,
    Fault,
    Floats,
    Mask,
    as_text,
    first,
    mask,
    matches,
    missing,
    only,
)
from lintrade._io.prices.errors import PriceFileError, quote

_CODES = (
    "USD[TC]?|EUR|GB[PXp]|JPY|CHF|CAD|AUD|NZD|CNY|RMB|HKD|SGD|TWD|KRW|INR|SEK|NOK|DKK|PLN|CZK|HUF|RON|RUB|TRY|"
    "BRL|MXN|ZAR|ILS|THB|IDR|MYR|BTC"
)
# Listed, since an unknown suffix may be a multiplier: 1.5K, 2 MIO.
_CURRENCY = rf"[A-Z]{{0,2}}[$¢£¤¥฿₠-₿￥￦＄]|{_CODES}|zł|Kč|Ft|TL|kr\.?|Fr\.|Rs\.?|Rp|RM|руб\.?|円|元|원"
_GAP = "[ '’\xa0\u2009\u202f]"
_SIGN = "[-+−–]"
_EXPONENT = r"(?:[eE][-+]?\d+)?"
_LOOSE = re.compile(
    rf"[(]?{_SIGN}?\s*(?:{_CURRENCY})?\s*[(]?{_SIGN}?[.,]?\d(?:[\d.,]|{_GAP}\d)*{_EXPONENT}"
    rf"\s*(?:{_CURRENCY})?[-)]?"
)
_SHARE = r"(?i)[-+]?[\d.,]+ ?(bps?|%)"
# As spreadsheets write them in English, German, French, Spanish, Italian, Portuguese and Dutch.
_TRUTHS = {
    "1": ["true", "yes", "wahr", "vrai", "verdadero", "vero", "verdadeiro", "waar"],
    "0": ["false", "no", "falsch", "faux", "falso", "onwaar"],
}


def _grammar(decimal: str) -> str:
    group = rf"(?:[{',' if decimal == '.' else '.'}]|{_GAP})"
    # The last form is Indian: 1,23,456.
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:,\d\d)+{group}\d{{3}}"
    return rf"[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+){_EXPONENT}"


_GRAMMAR = {decimal: _grammar(decimal) for decimal in ".,"}


def is_number(cell: str) -> bool:
    """Tell whether a cell looks like a number in some locale."""
    return _LOOSE.fullmatch(cell) is not None


def is_worded(cell: str) -> bool:
    """Tell whether a cell says true, false, yes or no, or is a share such as 20bp or 0.2%."""
    return any(cell.lower() in words for words in _TRUTHS.values()) or re.fullmatch(_SHARE, cell) is not None


def number_type(sample: Sequence[str], decimal: str | None) -> Any:
    """Return the Arrow type to try for a column of numbers that starts like this."""
    plain = (decimal or _shown(pa.array(sample, pa.string()))) == "."
    return pa.float64() if plain else pa.string()


def truths_as_digits(cells: Cells) -> Cells:
    """Write true and yes as 1, and false and no as 0."""
    if not cells.is_text:
        return cells
    text, lower = cells.values, pc.utf8_lower(cells.values)
    for digit, words in _TRUTHS.items():
        text = pc.if_else(pc.is_in(lower, value_set=pa.array(words)), digit, text)
    return Cells(text, cells.lines, cells.stored)


def shares_as_fractions(columns: Mapping[int, Cells]) -> dict[int, Cells]:
    """Rewrite 20bp as 20e-4 and 0.2% as 0.2e-2, if the columns have any such share; else return nothing."""
    texts = {i: as_text(cells.values) for i, cells in columns.items()}
    if not any(matches(text, _SHARE).any() for text in texts.values()):
        return {}
    for i, text in texts.items():
        if (plain := matches(text, r"[-+]?[\d.,]*[1-9][\d.,]*(?:[eE][-+]?\d+)?")).any():
            raise PriceFileError(
                f"{quote(columns[i][first(plain)])} has no unit, but other numbers are in bp or %",
                line=columns[i].lines[first(plain)],
            )
        texts[i] = pc.replace_substring_regex(
            pc.replace_substring_regex(text, r"(?i) ?bps?$", "e-4"), " ?%$", "e-2"
        )
    return {i: Cells(text, columns[i].lines) for i, text in texts.items()}


def to_floats(
    cells: Cells, name: str, decimal: str | None, neighbours: Sequence[str], usual: str | None
) -> tuple[Floats, Fault]:
    """Return the numbers in a column, with NaN for missing and faulty cells.

    Unless `decimal` gives it, the decimal mark is the one that the column shows, else the one that the
    `neighbours` (cells of other columns) and the format's `usual` one agree on.
    """
    if pa.types.is_timestamp(cells.values.type):
        cells = Cells(as_text(cells.values.cast(pa.timestamp(cells.values.type.unit))), cells.lines)
    values = cells.values
    unreadable = np.zeros(len(values), dtype=np.bool_)
    if not cells.is_text:
        numbers = _cast(values)
    elif cells.stored is None:
        numbers, unreadable = _parse(cells, decimal, neighbours, usual)
    else:
        numbers, typed = _cast(only(values, cells.stored)), ~cells.stored
        numbers[typed], unreadable[typed] = _parse(cells.where(typed), decimal, neighbours, usual)
    unreadable |= np.isinf(numbers)
    numbers[unreadable] = np.nan

    def cause(row: int) -> str:
        cell = f"{quote(cells[row])} in column {name}"
        if is_number(cells[row]):
            return f"{cell} does not fit the column's decimal mark, digit groups or currency, or is too large"
        return f"{cell} is neither a finite number nor a marker of a missing value"

    return numbers, Fault(unreadable, cause)


def to_floats_together(
    columns: Mapping[int, Cells], decimal: str | None, usual: str | None
) -> dict[int, Floats]:
    """Convert columns of text, all of one length, many at a time: each call has patterns to compile.

    Columns that may need a closer look are left out, for `to_floats` to convert or to refuse.
    """
    texts = [i for i, cells in columns.items() if cells.is_text and cells.stored is None]
    if len(texts) < 2:
        return {}
    step = max(2**18 // max(len(columns[texts[0]].lines), 1), 1)
    converted: dict[int, Floats] = {}
    for start in range(0, len(texts), step):
        block = texts[start : start + step]
        text = pa.concat_arrays([columns[i].values for i in block])
        if decimal is None and usual == "." and pc.any(pc.match_substring(text, ",")).as_py():
            continue  # one column's commas must not overrule the format for another
        with contextlib.suppress(PriceFileError):
            cells = Cells(text, np.zeros(len(text), dtype=np.int64))
            numbers, fault = to_floats(cells, "", decimal, (), None)
            if not fault.rows.any():
                converted.update(zip(block, np.split(numbers, len(block)), strict=True))
    return converted


def _cast(values: Array) -> Floats:
    # Unchecked, so that an integer beyond 2**53 is rounded like any other number.
    return np.array(values.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False), dtype=np.float64)


def _parse(
    cells: Cells, decimal: str | None, neighbours: Sequence[str], usual: str | None
) -> tuple[Floats, Mask]:
    text, present = cells.values, ~missing(cells.values)
    if decimal == "." or (decimal is None and _shown(text[:1000]) == "."):
        with contextlib.suppress(pa.ArrowInvalid):
            numbers = _cast(only(text, present))
            return numbers, present & np.isnan(numbers)

    fits = {mark: matches(text, grammar) for mark, grammar in _GRAMMAR.items()}
    if (decorated := present & ~fits["."] & ~fits[","]).any():
        text = pc.replace_with_mask(text, pa.array(decorated), _undecorate(text.filter(pa.array(decorated))))
        fits = {mark: matches(text, grammar) for mark, grammar in _GRAMMAR.items()}

    decimal = decimal or _majority(fits) or _settle(cells, text, fits["."], neighbours, usual)
    text = pc.replace_substring(only(text, fits[decimal]), "," if decimal == "." else ".", "")
    text = pc.replace_substring(text, ",", ".")
    try:
        numbers = _cast(text)
    except pa.ArrowInvalid:
        numbers = _cast(pc.replace_substring_regex(text, _GAP, ""))
    return numbers, present & ~fits[decimal]


def _undecorate(text: Array) -> Array:
    """Remove the column's currency sign, and write every kind of negative number with a leading minus."""
    sample = (re.search(_CURRENCY, cell) for cell in text[:100].to_pylist())
    if signs := [found.group() for found in sample if found]:
        # Only one sign, so that a price in another currency is a fault.
        sign = re.escape(max(signs, key=signs.count))
        text = pc.replace_substring_regex(
            text, rf"^(\(?{_SIGN}?){_GAP}*{sign}{_GAP}*|{_GAP}*{sign}(\)?)$", r"\1\2"
        )
    return pc.replace_substring_regex(text, r"^\((.*)\)$|^(.+)-$|^[−–](.*)$", r"-\1\2\3")


def _majority(fits: dict[str, Mask]) -> str | None:
    points, commas = (fits["."] & ~fits[","]).sum(), (fits[","] & ~fits["."]).sum()
    if not points and not commas:
        return None
    return "." if points >= commas else ","


def _shown(text: Array) -> str | None:
    """Return the decimal mark that the cells show, if they show just one."""
    point, comma = (matches(text, grammar) for grammar in _GRAMMAR.values())
    points, commas = (point & ~comma).any(), (comma & ~point).any()
    return None if points == commas else "." if points else ","


def _settle(cells: Cells, text: Array, valid: Mask, neighbours: Sequence[str], usual: str | None) -> str:
    """Choose the decimal mark of a column in which every number can be read with either."""
    marked = valid & mask(pc.match_substring_regex(text, "[.,]"))
    if not marked.any():
        return "."
    others = pa.array([cell.rstrip("%KMB ") for cell in neighbours], pa.string())
    shown = _shown(_undecorate(others))
    if shown and usual in (None, shown):
        return shown
    # 998 followed by 1.002 is more likely a price that crosses 1000 than one that collapses.
    crosses = matches(text, r"\d{3}").any() and matches(text, r"\d\.\d{3}").any()
    if usual and not shown and not crosses and not mask(pc.match_substring(text, ","))[valid].any():
        return usual
    row = first(marked)
    raise PriceFileError(
        f"the mark in {quote(cells[row])} could be a decimal mark or a thousands mark",
        line=cells.lines[row],
        option="decimal",
        values=".,",
    )
