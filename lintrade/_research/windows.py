"""When a model is refitted, and on which rows."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple


class Windows(NamedTuple):
    train: int
    refit: int | None
    """By default a tenth of the current window."""
    expanding: bool

    def over(self, steps: int) -> Iterator[tuple[slice, slice]]:
        """The rows to fit on and the rows to trade; neither depends on how many rows follow."""
        at = self.train
        while at < steps:
            first = 0 if self.expanding else at - self.train
            until = at + (self.refit or max((at - first) // 10, 1))
            yield slice(first, at), slice(at, min(until, steps))
            at = until
