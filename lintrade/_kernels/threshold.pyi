from threading import Event

from lintrade._base.checks import Floats
from lintrade._kernels.totals import Totals

def backtest(
    signal: Floats,
    returns: Floats,
    threshold: float,
    thresholds: Floats | None,
    cost: float,
    costs: Floats | None,
    short_size: float,
    long_size: float,
    start: float,
    positions: Floats | None,
    pnl: Floats | None,
    stop: Event | None,
) -> Totals | None: ...
