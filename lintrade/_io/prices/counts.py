"""Weigh the evidence that a column of plain numbers holds times.

Volumes, market values and trade numbers are as large as Unix times, and seconds after midnight are as large
as a spreadsheet's serial days. So the size of a number is never enough.
"""

import time
from collections.abc import Sequence

import numpy as np

from lintrade._io.prices import names
from lintrade._io.prices.dates import is_count

_DAY = 86_400


def are_times(cells: Sequence[str], heading: str, leading: bool) -> bool:
    """Judge a sample of a column. It is `leading` if no other column of numbers comes before it."""
    key = names.key(heading)
    if key in names.DAYS:
        return True
    counts = np.array([float(cell.replace(",", ".")) for cell in cells if is_count(cell)])
    usual = np.median(np.abs(counts))
    seconds = counts / 1000.0 ** np.searchsorted([1e11, 1e14, 1e17], usual, side="right")
    if usual < 1e8 or key in names.VOLUME or np.median(seconds) > time.time() + 366 * _DAY:
        return False
    steps, gaps = np.diff(seconds), np.diff(np.unique(seconds.round()))
    # Not every step: feeds deliver a tick late, and a file of several assets starts again with each.
    ordered = min((steps < 0).sum(), (steps > 0).sum()) <= len(steps) // 10
    running = ordered and (not gaps.size or gaps.min() <= 31 * _DAY)
    # Bars are whole minutes apart. A few round amounts may be so too, but seldom in order and close together.
    if gaps.size and not (gaps % 60).any() and (running or gaps.size >= 10):
        return True
    # Before 2001, a Unix time has no more digits than HHMMSSmmm.
    recent = np.median(seconds) >= 1e9
    if key in names.ANY_DATE:
        return bool(recent or key in names.UNIX or not (seconds % 1800).any())
    return bool(recent and running and (names.mentions_time(heading) if key else leading))
