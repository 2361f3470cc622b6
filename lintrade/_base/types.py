"""The shapes that inputs and results take, for type checkers and editors.

An array is taken to be one column unless its type says that it has two dimensions.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Integers: TypeAlias = NDArray[np.int64]

if TYPE_CHECKING:
    import pandas as pd
    from typing_extensions import TypeVar

    Column: TypeAlias = np.ndarray[tuple[int], np.dtype[Any]] | Sequence[float]
    Table: TypeAlias = np.ndarray[tuple[int, int], np.dtype[Any]]
    Series: TypeAlias = pd.Series[float]
    AnySeries: TypeAlias = pd.Series[Any]
    Counts: TypeAlias = pd.Series[int]
    Frame: TypeAlias = pd.DataFrame

    # What a result holds: a total, a count, and a value for each step or each threshold.
    Total = TypeVar("Total", default=Any, covariant=True)
    Count = TypeVar("Count", default=Any, covariant=True)
    Values = TypeVar("Values", default=Any, covariant=True)
else:
    from typing import TypeVar

    Column = Table = Series = AnySeries = Counts = Frame = Any
    Total, Count, Values = (TypeVar(name, covariant=True) for name in ("Total", "Count", "Values"))
