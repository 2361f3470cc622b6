"""The error for a file that cannot be read without guessing."""

from collections.abc import Callable, Sequence


def _keyword(option: str, value: object) -> str:
    return f"{option}={'...' if value is ... else repr(value)}"


class PriceFileError(ValueError):
    """A price file is damaged, unsupported or ambiguous.

    `cause` says what is wrong, and never names an option. `line` counts from 1, and `unit` is what it counts.
    `option` is the argument that settles the matter, if one does, and `values` are those to choose from.
    """

    def __init__(
        self,
        cause: str,
        *,
        line: int | None = None,
        option: str | None = None,
        values: Sequence[object] = (...,),
    ) -> None:
        super().__init__(cause)
        self.cause = cause
        self.path = ""
        self.line = None if line is None else int(line)
        self.unit = "line"
        self.option = option
        self.values = tuple(values)

    def describe(self, spell: Callable[[str, object], str] = _keyword) -> str:
        """Return the message, with each way out written by ``spell(option, value)``.

        Examples
        --------
        >>> error = PriceFileError("1,234 is ambiguous", line=2, option="decimal", values=".,")
        >>> print(error)
        line 2: 1,234 is ambiguous; pass decimal='.' or decimal=','
        >>> print(error.describe(lambda option, value: f"--{option} {value}"))
        line 2: 1,234 is ambiguous; pass --decimal . or --decimal ,
        """
        place = ", ".join(filter(None, [self.path, f"{self.unit} {self.line}" if self.line else ""]))
        message = f"{place}: {self.cause}" if place else self.cause
        if self.option is None:
            return message
        return f"{message}; pass {' or '.join(spell(self.option, value) for value in self.values)}"

    def __str__(self) -> str:
        return self.describe()


def quote(cell: object) -> str:
    """Quote text from a file, short and with control characters escaped."""
    return repr(cell[:57] + "..." if isinstance(cell, str) and len(cell) > 60 else cell)


def listing(items: Sequence[object], most: int = 12) -> str:
    """Quote the first few of `items`."""
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(quote, items[:most])) + more
