"""What a benchmark is made of."""

from __future__ import annotations

import importlib.util
from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple

import numpy as np

import lintrade as lt
from lintrade._base.checks import Floats


class Peer(NamedTuple):
    """A rival way to do a case's work, or a `share` of it. Of several with one name, the fastest counts."""

    name: str
    call: Callable[[], Any]
    check: Callable[[Any], str | None]
    """Raises if the result is not lintrade's; may return a remark."""
    share: float = 1.0


class Case(NamedTuple):
    units: int
    """The steps that one call takes, or 1 for a solve."""
    call: Callable[[], Any]
    peers: Iterator[Peer]


def market(model: lt.OU, *shape: int, order: Literal["C", "F"] = "C") -> tuple[Floats, Floats]:
    """Return a simulated predictor, and returns that add noise of five times its size to it."""
    signal = lt.simulate(model, shape[0], rng=0, out=np.empty(shape, order=order))
    returns = np.random.default_rng(1).standard_normal(out=np.empty_like(signal))
    returns *= 5 * model.std
    returns += signal
    return signal, returns


def installed(module: str) -> bool:
    return importlib.util.find_spec(module) is not None


def equals(expected: Any, relative: float = 1e-8, remark: bool = False) -> Callable[[Any], str | None]:
    """Return a `Peer.check` that requires the expected result, to a relative tolerance."""

    def check(found: Any) -> str | None:
        error = float(np.max(abs(np.subtract(found, expected))) / np.max(np.abs(expected)))
        if not error <= relative:
            raise RuntimeError(f"a peer's result differs from lintrade's by {error:.1e} of it")
        return f"off by {error:.0e}" if remark else None

    return check
