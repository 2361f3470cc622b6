"""The results of a panel, one for each column."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Mapping
from typing import Any, Generic, TypeVar

import numpy as np

from lintrade._base.labels import Labels
from lintrade._base.public import public

Result = TypeVar("Result")


@public
class ByColumn(Mapping[Any, Result], Generic[Result]):
    """Maps each column's label, or number, to its result.

    An attribute or a method of the results is gathered over the columns: ``panel.net`` has one value for
    each, and ``panel.positions`` one column.
    """

    def __init__(self, results: list[Result], labels: Labels) -> None:
        keys = range(len(results)) if labels.columns is None else labels.columns
        self._results, self._labels = dict(zip(keys, results, strict=True)), labels
        if not results or len(self._results) != len(results):
            raise ValueError("a panel needs at least one column, and a different label for each")

    def __getstate__(self) -> dict[str, Any]:
        return {"_results": self._results, "_labels": tuple(self._labels)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._results, self._labels = state["_results"], Labels(*state["_labels"])

    def __getitem__(self, column: Any) -> Result:
        return self._results[column]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        values = [getattr(result, name) for result in self._results.values()]
        if callable(values[0]):
            return lambda *args, **options: self._gather([method(*args, **options) for method in values])
        return self._gather(values)

    def _gather(self, values: list[Any]) -> Any:
        if getattr(values[0], "ndim", 0) == 1:
            return self._labels.over_time(np.column_stack(values))
        if all(isinstance(value, (int, float)) for value in values):
            return self._labels.over_columns(np.array(values))
        if self._labels.index is None:
            return values
        return sys.modules["pandas"].Series(values, index=self._labels.columns, dtype=object)

    def __repr__(self) -> str:
        return "\n".join(f"{column}: {result!r}" for column, result in self._results.items())
