from collections.abc import Callable

def find_root(
    function: Callable[[float], float], guess: float, slope: float, low: float, high: float, tolerance: float
) -> tuple[float, float, float]: ...
