"""Runs of one value in a signal that otherwise changes on every row, as when gaps were filled with zeros."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Flags, Floats
from lintrade._kernels import scaling

LONG_RUN = 10
"""From this many repeats on, a run's cells are missing. So its value still stands, as a missing one does."""
_MOST_RUNS = 3  # An asset that has had more long runs has a signal that is switched on and off.
_CHANGES_PER_RUN, _CHANGES_PER_REPEAT = 50, 4


class Runs(NamedTuple):
    """What each asset's priced rows have shown so far."""

    value: Floats
    length: Floats
    """How often the last value has been repeated."""
    changes: Floats
    repeats: Floats
    """The repeats before a run became long."""
    gaps: Floats
    """The rows without a value, since the first."""
    long_runs: Floats

    @classmethod
    def initial(cls, assets: int) -> Runs:
        return cls(np.full(assets, np.nan), *np.zeros((5, assets)))

    @property
    def dense(self) -> Flags:
        """Whether the signal is one that changes on most rows, unlike a flag or a monthly figure."""
        return np.asarray(
            (self.long_runs <= _MOST_RUNS)
            & (self.changes >= _CHANGES_PER_RUN * np.maximum(self.long_runs, 1))
            & (self.changes >= _CHANGES_PER_REPEAT * self.repeats)
            & (self.changes > self.gaps)
        )


def follow_runs(
    table: Floats, priced: Flags, before: Runs, discrete: bool, ends: Floats
) -> tuple[Runs, Flags | None]:
    """Take rows in, and return the runs after them, and the cells that are in a long run of a dense signal.

    A signal is `discrete` if its values recur, as ranks and caps do. One asset may then rest at a value other
    than zero, unless most assets rest at once. A signal that has had short rests may also rest at one of the
    `ends` of its range, as a clipped one does.
    """
    if len(table) == 1 and (priced & (abs(table - before.value) > 0)).all():  # every run ends
        value, length = np.array(table[0], np.float64), np.zeros(len(before.value))
        return before._replace(value=value, length=length, changes=before.changes + 1), None
    usable = ~np.isnan(table)
    if not priced.all():
        priced = np.asarray(priced, order="F" if usable.flags.f_contiguous else "C")
        usable &= priced
    if len(table) <= 2 * LONG_RUN:
        columns = np.arange(table.shape[1])
        after = Runs._make(x.copy() for x in before)
    else:
        after, columns = _without_long_runs(table, priced, usable, before)
    if not len(columns):
        return after, None
    filled = np.vstack([before.value[columns], np.where(usable[:, columns], table[:, columns], np.nan)])
    scaling.fill_forward(filled := np.ascontiguousarray(filled))
    usable = usable[:, columns]
    same = usable & (filled[1:] == filled[:-1])
    changed, total = usable & ~same, before.length[columns] + same.cumsum(axis=0)
    length = total - np.maximum.accumulate(total * changed)
    by_row = Runs(
        value=filled[1:],
        length=length,
        changes=before.changes[columns] + changed.cumsum(axis=0),
        repeats=before.repeats[columns] + (same & (length < LONG_RUN)).cumsum(axis=0),
        gaps=before.gaps[columns] + (priced[:, columns] & ~usable & ~np.isnan(filled[1:])).cumsum(axis=0),
        long_runs=before.long_runs[columns] + (same & (length == LONG_RUN)).cumsum(axis=0),
    )
    for own, rows in zip(after, by_row, strict=True):
        own[columns] = rows[-1]
    stuck = same & (length >= LONG_RUN) & by_row.dense
    at_an_end = (by_row.value == ends[0, columns]) | (by_row.value == ends[1, columns])
    stuck &= ~at_an_end | (by_row.repeats <= (LONG_RUN - 1) * by_row.long_runs)
    if discrete:
        assets = np.count_nonzero(~np.isnan(table) & priced, axis=1)
        stuck &= (by_row.value == 0) | (2 * stuck.sum(axis=1) > assets)[:, np.newaxis]
    if not stuck.any():
        return after, None
    cells = np.zeros(table.shape, bool)
    cells[:, columns] = stuck
    return after, cells


def _without_long_runs(
    table: Floats, priced: Flags, usable: Flags, before: Runs
) -> tuple[Runs, NDArray[np.intp]]:
    """Return the runs by a quick count, and the columns that must be followed row by row instead."""
    same = table[1:] == table[:-1]
    counts = len(table) if usable.all() else np.count_nonzero(usable, axis=0)
    last = len(table) - 1 - (0 if usable[-1].all() else usable[::-1].argmax(axis=0))
    value = np.where(counts > 0, table[last, np.arange(table.shape[1])], before.value)
    follow, repeats, long_runs = before.length > 0, np.zeros(len(value)), before.long_runs.copy()
    if same.any():
        same &= usable[1:] & usable[:-1]
        repeats = np.count_nonzero(same, axis=0).astype(np.float64)
        follow |= (same[2:] & same[1:-1] & same[:-2]).any(axis=0) | same[-LONG_RUN:].any(axis=0)
        # A signal that starts to rest this often is a flag or a slow figure, wherever its runs are.
        restless = np.count_nonzero(same[1:] & ~same[:-1], axis=0) > 10 + 0.25 * (counts - repeats)
        follow &= ~restless
        long_runs[restless] = _MOST_RUNS + 1
    gaps = before.gaps.copy()
    if not usable.all() and (absent := priced & ~usable).any():
        first = np.where(np.isnan(before.value), usable.argmax(axis=0), 0)
        gaps += np.count_nonzero(
            absent & (np.arange(len(table))[:, np.newaxis] >= first), axis=0
        ) * ~np.isnan(value)
    changes = before.changes + counts - repeats
    after = Runs(value, np.zeros(len(value)), changes, before.repeats + repeats, gaps, long_runs)
    return after, np.flatnonzero(follow)


def is_discrete(table: Floats) -> bool:
    """Say whether a signal comes back to values that it has had, or that other assets have had."""
    step = max(table.size // 1000, 1) | 1
    rows, columns = np.divmod(np.arange(0, table.size - table.shape[1], step), table.shape[1])
    values, earlier = table[rows + 1, columns], table[rows, columns]
    values = np.sort(values[(values != earlier) & (abs(values) > 0)])
    return bool(np.count_nonzero(values[1:] == values[:-1]) > 0.002 * len(values))


def frozen_now(runs: Runs, stuck: Flags, given: Flags) -> Flags:
    """Return the assets whose signal has frozen by the last row, of those that were `given` a value on it.

    `stuck` marks those that are in a long run. A shorter run counts if most assets have their first at once,
    unless it is one repeat, as on a holiday.
    """
    if not (np.count_nonzero(resting := runs.length > 1) or np.count_nonzero(stuck)):
        return stuck
    first = given & runs.dense & resting & (runs.repeats == runs.length)
    if 2 * first.sum() > given.sum() and runs.length[first].sum() > 2:
        return np.asarray(first | stuck)
    if 2 * stuck.sum() > given.sum():
        return stuck
    # Where other assets have often rested, as when they leave a universe, one more is no news. Nor is a run
    # whose value has lapsed.
    usual = runs.long_runs.sum() - stuck.sum() > _MOST_RUNS
    return np.asarray(stuck & (runs.length <= LONG_RUN + scaling.LAPSE_ROWS) & (not usual))
