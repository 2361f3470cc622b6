"""Read what an account holds."""

from __future__ import annotations

from typing import Literal, NamedTuple

from lintrade._io.broker.statement import QUANTITY, Resolve, Row, read_statement
from lintrade._io.prices.by_asset import read_by_asset
from lintrade._io.prices.errors import PriceFileError, quote
from lintrade._io.prices.numbers import is_number
from lintrade._io.prices.options import Options
from lintrade._io.prices.reader import named_in_errors

_MONEY = (
    "marketvalue",
    "mktval",
    "currentvalue",
    "positionvalue",
    "value",
    "totalvalue",
    "money",
    "notional",
)
_EITHER = ("position", "pos", "positions", "held", "holding", "holdings", "size", "amount", "balance")
_SIDE = ("side", "longshort", "direction", "positionside")


class Holdings(NamedTuple):
    amounts: dict[str, float]
    unit: Literal["quantity", "money"] | None
    """None if the headings do not say."""
    others: tuple[str, ...] = ()
    """The symbols that are held besides the strategy's."""


def read_holdings(path: str, options: Options, resolve: Resolve) -> Holdings:
    with named_in_errors(path):
        statement = None
        if options.column is None:
            statement = read_statement(
                path, options, "Open Positions", (*QUANTITY, *_MONEY, *_EITHER), resolve
            )
        if statement is None:
            return _plain_list(path, options, resolve)
        if statement.has(("action", "tradeprice", "buysell")):
            raise PriceFileError("these are trades, and not the positions that are held")
        # Beside a column of values, a position is a number of shares.
        counted = statement.has(QUANTITY) or (statement.has(_MONEY) and statement.has(_EITHER[:2]))
        key = counted or statement.has(_MONEY) or statement.has(_EITHER)
        if key is None:
            raise PriceFileError("no column is headed 'quantity'")
        amounts, lines = dict[str, float](), dict[tuple[str, str], int]()
        for row, amount in zip(statement.rows, statement.numbers(key).tolist(), strict=True):
            # Fidelity lists what is held on margin apart from what is held in cash.
            if (line := lines.setdefault((row.symbol, row.get(("type", *_SIDE))), row.line)) != row.line:
                raise PriceFileError(f"{quote(row.symbol)} is also on line {line}", line=row.line)
            amounts[row.symbol] = amounts.get(row.symbol, 0.0) + (-abs(amount) if _is_short(row) else amount)
        others = (
            row.symbol
            for row in statement.others
            if is_number(x := row.cells.get(key, "")) and x.strip("0.,")
        )
        unit: Literal["quantity", "money"] | None = (
            "quantity" if counted else "money" if key in _MONEY else None
        )
        return Holdings(amounts, unit, tuple(dict.fromkeys(others)))


def _is_short(row: Row) -> bool:
    return row.get(_SIDE).casefold() in ("short", "s", "sell") or row.get(("type",)).casefold() == "short"


def _plain_list(path: str, options: Options, resolve: Resolve) -> Holdings:
    found = read_by_asset(path, (), **vars(options))
    if found is None:
        raise PriceFileError("it must have an asset and its position on each row, and no dates")
    assets = {str(symbol): resolve(str(symbol)) for symbol in found.index}
    return Holdings(
        {asset: float(found[symbol]) for symbol, asset in assets.items() if asset is not None},
        unit="quantity" if str(found.name).casefold() in QUANTITY else None,
        others=tuple(symbol for symbol, asset in assets.items() if asset is None),
    )
