"""Every option of `study`, `init` and `run`, declared once.

A field ``max_gross`` is the flag ``--max-gross``, the strategy file's key ``max_gross``, and a line of the
file that `init` writes. To add an option to a study, declare it in `Settings`, and pass it to the spec in
`lintrade._settings.study`.
"""

from dataclasses import dataclass, fields
from typing import Annotated, ClassVar, NamedTuple, get_args

from lintrade._base.messages import Option
from lintrade._settings.values import (
    BENCHMARK,
    COLUMN,
    CONTRACTS,
    COST,
    COST_OR_FILE,
    COUNT,
    FILE,
    MONEY_OR_FILE,
    MULTIPLE,
    NUMBER,
    PLAIN,
    READ_OPTIONS,
    ROWS,
    SHARE,
    SHARE_OR_FILE,
    SIGN,
    SIGNAL,
    SOURCE,
    SWITCH,
    SWITCH_OR_COLUMN,
    TEXT,
    YEARLY_RATE,
    YES_OR_NO,
    ReadOption,
    ValueType,
    one_of,
    output,
    several,
)

# The headings under which the help and a new strategy file list the options, in their order.
SECTIONS = (
    DATA := "the data",
    OUTPUTS := "the files to write, and what to report",
    BOOK := "the book",
    TEST := "the out-of-sample test",
    IMPACT := "impact, by the square-root law",
    ACCOUNT := "the account",
    DATED := "the account's tables by date; a SOURCE is a file, or a column beside the prices",
    READER := "for a file that can be read in more than one way",
    CHECKS := "what stops the daily orders",
)
NOMINAL_CAPITAL = 1e6
"""The size of the book if no capital is given."""


class Key(NamedTuple):
    """What a field's annotation declares about its option."""

    section: str
    type: ValueType
    help: str
    unset: str | None = None
    """What the help gives as the default."""

    @property
    def help_with_default(self) -> str:
        return self.help if self.unset is None else f"{self.help} (default: {self.unset})"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CommonSettings:
    """The options that a study shares with the test of one signal."""

    EXCLUSIVE: ClassVar[tuple[tuple[str, str], ...]] = (("returns", "price"),)
    """The pairs of options that cannot go together."""

    prices: Annotated[
        str,
        Key(
            DATA,
            FILE,
            "prices: a wide or long file, or a folder or workbook with a file or sheet for each asset",
        ),
    ]
    cost: Annotated[
        str,
        Key(
            DATA,
            COST_OR_FILE,
            "the cost one way: 5bp or 0.05% of the money traded; a plain number in price units; or a file "
            "of such costs, for each asset or for each date and asset",
        ),
    ]
    kind: Annotated[
        str | None,
        Key(
            DATA,
            one_of("simple", "difference"),
            "positions in money, or in units",
            "simple for a cost in bp or %, else difference",
        ),
    ] = None
    price: Annotated[
        str | None,
        Key(DATA, COLUMN, "the column of prices, by name or by position from 0", "adjusted close, or close"),
    ] = None
    returns: Annotated[
        str | bool,
        Key(
            DATA,
            SWITCH_OR_COLUMN,
            "the file, or this column of it, holds returns instead of prices, each ending on its row",
        ),
    ] = False
    percent: Annotated[bool, Key(DATA, SWITCH, "those returns are in percent: 1.5 for 1.5%")] = False
    allow: Annotated[
        tuple[str, ...],
        Key(
            DATA,
            several(ValueType("CODE[:ASSET]", example="split:XYZ")),
            "a check of the data to override, for every asset or for one, because the data is right as given",
        ),
    ] = ()

    report: Annotated[str | None, Key(OUTPUTS, output("HTML"), "write a self-contained report")] = None
    positions: Annotated[str | None, Key(OUTPUTS, output("CSV"), "write each row's positions")] = None

    long_only: Annotated[bool, Key(BOOK, SWITCH, "hold no short positions")] = False
    periods_per_year: Annotated[
        float | None, Key(TEST, NUMBER, "the rows in a year", "as observed in the file")
    ] = None

    date_column: Annotated[str | None, Key(READER, COLUMN, "the column of dates")] = None
    symbol: Annotated[
        str | None, Key(READER, TEXT, "the only asset to take; '*' reads all of a file's rows as one asset")
    ] = None
    sheet: Annotated[
        tuple[str, ...],
        Key(
            READER, several(TEXT), "a workbook's sheet, an archive's member, or a table in a file of several"
        ),
    ] = ()
    encoding: Annotated[str | None, Key(READER, TEXT, "the text's encoding, such as utf-8 or cp1252")] = None
    decimal: Annotated[
        str | None, Key(READER, one_of(".", ",").named("MARK"), "the decimal mark: a point or a comma")
    ] = None
    dayfirst: Annotated[bool | None, Key(READER, YES_OR_NO, "whether 01/02 is the first of February")] = None
    duplicates: Annotated[
        str | None, Key(READER, one_of("first", "last"), "which price of a repeated time to keep")
    ] = None
    timezone: Annotated[
        str | None, Key(READER, TEXT.named("ZONE"), "the zone of the times, such as Asia/Tokyo")
    ] = None
    negative: Annotated[
        str | None,
        Key(
            READER,
            one_of("keep", "midpoint"),
            "whether a negative price is one, or marks a midpoint of bid and ask as in CRSP",
        ),
    ] = None
    bad_rows: Annotated[str | None, Key(READER, one_of("drop"), "drop and count unreadable rows")] = None
    read: Annotated[
        tuple[ReadOption, ...],
        Key(
            READER,
            READ_OPTIONS,
            "one of these options, or column, for a file other than the prices', by its path or its "
            "signal's name, as in: costs.xlsx sheet=Costs",
        ),
    ] = ()


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Settings(CommonSettings):
    """A strategy: the options of `study` and `init`, which are also the keys of a strategy file."""

    EXCLUSIVE = (*CommonSettings.EXCLUSIVE, ("signal", "forecast"))

    signal: Annotated[
        tuple[str, ...],
        Key(
            DATA,
            several(SIGNAL).named("[NAME=]SOURCE"),
            "a file like the prices', another of their columns, or a function of them as FILE.py:NAME; "
            "give it once for each signal",
        ),
    ] = ()
    sign: Annotated[
        tuple[str, ...],
        Key(DATA, several(SIGN), "the only direction in which a signal may count; once for each such signal"),
    ] = ()
    forecast: Annotated[
        str | None, Key(DATA, SIGNAL, "expected returns over the next row, used as given")
    ] = None

    calendar: Annotated[
        tuple[str, ...],
        Key(
            DATA,
            several(ValueType("EXCHANGE", example="XNYS")),
            "the exchange whose sessions the rows follow, or each of several",
        ),
    ] = ()
    trades: Annotated[str | None, Key(OUTPUTS, output("CSV"), "write the fills")] = None
    save: Annotated[str | None, Key(OUTPUTS, output("JSON"), "write the book, for lintrade.load")] = None
    benchmark: Annotated[
        str | None,
        Key(
            OUTPUTS, BENCHMARK, "one of the assets, or a file of prices, for the beta and alpha", "the market"
        ),
    ] = None
    signal_worth: Annotated[bool, Key(OUTPUTS, SWITCH, "study the book again without each signal")] = False
    capacity: Annotated[
        bool,
        Key(OUTPUTS, SWITCH, "study the book again at other capitals, which takes ten times as long or more"),
    ] = False

    capital: Annotated[
        float | None, Key(BOOK, NUMBER.named("MONEY"), "the account's money", f"{NOMINAL_CAPITAL:,.0f}")
    ] = None
    volatility: Annotated[float, Key(BOOK, SHARE, "the target volatility, a year", "10%")] = 0.1
    neutral: Annotated[bool, Key(BOOK, SWITCH, "keep the sum of the positions at zero")] = False
    max_position: Annotated[
        float | None,
        Key(
            BOOK,
            NUMBER.named("SIZE"),
            "the largest position in each asset: money, or units",
            "in money, four times the capital",
        ),
    ] = None
    borrow_cost: Annotated[str | None, Key(BOOK, YEARLY_RATE, "the fee a year on money held short")] = None
    covariance: Annotated[
        str, Key(BOOK, one_of("fitted", "independent"), "the correlations: fitted, or independent")
    ] = "fitted"

    response: Annotated[
        str,
        Key(
            TEST,
            one_of("blend", "direct", "learned"),
            "fit one slope on each signal (direct), learn how each works (learned), or blend the two",
            "blend",
        ),
    ] = "blend"
    drift: Annotated[bool, Key(TEST, SWITCH, "add a constant as one more signal")] = False
    delay: Annotated[int, Key(TEST, ROWS, "trade on signals this old")] = 0
    train: Annotated[int | None, Key(TEST, ROWS, "the rows before the first trade", "two years")] = None
    refit: Annotated[int | None, Key(TEST, ROWS, "the rows between fits", "a year")] = None
    delist_after: Annotated[
        int | None, Key(TEST, ROWS, "the rows without a price that delist an asset", "two months")
    ] = None
    workers: Annotated[int, Key(TEST, COUNT, "threads; -1 for one per core")] = 1

    volume: Annotated[
        str | None,
        Key(
            IMPACT,
            SOURCE,
            "the volumes: shares or contracts, times any multiplier that the study is not given",
        ),
    ] = None
    volume_rows: Annotated[int | None, Key(IMPACT, COUNT, "average the volume over the last N rows")] = None
    impact_scale: Annotated[
        float | None,
        Key(IMPACT, NUMBER.named("Y"), "trading a row's whole volume moves the price by Y volatilities", "1"),
    ] = None

    instruments: Annotated[
        str | None, Key(ACCOUNT, FILE, "an asset on each row, with its multiplier, lot, currency or group")
    ] = None
    contracts: Annotated[
        str | None,
        Key(
            ACCOUNT,
            CONTRACTS,
            "futures: rows of asset, symbol and roll, the date until which that contract is held; or "
            "quarterly or monthly, to charge regular rolls without ordering them",
        ),
    ] = None
    account_currency: Annotated[
        str | None,
        Key(
            ACCOUNT,
            TEXT._replace(metavar="CODE", example="USD"),
            "the currency of the capital",
            "the one without an exchange rate",
        ),
    ] = None
    lot: Annotated[float | None, Key(ACCOUNT, NUMBER, "orders are multiples of N shares or contracts")] = None
    compound: Annotated[bool, Key(ACCOUNT, SWITCH, "size the book by the equity")] = False
    fee_per_order: Annotated[
        str | None,
        Key(
            ACCOUNT, MONEY_OR_FILE, "a fee for each order, on top of the cost; any fee may be a file by asset"
        ),
    ] = None
    fee_per_unit: Annotated[str | None, Key(ACCOUNT, MONEY_OR_FILE, "a fee for each share or contract")] = (
        None
    )
    fee_rate: Annotated[str | None, Key(ACCOUNT, SHARE_OR_FILE, "a fee on the money traded")] = None
    fee_minimum: Annotated[str | None, Key(ACCOUNT, MONEY_OR_FILE, "the least that those three come to")] = (
        None
    )
    buy_tax: Annotated[str | None, Key(ACCOUNT, SHARE_OR_FILE, "a tax on the money bought")] = None
    sell_tax: Annotated[str | None, Key(ACCOUNT, SHARE_OR_FILE, "a tax on the money sold")] = None
    max_gross: Annotated[
        float | None, Key(ACCOUNT, MULTIPLE, "the largest gross exposure, in multiples of the capital")
    ] = None
    max_net: Annotated[float | None, Key(ACCOUNT, MULTIPLE, "the largest net exposure")] = None
    max_group_net: Annotated[
        float | None, Key(ACCOUNT, MULTIPLE, "the largest net exposure in each group of the instruments")
    ] = None
    max_volatility: Annotated[
        float | None, Key(ACCOUNT, SHARE, "the highest risk a year, as forecast on each row")
    ] = None
    max_participation: Annotated[
        float | None, Key(ACCOUNT, SHARE, "the largest order, as a share of the row's volume")
    ] = None

    fill: Annotated[
        str | None,
        Key(
            DATED,
            SOURCE,
            "later prices, such as the opens, adjusted like the prices: orders fill at the next row's",
        ),
    ] = None
    quoted: Annotated[
        str | None, Key(DATED, SOURCE, "the prices as they were traded, where the prices are adjusted")
    ] = None
    actions: Annotated[
        str | None, Key(DATED, FILE, "splits and payouts: rows of date, asset, split and dividend")
    ] = None
    fx: Annotated[
        str | None, Key(DATED, FILE, "a column for each foreign currency: the account's money for one unit")
    ] = None
    cash_rate: Annotated[
        str | None,
        Key(
            DATED,
            SHARE_OR_FILE.named("SHARE|FILE"),
            "the interest on cash a year, such as 4%; the P&L is then in excess of it",
        ),
    ] = None
    borrow_fees: Annotated[str | None, Key(DATED, SOURCE, "the fees a year on money held short")] = None
    funding: Annotated[
        str | None,
        Key(DATED, SOURCE, "what longs pay to shorts up to the next row, in the units of the cost"),
    ] = None
    members: Annotated[str | None, Key(DATED, SOURCE, "1 where an asset may be held")] = None
    can_buy: Annotated[str | None, Key(DATED, SOURCE, "0 where an asset cannot be bought")] = None
    can_sell: Annotated[str | None, Key(DATED, SOURCE, "0 where an asset cannot be sold")] = None
    max_long: Annotated[str | None, Key(DATED, SOURCE, "the largest long position: money, or units")] = None
    max_short: Annotated[str | None, Key(DATED, SOURCE, "the largest short position")] = None
    exposure: Annotated[
        tuple[str, ...],
        Key(DATED, several(SOURCE), "an exposure to keep at zero, such as betas; once for each"),
    ] = ()

    symbol_column: Annotated[str | None, Key(READER, COLUMN, "the column of assets in a long file")] = None

    check_age: Annotated[
        float | None,
        Key(
            CHECKS,
            PLAIN.named("DAYS"),
            "stop at more trading days than this without a new row",
            "1, or a usual closure; 0 with a calendar",
        ),
    ] = None
    check_move: Annotated[
        float, Key(CHECKS, PLAIN, "stop at a move of more volatilities than this", "25")
    ] = 25.0
    check_order: Annotated[
        float, Key(CHECKS, MULTIPLE, "stop at an order for more than this multiple of the capital", "2")
    ] = 2.0
    check_volume: Annotated[
        float, Key(CHECKS, SHARE, "stop at an order for more than this share of the volume", "0.25")
    ] = 0.25


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RunSettings(CommonSettings):
    """The options of `run`, which tests the paper's own rule on one signal and one asset."""

    EXCLUSIVE = (*CommonSettings.EXCLUSIVE, ("signal", "ema"))

    prices: Annotated[str, Key(DATA, FILE, "prices as CSV, TSV, Parquet, Feather or a workbook")]
    cost: Annotated[
        str,
        Key(
            DATA,
            COST,
            "one-way, per unit traded, so a reversal pays it twice. 5bp or 0.05% is relative and uses "
            "simple returns; a plain number is in price units and uses price differences",
        ),
    ]
    signal: Annotated[
        str | None,
        Key(
            DATA,
            SIGNAL,
            "your own signal, as known at each row's price: a column, a file, or a function as FILE.py:NAME",
        ),
    ] = None
    ema: Annotated[
        float,
        Key(
            DATA,
            NUMBER.named("HALF_LIFE"),
            "use a moving average of past returns, with this half-life in rows",
            "10",
        ),
    ] = 10.0

    save: Annotated[
        str | None,
        Key(OUTPUTS, output("JSON"), "write a Trader with the latest rule and position, for lintrade.load"),
    ] = None

    risk_aversion: Annotated[
        float | None,
        Key(
            BOOK,
            NUMBER.named("X"),
            "trade the no-trade band for a penalty of X * position^2 a row, instead of a position of "
            "+1 or -1",
        ),
    ] = None
    max_position: Annotated[
        float | None, Key(BOOK, NUMBER.named("SIZE"), "the largest position", "1, or no cap for a band")
    ] = None

    train: Annotated[int, Key(TEST, ROWS, "the rows of the first window", "250")] = 250
    refit: Annotated[int | None, Key(TEST, ROWS, "the rows between fits", "a tenth of the window")] = None
    window: Annotated[
        str,
        Key(
            TEST,
            one_of("expanding", "rolling"),
            "fit on all rows so far, or on as many as the first window has",
            "expanding",
        ),
    ] = "expanding"
    noise: Annotated[str, Key(TEST, one_of("normal", "t"), "the law of the signal's shocks")] = "normal"


def keys_of(model: type[CommonSettings]) -> dict[str, Key]:
    """Return the declaration of each of a model's options, section by section."""
    keys = {field.name: get_args(field.type)[1] for field in fields(model)}
    return dict(sorted(keys.items(), key=lambda item: SECTIONS.index(item[1].section)))


def options_set(settings: CommonSettings) -> list[Option]:
    """Return the options that have a value, in the model's order. A repeated one is there once for each."""
    found = []
    for name, key in keys_of(type(settings)).items():
        value = getattr(settings, name)
        if value is not None and (value is not False or key.type.form == "yes or no"):
            found += [Option(name, one) for one in (value if isinstance(value, tuple) else [value])]
    return found
