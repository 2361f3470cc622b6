"""Positions to P&L, for every rule that is not run by a backtest kernel."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lintrade._base.checks import Floats


class Ledger(NamedTuple):
    """What each row earned and paid, in the shape of the positions."""

    gross: Floats
    traded: Floats
    costs: Floats

    @property
    def pnl(self) -> Floats:
        return self.gross - self.costs


def settle(positions: Floats, returns: Floats, cost: float | Floats, *, drifting: bool = False) -> Ledger:
    """From a flat start, ``positions[t]`` earns ``returns[t]``; a missing return earns nothing.

    A `drifting` position is money, which grows with its simple return until it is traded.
    """
    moves = np.nan_to_num(returns)
    inherited = np.zeros_like(positions)
    inherited[1:] = positions[:-1] * (1 + moves[:-1]) if drifting else positions[:-1]
    traded = abs(positions - inherited)
    return Ledger(gross=positions * moves, traded=traded, costs=cost * traded)


def count_flips(positions: Floats) -> int:
    """The changes of side of one column; a flat spell is on no side."""
    signs = np.sign(positions[positions != 0])
    return int((signs[1:] != signs[:-1]).sum())
