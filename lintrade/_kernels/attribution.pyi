from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats

def attribute(
    tables: Sequence[Floats], targets: Floats, places: NDArray[np.intp], parts: Floats
) -> Floats: ...
