from threading import Event
from typing import Any

from lintrade._base.checks import Floats
from lintrade._kernels.totals import Totals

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
) -> Totals | None: ...
def writes_by_row(signal: Floats) -> bool: ...
def short_backtest(
    signal: object,
    returns: object,
    threshold: object,
    cost: object,
    start: object,
    workers: object,
    record: bool,
) -> tuple[tuple[Any, ...], tuple[Floats, Floats] | None] | None: ...
