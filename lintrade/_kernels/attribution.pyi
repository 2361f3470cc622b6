from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats
from lintrade._kernels.rowwise import Formula

def attribute(
    tables: Sequence[float | Floats],
    targets: Sequence[Floats | Formula],
    places: NDArray[np.intp],
    parts: Floats,
) -> Floats: ...
