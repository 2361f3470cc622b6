"""Look-ahead in a table of signals, found by setting the signal's news against the returns that follow it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._kernels.moments import correlation
from lintrade._kernels.volatility import fill_forward

_FEWEST_ROWS, _FEWEST_PERIODS = 100, 30
_LAGS = 130  # the furthest return that is looked for, which a centred window of a year reaches
_NEAR_ROWS = _COARSE_ROWS = 8
_SUSPECT = 0.06  # a correlation, which a centred window of up to two years exceeds
# The most that an honest signal's news is correlated with all later returns together, by single rows and by
# `_COARSE_ROWS` at a time. A correlation of 0.35 on each daily row would give one asset a Sharpe ratio of 6.
_BEST_HONEST, _BEST_HONEST_COARSE, _SHARPEST_HONEST = 0.35, 0.73, 0.12
_CLIP = 4.0
_LATEST_ROWS = 200  # which show whether a signal changes on every row
_LIKE_THE_LEVEL, _RANKED_ROWS = 0.9, 250  # a rank correlation, and how many rows it is measured on
_MOST_REVERSIONS = 30  # The rows times (1 - autocorrelation) of a random walk exceed this once in 1,000.


class Leak(NamedTuple):
    correlation: float
    rows: int
    """How many rows ahead the return is that the signal knows best."""
    column: int | None
    """The one asset in which it was found, if it is not of the whole table."""

    def sentence(self, name: str) -> str:
        return (
            f"look-ahead suspected: the changes of {name} have a correlation of {self.correlation:.2f} with "
            f"later returns, most of all {self.rows} row{'s' * (self.rows > 1)} on, which is too good for an "
            "honest signal"
        )


def leak_in(signal: Floats, returns: Floats) -> Leak | None:
    """Detect later returns in a signal, however many rows they are spread over. `returns` follow each row.

    A signal's *news* is what its own past and the past returns do not explain. Let c(h) be the correlation of
    the news with the return h rows on. Then Σ c(h)² is at most the share of one return's variance that can be
    forecast, whether the signal is fast or slow and however many assets there are. That share is a few
    percent at best. But the news of a centred window, or of a shifted signal, is mostly later returns.
    """
    if len(signal) < _FEWEST_ROWS:
        return None
    signal, returns = (np.array(x.T, np.float64, order="C") for x in (signal, returns))
    if not _is_suspect(signal, returns):
        return None
    if leak := _leak(signal, returns, _BEST_HONEST, _SHARPEST_HONEST):
        return leak
    # From one row to the next, a wide window changes too little to be seen beside the last return.
    rows = signal.shape[1] // _COARSE_ROWS * _COARSE_ROWS
    sums = np.nan_to_num(returns[:, :rows]).reshape(len(returns), -1, _COARSE_ROWS).sum(axis=2)
    sums[np.isnan(returns[:, :rows:_COARSE_ROWS])] = np.nan
    if rows < _FEWEST_ROWS * _COARSE_ROWS:
        return None
    leak = _leak(signal[:, :rows:_COARSE_ROWS], sums, _BEST_HONEST_COARSE, 2 * _SHARPEST_HONEST)
    return leak and leak._replace(rows=leak.rows * _COARSE_ROWS)


def _leak(signal: Floats, returns: Floats, best: float, sharpest: float) -> Leak | None:
    """Find that the root of Σ c(h)² is clearly over `best`, or that c(h) jumps by over `sharpest`.

    An honest c(h) fades, but a leak's stops dead at the last return that the signal contains. The tables have
    a row for each asset.
    """
    news, usable = _news(signal, returns)
    news = _standardised(np.clip(_standardised(news, usable), -_CLIP, _CLIP), usable)
    returns = np.clip(_standardised(returns, ~np.isnan(returns)), -_CLIP, _CLIP)
    lags, counts = min(_LAGS, news.shape[1] // 6), usable.sum(axis=1)
    size = 1 << (news.shape[1] + 2 * lags).bit_length()
    sums = np.fft.irfft(np.fft.rfft(news, size).conj() * np.fft.rfft(returns, size))[:, : 2 * lags]
    # The whole table comes first, and then each asset alone, for which the limits are wider.
    sums, counts = np.vstack([sums.sum(axis=0), sums]), np.append(counts.sum(), counts)
    found, wider = sums / np.maximum(counts, 1)[:, np.newaxis], np.append(1.0, np.full(len(news), 1.5))
    near, far = found[:, :lags], found[:, lags:]
    # The far lags show what chance gives, which is more than 1 / count if the assets move together.
    noise = np.maximum((far**2).mean(axis=1), 1 / np.maximum(counts, 1))
    total = (near**2).sum(axis=1) - lags * noise
    too_good = total - 6 * math.sqrt(lags) * noise - 4 * best * np.sqrt(noise) > (wider * best) ** 2
    jumps = abs(near[:, 1:-2]) - abs(near[:, 3:])
    too_sharp = jumps.max(axis=1) > np.maximum(wider * sharpest + 3 * np.sqrt(noise), 7.5 * np.sqrt(noise))
    if not (leaking := (too_good | too_sharp) & (counts >= _FEWEST_ROWS)).any():
        return None
    k = int(leaking.argmax())
    size_of_leak = max(math.sqrt(min(max(total[k], 0.0), 1.0)), float(abs(near[k]).max()))
    return Leak(size_of_leak, int(abs(near[k]).argmax()) + 1, k - 1 if k else None)


def _standardised(table: Floats, usable: NDArray[np.bool_]) -> Floats:
    """Give each asset's usable values a mean of 0 and a variance of 1, and put 0 elsewhere."""
    counts = np.maximum(usable.sum(axis=1, keepdims=True), 1)
    table = table if (whole := usable.all()) else np.where(usable, table, 0.0)
    centred = table - table.sum(axis=1, keepdims=True) / counts
    if not whole:
        centred *= usable
    spread = np.sqrt(np.einsum("at,at->a", centred, centred)[:, np.newaxis] / counts)
    centred /= np.where(spread > 0, spread, np.inf)
    return np.asarray(centred)


def _is_suspect(signal: Floats, returns: Floats) -> bool:
    """Say whether the signal or its change goes clearly with any of the next few returns."""
    usable = ~np.isnan(signal + returns)
    signal, returns = _standardised(signal, usable), np.clip(_standardised(returns, usable), -_CLIP, _CLIP)
    counts, changes = np.maximum(usable.sum(axis=1), 1), np.diff(signal, axis=1)
    changes /= np.maximum(np.sqrt(np.einsum("at,at->a", changes, changes) / counts), 1e-12)[:, np.newaxis]
    rows = changes.shape[1] - _NEAR_ROWS
    ahead = np.lib.stride_tricks.sliding_window_view(returns[:, 1:], rows, axis=1)
    sums = np.column_stack(
        [np.einsum("at,at->a", signal, returns), np.einsum("at,aht->ah", changes[:, :rows], ahead)]
    )
    total = counts.sum()
    return bool(
        (abs(sums.sum(axis=0)) > max(_SUSPECT * total, 3 * math.sqrt(total))).any()
        or (abs(sums) > np.maximum(2 * _SUSPECT * counts, 4 * np.sqrt(counts))[:, np.newaxis]).any()
    )


def _news(signal: Floats, returns: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Return the residuals of each asset's signal on its last two values and returns, and where they exist.

    The products allow for a signal that is a ratio to the price, or a difference of prices.
    """
    usable, one, two = ~np.isnan(signal) & ~np.isnan(returns), slice(1, -1), slice(-2)
    logs = np.log1p(np.clip(np.nan_to_num(returns), -0.9, 9))
    moves = _standardised(returns * np.exp(np.clip(logs.cumsum(axis=1) - logs, -9, 9)), usable)
    signal, returns = _standardised(signal, usable), _standardised(returns, usable)
    past = [
        x[:, rows] for x in (signal, returns, moves, signal * returns, returns**2 - 1) for rows in (one, two)
    ]
    kept = np.zeros(usable.shape, bool)
    kept[:, 2:] = usable[:, 2:] & usable[:, one] & usable[:, two]
    columns = np.stack([*past, signal[:, 2:]], axis=1)
    columns *= kept[:, np.newaxis, 2:]
    gram = columns @ columns.swapaxes(1, 2)
    weights = np.linalg.solve(
        gram[:, :-1, :-1] + 1e-9 * np.eye(len(gram[0]) - 1) * len(usable[0]), gram[:, :-1, -1:]
    )
    news = np.zeros(signal.shape)
    news[:, 2:] = columns[:, -1] - (weights.swapaxes(1, 2) @ columns[:, :-1])[:, 0]
    # What is left of a signal that the past explains entirely is only rounding.
    kept &= (np.einsum("at,at->a", news, news) > 1e-10 * gram[:, -1, -1])[:, np.newaxis]
    return news, kept


WHOLE_SAMPLE = (
    "follows the price's level and was scaled by the whole sample's mean or range, so it shows where the "
    "price is yet to go; use an expanding or a rolling window"
)


def is_scaled_by_whole_sample(signal: Floats, levels: Floats) -> bool:
    """Detect, in most columns, a function of a wandering price that was scaled by all of its rows.

    A random walk always comes back to its own sample's mean, so such a signal predicts even noise. A signal
    that reverts many times gains next to nothing by it. `levels` are the prices, or rise and fall with them.
    """
    found = [
        _is_anchored(own[~np.isnan(own)]) and _follows(own, level)
        for own, level in zip(signal.T.astype(np.float64, order="C"), levels.T, strict=True)
        if np.count_nonzero(~np.isnan(own + level)) >= _FEWEST_ROWS
    ]
    return 2 * sum(found) > len(found)


def _is_anchored(values: Floats) -> bool:
    """Say whether values wander, and their mean, their median, a bound or the last of them is 0 or ±1."""
    size = max(float(abs(values).max()), 1.0)  # which keeps the squares of huge values finite
    if (
        not np.sum(np.diff(values / size) ** 2)
        < 2 * _MOST_REVERSIONS * (spread := (values / size).std()) ** 2
    ):
        return False
    # A running maximum gives an exact bound too, but on the first row and again at each new high.
    bounds = values.min(), values.max(), values[-1]
    ends = [x for x in bounds if x != values[0] and np.count_nonzero(values == x) <= 3]
    anchors = abs(np.array([values.mean(), np.median(values), *ends]))
    errors = np.minimum(anchors, abs(anchors - 1)) / size / spread
    # The mean is a little off in a table that has since been shifted by a row.
    return bool(errors[0] < 3 / len(values) or errors.min() < 1e-6)


def _follows(values: Floats, levels: Floats) -> bool:
    rows = np.flatnonzero(~np.isnan(values + levels))
    rows = rows[:: max(len(rows) // _RANKED_ROWS, 1)]
    return abs(correlation(_ranks(values[rows]), _ranks(levels[rows]))[0]) > _LIKE_THE_LEVEL


class EarlyDating(NamedTuple):
    correlation: float
    row: int
    """The last row on which the signal has a new value."""
    interpolated: bool
    """Whether the signal runs in straight lines, so that the new value is that of its slope."""


def early_dating(signal: Floats, returns: Floats, times: Floats | None = None) -> EarlyDating | None:
    """Detect a figure that is dated at the start of its period, whether or not it is carried forward.

    Its change then goes with the return of the period that follows, and the value before it has the opposite
    slope. An honest figure's last value is all that matters, and the one before adds nothing. A figure that
    is interpolated has the same fault in its slope, which points at the value that is still to come. Its
    lines may be straight by the rows, or by their `times`.
    """
    changes = np.diff(signal[-_LATEST_ROWS:], axis=0)
    if np.count_nonzero(abs(changes) > 0) > changes.size / 2:
        slopes = np.diff(signal, axis=0, append=np.nan)
        readings = [slopes] if times is None else [slopes, slopes / np.diff(times, append=np.nan)[:, None]]
        bends = [np.count_nonzero(_bends(x[-_LATEST_ROWS:])) for x in readings]
        if min(bends) > changes.size / 2:  # it has no periods
            return None
        slopes = readings[np.argmin(bends)]
        slopes[1:][~_bends(slopes) & ~np.isnan(slopes[:-1])] = np.nan
        return _dated_early(slopes, returns, interpolated=True)
    return _dated_early(signal, returns, interpolated=False)


def _bends(slopes: Floats) -> NDArray[np.bool_]:
    """Mark the slopes, from the second on, that differ from the one before by more than rounding."""
    return np.asarray(abs(np.diff(slopes, axis=0)) > 1e-3 * abs(slopes[1:]))


def _dated_early(signal: Floats, returns: Floats, interpolated: bool) -> EarlyDating | None:
    filled = np.array(signal, np.float64, order="C")
    fill_forward(filled)
    fresh = ~np.isnan(filled)
    fresh[1:] &= filled[1:] != filled[:-1]
    if not _FEWEST_PERIODS <= np.count_nonzero(fresh) < 0.35 * np.count_nonzero(~np.isnan(returns + filled)):
        return None
    if (table := _periods(filled, fresh, returns)) is None:
        return None
    now, before, ahead, behind = table
    last_row = int(np.flatnonzero(fresh.any(axis=1))[-1])
    # A rank or a sign often stays as it was, and only the periods in which it changed can tell.
    changed = now != before
    if changed.sum() >= _FEWEST_PERIODS:
        change = (now - before)[changed]
        (found, error), reaction = (
            correlation(change, ahead[changed]),
            correlation(change, behind[changed])[0],
        )
        if abs(found) > max(0.4, 0.3 + 2.5 * error, 1.5 * abs(reaction)):
            return EarlyDating(found, last_row, interpolated)
    news = now - correlation(now, before)[0] * before
    # Ranks keep a few wild periods from hiding the pattern.
    now, news, ahead, behind = map(_ranks, (now, news, ahead, behind))
    (found, error), reaction = correlation(news, ahead), correlation(news, behind)[0]
    beyond = found - correlation(now, ahead)[0] * correlation(news, now)[0]
    if abs(reaction) > 0.9 * abs(found):  # it follows the period that is over, as a spread does
        return None
    telling = beyond * found > 0 and abs(beyond) > max(0.2, 2.5 * error) and abs(found) > 5 * error
    if telling or abs(found) > max(0.55 if interpolated else 0.7, 0.3 + 3 * error):
        return EarlyDating(found, last_row, interpolated)
    return None


def _periods(filled: Floats, fresh: NDArray[np.bool_], returns: Floats) -> Floats | None:
    """Return four standardised rows, with a column for each period of each asset; None if those are few.

    The rows are the period's value, the value before it, the period's return and the return before it.
    """
    shared = np.flatnonzero(fresh.any(axis=1))
    # Where the assets change on the same regular rows, a value that stays is still that of a new period.
    is_shared, periods = len(shared) > 5 and _are_regular(np.diff(shared)), []
    for column in np.flatnonzero(fresh.sum(axis=0) > 5):
        rows = np.flatnonzero(fresh[:, column])
        rows = shared[(shared >= rows[0]) & (shared <= rows[-1])] if is_shared else rows
        sums = np.add.reduceat(np.nan_to_num(returns[:, column]), rows)[:-1] / np.sqrt(np.diff(rows))
        values = filled[rows[:-1], column]
        # A threshold on the prices changes when they have moved, and so at no regular times.
        if np.ptp(values) > 0 and np.ptp(sums) > 0 and _are_regular(np.diff(rows)):
            values, sums = (np.clip((x - x.mean()) / x.std(), -_CLIP, _CLIP) for x in (values, sums))
            periods.append([values[1:], values[:-1], sums[1:], sums[:-1]])
    table = np.hstack(periods) if periods else np.empty((4, 0))
    return table if table.shape[1] >= _FEWEST_PERIODS else None


def _ranks(values: Floats) -> Floats:
    """Return each value's rank, which is the mean of their ranks for values that are equal."""
    ordered = np.sort(values)
    return np.asarray((ordered.searchsorted(values) + ordered.searchsorted(values, "right")) / 2)


def _are_regular(gaps: NDArray[np.intp]) -> bool:
    """Say whether most gaps are near the shorter ones. A figure that repeats makes some twice as long."""
    short = np.sort(gaps)[len(gaps) // 4]
    return bool(short > 1 and np.mean(abs(gaps - short) <= 0.25 * short) >= 0.4)
