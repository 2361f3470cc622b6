import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats

LAPSE_ROWS: float
POOL_STATE_SIZE: int
PRICE_STATE: np.dtype[np.void]
SIGNAL_STATE: np.dtype[np.void]

def volatility(
    prices: Floats,
    relative: bool,
    state: NDArray[np.void],
    volatilities: Floats,
    returns: Floats,
    ages: Floats,
) -> None: ...
def scale(
    raw: Floats,
    divisors: Floats,
    centred: bool,
    as_given: bool,
    smoothing: float,
    state: NDArray[np.void],
    levels: Floats,
    changes: Floats,
) -> None: ...
def fill_forward(table: Floats) -> None: ...
def pool(values: Floats, centred: bool, state: Floats) -> None: ...
