from collections.abc import Sequence
from typing import Any

from lintrade._base.checks import Flags, Floats
from lintrade._kernels.rowwise import Step
from lintrade._kernels.whitening import Whitener

HALF_LIVES: tuple[int, ...]

class Averages(Step):
    def __init__(
        self, estimates: Any, listed: Flags, averages: Floats, sparse: Sequence[bool], before: Floats
    ) -> None: ...

class Parts(Step):
    def __init__(self, features: Any, responses: Any, state: Floats, live_fractions: Floats) -> None: ...

class Products:
    means: Floats
    counts: Floats
    def __init__(self, features: Any, lagged: Floats | None) -> None: ...
    def period(self, whitener: Whitener, returns: Floats) -> tuple[Floats, Floats, Floats, Floats]: ...
