from threading import Event
from typing import Any

from lintrade._base.checks import Floats
from lintrade._kernels.rowwise import Formula, Step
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

class Trade(Step):
    def __init__(
        self,
        optimiser: Optimiser,
        terms: Any,
        holdings: float | Floats | Formula,
        positions: Floats,
        quantities: Floats | None = None,
        dealing: Any = None,
        hold_if_infeasible: bool = False,
        stop: Event | None = None,
    ) -> None: ...
    @property
    def stop(self) -> Stop: ...
