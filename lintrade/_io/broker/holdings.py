"""Read what an account holds."""

from __future__ import annotations

import re
from typing import Literal, NamedTuple

from lintrade._io.broker.statement import QUANTITY, Resolve, Row, Statement, read_statement
from lintrade._io.prices.by_asset import read_by_asset
from lintrade._io.prices.errors import PriceFileError, listing, quote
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
_SIDE_HEADING = re.compile("side|direction|long(or)?short|^ls$")
_SHORT, _LONG = ("short", "sell short", "short sell"), ("long", "l", "1", "+1", "")
_ACCOUNT_TYPES = ("cash", "margin", "short")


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
        _refuse_other_lists(statement)
        counted, value, position = map(statement.has, (QUANTITY, _MONEY, _EITHER[:2]))
        # Beside a column of other values, a position is a number of shares.
        if (
            not counted
            and value
            and position
            and any(x.get([value]) != x.get([position]) for x in statement.rows)
        ):
            counted = position
        key = counted or value or statement.has(_EITHER)
        if key is None:
            raise PriceFileError("no column is headed 'quantity'")
        amounts, lines = dict[str, float](), dict[tuple[str, str], int]()
        for row, amount in zip(statement.rows, statement.numbers(key).tolist(), strict=True):
            # Fidelity lists what is held on margin apart from what is held in cash.
            kind = row.get(["type"]).casefold()
            if (
                line := lines.setdefault((row.symbol, kind * (kind in _ACCOUNT_TYPES)), row.line)
            ) != row.line:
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


def _refuse_other_lists(statement: Statement) -> None:
    if statement.has(("action", "tradeprice", "buysell")) or any(
        text.casefold() in ("buy", "bot", "bought")
        for row in statement.rows
        for key, text in row.cells.items()
        if _SIDE_HEADING.search(key)
    ):
        raise PriceFileError("these are trades, and not the positions that are held")
    if statement.has(("shortquantity", "shortqty", "quantityshort", "qtyshort", "shortshares")):
        raise PriceFileError(
            "it has a column of short quantities; give one column, in which they are negative"
        )
    if (
        len(dates := sorted({row.get(("date", "reportdate", "asof", "asofdate")) for row in statement.rows}))
        > 1
    ):
        raise PriceFileError(f"it has the holdings of several dates, {listing(dates, 3)}; keep only the last")


def _is_short(row: Row) -> bool:
    for key, text in row.cells.items():
        if text.casefold() in _SHORT:
            return True
        if _SIDE_HEADING.search(key) and text.casefold() not in _LONG:
            if text.casefold() not in ("s", "sell", "sld", "-1"):
                raise PriceFileError(f"the side {quote(text)} is neither long nor short", line=row.line)
            return True
    return False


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
