"""Public classes, which pickle under their public names and with nothing but their fields."""

from __future__ import annotations

import dataclasses
import inspect
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)


def public(cls: Class) -> Class:
    """Let `cls` be known as ``lintrade.<name>``, so that no pickle depends on where it is defined."""
    # `typing.get_type_hints` would look for the annotations' names in the new module.
    cls.__annotations__ = inspect.get_annotations(cls, eval_str=True)
    cls.__module__ = "lintrade"
    return cls


class Record:
    """A dataclass whose state is its constructor's fields: caches are neither pickled nor restored.

    A field that an older pickle lacks takes its default.
    """

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._stored()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: state[name] for name in self._stored() if name in state})
        self.__post_init__()

    def __post_init__(self) -> None:
        pass

    def _stored(self) -> list[str]:
        return [field.name for field in dataclasses.fields(self) if field.init]  # type: ignore[arg-type]
