from threading import Event
from typing import TypeAlias

from lintrade._base.checks import Floats

_Table: TypeAlias = float | Floats

class Optimiser:
    def __init__(
        self,
        basis: Floats,
        factors: int,
        matrix: Floats | None,
        specific: Floats,
        sizes: Floats,
        aversion: float,
    ) -> None: ...
    def run(
        self,
        forecast: _Table,
        start: _Table,
        buy: _Table,
        sell: _Table,
        short_cost: _Table,
        long_cost: _Table,
        low: _Table,
        high: _Table,
        carry: _Table,
        units: _Table,
        impact: _Table,
        exponent: float,
        out: Floats,
        stop: Event | None,
    ) -> tuple[int, bool]: ...
