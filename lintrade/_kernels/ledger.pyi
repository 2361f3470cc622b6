from collections.abc import Sequence
from typing import Any

from lintrade._base.checks import Floats
from lintrade._kernels.rowwise import Formula, Step

class Books:
    def __init__(self, tables: Sequence[float | Floats | None], exponent: float) -> None: ...
    def settle(self, summed: bool, itemised: bool) -> tuple[Floats, Floats, Floats]: ...

class Equity(Formula):
    def __init__(self, books: Books, path: Floats, sized_for: float, first: int = 0) -> None: ...
    def close(self) -> None: ...

class Sizer(Step):
    def __init__(
        self, held: Floats, returns: Floats, pace: tuple[float, ...], squares: Floats, sizes: Floats, out: Any
    ) -> None: ...

def count_flips(positions: Floats) -> int: ...
