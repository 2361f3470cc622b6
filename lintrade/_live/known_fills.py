"""Tell which of a file's fills the journal has, which correct one that it has, and which are new."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lintrade._base.messages import Message, Option
from lintrade._checks.findings import Finding, refused
from lintrade._checks.overrides import Allowed
from lintrade._live.journal import RecordedFill

_SETTLEMENT_DAYS = 5

Rivals = list[tuple[RecordedFill, list[int]]]
"""New fills, each with the numbers of the journal's fills that it may be a correction of."""


class Comparison(NamedTuple):
    """A file's fills beside the journal's, which go by their numbers."""

    new: list[RecordedFill]
    """The file's fills that are to be added, among them those that correct an execution."""
    known: list[int]
    """The journal's fills that the file lists."""
    replaced: list[int]
    """The journal's fills that the file lists with other terms or fees."""
    omitted: dict[int, RecordedFill]
    """The journal's fills that the file does not list."""


def compare(
    fills: Sequence[RecordedFill],
    recorded: Mapping[int, RecordedFill],
    corrected: Iterable[RecordedFill],
    path: str,
) -> Comparison:
    """Pair a file's fills with the journal's. Two alike in one file are two, unless they share an execution.

    The fills that were `corrected` count as known, so that an older file does not undo a correction.
    """
    by_execution = {x.execution: k for k, x in recorded.items() if x.execution}
    omitted, current = dict(recorded), _Unclaimed(recorded.items())
    outdated, new, known, replaced = _Unclaimed(enumerate(corrected)), [], [], []
    fills = list(_each_execution_once(fills, path))
    restated = _same_totals(fills, recorded.values())
    for fill in fills:
        if (number := current.claim(fill, with_fees=True)) is not None:
            known.append(number)
            del omitted[number]
        elif outdated.claim(fill, with_fees=True) is None and _day_and_side(fill) not in restated:
            new.append(fill)
    for place, fill in enumerate(new):
        if (number := current.claim(fill, with_fees=False)) is None:
            number = by_execution.get(fill.execution or "")
        if number is not None and (own := omitted.pop(number, None)) is not None:
            replaced.append(number)
            new[place] = fill._replace(
                execution=fill.execution or own.execution,
                fees=fill.fees or own.fees,
                # Whether the last run's holdings showed a fill does not change with its correction.
                after_run=own.after_run,
            )
    return Comparison(new, known, replaced, omitted)


def _each_execution_once(fills: Iterable[RecordedFill], path: str) -> Iterator[RecordedFill]:
    seen: dict[str, RecordedFill] = {}
    for fill in fills:
        first = seen.setdefault(fill.execution, fill) if fill.execution else fill
        if _terms(first) != _terms(fill):
            raise ValueError(
                f"{path} has the execution {fill.execution} twice, with another size or price; keep the "
                "right row"
            )
        if first is fill:
            yield fill


class _Unclaimed:
    """Numbered fills, each of which may be claimed by one fill of a file."""

    def __init__(self, fills: Iterable[tuple[int, RecordedFill]]) -> None:
        self._alike = defaultdict[tuple[str, float, float], dict[int, RecordedFill]](dict)
        for number, fill in fills:
            self._alike[_terms(fill)][number] = fill

    def claim(self, fill: RecordedFill, with_fees: bool) -> int | None:
        """Return the number of the same trade. A file that states no fees agrees with any."""
        alike = self._alike[_terms(fill)]
        for number, own in alike.items():
            same_fees = not fill.fees or math.isclose(fill.fees, own.fees, abs_tol=0.005)
            if _is_the_same(fill, own) and (same_fees or not with_fees):
                del alike[number]
                return number
        return None


def _terms(fill: RecordedFill) -> tuple[str, float, float]:
    return fill.asset, fill.quantity, round(fill.price, 4)


def _day_and_side(fill: RecordedFill) -> tuple[str, str, bool]:
    return fill.asset, fill.time[:10], fill.quantity > 0


def _time_of_day(fill: RecordedFill) -> str:
    return "" if fill.time[11:] == "00:00:00" else fill.time[11:]


def _is_the_same(fill: RecordedFill, own: RecordedFill) -> bool:
    if fill.execution and own.execution:
        return fill.execution == own.execution
    same_day, timed = fill.time[:10] == own.time[:10], _time_of_day(fill) and _time_of_day(own)
    if fill.order_id and own.order_id and not timed:
        # A time of ten characters is the order's own day, which stands in for a date that the file lacked.
        return fill.order_id == own.order_id and (same_day or 10 in (len(fill.time), len(own.time)))
    return fill.time == own.time if timed else same_day


def _same_totals(
    fills: Sequence[RecordedFill], recorded: Iterable[RecordedFill]
) -> set[tuple[str, str, bool]]:
    """Return the days and sides for which one list has an order's total, and the other its executions."""
    groups: dict[tuple[str, str, bool], list[list[tuple[float, float]]]] = {
        _day_and_side(x): [[], []] for x in fills
    }
    for side, listed in enumerate((fills, recorded)):
        for fill in listed:
            if (pair := groups.get(_day_and_side(fill))) is not None:
                pair[side].append((fill.quantity, fill.quantity * fill.price))
    return {
        key
        for key, (new, old) in groups.items()
        if old and len(new) != len(old) and np.allclose(np.sum(new, 0), np.sum(old, 0), rtol=2e-4)
    }


def rivals_of(
    new: Sequence[RecordedFill], omitted: Mapping[int, RecordedFill], room: Sequence[float]
) -> Rivals:
    """Find the new fills that nothing tells from a correction of a fill that their file leaves out.

    `room` is what is left of each new fill's order once they are all in, and negative if there is no order.
    """
    groups = defaultdict[object, list[int]](list)
    for number, own in omitted.items():
        for key in (_day_and_side(own), _terms(own), own.order_id):
            groups[key].append(number)
    found, sizes = [], defaultdict[object, float](float)
    for fill in new:
        sizes[_day_and_side(fill)] += abs(fill.quantity)
    for fill, left in zip(new, room, strict=True):
        # No correction both moves the price and takes away over half of the quantity.
        numbers = [
            k
            for k in groups[_day_and_side(fill)]
            if omitted[k].price == fill.price or 2 * sizes[_day_and_side(fill)] >= abs(omitted[k].quantity)
        ]
        if fill.order_id is not None:
            numbers += [k for k in groups[fill.order_id] if left < 0 or len(fill.time) == 10]
        else:  # the same trade may have been given another date
            day = np.datetime64(fill.time[:10])
            numbers += [
                k
                for k in groups[_terms(fill)]
                if abs(np.datetime64(omitted[k].time[:10]) - day) <= np.timedelta64(_SETTLEMENT_DAYS, "D")
            ]
        if numbers := [k for k in dict.fromkeys(numbers) if not _are_apart(fill, omitted[k], left)]:
            found.append((fill, numbers))
    return found


def _are_apart(fill: RecordedFill, own: RecordedFill, left: float) -> bool:
    """Return whether two fills of one asset and side are surely two trades."""
    if fill.order_id and own.order_id and fill.order_id != own.order_id:
        return True
    other_id = bool(fill.execution and own.execution)
    if _time_of_day(fill) and _time_of_day(own):
        return fill.time != own.time and (other_id or left >= 0)
    completes_the_order = left == 0 and fill.quantity != own.quantity
    return (other_id and (left >= 0 or own.order_id is None)) or completes_the_order


def rival_findings(
    rivals: Rivals, recorded: Mapping[int, RecordedFill], allowed: Allowed, path: str
) -> Iterator[Finding]:
    """Refuse the fills that may be corrections, unless the caller has said what they are."""
    settled = ("correction", "extra_fill")
    if doubtful := [x for x in rivals if not any(allowed.covers(code, x[0].asset) for code in settled)]:
        fill, own = doubtful[0][0], recorded[doubtful[0][1][0]]
        text = Message(
            f"{path} has {fill.quantity:+g} of {fill.asset!r} at {fill.price:g} on {fill.time[:10]}, and "
            f"leaves out the journal's {own.quantity:+g} at {own.price:g} on {own.time[:10]}"
            f"{f', and has {len(doubtful) - 1} more such fills' * (len(doubtful) > 1)}. If it corrects the "
            "journal, pass ",
            Option("allow", "correction"),
            "; if these are further trades, pass ",
            Option("allow", "extra_fill"),
        )
        yield refused("correction", text, list(dict.fromkeys(x.asset for x, _ in doubtful)))
