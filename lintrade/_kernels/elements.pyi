import numpy as np
from numpy.typing import NDArray

from lintrade._base.checks import Floats

ELEMENT_NODES: int

def cut_panels(
    points: Floats, shift: Floats, scale: Floats, breaks: Floats, edges: Floats
) -> tuple[NDArray[np.intp], Floats]: ...
def quadrature_points(ends: Floats) -> Floats: ...
def accumulate(
    points: Floats,
    shift: Floats,
    scale: Floats,
    owners: NDArray[np.intp],
    ends: Floats,
    densities: Floats,
    nodes: Floats,
) -> Floats: ...
def interpolate(nodes: Floats, values: Floats, x: Floats) -> Floats: ...
