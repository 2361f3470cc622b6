from collections.abc import Sequence
from typing import Any

import numpy as np

from lintrade._base.checks import Flags, Floats
from lintrade._kernels.rowwise import Step

LAPSE_ROWS: float
LARGEST_RETURN: float
POOL_STATE_SIZE: int
SIGNAL_STATE: np.dtype[np.void]

class Scaler(Step):
    def __init__(
        self,
        state: Any,
        raws: Sequence[Floats | None],
        prices: Floats,
        history: Any,
        volatility: Floats,
        estimates: Any,
        live: Flags,
    ) -> None: ...

class Census(Step):
    def __init__(
        self,
        ages: Floats,
        returns: float | Floats,
        delist_after: int,
        members: Flags | None,
        live: Flags,
        estimates: Any,
        presence: Any,
    ) -> None: ...
