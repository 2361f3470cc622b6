import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats

PATHS_ABREAST: int
SEED_WORDS: int

def random_bits(seed: NDArray[np.uint64], out: NDArray[np.uint64]) -> None: ...
def gaussian_paths(
    seeds: NDArray[np.uint64], decay: float, scale: float, previous: Floats, out: Floats
) -> None: ...
def driven_paths(noise: Floats, decay: float, scale: float, previous: Floats, out: Floats) -> None: ...
def add_memory(path: Floats, decay: float, previous: float) -> None: ...
def vector_path(
    seed: NDArray[np.uint64] | None,
    noise: Floats | None,
    transition: Floats,
    loadings: Floats,
    previous: Floats,
    out: Floats,
) -> None: ...
