import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._kernels.rowwise import Step

PRICE_STATE: np.dtype[np.void]

class Prices(Step):
    def __init__(
        self,
        prices: Floats,
        relative: bool,
        state: NDArray[np.void],
        volatility: Floats,
        returns: Floats,
        ages: Floats,
    ) -> None: ...

def fill_forward(table: Floats) -> None: ...
