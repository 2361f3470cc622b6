"""Take a broker's fills into the journal, or take out again what one file added."""

from __future__ import annotations

import datetime
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lintrade._base.display import listed
from lintrade._base.messages import Message, Option
from lintrade._checks.overrides import Allow, Allowed, admitted
from lintrade._io.broker.fills import Fill, read_fills
from lintrade._io.broker.symbols import Symbols
from lintrade._live.day import digest
from lintrade._live.fill_orders import OrderMatcher
from lintrade._live.journal import Import, Journal, Order, RecordedFill, open_journal
from lintrade._live.known_fills import compare, rival_findings, rivals_of
from lintrade._settings.file import StrategyFile, journal_path
from lintrade._settings.study import contracts_of

FILL_CHECKS = ("fill_price", "correction", "extra_fill", "unknown_file")
"""The codes that `fills` may be told to allow."""


class Imported(NamedTuple):
    """The fills that were taken in or out, and the count of the file's that the journal had already."""

    fills: list[RecordedFill]
    known: int
    warnings: list[str]
    corrected: int = 0
    """How many of the journal's fills were replaced."""


class _Listed(NamedTuple):
    """A file's fills since the first orders. Each has an order's id only if the file names the order."""

    fills: list[RecordedFill]
    warnings: list[str]


def import_fills(strategy: StrategyFile, path: str, remove: bool = False, allow: Allow = ()) -> Imported:
    """Add a file's fills that are new, or `remove` those that it added."""
    allowed, location = Allowed.of(allow, FILL_CHECKS), journal_path(strategy.path)
    with open_journal(location, write=True, renames=strategy.renames) as journal:
        if not journal.issued(last=1):
            raise ValueError(
                f"{strategy.path} has given no orders yet, so there is nothing for fills to answer"
            )
        source = Import(
            path=os.path.realpath(path), digest="" if remove and not os.path.exists(path) else digest(path)
        )
        return (_remove if remove else _add)(strategy, journal, path, source, allowed)


def _add(strategy: StrategyFile, journal: Journal, path: str, source: Import, allowed: Allowed) -> Imported:
    recorded = journal.numbered_fills()
    matcher = OrderMatcher(strategy, journal, recorded)
    found = _read(strategy, journal, path, matcher)
    comparison = compare(found.fills, recorded, journal.corrected_fills(), path)
    latest = np.datetime64(max(matcher.rows[-1][:10], str(datetime.date.today())))
    if late := [x for x in comparison.new if np.datetime64(x.time[:10]) - latest > np.timedelta64(7, "D")]:
        raise ValueError(
            f"{path} has a fill of {late[0].asset!r} on {late[0].time[:10]}, which is still to come"
        )
    replaced = set(comparison.replaced)
    new = matcher.matched(comparison.new, without=replaced)
    rivals = rivals_of(new, comparison.omitted, matcher.has_room_for(new, without=replaced))
    if corrections := {k for fill, own in rivals for k in own if allowed.covers("correction", fill.asset)}:
        replaced |= corrections
        new = matcher.matched(comparison.new, without=replaced)
    admitted([*matcher.price_findings(new, path), *rival_findings(rivals, recorded, allowed, path)], allowed)
    number = journal.add_import(source, "add")
    journal.remove_fills(sorted(replaced), number)
    journal.add_fills(new, number)
    doubts = _doubts(new, matcher.overfilled(new, without=replaced))
    return Imported(new, len(found.fills) - len(new), [*doubts, *found.warnings], len(replaced))


def _remove(
    strategy: StrategyFile, journal: Journal, path: str, source: Import, allowed: Allowed
) -> Imported:
    """Undo a file's imports or, if the file is unknown and that is allowed, take out the fills it lists."""
    recorded = journal.numbered_fills()
    same = _imports_of(journal, source, path, allowed)
    if not same:
        found = _read(strategy, journal, path, OrderMatcher(strategy, journal, recorded))
        comparison = compare(found.fills, recorded, [], path)
        journal.remove_fills(comparison.known, journal.add_import(source, "remove"))
        missing = len(found.fills) - len(comparison.known)
        warnings = [f"not in the journal: {missing} of these fills"] * bool(missing)
        return Imported([recorded[k] for k in comparison.known], 0, warnings)
    undone = [x for x in same if x.in_force]
    numbers = [k for x in undone for k in journal.added_by(x)]
    journal.remove_fills(numbers, journal.add_import(source._replace(digest=same[0].digest), "remove"))
    restored = sum(map(journal.restore_fills, undone))
    warnings = [
        *[f"{path} has changed since it was taken in; the fills that it added then are taken out"]
        * (same[0].digest != source.digest),
        *[f"put back: the {restored} that it had corrected"] * bool(restored),
        *[f"the journal has no fill that {path} added"] * (not numbers),
    ]
    return Imported([recorded[k] for k in numbers], 0, warnings)


def _imports_of(journal: Journal, source: Import, path: str, allowed: Allowed) -> list[Import]:
    """Return the imports of a file, which is known by its content or, if that has changed, by its path."""
    imports = journal.imports()
    by_content = [x for x in imports if x.digest == source.digest]
    if any(x.path == source.path for x in by_content):
        return by_content
    if allowed.covers("unknown_file"):
        return []
    found = [*by_content, *(x for x in imports if x.path == source.path and journal.added_by(x))]
    if (count := len({x.digest for x in found})) == 1:
        return found
    cause = f"could be any of {count} that were" if count else "is not known to have been"
    raise ValueError(
        Message(
            f"{path} {cause} taken in, so its own fills cannot be told from another file's. Give the file as "
            "it was; or list just the fills to take out, and pass ",
            Option("allow", "unknown_file"),
        )
    )


def _read(strategy: StrategyFile, journal: Journal, path: str, matcher: OrderMatcher) -> _Listed:
    assets = {*journal.fingerprint()["sums"]["the prices"], *(x.asset for x in matcher.orders.values())}
    symbols = Symbols(
        strategy.symbols_of(sorted(assets)), strategy.other_names(assets) | _contracts(strategy, matcher)
    )
    with strategy.reading("fills") as options:
        found = read_fills(path, options, symbols, strategy.layouts["fills"])
    first_day, last_run = matcher.rows[0][:10], journal.issued(last=1)[0].id
    dated = [_as_recorded(fill, matcher.orders, last_run, path) for fill in found.fills]
    since = [fill for fill in dated if fill.time[:10] >= first_day]
    warnings = [f"not the strategy's, and left out: {listed(found.others, 20)}"] * bool(found.others)
    warnings += [f"no purchase or sale, and left out: the rows called {listed(found.skipped)}"] * bool(
        found.skipped
    )
    if early := len(dated) - len(since):
        warnings.append(f"left out: {early} from before the first orders, on {first_day}")
    return _Listed(since, warnings)


def _contracts(strategy: StrategyFile, matcher: OrderMatcher) -> dict[str, str]:
    """Return the asset of each symbol that has been ordered, or is in the table of contracts."""
    found = {x.symbol: x.asset for x in matcher.orders.values() if x.symbol}
    if isinstance(table := contracts_of(strategy.settings), pd.DataFrame):
        found |= dict(zip(table["symbol"], table["asset"], strict=True))
    return found


def _as_recorded(fill: Fill, orders: Mapping[str, Order], last_run: int, path: str) -> RecordedFill:
    """Check a fill against the order that it names. A fill without a date takes that order's."""
    if (order := orders.get(fill.reference or "")) is None:
        if (time := fill.time) is None:
            raise ValueError(
                f"{path}: a fill of {fill.asset!r} has no date, and {fill.reference!r} is no order's id"
            )
    elif order.asset != fill.asset or order.quantity * fill.quantity < 0:
        raise ValueError(
            f"{path} has {fill.quantity:+g} of {fill.asset!r} for the order {order.id}, which is for "
            f"{order.quantity:+g} of {order.asset!r}; a sale must be negative, or have a column for its side"
        )
    else:
        time = fill.time or order.row_time[:10]
    return RecordedFill(
        order_id=None if order is None else order.id,
        execution=fill.execution,
        time=time,
        asset=fill.asset,
        quantity=fill.quantity,
        price=fill.price,
        fees=fill.fees,
        after_run=last_run,
        symbol=fill.symbol,
    )


def _doubts(new: Sequence[RecordedFill], overfilled: Sequence[Order]) -> Iterator[str]:
    found = {
        "no open order accounts for the fills of {}; they count as trades of your own": [
            x.asset for x in new if x.order_id is None
        ],
        "more has filled than was ordered of {}; was an order sent twice?": [x.asset for x in overfilled],
    }
    yield from (text.format(listed(dict.fromkeys(assets))) for text, assets in found.items() if assets)
