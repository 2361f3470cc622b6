"""The commands and their arguments."""

from __future__ import annotations

import argparse
from collections.abc import Sequence

from lintrade._settings.values import COST, SHARE, argument_type
from lintrade._version import __version__


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Return the arguments, or exit with the status 2.

    Of the settings, only those that were given are there. A command that works from a strategy file has its
    path as ``strategy``.
    """
    parser = _make_parser(next(iter(argv), None))
    args = parser.parse_args(argv)
    if args.command == "study" and args.prices.lower().endswith(".toml"):
        args.strategy = vars(args).pop("prices")
    elif args.command == "study" and "cost" not in args:
        parser.error("the following arguments are required, except with a strategy.toml: --cost")
    return args


def _make_parser(chosen: str | None) -> argparse.ArgumentParser:
    """Return the parser. To start quickly, it has the settings' flags only for the `chosen` command."""
    parser = argparse.ArgumentParser(
        prog="lintrade",
        description="When to trade a signal that pays linear costs, and whether the data bears it out.",
        epilog="Try: lintrade init prices.csv --cost 5bp, and then lintrade study strategy.toml",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"lintrade {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="command")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False
        )
        added.add_argument("--json", action="store_true", help="print JSON instead of text")
        if name == chosen and name in ("run", "init", "study"):
            from lintrade._cli.flags import add_flags

            add_flags(added, name)
        return added

    command("run", "find the threshold for a price file, and test it out of sample")

    init = command("init", "write a commented strategy file for some prices, with cautious limits")
    init.add_argument("--output", metavar="TOML", default="strategy.toml", help="default: strategy.toml")
    command("study", "fit, trade and judge a book, from a file of prices or a strategy.toml")
    compare = command("compare", "set strategies side by side, and judge the best for the number tried")
    compare.add_argument(
        "strategies", nargs="+", metavar="strategy", help="strategy files; with --grid, one will do"
    )
    compare.add_argument(
        "--grid",
        metavar="KEY=A,B",
        action="append",
        help="values of a key to try, as in cost=5bp,10bp or signals.value=value.csv,default, where default "
        "leaves the key out; repeat it to try every combination",
    )
    compare.add_argument("--report", metavar="HTML", help="write a self-contained report")
    compare.add_argument("--workers", metavar="N", type=int, default=1, help="threads; -1 for one per core")
    orders = command("orders", "check a strategy's data, and print today's orders")
    fills = command("fills", "take the broker's fills into a strategy's journal")
    status = command("status", "set a strategy's real P&L and costs beside the study's")
    for parser_of_strategy in (orders, fills, status):
        parser_of_strategy.add_argument("strategy", help="the strategy file")
    _orders_arguments(orders)
    fills.add_argument("fills", help="the broker's list of trades")
    fills.add_argument("--remove", action="store_true", help="take out the fills that this file added")
    fills.add_argument(
        "--allow", metavar="CODE[:ASSET]", action="append", help="override a refusal, which names the code"
    )
    status.add_argument("--report", metavar="HTML", help="write a self-contained report")

    _quotes_arguments(command("quotes", "fit, trade and judge a rule on one instrument's bids and asks"))

    solve = command("solve", "find the threshold for the predictor p' = (1 - epsilon) p + beta xi")
    solve.add_argument(
        "--epsilon", type=float, required=True, help="the share that decays each step, in (0, 1]"
    )
    solve.add_argument(
        "--beta", type=float, required=True, help="the size of a shock, in the units of returns"
    )
    solve.add_argument(
        "--cost",
        type=argument_type(COST),
        required=True,
        help="one-way, per unit traded: a number, 5bp or 0.05%%",
    )

    command("info", "show the version and the SIMD form in use")

    bench = command("bench", "time the kernels beside pure Python and the peers that are installed")
    bench.add_argument("--full", action="store_true", help="the documented sizes, which take several minutes")
    bench.add_argument("--only", metavar="TEXT", default="", help="only the rows whose name contains this")
    return parser


def _quotes_arguments(quotes: argparse.ArgumentParser) -> None:
    share = argument_type(SHARE)
    quotes.add_argument("quotes", help="a file of quotes, or a folder with a file for each day")
    quotes.add_argument(
        "--fee",
        metavar="SHARE",
        type=share,
        default=0.0,
        help="of the money traded, such as 0.2bp (default: 0)",
    )
    quotes.add_argument(
        "--latency", metavar="TIME", default="1ms", help="from a quote to its order's arrival (default: 1ms)"
    )
    quotes.add_argument(
        "--train",
        metavar="SHARE|ROWS",
        type=share,
        default=0.4,
        help="what comes before the first trade (default: 40%%)",
    )
    quotes.add_argument("--report", metavar="HTML", help="write a self-contained report")
    quotes.add_argument("--save", metavar="JSON", help="write the trader, for lintrade.load")
    quotes.add_argument(
        "--workers", metavar="N", type=int, default=1, help="threads that read days; -1 for one per core"
    )
    reader = quotes.add_argument_group("for a file that can be read in more than one way")
    reader.add_argument(
        "--columns",
        metavar="FIELD=COL",
        action="append",
        help="the heading of time, date, bid, ask, bid_size, ask_size or symbol; once for each",
    )
    reader.add_argument("--symbol", help="the instrument to take")
    reader.add_argument("--timezone", metavar="ZONE", help="the zone of the times, such as Asia/Tokyo")
    reader.add_argument("--sheet", help="a workbook's sheet, or an archive's member")
    reader.add_argument("--encoding", help="the text's encoding, such as utf-8 or cp1252")
    reader.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark")
    reader.add_argument(
        "--dayfirst", action=argparse.BooleanOptionalAction, help="whether 01/02 is the first of February"
    )


def _orders_arguments(orders: argparse.ArgumentParser) -> None:
    orders.add_argument(
        "--held", metavar="FILE", help="the broker's list of positions; only headings for an empty account"
    )
    orders.add_argument("--equity", metavar="MONEY", type=float, help="what a compounding account is worth")
    orders.add_argument(
        "--enter", action="store_true", help="go to the study's book, and not just to the band's edge"
    )
    orders.add_argument("--as-of", metavar="DATE", help="stands in for today")
    orders.add_argument(
        "--csv", metavar="CSV", help="write the orders to upload; send the file only if the exit status is 0"
    )
    orders.add_argument(
        "--again", action="store_true", help="write the orders to --csv even if they repeat or replace others"
    )
    orders.add_argument("--dry-run", action="store_true", help="leave the journal as it is")
    orders.add_argument(
        "--allow",
        metavar="CODE[:ASSET]",
        action="append",
        help="override one check for this run, for every asset or for one; a blocked run names the code",
    )
