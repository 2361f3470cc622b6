"""Cells of a signal that are no value of it: codes for a missing value, and values far beyond its tails."""

from __future__ import annotations

import math

import numpy as np

from lintrade._base.checks import Flags, Floats

_NINES = np.array([10.0**digits - last for digits in range(2, 13) for last in (1, 0.1, 0.01, 0.001, 1e-4)])
CODES = np.sort(np.concatenate([_NINES, [2.0**15, 2.0**15 - 1, 2.0**31]]))
HUGE, _MOST_CODES = 1e20, 4
_SAMPLED_ROWS, _FEWEST_VALUES, _TAIL_VALUES = 128, 20, 40
# Under a power law, the log of the largest value over the next is exponential, and its mean is the tail's
# index. A real tail leaves a gap of this many means once in 20,000 tables.
_GAP_MEANS, _LEAST_GAP = 10.0, 5.0
_MOST_WILD = 0.05  # of the values
_LIGHT_TAIL, _FEWEST_CHANGES = 6.5, 100  # standard deviations that no value is beyond; on sampled rows


def without(table: Floats, cells: Flags | None) -> Floats:
    """Return a table with NaN in these cells, or the table itself if there are none."""
    return table if cells is None else np.where(cells, np.nan, table)


def extremes(table: Floats) -> Floats:
    """Return a row of each column's least value and a row of its greatest; NaN for an empty column."""
    return np.array([np.fmin.reduce(table, axis=0), np.fmax.reduce(table, axis=0)], np.float64)


def looks_like_a_code(values: Floats) -> Flags:
    """Mark the numbers that files write for a missing value, such as -999, -99.99, 9999 and 1e30."""
    sizes = abs(values)
    found = np.asarray(sizes >= HUGE)
    if np.count_nonzero(large := sizes > 98):
        sizes = sizes[large]
        # A code that has been through a float32 is a little off.
        nearest = CODES[np.minimum(CODES.searchsorted(sizes * (1 - 1e-7)), len(CODES) - 1)]
        found[large] |= abs(sizes / nearest - 1) < 1e-7
    return found


def coded_cells(table: Floats, ends: Floats) -> Flags | None:
    """Find the codes for a missing value, given the table's `extremes`.

    A code is at an end of its asset's range, with no other value of that asset within a factor of two. So a
    rank of 999, or a percentile of 99.99, is none.
    """
    if not (suspects := looks_like_a_code(ends)).any():
        return None
    found, columns = np.zeros(table.shape, bool), np.flatnonzero(suspects.any(axis=0))
    values = np.array(table[:, columns], np.float64)
    if len(np.unique(values[huge := abs(values) >= HUGE])) > _MOST_CODES:  # it is the signal's own unit
        return None
    values[huge] = np.nan
    ends = extremes(values)
    while (suspects := looks_like_a_code(ends)).any():
        removed = False
        for code in np.unique(ends[suspects]):
            cells = (values == code) & (ends == code).any(axis=0)
            cells &= ~(_are_near(values, code, 2.0) & ~looks_like_a_code(values)).any(axis=0)
            # An asset may keep one rank throughout, but then other assets have the ranks beside it.
            if cells.any() and not ((table == code - 1).any() and (table == code - 2).any()):
                values[cells], removed = np.nan, True
        if not removed:
            break
        ends = extremes(values)
    found[:, columns] = np.isnan(values) & ~np.isnan(table[:, columns])
    return found if found.any() else None


def _are_near(values: Floats, code: float, factor: float) -> Flags:
    low, high = sorted((code / factor, code * factor))
    return (values > low) & (values < high)


def wild_limits(table: Floats, ends: Floats) -> Floats:
    """Return for each asset the size beyond which a value is wild, given the table's `extremes`.

    The assets are put on one scale, and the limit is in the first gap among the largest values that the
    tail below it cannot explain. So the heavier the real tails, the further out is the limit.
    """
    sample = _sampled_sizes(table)
    if 2 * np.count_nonzero(sample == 0) > np.count_nonzero(sample >= 0):  # events have no usual size
        return np.full(table.shape[1], np.inf)
    sample[sample == 0] = np.nan
    sample.sort(axis=0)
    counts = np.count_nonzero(sample > 0, axis=0)
    scales = np.where(counts >= _FEWEST_VALUES, sample[counts * 4 // 5, np.arange(len(counts))], np.nan)
    if np.isnan(scales).all():
        return np.full(table.shape[1], np.inf)
    peaks = np.nan_to_num(abs(ends).max(axis=0) / scales)
    if peaks.max() < 2 * _LEAST_GAP:
        # No gap of `_LEAST_GAP` fits above the bulk. The sample's own tail sets the limit for later rows.
        sizes = (sample[-_TAIL_VALUES:] / scales).ravel()
        limit = float(peaks.max() * _widest_gap(np.sort(sizes[sizes > 0])[::-1]))
    else:
        sizes = abs(table) / scales
        limit = _limit_in_the_tail(sizes[sizes > 1], int(np.count_nonzero(sizes > 0)))
    return np.asarray(np.where(np.isnan(scales), np.inf, limit * scales))


def has_light_tails(table: Floats, ends: Floats) -> Flags:
    """Mark the assets whose many changes show a light tail, given the table's `extremes`.

    One asset's far value shows that all may have one, so then none is marked.
    """
    sample = table[:: max(len(table) // (2 * _SAMPLED_ROWS), 1)]
    known = np.count_nonzero(abs(np.diff(sample, axis=0)) > 0, axis=0) >= _FEWEST_CHANGES
    sample = sample[:, known].astype(np.float64)
    reach = abs(ends[:, known] - np.nanmean(sample, axis=0)) / np.nanstd(sample, axis=0)
    return np.asarray(known & (reach < _LIGHT_TAIL).all())


def plausible_range(ends: Floats, light: Flags) -> Floats:
    """Return the `ends` of the `light` tails, each moved out by the whole range; NaN for the other assets.

    For normal values that is about ten standard deviations from the mean.
    """
    return np.where(light, 2 * ends - ends[::-1], np.nan)


def _sampled_sizes(table: Floats) -> Floats:
    """Return the sizes on evenly spread rows, of those that have values."""
    rows = np.flatnonzero(~np.isnan(table[:, :: max(table.shape[1] // 8, 1)]).all(axis=1))
    rows = rows if len(rows) else np.arange(len(table))
    return np.abs(table[rows[:: max(len(rows) // _SAMPLED_ROWS, 1)]], dtype=np.float64)


def _limit_in_the_tail(large: Floats, count: int) -> float:
    """Return the limit, given the sizes that are above the bulk of all `count` values."""
    if len(large) < 2:
        return math.inf
    large = np.sort(large)[::-1]
    above = large[: min(int(_MOST_WILD * count) + 1, len(large) - 1)]
    for k in np.flatnonzero(above > _LEAST_GAP * large[1 : len(above) + 1])[::-1]:
        if large[k] > (limit := large[k + 1] * _widest_gap(large[k + 1 :])):
            return float(limit)
    return float(large[0] * _widest_gap(large))


def _widest_gap(descending: Floats) -> float:
    """Return the largest ratio to these sizes that their own tail explains, by Hill's estimate of it."""
    tail = descending[: _TAIL_VALUES + 1]
    if len(tail) < 4:
        return math.inf
    index = float(np.log(tail[:-1] / tail[-1]).mean())
    # The estimate is itself in doubt, and the more so the fewer values it has.
    means = (len(tail) - 1) * math.expm1(_GAP_MEANS / (len(tail) - 1))
    return max(_LEAST_GAP, math.exp(min(means * index, 50.0)))
