"""Optional progress bars."""

from __future__ import annotations

import importlib.util
import sys
from collections.abc import Iterable
from typing import TypeVar

from lintrade._base.extras import require

Item = TypeVar("Item")


def can_show() -> bool:
    """Return whether a command may show a bar unasked: on a terminal, with tqdm installed."""
    return sys.stderr.isatty() and importlib.util.find_spec("tqdm") is not None


def track(items: Iterable[Item], total: int, what: str, show: bool) -> Iterable[Item]:
    """Return the items, wrapped in a progress bar on standard error if `show`."""
    if not show:
        return items
    bar: Iterable[Item] = require("tqdm", "progress").tqdm(items, total=total, desc=what, leave=False)
    return bar
