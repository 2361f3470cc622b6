"""What a benchmark is made of."""

from __future__ import annotations

import importlib.util
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np


class Peer(NamedTuple):
    """One way of doing a case's work, or `share` of it. Of several with one name, the fastest counts."""

    name: str
    call: Callable[[], Any]
    check: Callable[[Any], str | None]
    """Raises if the result is not lintrade's; may return a remark."""
    share: float = 1.0


class Case(NamedTuple):
    units: int
    """Steps, or 1 for a solve."""
    call: Callable[[], Any]
    peers: Iterator[Peer]


def installed(module: str) -> bool:
    return importlib.util.find_spec(module) is not None


def equals(expected: Any, relative: float = 1e-8, remark: bool = False) -> Callable[[Any], str | None]:
    def check(found: Any) -> str | None:
        error = float(np.max(abs(np.subtract(found, expected))) / np.max(np.abs(expected)))
        if not error <= relative:
            raise RuntimeError(f"a peer's result differs from lintrade's by {error:.1e} of it")
        return f"off by {error:.0e}" if remark else None

    return check
