"""Small files in the shapes that vendors export. Each holds the same three prices."""

import pandas as pd
import pytest

from lintrade import read_prices

PRICES = [1001.5, 1002.25, 999.75]
DAYS = pd.DatetimeIndex(["2024-01-12", "2024-01-15", "2024-01-16"]).as_unit("ns")
BARS = DAYS + pd.Timedelta("09:30:00")
UTC_BARS = BARS.tz_localize("UTC")


def rows(template, *, newest_first=False, decimal="."):
    """Write the prices as lines, from a template with fields for the time and the bar."""
    lines = []
    for time, start, close in zip(UTC_BARS, [1000.5, *PRICES[:-1]], PRICES, strict=True):
        bar = {"o": start, "h": 1010.5, "l": 990.5, "c": close}
        marks = str.maketrans(",.", ".," if decimal == "," else ",.")
        cells = {name: f"{value:.2f}".translate(marks) for name, value in bar.items()}
        grouped = f"{close:,.2f}".translate(marks)
        lines.append(template.format(t=time, s=int(time.timestamp()), grouped=grouped, **cells) + "\n")
    return "".join(lines[::-1] if newest_first else lines)


VENDORS = {
    "yahoo": (
        "Date,Open,High,Low,Close,Adj Close,Volume\n" + rows("{t:%Y-%m-%d},{o},{h},{l},{o},{c},170700000"),
        "Adj Close",
        DAYS,
    ),
    "yahoo web page": (
        "Date\tOpen\tClose*\tAdj Close**\n" + rows("{t:%b %d, %Y}\t{o}\t{o}\t{grouped}", newest_first=True),
        "Adj Close**",
        DAYS,
    ),
    "yfinance": (
        "Price,Close,Open\nTicker,7203,7203\nDate,,\n" + rows("{t:%Y-%m-%d},{c},{o}"),
        "Close",
        DAYS,
    ),
    "investing.com": (
        '\ufeff"Date","Price","Open","Vol.","Change %"\n'
        + rows('"{t:%m/%d/%Y}","{grouped}","{o}","1.2K","0.4%"', newest_first=True).rstrip(),
        "Price",
        DAYS,
    ),
    "nasdaq.com": (
        "Date,Close/Last,Volume,Open\n" + rows("{t:%m/%d/%Y},${c},40477780,${o}", newest_first=True),
        "Close/Last",
        DAYS,
    ),
    "wall street journal": ("Date, Open, Close\n" + rows("{t:%m/%d/%y}, {o}, {c}"), "Close", DAYS),
    "alpha vantage": (
        "timestamp,open,close,adjusted_close,split_coefficient\n" + rows("{t:%Y-%m-%d},{o},{o},{c},1.0"),
        "adjusted_close",
        DAYS,
    ),
    "alpha vantage library": ("date,1. open,4. close\n" + rows("{t:%Y-%m-%d},{o},{c}"), "4. close", DAYS),
    "stooq": ("Data,Otwarcie,Zamkniecie,Wolumen\n" + rows("{t:%Y-%m-%d},{o},{c},12"), "Zamkniecie", DAYS),
    "stooq bulk": (
        "<TICKER>,<PER>,<DATE>,<TIME>,<OPEN>,<CLOSE>\n" + rows("X.US,5,{t:%Y%m%d},{t:%H%M%S},{o},{c}"),
        "<CLOSE>",
        BARS,
    ),
    "kraken": (rows("{s},{o},{h},{l},{c},3.5,12"), 4, UTC_BARS),
    "binance": (rows("{s}000,{o},{h},{l},{c},3.5,{s}999,7.5,12,0"), 4, UTC_BARS),
    "binance futures": (
        "open_time,open,close,close_time\n" + rows("{s}000,{o},{c},{s}999"),
        "close",
        UTC_BARS,
    ),
    "dukascopy": (
        "Local time,Open,Close\n" + rows("{t:%d.%m.%Y} 11:30:00.000 GMT+0200,{o},{c}"),
        "Close",
        UTC_BARS,
    ),
    "histdata": (rows("{t:%Y%m%d %H%M%S};{o};{h};{l};{c};0"), 4, BARS),
    "metatrader 4": (rows("{t:%Y.%m.%d},{t:%H:%M},{o},{h},{l},{c},57"), 5, BARS),
    "metatrader 5": (
        "<DATE>\t<TIME>\t<OPEN>\t<CLOSE>\n" + rows("{t:%Y.%m.%d}\t{t:%H:%M:%S}\t{o}\t{c}"),
        "<CLOSE>",
        BARS,
    ),
    "metastock": (rows("ABC,{t:%Y%m%d},{o},{h},{l},{c},57"), 5, DAYS),
    "tradingview": (
        "time,open,close,MA\n" + rows("{t:%Y-%m-%d}T04:30:00-05:00,{o},{c},NaN"),
        "close",
        UTC_BARS,
    ),
    "interactive brokers": (
        "date,close\n" + rows("{t:%Y%m%d} 04:30:00 America/New_York,{c}"),
        "close",
        UTC_BARS,
    ),
    "cryptodatadownload": (
        "https://www.example.com\nunix,date,symbol,open,close,Volume BTC\n"
        + rows("{s}000,{t:%Y-%m-%d %H:%M:%S},BTC/USD,{o},{c},0.5", newest_first=True),
        "close",
        BARS,
    ),
    "coingecko": (
        "snapped_at,price,market_cap\n" + rows("{t:%Y-%m-%d %H:%M:%S} UTC,{c},1705051800"),
        "price",
        UTC_BARS,
    ),
    "ecb": ("Date,USD,\n" + rows("{t:%Y-%m-%d},{c},", newest_first=True), "USD", DAYS),
    "ecb portal": (
        '"DATE","TIME PERIOD","Rate"\n' + rows('"{t:%Y-%m-%d}","{t:%d %b %Y}","{c}"'),
        "Rate",
        DAYS,
    ),
    "fred api": (
        "realtime_start,realtime_end,date,value\n" + rows("2024-06-01,2024-06-01,{t:%Y-%m-%d},{c}"),
        "value",
        DAYS,
    ),
    "bundesbank": (
        '"";AB.C;AB.C_FLAGS\n"";A title;\nDezimalstellen;2;\nStand vom;17.01.2024 16:01:15 Uhr;\n'
        "2024-01-11;.;Kein Wert vorhanden\n"
        + rows("{t:%Y-%m-%d};{c};", decimal=",")
        + '"";Bemerkung: keine;\n',
        "AB.C",
        DAYS,
    ),
    "bloomberg": (
        "Security,SPX Index,\nStart Date,1/12/2024,\nEnd Date,1/16/2024,\nPeriod,D,\n,,\n"
        "Date,PX_LAST,PX_VOLUME\n" + rows("{t.month}/{t.day}/{t.year},{c},#N/A N/A"),
        "PX_LAST",
        DAYS,
    ),
    "barchart": (
        "Time,Open,Last,%Chg\n"
        + rows("{t:%m/%d/%Y},{o},{c},+0.1%")
        + '"Downloaded as of 01-17-2024 03:00am"\n',
        "Last",
        DAYS,
    ),
    "german broker": (
        "sep=;\nDatum;Erster;Schlusskurs\n" + rows("{t:%d.%m.%Y};{o};{grouped} €", decimal=","),
        "Schlusskurs",
        DAYS,
    ),
    "indian exchange": (
        '"Date ","series ","PREV. CLOSE ","ltp ","close "\n'
        + rows('"{t:%d-%b-%Y}","EQ","{o}","{o}","{grouped}"'),
        "close",
        DAYS,
    ),
    "japanese broker": (
        "日付,始値,終値\n" + rows('{t.year}年{t.month}月{t.day}日,{o},"{grouped}"'),
        "終値",
        DAYS,
    ),
    "tushare": (
        ",ts_code,trade_date,close,pre_close\n" + rows("0,000001.SZ,{t:%Y%m%d},{c},{o}"),
        "close",
        DAYS,
    ),
    "r": ('"Close"\n' + rows('"{t:%Y-%m-%d}",{c}'), "Close", DAYS),
    "aligned text": ("  DATE      VALUE \n" + rows("{t:%Y-%m-%d}   {c}  "), "VALUE", DAYS),
    "pipes": ("day|px\n" + rows("{t:%d/%m/%Y}|{c}"), "px", DAYS),
    "calendar columns": ("Year,Month,Day,Value\n" + rows("{t.year},{t.month},{t.day},{c}"), "Value", DAYS),
}


@pytest.mark.parametrize(("text", "name", "index"), VENDORS.values(), ids=VENDORS)
def test_vendor(tmp_path, text, name, index):
    path = tmp_path / "prices.csv"
    path.write_bytes(text.encode())
    prices = read_prices(path)
    pd.testing.assert_series_equal(prices, pd.Series(PRICES, index), check_names=False, check_exact=True)
    assert prices.name == prices.attrs["column"] == name
    assert len(prices) + prices.attrs["missing_rows"] + prices.attrs["skipped_lines"] == len(
        text.splitlines()
    )
