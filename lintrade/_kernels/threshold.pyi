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
def short_backtest(
    signal: object,
    returns: object,
    threshold: object,
    cost: object,
    start: object,
    workers: object,
    record: bool,
    blank: dict[str, Any],
) -> dict[str, Any] | None: ...
