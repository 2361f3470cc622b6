from threading import Event

from lintrade._base.checks import Floats
from lintrade._kernels.totals import SweepTotals

def record_sizes(signal: Floats) -> Floats: ...

class Ladder:
    def __init__(self, thresholds: Floats) -> None: ...

class Sweep:
    def __init__(self, ladder: Ladder, detailed: bool = False) -> None: ...
    def feed(self, signal: Floats, returns: Floats, stop: Event | None) -> bool: ...
    def totals(self, short_size: float, long_size: float) -> SweepTotals: ...

def sweep(
    ladder: Ladder,
    signal: Floats,
    returns: Floats,
    costs: Floats | None,
    short_size: float,
    long_size: float,
    stop: Event | None,
) -> SweepTotals | None: ...
