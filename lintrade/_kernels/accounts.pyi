from threading import Event

from lintrade._base.checks import ArrayFunction, Floats
from lintrade._kernels.totals import Totals
from lintrade._solvers.band.table import EdgeTable

def backtest(
    signal: Floats,
    returns: Floats,
    cost: float | Floats,
    short_size: float,
    long_size: float,
    start: float,
    *,
    band: EdgeTable | None = None,
    policy: Floats | None = None,
    impact: float | Floats = 0.0,
    exponent: float = 2.0,
    penalty: ArrayFunction | None = None,
    out: Floats | None = None,
    stop: Event | None = None,
) -> Totals | None: ...
def charge_impact(out: Floats, start: float, impact: float | Floats, exponent: float) -> float: ...
