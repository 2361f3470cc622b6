from typing import Any

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Flags, Floats
from lintrade._kernels.rowwise import Formula, Step

class Ring(Step):
    row: NDArray[Any]
    def __init__(self, table: NDArray[Any], capacity: int, row: NDArray[Any] | None = None) -> None: ...
    def table(self) -> NDArray[Any]: ...

class PriceLookout(Step):
    def __init__(
        self, rings: tuple[Ring, ...], state: Any, history: Any, last: Floats, limits: Any
    ) -> None: ...

class CostLookout(Step):
    def __init__(self, costs: Floats, standing: Floats, prices: float | Floats, share: float) -> None: ...

class SignalLookout(Step):
    def __init__(
        self,
        rings: tuple[Ring, ...],
        price_records: NDArray[np.void],
        records: NDArray[np.void],
        bounds: Floats,
        ranges: Floats,
        stuck: Flags,
        sudden: Flags,
        levels: Floats | None,
        limits: Any,
    ) -> None: ...

class OrderLookout(Step):
    def __init__(self, fills: Any, volatility: Floats, ages: Floats, equity: Floats, limits: Any) -> None: ...

class HoldingsLookout(Step):
    def __init__(
        self,
        held: Floats | Formula,
        shares: float | Floats,
        before: Floats | Formula,
        after: Floats,
        growth: Floats,
        unit: Floats,
        lots: Floats,
        tolerance: float,
    ) -> None: ...
