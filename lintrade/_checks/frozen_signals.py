"""Runs of one value in a signal that otherwise changes on every row, as when gaps were filled with zeros.

From `LONG_RUN` repeats on, a run's cells are missing. So its value still stands, as a missing one does.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Flags, Floats
from lintrade._kernels.runs import LONG_RUN, USUAL_RUNS, Follower
from lintrade._kernels.scaling import LAPSE_ROWS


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


class Followed(NamedTuple):
    """What some rows have shown. `Follower` says when a cell is stuck, and when a run is sudden."""

    runs: Runs
    stuck: Flags | None
    sudden: Flags


def follow_runs(table: Floats, priced: Flags, before: Runs, discrete: bool, ends: Floats) -> Followed:
    runs, stuck, sudden = np.array(before, float), np.zeros(table.shape, bool), np.empty(table.shape[1], bool)
    priced, ends = np.ascontiguousarray(priced), np.ascontiguousarray(ends)
    (follower := Follower(table, priced, runs, discrete, ends, stuck, sudden)).run()
    return Followed(Runs._make(runs), stuck if follower.stuck_cells else None, sudden)


def is_discrete(table: Floats) -> bool:
    """Say whether a signal comes back to values that it has had, or that other assets have had."""
    step = max(table.size // 1000, 1) | 1
    rows, columns = np.divmod(np.arange(0, table.size - table.shape[1], step), table.shape[1])
    values, earlier = table[rows + 1, columns], table[rows, columns]
    values = np.sort(values[(values != earlier) & (abs(values) > 0)])
    return bool(np.count_nonzero(values[1:] == values[:-1]) > 0.002 * len(values))


def frozen_now(runs: Runs, stuck: Flags, sudden: Flags, given: Flags) -> Flags:
    """Return the assets whose signal has frozen by the last row, of those that were `given` a value on it.

    `stuck` marks those that are in a long run. A shorter run counts if most assets have their first at once,
    unless it is one repeat, as on a holiday.
    """
    if not np.count_nonzero((first := given & sudden) | stuck):
        return stuck
    if 2 * first.sum() > given.sum() and runs.length[first].sum() > 2:
        return np.asarray(first | stuck)
    if 2 * stuck.sum() > given.sum():
        return stuck
    # Where other assets have often rested, as when they leave a universe, one more is no news. Nor is a run
    # whose value has lapsed.
    usual = runs.long_runs.sum() - stuck.sum() > USUAL_RUNS
    return np.asarray(stuck & (runs.length <= LONG_RUN + LAPSE_ROWS) & (not usual))
