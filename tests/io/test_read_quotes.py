"""Files of quotes: the plain layout, the vendors' layouts, and folders."""

import gzip
import pickle
import zipfile
from collections.abc import Sequence

import numpy as np
import pytest

import lintrade as lt

pd = pytest.importorskip("pandas")
pa = pytest.importorskip("pyarrow")

NAN = np.nan
START = 1_704_205_800  # 2024-01-02 14:30 UTC
BINANCE = "update_id,best_bid_price,best_bid_qty,best_ask_price,best_ask_qty,transaction_time,event_time\n"
TARDIS = "exchange,symbol,timestamp,local_timestamp,ask_amount,ask_price,bid_price,bid_amount\n"
DATABENTO = (
    "ts_recv,ts_event,rtype,publisher_id,instrument_id,action,side,depth,price,size,flags,ts_in_delta,"
    "sequence,bid_px_00,ask_px_00,bid_sz_00,ask_sz_00,bid_ct_00,ask_ct_00"
)


@pytest.fixture
def write(tmp_path):
    def write(text, name="quotes.csv"):
        (path := tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return path

    return write


def tape(day="2024-01-02", rows=300):
    rng = np.random.default_rng(0)
    bid = (4000 + rng.integers(-1, 2, rows).cumsum()) / 4
    steps = rng.integers(0, 2, rows) * rng.integers(1, 10**9, rows)
    return pd.DataFrame(
        {
            "time": np.datetime64(f"{day}T09:30", "ns") + steps.cumsum().astype("m8[ns]"),
            "bid": bid,
            "ask": bid + rng.integers(-1, 3, rows) / 4,
            "bid_size": rng.integers(1, 2000, rows).astype(float),
            "ask_size": rng.integers(1, 2000, rows).astype(float),
        }
    )


def check(quotes, nanoseconds, rows, zone="UTC"):
    """Compare with times in nanoseconds after START, and rows of bid, ask and any sizes."""
    assert str(quotes.time.dt.tz) == zone
    assert [x.value - START * 10**9 for x in quotes.time] == nanoseconds
    np.testing.assert_array_equal(quotes.iloc[:, 1:], rows)


def apart(quotes, form):
    return quotes.assign(Date=quotes.time.dt.strftime(form), time=quotes.time.astype(str).str[11:])


SAVED = {
    "a.csv": lambda q, path: q.to_csv(path, index=False),
    "numbered.csv.gz": lambda q, path: q.to_csv(path),
    "index.csv.zip": lambda q, path: q.set_index("time").rename_axis(None).to_csv(path),
    "german.csv": lambda q, path: q.to_csv(path, sep=";", decimal=",", index=False, encoding="utf-8-sig"),
    "iso_apart.csv": lambda q, path: apart(q, "%Y-%m-%d").to_csv(path, index=False),
    "dotted_apart.csv": lambda q, path: apart(q, "%d.%m.%Y").to_csv(path, index=False),
    "serial_apart.csv": lambda q, path: apart(q, "45313").to_csv(path, index=False),
    "redundant.csv": lambda q, path: q.assign(date="2024-01-22").to_csv(path, index=False),
    "a.parquet": lambda q, path: q.to_parquet(path),
    "index.parquet": lambda q, path: q.set_index("time").rename_axis(None).to_parquet(path),
    "a.feather": lambda q, path: q.to_feather(path),
}


@pytest.mark.parametrize("name", SAVED)
def test_plain_quotes_come_back_as_they_were_saved(tmp_path, name):
    SAVED[name](quotes := tape("2024-01-22"), tmp_path / name)
    pd.testing.assert_frame_equal(lt.read_quotes(tmp_path / name), quotes, check_exact=True)


@pytest.mark.parametrize(
    ("digits", "nanoseconds"),
    [
        ("", 0),
        ("123", 123_000_000),
        ("123456", 123_456_000),
        ("123456789", 123_456_789),
        (".123456789", 123_456_789),
    ],
)
def test_epoch_times_in_any_unit(write, digits, nanoseconds):
    check(lt.read_quotes(write(f"timestamp,bid,ask\n{START}{digits},1.5,2\n")), [nanoseconds], [[1.5, 2]])


def test_serial_days_keep_their_milliseconds(write):
    path = write("time,bid,ask\n45293.6041666667,1.5,2\n45293.6041695602,1.5,2\n")
    check(lt.read_quotes(path, timezone="UTC"), [0, 250_000_000], [[1.5, 2]] * 2)


@pytest.mark.parametrize("separate", [False, True])
def test_a_workbook_keeps_its_milliseconds(tmp_path, separate):
    openpyxl = pytest.importorskip("openpyxl")
    book, when = openpyxl.Workbook(), pd.Timestamp("2024-01-02 14:30:00.25").to_pydatetime()
    book.active.append(["Date", "Time", "Bid", "Ask"][not separate :])
    book.active.append([when.date(), when.time(), 1.5, 2] if separate else [when, 1.5, 2])
    book.save(path := tmp_path / "quotes.xlsx")
    check(lt.read_quotes(path, timezone="UTC"), [250_000_000], [[1.5, 2]])


def test_empty_columns_of_sizes_are_left_out(write):
    check(lt.read_quotes(write(f"time,bid,ask,bid_size,ask_size\n{START},1,2,,\n")), [0], [[1, 2]])


def test_the_time_of_receipt_is_used_unless_columns_say_otherwise(write):
    path = write(f"time,recv_time,bid,ask\n{START}001,{START}005,1.5,2\n")
    check(lt.read_quotes(path), [5_000_000], [[1.5, 2]])
    check(lt.read_quotes(path, columns={"time": "Time"}), [1_000_000], [[1.5, 2]])


def test_columns_by_position_and_a_zone_in_the_heading(write):
    path = write("2024-01-02 09:30:00,2,1.5\n")
    quotes = lt.read_quotes(path, columns={"time": 0, "ask": 1, "bid": 2}, timezone="America/New_York")
    check(quotes, [0], [[1.5, 2]], "America/New_York")
    path = write("Gmt time,Ask,Bid\n2024-01-02 14:30:00,2,1.5\n")
    check(lt.read_quotes(path, timezone="Asia/Tokyo"), [0], [[1.5, 2]], "Asia/Tokyo")


def test_an_absent_side_is_nan_but_a_spread_may_be_priced_at_zero(write):
    path = write(f"time,bid,ask,bid_size,ask_size\n{START},0,2,0,4\n{START},0,,3,\n")
    check(lt.read_quotes(path), [0, 0], [[NAN, 2, NAN, 4], [0, NAN, 3, NAN]])
    check(lt.read_quotes(write(f"time,bid,ask\n{START},0,2\n")), [0], [[NAN, 2]])
    check(lt.read_quotes(write(f"time,bid,ask\n{START},-1,0\n")), [0], [[-1, 0]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"time,bid,ask\n{START + 1},1,2\n{START},1,2\n", "line 3: time runs backwards.*on line 2"),
        (f"time,bid,ask\n{START},1,2\n{START},x,2\n", "line 3: 'x' in column 'bid'"),
        (f"time,bid,ask\n{START},1,2\n{START},1\n{START},1,2\n", "line 3: .*2 fields"),
        (f"time,bid,ask\n{START},1,2\n,1,2\n", "line 3: the date is missing"),
        (f"time,bid,sell\n{START},1,2\n", "needs 'ask'.*columns="),
        (f"time,bid,ask,bid_size\n{START},1,2,3\n", "sizes of one side"),
        (f"time,bid,ask,bid\n{START},1,2,3\n", "two columns are headed 'bid'"),
        (f"time,bid,ask,symbol\n{START},1,2,A\n{START},1,2,B\n", "several symbols: 'A', 'B'"),
        ("date,time,bid,ask\n2024-01-02,05:00.1,1,2\n", "lost its hour"),
        ("date,heure,bid,ask\n" + "2024-01-02,09:30:00,1,2\n" * 2, "no column of times"),
        ("time,bid,ask\n01/02/2024 09:30,1,2\n", "dayfirst"),
        ("time,bid,ask\n1.70421E+12,1.5,2\n1.70421E+12,1.5,2.5\n", "line 2"),
        (f"{START},1,2\n", "no row of headings"),
    ],
)
def test_faults_are_named(write, text, cause):
    with pytest.raises(ValueError, match=f"quotes.csv.*{cause}"):
        lt.read_quotes(write(text))


def test_wrong_arguments_are_named(write):
    path = write(f"time,bid,ask\n{START},1,2\n")
    for given, cause in [
        ({"columns": {"offer": "ask"}}, "none of"),
        ({"columns": {"bid": "px"}}, "needs 'px'"),
        ({"columns": {"bid": 3}}, "no column 3"),
        ({"symbol": "AAPL"}, "has 'AAPL'"),
    ]:
        with pytest.raises(ValueError, match=cause):
            lt.read_quotes(path, **given)


@pytest.mark.parametrize("headings", [BINANCE, ""])
def test_binance_is_put_in_the_order_of_its_updates(tmp_path, headings):
    rows = [(11, 1.5, START, 5), (99, 1.7, START + 900, 9), (12, 1.6, START, 4)]
    text = "".join(
        f"38316033100{k},{bid:.8f},6.009,2.0,44.757,{at}000,{at}00{ms}\n" for k, bid, at, ms in rows
    )
    with zipfile.ZipFile(path := tmp_path / "ETHUSDT-bookTicker-2024-01-02.zip", "w") as archive:
        archive.writestr(f"{path.stem}.csv", headings + text)
    expected = [[bid, 2, 6.009, 44.757] for bid in (1.5, 1.6, 1.7)]
    check(lt.read_quotes(path), [5_000_000, 5_000_000, 900_009_000_000], expected)


def test_tardis(write):
    rows = [("deribit,BTC", 7, "1,2.5,1.5,3"), ("deribit,ETH", 2, "1,9,8,1"), ("deribit,BTC", 8, ",,1.5,3")]
    text = TARDIS + "".join(f"{name},{START}000001,{START}00000{us},{rest}\n" for name, us, rest in rows)
    path = write(gzip.compress(text.encode()), "deribit_quotes_2024-01-02_PERPETUALS.csv.gz")
    check(lt.read_quotes(path, symbol="btc"), [7000, 8000], [[1.5, 2.5, 3, 1], [1.5, NAN, 3, NAN]])
    path = write(text.replace("deribit,ETH", "okex,BTC"))
    with pytest.raises(ValueError, match="'deribit:BTC', 'okex:BTC'"):
        lt.read_quotes(path)
    check(lt.read_quotes(path, symbol="okex:BTC"), [2000], [[8, 9, 1, 1]])


@pytest.mark.parametrize("parquet", [False, True])
@pytest.mark.parametrize(
    ("second", "bid", "ask", "absent"),
    [
        (f"{START}%s", "3720000000000", "3721000000000", "9223372036854775807"),
        ("2024-01-02T14:30:00.%sZ", "3720.000000000", "3721.000000000", ""),
        ("2024-01-02T14:30:00.%sZ", "3720", "3721", ""),
    ],
)
def test_databento(write, second, bid, ask, absent, parquet):
    rows = [("006136329", ask, 11), ("006246513", absent, 0)]
    lines = [
        f"{second % ns},{second % '006001487'},1,1,5482,A,A,0,{bid},1,128,17,117,{bid},{px},24,{size},1,1\n"
        for ns, px, size in rows
    ]
    path = write(f"{DATABENTO}\n{''.join(lines)}")
    if parquet:
        frame = pd.read_csv(path)
        if absent:
            frame = frame.astype({"ts_recv": "uint64"})
        frame.to_parquet(path := path.with_suffix(".parquet"))
    check(lt.read_quotes(path), [6_136_329, 6_246_513], [[3720, 3721, 24, 11], [3720, NAN, 24, NAN]])


def test_databentos_instruments_are_told_apart_without_symbols(write):
    head = "ts_recv,ts_event,instrument_id,bid_px_00,ask_px_00,bid_sz_00,ask_sz_00\n"
    path = write(head + "".join(f"{START}000000000,{2**64 - 1},{k},{k}00000,900000,1,2\n" for k in (5, 6)))
    with pytest.raises(ValueError, match="'5', '6'"):
        lt.read_quotes(path)
    check(lt.read_quotes(path, symbol="6"), [0], [[0.0006, 0.0009, 1, 2]])


def test_databentos_venues_are_mixed_only_in_a_consolidated_book(write):
    rows = "".join(f"{START}000000000,{venue},1.5,2.5,AAPL,1\n" for venue in (39, 40))
    head = "ts_recv,publisher_id,bid_px_00,ask_px_00,symbol,%s\n"
    check(lt.read_quotes(write(head % "bid_pb_00" + rows)), [0, 0], [[1.5, 2.5]] * 2)
    with pytest.raises(ValueError, match="'39:AAPL', '40:AAPL'"):
        lt.read_quotes(write(head % "bid_ct_00" + rows))


def test_metatrader_leaves_out_the_side_that_did_not_change(write):
    text = (
        "<DATE>,<TIME>,<BID>,<ASK>,<LAST>,<VOLUME>,<FLAGS>\n"
        "2024.01.02,14:30:00.001,1.1036,1.1038,,,6\n2024.01.02,14:30:00.002,,1.1039,,,4\n"
    )
    quotes = lt.read_quotes(write(text.replace(",", "\t")), timezone="UTC")
    check(quotes, [1_000_000, 2_000_000], [[1.1036, 1.1038], [1.1036, 1.1039]])


def test_lobster(write, tmp_path):
    name = "AAPL_2024-01-02_34200000_57600000_%s_2.csv"
    book = (
        "9999999999,0,5853300,18,9999999999,0,5853000,5\n5859400,200,-9999999999,0,5859800,9,-9999999999,0\n"
    )
    book = write(book, name % "orderbook")
    with pytest.raises(ValueError, match=r"message_2\.csv', which is not beside it"):
        lt.read_quotes(book)
    messages = "34200.004241176,1,16113575,18,5853300,1\n57599.999999999,3,20120621,18,5853300,1\n"
    message = write(messages, name % "message")
    write("About the sample", "LOBSTER_SampleFiles_ReadMe.txt")
    expected = [[585.33, NAN, 18, NAN], [NAN, 585.94, NAN, 200]]
    for quotes in (lt.read_quotes(book), lt.read_quotes(message), *lt.read_quotes(tmp_path)):
        check(quotes, [4_241_176, 23_399_999_999_999], expected, "America/New_York")
    assert lt.read_quotes(tmp_path).names == (book.name,)
    write(messages * 2, message.name)
    with pytest.raises(ValueError, match="4 rows, but"):
        lt.read_quotes(book)


@pytest.mark.parametrize(
    "names",
    [
        ("ES_2024-01-02.csv", "ES_2024-01-03.parquet", "ES_2024-01-04.csv"),
        ("tuesday.csv", "wednesday.parquet", "thursday.csv"),
        ("9.csv", "10.parquet", "11.csv"),
    ],
)
def test_a_folder_is_a_lazy_sequence_in_time_order(tmp_path, write, names):
    days = [tape(f"2024-01-0{day}") for day in (2, 3, 4)]
    for name, quotes in zip(names, days, strict=True):
        (quotes.to_csv if name.endswith("csv") else quotes.to_parquet)(tmp_path / name)
    for other in (".DS_Store", "metadata.json", "ES_2024-01-02.zip.CHECKSUM"):
        write("x", other)
    files = pickle.loads(pickle.dumps(lt.read_quotes(tmp_path)))
    assert isinstance(files, Sequence)
    assert (files.names, files[1:].names) == (names, names[1:])
    for read, quotes in zip(files, days, strict=True):
        pd.testing.assert_frame_equal(read, quotes)
    days[2][:5].to_csv(tmp_path / names[2])
    assert len(files[1:][-1]) == 5


@pytest.mark.parametrize(
    ("one", "other", "symbol"),
    [
        ("AAPL_2024-01-02", "MSFT_2024-01-03", "aapl"),
        ("0700_20240102", "0005_20240103", "0700"),
        ("20240102_0700", "20240102_0005", "0700"),
        ("BTCUSDT-2024-01-02", "BTCUSDT_240927-2024-01-03", "BTCUSDT"),
        ("AAPL", "MSFT", "AAPL"),
        ("gold", "silver", "gold"),
    ],
)
def test_a_folder_of_several_instruments_needs_a_symbol(tmp_path, one, other, symbol):
    for name in (one, other):
        tape().to_csv(tmp_path / f"{name}.csv")
    with pytest.raises(ValueError, match=r"several instruments.*symbol="):
        lt.read_quotes(tmp_path)
    assert lt.read_quotes(tmp_path, symbol=symbol).names == (f"{one}.csv",)


def test_a_later_file_of_another_instrument_is_refused(tmp_path):
    for day, symbol in (("2024-01-02", "A"), ("2024-01-03", "B")):
        tape(day).assign(symbol=symbol).to_csv(tmp_path / f"{day}.csv")
    with pytest.raises(ValueError, match=r"2024-01-03\.csv.*'A', 'B'"):
        list(lt.read_quotes(tmp_path))
    assert len(list(lt.read_quotes(tmp_path, symbol="*"))) == 2
