from collections.abc import Callable
from threading import Event
from typing import Any

from lintrade._base.checks import Floats
from lintrade._kernels.totals import Stop

class Optimiser:
    def __init__(
        self,
        basis: Floats,
        factors: int,
        matrix: Floats | None,
        specific: Floats,
        volatilities: Floats,
        aversion: float,
    ) -> None: ...

def trade(
    optimiser: Optimiser,
    terms: Any,
    holdings: float | Floats,
    positions: Floats,
    quantities: Floats | None = None,
    *,
    dealing: Any = None,
    size_after: Callable[[int], float] | None = None,
    hold_if_infeasible: bool = False,
    stop: Event | None = None,
) -> Stop: ...
