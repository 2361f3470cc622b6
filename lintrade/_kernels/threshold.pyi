from threading import Event
from typing import Any

from lintrade._base.checks import Floats

def backtest(
    signal: Floats,
    returns: Floats,
    threshold: float | Floats,
    cost: float | Floats,
    short_size: float,
    long_size: float,
    start: float | Floats,
    out: Floats | None,
    stop: Event | None,
) -> Any: ...
