import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats

BANDS: int

class Bands:
    def __init__(self, widths: Floats, scale: float, short_size: float, long_size: float) -> None: ...
    def feed(self, signal: Floats, returns: Floats) -> Floats: ...

def replay_assets(
    state: Floats,
    aims: Floats,
    returns: Floats,
    growth: Floats,
    costs: Floats,
    listed: NDArray[np.uint8],
    first: float,
    step: float,
    widths: Floats,
    multiples: Floats,
    long_only: bool,
    positions: Floats,
) -> Floats: ...
