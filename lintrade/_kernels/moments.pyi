from typing import Any

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats

def regressions(signal: Floats, returns: Floats) -> tuple[Any, ...]: ...
def correlation(x: Floats, y: Floats) -> tuple[float, float]: ...
def block_sums(values: Floats, length: int, draws: NDArray[np.uint64], samples: int) -> Floats: ...
