"""Several variants of a study, each as its book alone, with the work that they have in common done once.

Variants form a *family* if the same rows give them the same volatilities, correlations and scaled signals.
They may still differ in their costs, limits, size, signs and signals. A family gathers the evidence on all
its signals once, and each member then fits and trades its own.
"""

from __future__ import annotations

import dataclasses
import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._base.parallel import SERIAL, Pool
from lintrade._base.progress import track
from lintrade._base.shared import same
from lintrade._study.features.features import Features, products
from lintrade._study.features.specs import SignalSpec
from lintrade._study.features.state import trading_terms
from lintrade._study.forecast.evidence import Evidence, evidence_by_window, rescaling_rows
from lintrade._study.ledger import Account
from lintrade._study.market.market import Market
from lintrade._study.market.returns import Returns
from lintrade._study.paper_book import traded_windows
from lintrade._study.settings import StudySettings
from lintrade._study.timing import Untimed

# The sums grow with the square of a family's signals, and each member keeps a table of its positions.
_MOST_SIGNALS, _MOST_CELLS = 32, 1 << 26
_MEMBERS_OF_A_TASK = 3  # for an executor, whose tasks can share nothing


class Member(NamedTuple):
    market: Market
    settings: StudySettings
    places: tuple[int, ...]
    """Where each of its signals stands among the family's."""


class Family(NamedTuple):
    market: Market
    settings: StudySettings
    """`market` and `settings` have all the members' signals."""
    members: list[Member]
    describes_signals: bool = False


class Track(NamedTuple):
    """What a book earned on each tested row, as a share of its capital."""

    pnl: Floats
    timing: Floats
    """That P&L, less what its average positions earned."""
    periods_per_year: float


class FamilyRun(NamedTuple):
    tracks: list[Track]
    specs: tuple[SignalSpec, ...]
    """How the family's signals were scaled for the last fit."""
    products: Floats
    """If it describes its signals: the sums of the products of a constant and the scaled signals."""


def tracks_of(variants: Sequence[tuple[Market, StudySettings]], pool: Pool, progress: bool) -> list[Track]:
    """Return the track that each variant's own study would have."""
    keys, families, numbers = list[Any](), list[Family](), list[list[int]]()
    for number, (market, settings) in enumerate(variants):
        key = _kinship(market, settings)
        for k, family in enumerate(families):
            if same(keys[k], key) and (joined := _joined(family, market, settings)):
                families[k] = joined
                numbers[k].append(number)
                break
        else:
            keys.append(key)
            families.append(
                Family(market, settings, [Member(market, settings, tuple(range(len(settings.specs))))])
            )
            numbers.append([number])
    tracks = [one for run in run_families(families, pool, progress) for one in run.tracks]
    return [tracks[k] for k in np.argsort(np.concatenate(numbers))]


def _kinship(market: Market, settings: StudySettings) -> tuple[Any, ...]:
    """Return all that the evidence depends on, besides the values of the signals."""
    constraints, limits = market.constraints, market.constraints.limits
    tables = list(market.signals.values()) if all(x.needs_table for x in settings.specs) else []
    signalled = ~np.logical_and.reduce([np.isnan(x) for x in tables]) if tables else None
    dated_caps = max(constraints.low.ndim, constraints.high.ndim) == 2
    return (
        (settings.relative, settings.learned, settings.schedule, settings.correlations),
        (settings.specs[0].source == "forecast", rescaling_rows(market, settings)),
        (constraints.exposures, constraints.members, constraints.can_buy, constraints.can_sell),
        (
            limits is not None and limits.volatility < math.inf,
            dated_caps and (constraints.low, constraints.high),
        ),
        (market.prices, market.valuation, market.changes, market.interest, market.arrivals),
        None if signalled is None or signalled.all() else signalled,
    )


def _joined(family: Family, market: Market, settings: StudySettings) -> Family | None:
    """Return the family with one more member, or None if that would make it too large."""
    specs, signals, places = list(family.settings.specs), dict(family.market.signals), list[int]()
    for spec in settings.specs:
        table = market.signals.get(spec.name)
        for k, known in enumerate(specs):
            if (
                known._replace(name=spec.name) == spec
                and k not in places
                and same(signals.get(known.name), table)
            ):
                break
        else:
            k, name = len(specs), max((x.name for x in specs), key=len) + "'"  # which no other signal has
            specs.append(spec._replace(name=name))
            signals |= {} if table is None else {name: table}
        places.append(k)
    if len(specs) > max(_MOST_SIGNALS, len(family.settings.specs)):
        return None
    response = settings.response if settings.response == family.settings.response else "blend"
    return Family(
        family.market._replace(signals=signals),
        family.settings._replace(specs=tuple(specs), response=response),
        [*family.members, Member(market, settings, tuple(places))],
    )


def run_families(families: Sequence[Family], pool: Pool, progress: bool) -> list[FamilyRun]:
    """Run the families in order. One that is too large for the memory, or for a task, is run in parts."""
    parts = []
    for family in families:
        most = max(_MOST_CELLS // family.market.prices.size, 1)
        most = min(most, _MEMBERS_OF_A_TASK) if pool.executor else most
        for at in range(0, len(family.members) or 1, most):
            members, describes = family.members[at : at + most], family.describes_signals and not at
            parts.append(family._replace(members=members, describes_signals=describes))
    if pool.executor or 1 < pool.workers <= len(parts):
        return list(track(pool.map(_run, [(x,) for x in parts]), len(parts), "variants", progress))
    return [_run(family, pool, progress) for family in parts]


def _run(family: Family, pool: Pool = SERIAL, progress: bool = False) -> FamilyRun:
    market, settings = family.market, family.settings
    history = market.price_history(settings.relative, settings.schedule.delist_after)
    prices = Returns.of(market.earned(history, settings.relative))
    books = [_Book(member, market, prices) for member in family.members]
    windows, sums = settings.schedule.trading_windows(len(market.prices)), np.zeros(1)
    active = np.zeros(market.prices.shape, bool)
    all_evidence = pool.ahead(evidence_by_window(market, history.volatility, settings))
    for evidence in track(all_evidence, len(windows), f"refits of {len(books)} variants", progress):
        if not evidence.blocks:  # a refit that falls due next trades nothing
            continue
        deque(pool.map(_Book.trade, [(book, evidence) for book in books]), maxlen=0)
        flags = [features.now.known & features.priced for features in evidence.blocks]
        active[evidence.rows], specs = np.vstack(flags), evidence.specs
        if family.describes_signals:
            sums = sums + sum(map(_products, evidence.blocks, flags))
    tested, tracks = slice(windows[0].start, len(active)), []
    for book, member in zip(books, family.members, strict=True):
        pnl, capital = book.account.by_row.pnl[tested], member.settings.capital
        timing = pnl - Untimed.of(book.account.positions, active, prices, tested).pnl
        tracks.append(Track(pnl / capital, timing / capital, settings.schedule.periods_per_year(tested)))
    return FamilyRun(tracks, specs, sums)


def _products(features: Features, active: NDArray[np.bool_]) -> Any:
    return sum(products([np.ones(x.levels.shape[1:]), *x.levels], active[x.rows]) for x in features.runs())


class _Book:
    """A member's book, which is handed the family's evidence one window at a time."""

    def __init__(self, member: Member, family_market: Market, prices: Returns) -> None:
        market, settings = member.market, member.settings
        self.account = Account(market.prices.shape, settings.capital, settings.compound)
        self._member, self._waiting = member, list[Evidence]()
        self._windows = traded_windows(market, prices, self._evidence(self._waiting), settings, self.account)
        terms = [(x.costs, x.constraints, x.volume, x.usual_holding) for x in (market, family_market)]
        self._has_own_terms = not same(*terms)
        self._known: dict[int, tuple[Features, Features]] = {}
        """For the first row of each recent block: the family's features, and those with this book's terms."""

    @staticmethod
    def _evidence(waiting: list[Evidence]) -> Iterator[Evidence]:
        while waiting:
            yield waiting.pop()

    def trade(self, evidence: Evidence) -> None:
        if self._has_own_terms:
            blocks = self._with_own_terms(evidence)
            evidence = evidence._replace(
                history=blocks[: len(evidence.history)], blocks=blocks[len(evidence.history) :]
            )
        self._waiting.append(evidence._replace(places=self._member.places))
        next(self._windows)

    def _with_own_terms(self, evidence: Evidence) -> list[Features]:
        start, known, self._known = evidence.rows.start - sum(map(len, evidence.history)), self._known, {}
        for features in (*evidence.history, *evidence.blocks):
            pair = known.get(start)
            if pair is None or pair[0] is not features:
                market = self._member.market.take(slice(start, start + len(features)))
                terms = trading_terms(market, features.priced, features.now.volatility)
                pair = features, dataclasses.replace(features, **terms)
            self._known[start] = pair
            start += len(features)
        return [own for _, own in self._known.values()]
