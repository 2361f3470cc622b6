"""The files, columns and functions that the settings name."""

from __future__ import annotations

import os
import re
import runpy
import sys
from collections.abc import Callable
from typing import Any

from lintrade._base.display import listed
from lintrade._base.messages import Message, Option
from lintrade._settings.model import OUTPUTS, CommonSettings, RunSettings, Settings, keys_of, options_set

_FUNCTION = re.compile(r"(.+\.py):(\w+)")
PRICES = "the prices"
_FILE_WORDS = {"prices": PRICES, "cost": "the costs", "volume": "the volumes"}


def signal_sources(settings: CommonSettings) -> dict[str, str]:
    """Return each signal's file, column or function, under the signal's name."""
    if isinstance(settings, RunSettings):
        return {} if settings.signal is None else {_name_of(settings.signal): settings.signal}
    assert isinstance(settings, Settings)
    if settings.forecast is not None:
        return {"forecast": settings.forecast}
    found: dict[str, str] = {}
    for text in settings.signal:
        name, _, source = text.partition("=")
        if os.path.exists(text) or not (name and source):
            name, source = _name_of(text), text
        if name in found:
            advice = Option("signal", f"NAME={source}")
            raise ValueError(Message(f"two signals are named {name!r}; write ", advice))
        found[name] = source
    return found


def _name_of(source: str) -> str:
    """Return the name of a signal that was given none: that of its function, its file or its column."""
    if found := _FUNCTION.fullmatch(source):
        return found[2]
    return os.path.basename(os.path.normpath(source)).partition(".")[0] if os.path.exists(source) else source


def table_sources(settings: CommonSettings) -> list[Option]:
    """Return the options, other than the signals, whose value is a file or a column beside the prices."""
    keys = keys_of(type(settings))
    return [option for option in options_set(settings) if keys[option.name].type.is_table]


def input_files(settings: CommonSettings) -> dict[str, str]:
    """Return the path of each file or folder that is read, under the words that a message has for it."""
    keys = keys_of(type(settings))
    files = {
        _FILE_WORDS.get(option.name) or Message("the file of ", option): option.value
        for option in options_set(settings)
        if keys[option.name].type.path != "never"
        and (keys[option.name].section != OUTPUTS or option.name == "benchmark")
        and option.name not in ("signal", "forecast")
    }
    files |= {f"the signal {name}": file_of(source) for name, source in signal_sources(settings).items()}
    return {words: path for words, path in files.items() if os.path.exists(path)}


def file_of(source: str) -> str:
    """Return the script of a source that is a function, and any other source as it is."""
    return found[1] if (found := _FUNCTION.fullmatch(source)) else source


def function_of(source: str) -> Callable[..., Any] | None:
    """For a source FILE.py:NAME, run the file, which may import its neighbours, and return the function."""
    if source.endswith(".py"):
        raise ValueError(f"name the function too, as in {source}:NAME")
    if not (parts := _FUNCTION.fullmatch(source)):
        return None
    path, name = parts.groups()
    sys.path.append(os.path.dirname(os.path.abspath(path)))
    try:
        found = runpy.run_path(path, run_name="lintrade_signals")
    except OSError:
        raise
    except Exception as error:
        raise ValueError(f"{path} raised {type(error).__name__}: {error}") from error
    if not callable(function := found.get(name)):
        own = [key for key, value in found.items() if getattr(value, "__module__", "") == "lintrade_signals"]
        raise ValueError(f"{path} has no function {name!r}" + f", only {listed(own)}" * bool(own))
    return function  # type: ignore[no-any-return]
