"""Public classes, which pickle under their public names."""

from __future__ import annotations

import inspect
from functools import cached_property
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)


def public(cls: Class) -> Class:
    """Let `cls` be known as ``lintrade.<name>``, so that no pickle depends on where it is defined."""
    # `typing.get_type_hints` would look for the annotations' names in the new module.
    cls.__annotations__ = inspect.get_annotations(cls, eval_str=True)
    cls.__module__ = "lintrade"
    return cls


class Record:
    """The base of dataclasses whose pickles leave out their caches, since those hold private objects.

    `_rates` is kept: it is plain numbers, and can take seconds to find. A field that an older pickle
    lacks takes its default.
    """

    def __getstate__(self) -> dict[str, Any]:
        return self._without_caches(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(self._without_caches(state))
        self._derive()

    def _derive(self) -> None:
        """Rebuild what the pickle left out; a model overrides this to rebuild its `_law`."""

    def _without_caches(self, state: dict[str, Any]) -> dict[str, Any]:
        def is_cache(name: str) -> bool:
            return name.startswith("_") and isinstance(getattr(type(self), name, None), cached_property)

        return {k: v for k, v in state.items() if k == "_rates" or not (k == "_law" or is_cache(k))}
