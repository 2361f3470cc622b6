"""A backtest on quotes agrees with its twin, with hftbacktest, and with cases worked by hand."""

import datetime
import importlib.util
import pickle

import numpy as np
import pandas as pd
import pytest
from support import ROOT, python
from tapes import drifting, nanoseconds, spoiled

import lintrade as lt

QUOTES, SIGNAL, _, _ = drifting("flickering", 0, sessions=3, length=700)


def by_hand(milliseconds, bids, asks, signal, **options):
    quotes = {"time": np.array(milliseconds, "M8[ms]"), "bid": bids, "ask": asks}
    return lt.backtest_quotes(quotes, signal, 0.5, **options)


@pytest.mark.parametrize(("ask", "net"), [(12, 1.0), (13, 19.0)])
def test_a_quote_that_a_locked_one_replaces_does_not_hold_a_session_open(ask, net):
    milliseconds, bids = 1000 * np.array([0, 1, 3000, 3000, 6000, 6001]), [10, 12, 12, 12, 30, 30]
    assert by_hand(milliseconds, bids, [11, 13, 13, ask, 31, 31], np.eye(6)[0], latency="0ms").net == net


@pytest.mark.parametrize("seed", range(12))
def test_it_agrees_with_its_twin(seed):
    rng, quotes = np.random.default_rng(seed), spoiled(QUOTES, seed)
    signal = np.where(rng.random(len(SIGNAL)) < 0.05, np.nan, SIGNAL.round(2) / 10)
    terms = rng.choice([0, 0.002, 0.01]), rng.choice([0, 0.5]), rng.choice([0, 1e-5])
    latency = int(rng.choice([0, 10**6, 10**8, 10**10]))
    result = lt.backtest_quotes(quotes, signal, *terms, np.timedelta64(latency, "ns"))
    columns = nanoseconds(quotes), quotes["bid"], quotes["ask"], signal
    net, positions = lt.reference.backtest_quotes(*(x.tolist() for x in columns), *terms, latency)
    assert result.positions.tolist() == positions
    assert result.net == pytest.approx(net, abs=1e-9)
    assert result.trades == np.count_nonzero(np.diff(positions, prepend=0)) > 0
    fills = result.fills
    assert -(fills["quantity"] * fills["price"] + fills["fee"]).sum() == pytest.approx(
        result.gross - result.costs
    )


def test_an_order_meets_the_quote_in_force_and_never_a_stale_one():
    assert by_hand([0, 1, 2], [10, 20, 30], [11, 21, 31], [1, 0, 0], latency="999us").net == 30 - 11
    assert by_hand([0, 1, 2], [10, 20, 30], [11, 21, 31], [1, 0, 0], latency="1ms").net == 30 - 21
    assert by_hand([0, 1, 2, 3], [10, 20, 30, 40], [11, 20, 31, 41], [1, 0, 0, 0]).net == 40 - 31
    assert by_hand([0, 0, 5], [10, 12, 30], [11, 13, 31], [1, 0, 0]).trades == 0


def test_nothing_is_held_across_a_gap_of_over_an_hour():
    for gap, net in ((3_600_000, 30 - 11), (3_600_001, 12 - 11)):
        assert by_hand([0, 5, 5 + gap], [10, 12, 30], [11, 13, 31], [1, 0, 0]).net == net


@pytest.mark.parametrize(("locked", "net"), [(1, 30 - 11), (2, 12 - 11)])
def test_a_gap_is_measured_from_the_last_sound_quote_however_long_ago_the_last_trade(locked, net):
    bids = np.array([10, 12, 12, 12, 12, 12, 12, 30])
    asks = bids + 1
    asks[4 : 4 + locked] = 12
    assert by_hand(np.arange(8) * 1_500_000, bids, asks, np.eye(8)[0]).net == net


@pytest.mark.parametrize("length", [1, 4])
@pytest.mark.parametrize("row", [1, 12, 25])
def test_a_price_that_jumps_and_comes_back_can_lose_but_not_gain(length, row):
    bids, signal = np.full(30, 100.0), np.eye(30)[row]
    bids[row : row + length] = 99
    buying, selling = (by_hand(np.arange(30) * 10, bids, bids + 0.01, x * signal) for x in (1, -1))
    assert (buying.net, selling.net) == pytest.approx((-0.01, -1.01))


def test_a_jump_that_lasts_counts_even_at_the_start():
    bids = np.where(np.arange(30) < 3, 99.0, 100.0)
    assert by_hand(np.arange(30) * 10, bids, bids + 0.01, np.eye(30)[2]).net == pytest.approx(0.99)


def test_columns_that_are_not_needed_do_no_harm():
    table = QUOTES.assign(symbol=[None, *["A"] * 2099], bid_volume=1.0)
    for one in (table, pytest.importorskip("pyarrow").table(table), dict(QUOTES.items()) | {"symbol": None}):
        assert lt.backtest_quotes(one, SIGNAL, 0.05).net == lt.backtest_quotes(QUOTES, SIGNAL, 0.05).net


def test_positions_do_not_depend_on_later_quotes():
    for bids in np.array([[100, 100, 101, 100, 100], [100, 100, 101, 101, 101]]):
        assert by_hand(np.arange(5) * 10, bids, bids + 0.01, [0, 0, 1, 0, 0]).positions[2] == 1


def test_it_agrees_with_hftbacktest_to_the_tick():
    hft, numba = pytest.importorskip("hftbacktest"), pytest.importorskip("numba")
    spec = importlib.util.spec_from_file_location("resting_orders", ROOT / "examples" / "resting_orders.py")
    spec.loader.exec_module(example := importlib.util.module_from_spec(spec))

    @numba.njit
    def replay(market, signal, threshold):
        position = 0.0
        for row, value in enumerate(signal):
            market.wait_next_feed(False, 10**11)
            wanted = (
                0.0 if row == len(signal) - 1 else np.sign(value) if abs(value) >= threshold else position
            )
            if wanted > position:
                market.submit_buy_order(0, row, 1e4, wanted - position, hft.GTC, hft.MARKET, False)
            elif wanted < position:
                market.submit_sell_order(0, row, 0.01, position - wanted, hft.GTC, hft.MARKET, False)
            position = wanted
        market.elapse(10**9)
        return market.state_values(0).balance, market.state_values(0).num_trades

    rng, rows = np.random.default_rng(0), 5000
    bid = 0.01 * (10_000 + rng.integers(-2, 3, rows).cumsum())
    quotes = {
        "time": 10**18 + 2 * rng.integers(1, 10**6, rows).cumsum(),
        "bid": bid,
        "ask": bid + 0.01 * rng.integers(1, 4, rows),
    }
    quotes |= dict.fromkeys(["bid_size", "ask_size"], np.full(rows, 5.0))
    # hftbacktest stops with its data, so it gets one more quote, long after the last.
    padded = {name: np.append(x, x[-1] + 10**10 * (name == "time")) for name, x in quotes.items()}
    signal = lt.simulate(lt.OU(0.2, 0.6), rows, rng=rng)
    for latency in (1, 500_001, 20_000_001):  # odd, so that no order arrives together with a quote
        market, events = example.exchange(padded, latency)
        balance, trades = replay(market, signal, 0.8)
        market.close()
        result = lt.backtest_quotes(quotes, signal, 0.8, latency=f"{latency}ns")
        assert (result.net, result.trades) == (pytest.approx(balance, abs=1e-6), trades)
        assert len(events) > rows > trades > 200


@pytest.mark.slow
def test_the_example_rests_on_the_better_side(tmp_path):
    pytest.importorskip("hftbacktest")
    script = str(ROOT / "examples" / "resting_orders.py")
    done = python(f"import runpy; runpy.run_path({script!r}, run_name='__main__')", tmp_path)
    favoured, other = (float(line.split()[-4]) for line in done.stdout.splitlines() if "Resting" in line)
    assert favoured > other + 0.5, done.stderr


def test_every_kind_of_table_gives_the_same():
    polars, expected = pytest.importorskip("polars"), lt.backtest_quotes(QUOTES, SIGNAL, 0.05)
    zoned = QUOTES.assign(time=QUOTES["time"].dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"))
    arrays = {name: x.to_numpy() for name, x in QUOTES.items()}
    tables = QUOTES.set_index("time"), zoned, polars.from_pandas(zoned), polars.from_pandas(QUOTES).to_arrow()
    for table in (*tables, arrays, arrays | {"time": nanoseconds(QUOTES)}, QUOTES.to_records()):
        found = lt.backtest_quotes(table, SIGNAL.tolist(), 0.05, latency=datetime.timedelta(milliseconds=1))
        assert (found.net, list(found.positions)) == (expected.net, list(expected.positions))
    assert (
        lt.backtest_quotes(zoned, SIGNAL, 0.05).fills["time"] == expected.fills["time"].dt.tz_localize("UTC")
    ).all()
    assert pickle.loads(pickle.dumps(expected)).positions.equals(expected.positions)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"quotes": QUOTES[::-1].reset_index(drop=True)}, "the time of quote 1 is 2024"),
        ({"quotes": QUOTES.assign(time=QUOTES["time"].shift())}, "quote 0 is missing"),
        ({"quotes": QUOTES.assign(time=nanoseconds(QUOTES) // 10**6)}, "look like ms since 1970"),
        ({"quotes": QUOTES.assign(time=QUOTES["time"].astype(str))}, "must be datetimes"),
        ({"quotes": QUOTES.rename(columns={"bid": "ask", "ask": "bid"})}, "swapped"),
        ({"quotes": QUOTES.rename(columns={"bid": "Bid"})}, "no column 'bid', only 'time', 'Bid'"),
        ({"quotes": QUOTES.assign(symbol=["A", "B"] * 1050)}, "several instruments"),
        ({"quotes": QUOTES[:0]}, "no quotes"),
        ({"quotes": QUOTES["bid"]}, "must be a table"),
        ({"signal": SIGNAL[1:]}, "one value for each of the 2,100 quotes"),
        ({"signal": pd.Series(SIGNAL)[::-1]}, "another index"),
        ({"signal": np.where(SIGNAL > 0.1, np.inf, 0)}, "infinite"),
        ({"threshold": -1}, "threshold"),
        ({"fee": 0.2}, "2e-5 for 0.2 bp"),
        ({"latency": 1}, "with its unit"),
        ({"latency": "60s"}, "from 0 to 10 s"),
    ],
)
def test_bad_input_is_refused(changes, words):
    with pytest.raises((ValueError, TypeError), match=words):
        lt.backtest_quotes(**{"quotes": QUOTES, "signal": SIGNAL, "threshold": 0.05} | changes)
