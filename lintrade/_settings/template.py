"""Write a first strategy file, from a look at the data."""

from __future__ import annotations

import dataclasses
import os
import textwrap
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from lintrade._base.dates import bars_per_year, when
from lintrade._base.messages import Message, Option
from lintrade._checks.bad_prices import screen_prices
from lintrade._checks.overrides import Allowed, admitted
from lintrade._checks.places import Places
from lintrade._io.atomic import write_whole
from lintrade._io.prices.folder import has_field
from lintrade._settings.file import KEYS, TABLES, journal_path, strategy_of
from lintrade._settings.instruments import contracts_and_rates, instrument_columns, instruments_from
from lintrade._settings.loader import Data, load_data
from lintrade._settings.model import SECTIONS, Key, Settings
from lintrade._settings.reading import reading_prices
from lintrade._settings.sources import file_of, signal_sources
from lintrade._settings.spelling import path_from, toml_line
from lintrade._settings.values import parse_sign
from lintrade._study.settings import read_capital

_GUESSED_COST, _GUESSED_CAPITAL = "10bp", 100_000
_CAP_TO_USUAL = 4.0  # times the risk of a position in a book of independent assets
_ALIKE = 2.0  # caps within this factor of one another are written as one number


class Choice(NamedTuple):
    value: Any
    reason: str = ""


def keys_for(flags: Mapping[str, Any]) -> dict[str, Any]:
    """Return values of the model's fields as the keys and tables of a strategy file."""
    keys = {name: list(value) if isinstance(value, tuple) else value for name, value in flags.items()}
    tables: dict[str, dict[str, Any]] = {}
    for source, option, value in flags.get("read", ()):
        own = tables.setdefault(source, {})
        own[option] = [*own.get(option, []), value] if option == "sheet" else value
    return keys | {"read": tables}


def write_strategy(path: str, given: Mapping[str, Any]) -> None:
    """Write the `given` keys, whose paths are from the working folder, and cautious values for others."""
    for existing in (path, journal_path(path)):
        if os.path.exists(existing):
            raise ValueError(f"{existing} exists already; choose another name for the new strategy")
    given = {name.replace("-", "_"): value for name, value in given.items()}
    settings = strategy_of({"cost": _GUESSED_COST} | given, os.path.basename(path)).settings
    if settings.capital is not None:
        read_capital(settings.capital)  # before any limit is made from it
    in_price_units = settings.kind == "difference"
    data = load_data(settings if "cost" in given else dataclasses.replace(settings, kind=None))
    if "cost" not in given and (in_price_units or _go_below_zero(data.prices)):
        raise ValueError(
            Message(
                "prices that are not all positive, as those of back-adjusted futures, need a cost in price "
                "units: give ",
                Option("cost"),
                ", as a number or a file",
            )
        )
    admitted(data.findings, Allowed.of(settings.allow))  # since no key may settle a doubt for the user
    chosen, files = _cautious_choices(settings, data), dict[str, str]()
    if data.kind == "difference" and settings.max_position is None:
        caps, files = _caps_for_futures(settings, data, path)
        chosen |= caps
    choices = chosen | {
        name: Choice(value if KEYS[name].type.path == "never" else _moved(value, path))
        for name, value in given.items()
        if name in KEYS and name not in ("signal", "sign")
    }
    tables = {name: given.get(name, {}) for name in TABLES}
    tables["read"] = {_moved(source, path): options for source, options in tables["read"].items()}
    tables["signs"] = dict(map(parse_sign, settings.sign))
    if settings.forecast is None:
        tables["signals"] = {name: _moved(x, path) for name, x in signal_sources(settings).items()}
    files[path] = "\n".join(_lines(choices, tables, data.prices)) + "\n"
    write_whole(dict(files.items()))


def _moved(source: Any, strategy: str) -> Any:
    """Return a source, or a list of them, with any path as it is from the strategy's folder."""
    if isinstance(source, list):
        return [_moved(one, strategy) for one in source]
    if not isinstance(source, (str, os.PathLike)):
        return source
    file = file_of(text := os.fspath(source))
    return path_from(strategy, file) + text.removeprefix(file)


def _cautious_choices(settings: Settings, data: Data) -> dict[str, Choice]:
    """Return the values for the keys that should not be left at their defaults in live trading."""
    capital = _GUESSED_CAPITAL if settings.capital is None else settings.capital
    found = {
        "cost": Choice(_GUESSED_COST, "A guess. Put in your own; lintrade status will measure it."),
        "kind": Choice(data.kind),
        "capital": Choice(capital, "Put in the account's own, and scale the caps on positions with it."),
        "max_volatility": Choice(
            round(1.5 * settings.volatility, 4), "This is one and a half times the target."
        ),
    }
    if not settings.returns and settings.instruments is None:
        found["lot"] = Choice(1, "A coin may take 0.001.")
    if settings.instruments is not None and "lot" not in instrument_columns(settings):
        found["lot"] = Choice(1)
    if data.kind == "simple":
        share = min(max(4 / data.prices.shape[1], 0.1), 1.0)
        found["max_position"] = Choice(
            float(f"{share * capital:.2g}"), f"This is about {share:.0%} of the capital."
        )
        found["max_gross"] = (
            Choice(1, "No borrowing.")
            if settings.long_only
            else Choice(2, "This is what a US margin account allows overnight.")
        )
        if not settings.long_only and not settings.neutral:
            found["max_net"] = Choice(1, "The book then borrows no cash.")
        if not settings.long_only and settings.borrow_fees is None and settings.funding is None:
            found["borrow_cost"] = Choice(
                "0.5%", "A guess for shares that are easy to borrow. Put in your own."
            )
        found["check_order"] = Choice(
            round(2.5 * share, 2), "This is enough to reverse the largest position."
        )
    if not settings.returns and data.prices.attrs["layout"] != "wide" and _has_opens(settings):
        found["fill"] = Choice(
            "open", "The prices have opens, and an order that follows a close fills at the next."
        )
    return found


def _caps_for_futures(settings: Settings, data: Data, path: str) -> tuple[dict[str, Choice], dict[str, str]]:
    """Return the keys that cap each position in units by its risk, and the file of caps if they need one."""
    prices, columns = data.prices, instrument_columns(settings)
    contracts, rates = contracts_and_rates(instruments_from(settings, data, columns), prices)
    moves = prices.ffill().diff().where(prices.notna()) * (1.0 if rates is None else rates)
    # The lower of the usual and the latest volatility, so that the cap seldom binds in the past or today.
    by_year = moves.rolling(250, min_periods=20).std().where(lambda x: x > 0)
    year = settings.periods_per_year or bars_per_year(prices.index) or 252
    volatility = np.fmin(by_year.median(), by_year.ffill().iloc[-1]) * year**0.5
    share = _CAP_TO_USUAL * settings.volatility / prices.shape[1] ** 0.5
    caps = share * (settings.capital or _GUESSED_CAPITAL) / volatility
    lots = contracts.multiplier * np.where(contracts.lot > 0, contracts.lot, not settings.returns)
    caps = caps.map(lambda x: float(f"{x:.2g}"))
    caps = np.fmax(caps, lots) if not lots.all() else np.fmax(np.ceil(caps / lots), 1) * lots
    reason = f"At this size, one position has a volatility of about {share:.0%} of the capital a year."
    if caps.max() <= _ALIKE * caps.min():
        return {"max_position": Choice(float(caps.max()), reason)}, {}
    sides = ["max_long"] if settings.long_only else ["max_long", "max_short"]
    if not (sides := [side for side in sides if getattr(settings, side) is None]):
        return {}, {}
    if os.path.exists(file := f"{os.path.splitext(path)[0]}-caps.csv"):
        raise ValueError(f"{file} exists already; choose another name for the new strategy")
    choice = Choice(
        os.path.basename(file), f"The file has each asset's, in contracts times the multiplier. {reason}"
    )
    text = caps.fillna(0).rename("cap").rename_axis("asset").to_csv(lineterminator="\n")
    return dict.fromkeys(sides, choice), {file: text}


def _go_below_zero(prices: Any) -> bool:
    """Say whether some prices are really not positive, and not just sentinels."""
    places = Places(list(prices.columns))
    return bool((screen_prices(prices.to_numpy(float), True, places, Allowed()).prices <= 0).any())


def _has_opens(settings: Settings) -> bool:
    """Say whether any asset has opens beside its prices.

    Faulty opens count too. The study then says what is wrong with them, whereas without `fill` it would
    trade at the signal's own close in silence.
    """
    with reading_prices(settings) as options:
        return has_field(settings.prices, options, "open")


def _lines(choices: Mapping[str, Choice], tables: Mapping[str, Any], prices: Any) -> Iterator[str]:
    first, last = map(when, prices.index[[0, -1]])
    yield f"# {prices.shape[1]} assets on {len(prices)} rows, from {first} to {last}."
    yield "# The keys are the long options of lintrade study, and paths are from this file's folder."
    yield ""
    for name, key in KEYS.items():
        if name in choices:
            yield from _comment(f"{_sentence(key.help)} {choices[name].reason}")
            yield f"{toml_line(name, choices[name].value)}\n"
    for section in SECTIONS:
        if unset := [
            x for x, key in KEYS.items() if key.section == section and x not in (*choices, "signal", "sign")
        ]:
            yield from [f"# --- Not set: {section}", *(_example(name, KEYS[name]) for name in unset), ""]
    for name, table in TABLES.items():
        lines = [f"[{name}]", *(toml_line(*entry) for entry in (tables[name] or table.example).items())]
        yield from [*_comment(table.help), *(line if tables[name] else f"# {line}" for line in lines), ""]


def _example(name: str, key: Key) -> str:
    """Return the commented line of a key that is not set, with its default or another likely value."""
    value = getattr(Settings, name)
    if value is None or value is False or value == ():
        value = key.type.example or key.type.metavar or name.upper()
    return f"# {toml_line(name, value):32} # {_sentence(key.help_with_default)}"


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, 100, initial_indent="# ", subsequent_indent="# ")
