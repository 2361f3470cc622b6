"""What vendors call their columns.

Names are compared by `key`. In a tuple of sets, an earlier set outranks a later one.
"""

import re
import unicodedata
from collections.abc import Iterable


def key(name: str) -> str:
    """Reduce a name to its letters and digits: no case, and no unit in brackets at the end."""
    name = re.sub(r"(?<=\w)\s*[(\[][^()\[\]%]*[)\]]\s*$", "", unicodedata.normalize("NFKC", name))
    # Alpha Vantage numbers its columns: "4. close".
    name = re.sub(r"^\d+[a-z]?\. ", "", name.casefold())
    return re.sub(r"[^\w%]|_", "", name)


def unaccented(word: str) -> str:
    return "".join(char for char in unicodedata.normalize("NFD", word) if not unicodedata.combining(char))


def known(row: Iterable[str]) -> int:
    """Count the names in a row that are usual for a column."""
    return sum(key(name) in KNOWN for name in row)


def _keys(names: str) -> frozenset[str]:
    return frozenset(map(key, f"{names} {unaccented(names)}".split()))


ADJUSTED = _keys(
    "adjclose adjustedclose closeadj closeadjusted adjcloseprice adjustedcloseprice adjustedclosingprice "
    "adjprice adjustedprice 調整後終値 终值调整 复权收盘价 수정종가"
)
CLOSE = _keys(
    "close closeprice closing closingprice priceclose closelast pxlast "
    "schluss schlusskurs clôture cierre chiusura fechamento fecho slot slotkoers zamknięcie stängning "
    "slutkurs sluttkurs kapanış закрытие 終値 收盘 收盘价 收盤 收盤價 收市價 종가"
)
LAST = _keys(
    "price last lastprice tradeprice ltp settle settlement settlementprice "
    "kurs zuletzt letzter dernier cours prix último precio preço prezzo koers ostatnio şimdi цена"
)
PRICE = (
    (ADJUSTED, "the adjusted close"),
    (CLOSE, "the close"),
    (LAST, "named as a price"),
)

CLOCK = _keys("time timeofday hour zeit uhrzeit heure hora ora tijd czas tid saat время 時刻 時間 时间 시간")
DATE = (
    _keys(
        "date dates datetime tradedate tradingdate tradingday observationdate pricedate dtyyyymmdd "
        "datum data fecha dato päivä tarih дата 日付 日時 年月日 日期 交易日期 날짜 일자"
    ),
    CLOCK | _keys("timestamp opentime timeopen gmttime localtime timeperiod period tsevent ts dt t"),
    _keys("unix unixtime unixtimestamp epoch day month year"),
)
SYMBOL = _keys("symbol ticker tscode code isin permno 股票代码 证券代码 代码 銘柄コード コード 종목코드")
ASSET = _keys("instrument security secid ric tic pair asset stock name")
VOLUME = _keys("volume vol tickvol volumen umsatz wolumen объем 出来高 成交量 거래량 openint openinterest")

ANY_DATE = frozenset[str]().union(*DATE)
KNOWN = ANY_DATE.union(ADJUSTED, CLOSE, LAST, VOLUME, _keys("open high low bid ask"))
