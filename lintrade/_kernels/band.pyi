from threading import Event

from lintrade._base.checks import ArrayFunction, Floats
from lintrade._kernels.totals import Totals
from lintrade._solvers.band.table import EdgeTable

def edges(table: EdgeTable, p: Floats) -> Floats: ...
def backtest(
    signal: Floats,
    returns: Floats,
    table: EdgeTable,
    cost: float,
    costs: Floats | None,
    short_size: float,
    long_size: float,
    start: float,
    penalty: ArrayFunction | None,
    positions: Floats | None,
    pnl: Floats | None,
    stop: Event | None,
) -> Totals | None: ...
