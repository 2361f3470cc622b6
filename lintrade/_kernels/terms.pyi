import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats

HALF_LIVES: tuple[int, ...]

class Terms:
    def __init__(
        self,
        state: Floats,
        averages: Floats,
        updated: NDArray[np.uint8],
        restarts: NDArray[np.uint8],
        sparse: NDArray[np.uint8],
    ) -> None: ...
    def tables(self) -> tuple[Floats, Floats]: ...
    def parts(self, chosen: NDArray[np.intp], weights: Floats, slopes: Floats, shares: Floats) -> Floats: ...
