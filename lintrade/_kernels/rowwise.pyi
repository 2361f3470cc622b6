from typing import Any

from lintrade._base.checks import Floats

class Formula:
    @property
    def shape(self) -> tuple[int, int]: ...
    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats: ...

class Step:
    def run(self) -> bool: ...

class Chain(Step):
    def __init__(self, *steps: Step | None) -> None: ...

class Carry(Step):
    def __init__(self, result: Floats, start: Floats) -> None: ...
