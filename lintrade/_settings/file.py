"""Read a strategy file into the model of the settings."""

from __future__ import annotations

import contextlib
import dataclasses
import difflib
import os
import re
import tomllib
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from lintrade._base import file_limits
from lintrade._settings.broker_layout import LAYOUT_KEYS, declared_layout
from lintrade._settings.model import Settings, keys_of
from lintrade._settings.reading import reading
from lintrade._settings.spelling import BROKER_FILES
from lintrade._settings.upload import Upload
from lintrade._settings.values import ReadOption, ValueType

if TYPE_CHECKING:
    from lintrade._io.prices.options import Options


class Table(NamedTuple):
    help: str
    example: dict[str, Any]


TABLES = {
    "signals": Table(
        'Each signal: a file, a column beside the prices, or a function such as "signals.py:trend". '
        "Without any, moving averages of the returns.",
        {"alpha": "alpha.csv"},
    ),
    "signs": Table("The only direction in which a signal may count: 1 or -1.", {"alpha": 1}),
    "symbols": Table("The broker's symbol for an asset, where it differs.", {"SP500": "ESZ6"}),
    "renames": Table("An asset's old name, and its new one.", {"FB": "META"}),
    "upload": Table(
        "Further columns of the orders' CSV, each with one value or a table of them by asset.",
        {"OrderType": "MKT"},
    ),
    "read": Table(
        "For one file other than the prices, any of the reader's options.", {"costs.xlsx": {"sheet": "Costs"}}
    ),
}
KEYS = {name: key for name, key in keys_of(Settings).items() if name not in TABLES}
"""The keys that stand above the first table."""
_FILE_NAME = re.compile(r"(?i)(.*[/\\].*|.+\.(csv|tsv|txt|gz|zip|bz2|xz|xlsx?|parquet|feather|py))(:\w+)?")


class StrategyFile(NamedTuple):
    path: str
    keys: dict[str, Any]
    """The file's content as it was written, which the journal records."""
    settings: Settings
    """Its paths hold from the working folder."""
    symbols: dict[str, str]
    renames: dict[str, str]
    """The latest name of each asset that has had another."""
    upload: Upload
    broker_options: tuple[ReadOption, ...]
    """The reader's options for the holdings and the fills."""
    layouts: dict[str, dict[str, Any]]
    """What the user has declared of the layouts of the holdings ("held") and of the fills ("fills")."""

    def symbols_of(self, assets: list[str]) -> dict[str, str]:
        """Return the broker's symbol for each asset, and refuse one that two assets would share."""
        symbols = {asset: self.symbols.get(asset, self.renames.get(asset, asset)) for asset in assets}
        for asset, symbol in self.symbols.items():
            wanted = symbol.strip().casefold()
            if any(own.strip().casefold() == wanted for x, own in symbols.items() if x != asset):
                raise ValueError(f"{symbol!r}, under [symbols], is the symbol of another asset")
        return symbols

    def other_names(self, assets: Collection[str]) -> dict[str, str]:
        """Return the asset for each of its other names. The prices may have the old name or the new."""
        current: dict[str, str] = {}
        for asset in assets:
            if (other := current.setdefault(self.renames.get(asset, asset), asset)) != asset:
                raise ValueError(
                    f"{other!r} and {asset!r} are one asset under [renames], but the prices have both; join "
                    "their histories in one column"
                )
        names = {new: new for new in self.renames.values()} | self.renames
        return {name: current[new] for name, new in names.items() if current.get(new, name) != name}

    def reading(self, name: str) -> contextlib.AbstractContextManager[Options]:
        """Give the reader's options for the broker's file of holdings ("held") or of trades ("fills")."""
        return reading(dataclasses.replace(self.settings, read=self.broker_options), name)

    def with_flags(self, flags: Mapping[str, Any]) -> Settings:
        """Return the settings in which flags replace keys. A flag that may be repeated adds to its key."""
        changes = {
            name: getattr(self.settings, name) + value if isinstance(value, tuple) else value
            for name, value in flags.items()
        }
        for pair in Settings.EXCLUSIVE:
            if flags.keys() & pair:
                changes = {name: getattr(Settings, name) for name in pair} | changes
        return dataclasses.replace(self.settings, **changes)


def journal_path(path: str) -> str:
    return f"{os.path.splitext(os.path.realpath(path))[0]}.sqlite"


def own_files(path: str) -> dict[str, str]:
    """Return the paths of a strategy file and its journal, under the words that a message has for them."""
    return {"the strategy": path, "its journal": journal_path(path)}


def read_strategy(path: str) -> StrategyFile:
    try:
        with file_limits.named_if_too_large(path):
            text = file_limits.read_file(path, file_limits.TOML_MIB).decode("utf-8-sig")
            file_limits.check_toml(text := re.sub(r"\r\n?", "\n", text))
            keys = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise ValueError(
            f"{path} is not a strategy file: {error}. It is TOML in UTF-8, where text such as 5bp needs "
            "quotes, and a path with backslashes single ones"
        ) from None
    try:
        return strategy_of(keys, path)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def strategy_of(keys: Mapping[str, Any], path: str) -> StrategyFile:
    """Check the keys and tables of the strategy file at `path`, and convert them."""
    folder = os.path.dirname(path)
    named = _mapping("signals", keys.get("signals", {}))
    tables = {name: _table(name, keys.get(name, {}), named) for name in TABLES}
    values = _values(keys, folder)
    signals = [f"{name}={_located(_text(name, x), folder)}" for name, x in tables["signals"].items()]
    values["signal"] = (*values.get("signal", ()), *signals)
    signs = (f"{name}={_text(name, x)}" for name, x in tables["signs"].items())
    values["sign"] = (
        *values.get("sign", ()),
        *(_one("each of [signs]", x, KEYS["sign"].type, folder) for x in signs),
    )
    if values["signal"] and "forecast" in values:
        raise ValueError("a forecast is used as given, so it cannot go with signals")
    read = [
        ReadOption(
            source if source in (*tables["signals"], *BROKER_FILES) else _located(source, folder),
            option,
            str(value) if isinstance(value, bool) else _text(option, value),
        )
        for source, options in tables["read"].items()
        for option, given in _mapping(f"read.{source}", options).items()
        if source not in BROKER_FILES or option not in LAYOUT_KEYS
        for value in (given if option == "sheet" and isinstance(given, list) else [given])
    ]
    symbols = {asset: _text(asset, x) for asset, x in tables["symbols"].items()}
    if blank := [asset for asset, symbol in symbols.items() if not symbol.strip()]:
        raise ValueError(f"{blank[0]} has an empty symbol under [symbols]")
    return StrategyFile(
        path=path,
        keys=dict(keys),
        settings=Settings(**values, read=tuple(x for x in read if x.source not in BROKER_FILES)),
        symbols=symbols,
        renames=_latest_names({k: _text(k, x).strip() for k, x in tables["renames"].items()}),
        upload=Upload.of(tables["upload"]),
        broker_options=tuple(x for x in read if x.source in BROKER_FILES),
        layouts={name: declared_layout(name, tables["read"].get(name, {})) for name in BROKER_FILES},
    )


def _latest_names(renames: Mapping[str, str]) -> dict[str, str]:
    """Follow each name through all its renames."""
    latest = {}
    for old, new in renames.items():
        for _ in renames:
            new = renames.get(new, new)
        if new in renames or not new:
            raise ValueError(
                f"{old}, under [renames], must lead to a new name, not to nothing or in a circle"
            )
        latest[old] = new
    return latest


def _values(keys: Mapping[str, Any], folder: str) -> dict[str, Any]:
    """Return the value of each key that is no table, as the model's field takes it."""
    values = {}
    for written, value in keys.items():
        if (name := written.replace("-", "_")) in TABLES:
            continue
        if name not in KEYS:
            nearest = difflib.get_close_matches(name.lower(), [*KEYS, *TABLES], 1, 0.0)[0]
            raise ValueError(f"there is no key {written!r}; the nearest is {nearest!r}")
        if name in values:
            raise ValueError(f"{name} is given twice")
        values[name] = _value(name, value, KEYS[name].type, folder)
    for name, example in {"prices": "prices.csv", "cost": "5bp"}.items():
        if not values.get(name):
            raise ValueError(f'it has no key {name}, such as {name} = "{example}"')
    return values


def _value(name: str, value: Any, type: ValueType, folder: str) -> Any:
    if isinstance(value, bool) and type.form in ("switch", "yes or no", "switch or one"):
        return value
    if type.form in ("switch", "yes or no"):
        raise ValueError(f"{name} must be {type.wanted}, not {value!r}")
    if type.form == "several":
        return tuple(_one(name, x, type, folder) for x in (value if isinstance(value, list) else [value]))
    return _one(name, value, type, folder)


def _one(name: str, value: Any, type: ValueType, folder: str) -> Any:
    text = _text(name, value)
    if type.path == "always":
        return os.path.join(folder, os.path.expanduser(text))
    if type.path == "maybe":
        label, equals, source = text.rpartition("=") if name == "signal" else ("", "", text)
        return label + equals + _located(source, folder)
    with contextlib.suppress(ValueError):
        if type.choices is None or text in type.choices:
            return type.parse(text)
    raise ValueError(f"{name} must be {type.wanted}, not {value!r}")


def _mapping(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{name} must be a table, with its entries under the line [{name}]")
    return value


def _table(name: str, value: Any, signals: Collection[str]) -> dict[str, Any]:
    # In TOML, a key that is added at the end of the file belongs to the last table.
    for key, entry in (table := _mapping(name, value)).items():
        is_signal = name == "signals" and isinstance(entry, str) and key not in ("cost", "prices")
        is_signal |= name == "signs" and key in signals
        if key in KEYS and not (is_signal or (name == "read" and isinstance(entry, dict))):
            raise ValueError(f"{key} is under [{name}]; move it above the first line in brackets")
    return table


def _text(name: str, value: Any) -> str:
    if not isinstance(value, (str, int, float, os.PathLike)) or isinstance(value, bool):
        raise ValueError(f"{name} must be text or a number, not {value!r}")
    return str(value)


def _located(source: str, folder: str) -> str:
    """Return the path of a file that is named from the strategy's folder. A column or a number stays."""
    path = os.path.join(folder, os.path.expanduser(source))
    if os.path.exists(path) or _FILE_NAME.fullmatch(source):
        return path
    if os.path.exists(source):
        raise ValueError(
            f"{source!r} is not beside the strategy, but the working folder has a file of that name; give "
            "its path, or run from another folder"
        )
    return source
