"""The live trader of quotes."""

from __future__ import annotations

import copyreg
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lintrade._base import checks
from lintrade._base.checks import Floats
from lintrade._base.migrations import VERSION
from lintrade._base.public import public
from lintrade._kernels.quote_trader import Core
from lintrade._trading.trader import CInterface


@public
class QuoteTrader(Core):
    """The rules of a study of quotes, with a position: one quote in, the position out.

    `study_quotes` makes one. At times within that study it follows the rule that was in force then, so it
    takes the study's own positions. At all other times it follows the fit on all the study's quotes. It can
    be pickled, copied and saved, with its position and its signals.

    Attributes
    ----------
    signals : tuple of str
        The names of the caller's own signals, in the order in which `update` takes them; empty for the
        built-in ones.
    """

    __slots__ = ("signals",)
    signals: tuple[str, ...]

    def __init__(self) -> None:
        raise TypeError("a QuoteTrader comes from study_quotes(...).trader, or from lintrade.load")

    @property
    def rule(self) -> Floats:
        """The latest rule, as C takes it: the threshold, the multiple, a constant and the weights."""
        return np.array(self._snapshot()[0][0][-1])

    def flatten(self) -> float:
        """Make the position 0, and return it. The rule goes on from there at the next quote."""
        return self.set_position(0.0)

    def set_position(self, position: float) -> float:
        """Tell the trader how many units are really held, and return that, cut down to at most one."""
        self._hold(min(max(checks.real("position", position), -1.0), 1.0))
        return self.position

    @property
    def ctypes(self) -> CInterface:
        """The C function and the address of the state, for ctypes and Numba; valid while this trader lives.

        Call ``update(state, time_ns, bid, ask, bid_size, ask_size)``, with sizes of 0 if there are none. For
        signals of your own, pass the address of an array of their values instead of the sizes.
        """
        import ctypes

        (function, state), real = self._addresses(), ctypes.c_double
        rest = (ctypes.c_size_t,) if self.signals else (real, real)
        return CInterface(
            ctypes.CFUNCTYPE(real, ctypes.c_size_t, ctypes.c_int64, real, real, *rest)(function), state
        )

    def __getstate__(self) -> dict[str, Any]:
        (rules, starts, fee, _), (position, fair_price, late, seen) = self._snapshot()
        return {
            "format": VERSION,
            "rules": rules,
            "starts": tuple(starts.tolist()),
            "fee": fee,
            "signals": self.signals,
            "position": position,
            "fair_price": fair_price,
            "late": late,
            "seen": seen | {"values": tuple(seen["values"])},
        }

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        if state["format"] > VERSION:
            raise ValueError(
                f"this trader has format version {state['format']}, newer than this release's {VERSION}: "
                "upgrade lintrade"
            )
        _install(self, state["rules"], state["starts"], state["fee"], state["signals"])
        self._resume(state["position"], state["fair_price"], state["late"], dict(state["seen"]))

    def __reduce__(self) -> tuple[Any, ...]:
        return copyreg.__newobj__, (type(self),), self.__getstate__()  # type: ignore[attr-defined]

    def __repr__(self) -> str:
        threshold, multiple = self.rule[:2]
        rule = (
            f"threshold={threshold:.6g}, multiple={multiple:g}"
            if threshold < math.inf
            else "no rule that pays"
        )
        return f"QuoteTrader({rule}, position={self.position:g})"


def trader_of(
    rules: Sequence[Floats], starts: Sequence[int], fee: float, signals: Sequence[str]
) -> QuoteTrader:
    """Return a flat trader of rules that are each in force from their start, the first from any time."""
    trader = QuoteTrader.__new__(QuoteTrader)
    _install(trader, rules, starts, fee, signals)
    return trader


def _install(
    trader: QuoteTrader, rules: Any, starts: Sequence[int], fee: float, signals: Sequence[str]
) -> None:
    trader._install(np.array(rules, np.float64, order="C"), np.array(starts, np.int64), fee, len(signals))
    trader.signals = tuple(signals)
