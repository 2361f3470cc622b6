from threading import Event

from lintrade._base.checks import ArrayFunction, Floats
from lintrade._kernels.totals import Totals

def steps(table: Floats, positions: Floats, p: Floats, low: float, high: float) -> Floats: ...
def backtest(
    signal: Floats,
    returns: Floats,
    table: Floats,
    cost: float | Floats,
    impact: float | Floats,
    exponent: float,
    short_size: float,
    long_size: float,
    start: float,
    penalty: ArrayFunction | None,
    positions: Floats | None,
    pnl: Floats | None,
    stop: Event | None,
) -> Totals | None: ...
def charge(
    positions: Floats, start: float, impact: float | Floats, exponent: float, pnl: Floats
) -> float: ...
