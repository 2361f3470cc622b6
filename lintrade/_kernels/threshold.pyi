from threading import Event

from lintrade._base.checks import Floats

def backtest(
    signal: Floats,
    returns: Floats,
    threshold: float,
    thresholds: Floats | None,
    cost: float,
    costs: Floats | None,
    short_size: float,
    long_size: float,
    positions: Floats | None,
    pnl: Floats | None,
    stop: Event | None,
) -> tuple[float, float, float, int, int, int] | None: ...
