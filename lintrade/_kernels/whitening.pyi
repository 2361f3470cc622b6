from collections.abc import Sequence
from typing import Any

from lintrade._base.checks import Flags, Floats
from lintrade._kernels.rowwise import Formula

class Whitener:
    def __init__(self, whitening: Any, present: Flags, exposures: Sequence[Floats | Formula]) -> None: ...
    def hedged(self, tables: Sequence[Floats | Formula], back: Floats | Formula | None = None) -> Floats: ...
