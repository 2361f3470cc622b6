"""When a model is refitted, and on which rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Windows(NamedTuple):
    train: int
    refit: int | None
    """By default a tenth of the current window."""
    expanding: bool

    def edges(self, steps: int) -> NDArray[np.intp]:
        """For each window: its first row, the first row to trade, and the one after the last.

        None of them depends on how many rows follow, but for the very last.
        """
        if self.refit is None and self.expanding:
            ats = [self.train]
            while ats[-1] < steps:
                ats.append(ats[-1] + max(ats[-1] // 10, 1))
            starts = np.array(ats[:-1], np.intp)
        else:
            starts = np.arange(
                self.train, steps, min(self.refit or max(self.train // 10, 1), steps), dtype=np.intp
            )
        firsts = 0 * starts if self.expanding else starts - self.train
        return np.column_stack([firsts, starts, np.append(starts, steps)[1:]])
