"""Signals and forecasts that are in other units, throughout or for a stretch of rows."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Flags, Floats
from lintrade._checks.wild_cells import extremes

# Percent is a step of 100. Real signals have been seen to grow by 30 times within a crash.
_STEP, _LEVEL_STEP, _SUDDEN = 45.0, 10.0, 8.0
_USUAL_STEPS, _MOST_STEPS = 10, 16
_OWN_ROWS, _SHARED_ROWS = 40, 12  # on each side of a step in one asset, and of one in many
_SAMPLED_ASSETS, _SAMPLED_ROWS, _STRIDE, _MOST_PEAKED = 16, 50, 5, 2
_LARGE_FORECAST = 30.0  # times the median forecast, in units of risk


class Step(NamedTuple):
    """A row from which a signal is of another size."""

    row: int
    ratio: float
    columns: list[int]
    """The assets that it was seen in; none if it is of the whole table."""


def change_of_units(table: Floats, ends: Floats | None = None) -> Step | None:
    """Find a row from which both a signal's values and its changes are dozens of times larger or smaller.

    A real shock differs: a rolling statistic steps only in its level, and an average decays one way.
    `ends` are the table's `extremes`, if the caller has them.
    """
    if len(table) < 3 * _SHARED_ROWS:
        return None
    some = np.array(table[:, :: max(table.shape[1] // _SAMPLED_ASSETS, 1)], np.float64)
    # Only the rows with news count, so that a monthly figure is judged by its months.
    rows = np.flatnonzero(np.append(True, (some[1:] != some[:-1]).any(axis=1)) & ~np.isnan(some).all(axis=1))
    if len(rows) < 3 * _SHARED_ROWS:
        return None
    some = some if len(rows) == len(some) else some[rows]
    if some.shape[1] >= 4 and _may_step(some) and (step := _step_in(_on_one_scale(some), _SHARED_ROWS)):
        return Step(int(rows[step[0]]), step[1], [])
    ends = extremes(table) if ends is None else ends
    spans = [(column, _OWN_ROWS) for column in _uneven_columns(table, rows)]
    spans += [(column, _SHARED_ROWS) for column in _peaked_columns(table, rows, ends)]
    for column, span in spans:
        own = rows[~np.isnan(table[rows, column])]
        step = _step_in(table[own, column, np.newaxis].astype(np.float64), span)
        # A few rows cannot show that a value after a long gap is of the same asset.
        if step and (span == _OWN_ROWS or own[step[0]] - own[step[0] - 1] <= _OWN_ROWS):
            return Step(int(own[step[0]]), step[1], [column])
    return None


def _may_step(values: Floats) -> bool:
    """Say whether the columns' mean size ever jumps, which is far quicker to see than their median's."""
    sizes = np.fmax(abs(values), 0.0)
    means = sizes @ (1 / np.maximum(np.ones(len(sizes)) @ sizes, 1e-300))
    return bool(((means[1:] > _SUDDEN * means[:-1]) | (means[:-1] > _SUDDEN * means[1:])).any())


def _on_one_scale(values: Floats) -> Floats:
    """Divide each column by its usual size, so that a new asset does not move the typical one."""
    return np.asarray(
        values / np.nan_to_num(_median(abs(values[:: len(values) // 100 + 1].T), share=0), nan=1)
    )


def _uneven_columns(table: Floats, rows: NDArray[np.intp]) -> list[int]:
    """Return the columns whose typical size, on a sample of rows, differs greatly between near stretches."""
    if table.shape[1] < 4:
        return list(range(table.shape[1]))
    taken = table[::_STRIDE] if len(rows) > 0.95 * len(table) else table[rows[::_STRIDE]]
    half = _OWN_ROWS // _STRIDE // 2
    changes = abs(np.diff(np.array(taken, np.float32, order="C"), axis=0))
    changes = changes[: len(changes) // (2 * half) * 2 * half]
    # The lesser of two halves' largest changes is not moved by one jump.
    largest = functools.reduce(np.fmax, (changes[k::half] for k in range(half)))
    typical = np.minimum(largest[::2], largest[1::2])
    typical[typical == 0] = np.nan
    far = (typical[2:] > _STEP / 1.5 * typical[:-2]) | (typical[:-2] > _STEP / 1.5 * typical[2:])
    return [int(k) for k in np.flatnonzero(far.any(axis=0))]


def _peaked_columns(table: Floats, rows: NDArray[np.intp], ends: Floats) -> list[int]:
    """Return the few columns whose largest value is furthest beyond their usual size, if it is a step's.

    These may have a stretch in other units that is too short for `_uneven_columns` to see.
    """
    usual = _median(abs(table[rows[:: len(rows) // _SAMPLED_ROWS + 1]].T), share=0)
    peaks = np.nan_to_num(abs(ends).max(axis=0) / usual)
    return [int(k) for k in np.argsort(-peaks)[:_MOST_PEAKED] if peaks[k] > _STEP]


def _step_in(values: Floats, span: int) -> tuple[int, float] | None:
    """Return the first row at which a typical column steps, and by how much, by `span` rows on each side."""
    sizes = _median(abs(values))
    ratios = sizes[1:] / sizes[:-1]
    rows = 1 + np.flatnonzero((ratios > _SUDDEN) | (ratios < 1 / _SUDDEN))
    if not len(rows := rows[rows >= span]):
        return None
    changes = np.diff(values, axis=0, prepend=np.nan)
    moves, whole = _median(abs(changes)), rows[rows <= len(values) - span]
    after = whole[:, np.newaxis] + np.arange(span)
    move = _median(moves[after]) / _median(moves[after - span])
    far = (move > _STEP) | (move < 1 / _STEP)
    whole, after, move = whole[far], after[far], move[far]
    level = _median(sizes[after]) / _median(sizes[after - span])
    stepped = ((move > _STEP) & (level > _LEVEL_STEP)) | ((move < 1 / _STEP) & (level < 1 / _LEVEL_STEP))
    if stepped.any():
        # The step must also be far beyond how much this signal's changes usually vary between stretches.
        blocks = _median(moves[: len(moves) // span * span].reshape(-1, span))
        usual = _median(np.abs(np.diff(np.log(blocks)), dtype=np.float64)[np.newaxis])[0]
        # Nor may steps of half its order be common, as they are in a signal that comes in bursts.
        others = np.sort(np.nan_to_num(abs(np.log(blocks[2:] / blocks[:-2]))))[:-_MOST_STEPS]
        stepped &= abs(np.log(move)) > max(_USUAL_STEPS * usual, 2 * others.max(initial=0))
    for k in np.flatnonzero(stepped):
        sides = slice(whole[k] - span, whole[k]), slice(whole[k], whole[k] + span)
        small, large = (np.sort(moves[x][moves[x] > 0]) for x in sides[:: 1 if move[k] > 1 else -1])
        apart = large[len(large) // 4] > 5 * small[len(small) * 9 // 10]
        if (
            apart
            and min(len(small), len(large)) > 0.75 * span
            and all(_goes_both_ways(changes[x]) for x in sides)
        ):
            # The step is where the sizes divide best into those below and those above the middle.
            logs = np.log(sizes[sides[0].start : sides[1].stop])
            excess = np.nan_to_num(logs - np.nanmean(logs)) * np.log(move[k])
            return int(sides[0].start + excess.cumsum().argmin() + 1), float(move[k])
    # A step near the end has few rows after it, so each must be far beyond all that went before.
    for row in rows[(rows > len(values) - span) & (rows < len(values) - 1)].tolist():
        later = sizes[row:][sizes[row:] > 0]
        # Counting nearly always shows that the rows are neither, which spares sorting all the earlier ones.
        peak = later.max(initial=0)
        if (sizes[:row] >= peak).any() and np.count_nonzero(sizes[:row] <= 3 * peak) > 0.005 * row + 2:
            continue
        earlier = sizes[:row][sizes[:row] > 0]
        if len(earlier) >= 2 * span and len(later) > 1 and (values.shape[1] > 1 or _is_lively(values[row:])):
            low, usual, high = np.quantile(earlier, [0.005, 0.5, 1])
            ratio = float(np.median(later) / usual)
            if (ratio > _STEP and np.median(later) > 5 * high) or (
                ratio < 1 / _STEP and later.max() < low / 3
            ):
                return row, ratio
    return None


def _is_lively(values: Floats) -> bool:
    """Say whether one column's last rows are more than a few, and no plateau or decay after one shock."""
    changes = np.diff(values, axis=0)
    moving = np.median(abs(changes)) > 0.03 * np.median(abs(values))
    return bool(len(values) >= 5 and moving and _goes_both_ways(changes))


def _goes_both_ways(changes: Floats) -> bool:
    """Say whether most columns have a fair share of both rises and falls."""
    fewer, more = np.sort([(changes > 0).sum(axis=0), (changes < 0).sum(axis=0)], axis=0)
    return bool(2 * np.count_nonzero(4 * fewer > more) > np.count_nonzero(more))


def _median(sizes: Floats, share: float = 0.5) -> Floats:
    """Return each row's median, over the sizes that are above zero; NaN unless over a `share` of them are."""
    ordered = np.where(sizes > 0, sizes, np.nan)
    if sizes.shape[1] == 1:
        return np.asarray(ordered[:, 0])
    ordered.sort(axis=1)
    counts = np.count_nonzero(ordered > 0, axis=1)
    middle = ordered[np.arange(len(sizes)), counts // 2]
    return np.where(counts > share * np.count_nonzero(sizes >= 0, axis=1), middle, np.nan)


class LargeForecasts(NamedTuple):
    """The cells of a forecast that are larger than a row's volatility, which no honest forecast is."""

    stretches: Flags
    """Those that come in runs, as if in other units."""
    alone: Flags


def large_forecasts(forecast: Floats, volatility: Floats) -> LargeForecasts | None:
    """Find them. A run that fades by itself is the tail of a real forecast, and is left out."""
    with np.errstate(all="ignore"):
        sizes = abs(forecast) / np.where(volatility > 0, volatility, np.nan)
    if not (over := sizes > 1).any():
        return None
    usual = float(np.median(sizes[sizes > 0]))
    counts = np.count_nonzero(sizes >= 0, axis=0)
    stretches = over & (over.sum(axis=0) > np.maximum(0.25 * counts, 20))
    shared = np.count_nonzero(sizes > max(1.0, _LARGE_FORECAST / 2 * usual), axis=1)
    stretches |= over & (2 * shared > np.maximum(np.count_nonzero(sizes >= 0, axis=1), 4))[:, np.newaxis]
    alone, large = np.zeros(over.shape, bool), sizes > max(1.0, _LARGE_FORECAST * usual)
    for column in np.flatnonzero(large.any(axis=0) & ~stretches.any(axis=0)):
        rows = np.flatnonzero(sizes[:, column] >= 0)
        own = np.append(sizes[rows, column], 0.0)
        edges = np.flatnonzero(np.diff(large[rows, column], prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2):
            if own[stop - 1] > _SUDDEN * own[stop]:
                (alone if stop - start <= 2 else stretches)[rows[start:stop], column] = True
    return LargeForecasts(stretches, alone)
