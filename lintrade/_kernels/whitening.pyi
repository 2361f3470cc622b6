from collections.abc import Sequence
from typing import Any

from lintrade._base.checks import Flags, Floats
from lintrade._kernels.rowwise import Formula

class Whitener:
    def __init__(self, whitening: Any, present: Flags, exposures: Sequence[Floats | Formula]) -> None: ...
    def grams(self, tables: Sequence[Floats | Formula], span: int) -> Floats: ...
    def solved(self, tables: Sequence[Floats | Formula], multiples: Floats | Formula) -> list[Formula]: ...
