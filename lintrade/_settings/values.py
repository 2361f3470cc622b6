"""The types of value that an option may take: how each is typed by a user, and what it becomes."""

from __future__ import annotations

import argparse
import math
import re
from collections.abc import Callable
from typing import Any, Literal, NamedTuple


class Cost(NamedTuple):
    value: float
    relative: bool
    """Whether it was written in bp or %, and so is a share of the price."""


def parse_cost(text: str) -> Cost:
    """Read a number that is not negative, and may end in bp or %. Any other text is a `ValueError`."""
    match = re.fullmatch(r"(.*?)\s*(bps?|%)?", text.strip().lower(), re.DOTALL)
    assert match is not None
    if not 0 <= (value := float(match[1])) < math.inf:
        raise ValueError(f"{text!r} is negative or not finite")
    unit = match[2] or ""
    return Cost(value / {"": 1, "%": 100}.get(unit, 10_000), bool(unit))


def _checked_cost(text: str) -> str:
    parse_cost(text)
    return text


def _plain(text: str) -> float:
    if (number := parse_cost(text)).relative:
        raise ValueError(f"{text!r} is a share")
    return number.value


def parse_sign(text: str) -> tuple[str, int]:
    """Read NAME=+1 or NAME=-1, in which the 1 may be left out. Any other text is a `ValueError`."""
    name, _, sign = (part.strip() for part in text.rpartition("="))
    if not name or not re.fullmatch(r"[-+]|[-+]?1(\.0*)?", sign):
        raise ValueError(f"{text!r} gives no sign")
    return name, -1 if sign[0] == "-" else 1


def _checked_sign(text: str) -> str:
    parse_sign(text)
    return text


class ReadOption(NamedTuple):
    """One of the reader's options, for one file other than the prices'."""

    source: str
    """The file's path or its signal's name; or "held" or "fills", for the broker's files."""
    option: str
    value: Any


class ValueType(NamedTuple):
    metavar: str | None
    """What stands for the value in the help."""
    parse: Callable[[str], Any] = str
    """Converts the text of a flag or a key, or raises `ValueError`."""
    wanted: str = "text"
    """What an error says that the value must be."""
    example: Any = None
    """The value that a new strategy file shows in a comment, if the option has no default."""
    choices: tuple[str, ...] | None = None
    path: Literal["never", "maybe", "always"] = "never"
    """Whether the value names a file, which a strategy file gives from its own folder."""
    is_table: bool = False
    """Whether the loader reads the value's table into `Data.tables`."""
    form: Literal["one", "several", "switch", "yes or no", "switch or one", "by file"] = "one"
    """A switch is off unless given, whereas a "yes or no" may also be left open."""

    def named(self, metavar: str) -> ValueType:
        return self._replace(metavar=metavar)


def one_of(*choices: str) -> ValueType:
    return ValueType(None, wanted=" or ".join(map(repr, choices)), example=choices[0], choices=choices)


def several(one: ValueType) -> ValueType:
    """Return the type of a flag that may be repeated, whose key may be a list."""
    return one._replace(form="several")


def output(metavar: str) -> ValueType:
    return ValueType(metavar, path="always")


SWITCH = ValueType(None, wanted="true or false", example=True, form="switch")
YES_OR_NO = SWITCH._replace(form="yes or no")
TEXT = ValueType(None)
COLUMN = ValueType("COL")
SWITCH_OR_COLUMN = ValueType("COL", example=True, form="switch or one")
COUNT = ValueType("N", int, "a whole number", 1)
ROWS = ValueType("ROWS", int, "a whole number", 250)
NUMBER = ValueType("N", float, "a number", 1)
SHARE = ValueType("SHARE", lambda text: parse_cost(text).value, "a share such as 10%, 0.1 or 50bp", "1%")
YEARLY_RATE = SHARE._replace(parse=_checked_cost)
"""A share that stays text, so that the loader can see whether it was written with its unit."""
MULTIPLE = SHARE._replace(metavar="X", wanted="a number that is not negative, such as 2", example=1)
PLAIN = MULTIPLE._replace(parse=_plain)
"""A number that is no share of anything, and so takes no % or bp."""
COST = ValueType(
    "COST",
    _checked_cost,
    "a cost: write 5bp or 0.05% of the price, or a number in price units, not negative",
)
FILE = ValueType("FILE", path="always")
SIGN = ValueType(
    "NAME=+1|-1", _checked_sign, "a signal's name and its sign, such as value=+1 or value=-1", "value=+1"
)
READ_OPTIONS = ValueType(None, form="by file")

# These stay text until the files are read, since a file of that name comes before any other reading.
SOURCE = ValueType("SOURCE", path="maybe", is_table=True)
"""A table by asset or by date: a file, or a column beside the prices."""
SIGNAL = ValueType("SOURCE", path="maybe")
"""A source, or a function as FILE.py:NAME."""
BENCHMARK = ValueType("ASSET|FILE", example="SPY", path="maybe")
CONTRACTS = ValueType("FILE", example="contracts.csv", path="maybe")
"""A file, or a word for regular rolls."""
COST_OR_FILE = ValueType("COST", path="maybe")
MONEY_OR_FILE = ValueType("MONEY", example=1, path="maybe")
SHARE_OR_FILE = ValueType("SHARE", example="1%", path="maybe")


def argument_type(type: ValueType) -> Callable[[str], Any]:
    """Return the conversion as argparse takes it, with an error that says what the value must be."""

    def convert(text: str) -> Any:
        try:
            return type.parse(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"{text!r} is not {type.wanted}") from None

    return convert
