"""Quotes: the backtest and the study beside hftbacktest and Numba, the live trader, and a long folder."""

import importlib.util
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from measure import seconds
from tapes import drifting, nanoseconds, with_sizes

import lintrade as lt

numba = pytest.importorskip("numba")
HERE = Path(__file__).parent


def best(call, runs=5):
    return min(seconds(call) for _ in range(runs))


@numba.njit(fastmath=True)
def bare_loop(time, bid, ask, signal, threshold, latency):
    position, cash, met, positions = 0.0, 0.0, 0, np.empty(len(time))
    for t in range(len(time)):
        wanted = 1.0 if signal[t] >= threshold else -1.0 if signal[t] <= -threshold else position
        if wanted != position:
            met = max(met, t)
            while met + 1 < len(time) and time[met + 1] <= time[t] + latency:
                met += 1
            cash -= (wanted - position) * (ask[met] if wanted > position else bid[met])
        positions[t] = position = wanted
    return cash, positions


def hftbacktest_seconds(quotes, signal, threshold):
    hft = pytest.importorskip("hftbacktest")
    spec = importlib.util.spec_from_file_location("example", HERE.parent / "examples" / "resting_orders.py")
    spec.loader.exec_module(example := importlib.util.module_from_spec(spec))

    @numba.njit
    def replay(market, signal):
        position = 0.0
        for row, value in enumerate(signal):
            market.wait_next_feed(False, 10**15)
            if abs(value) >= threshold and value * position <= 0:
                market.clear_inactive_orders(0)
                if value > 0:
                    market.submit_buy_order(0, row, 1e4, 1 - position, hft.GTC, hft.MARKET, False)
                else:
                    market.submit_sell_order(0, row, 0.01, 1 + position, hft.GTC, hft.MARKET, False)
                position = np.sign(value)

    ticks = {name: x.to_numpy() for name, x in quotes.items()} | {"time": nanoseconds(quotes)}
    ticks["bid"] = ticks["bid"].round(2)
    ticks["ask"], times = ticks["bid"] + 0.01, []
    for _ in range(3):
        market, _events = example.exchange(ticks)
        times.append(seconds(partial(replay, market, signal)))
        market.close()
    return min(times)


def test_backtest_and_study(report):
    quotes = with_sizes(0, 20, 100_000)
    signal = (np.log(quotes["bid_size"] / quotes["ask_size"]) / 16).to_numpy()
    backtest, each = partial(lt.backtest_quotes, quotes, signal, 0.06), 1e9 / len(quotes)
    loop = partial(
        bare_loop,
        nanoseconds(quotes),
        quotes["bid"].to_numpy(),
        quotes["ask"].to_numpy(),
        signal,
        0.06,
        10**6,
    )
    own, with_positions, bare = best(backtest), best(lambda: backtest().positions), best(loop)
    theirs, study = hftbacktest_seconds(quotes, signal, 0.06), best(partial(lt.study_quotes, quotes), 3)
    report(
        f"backtest_quotes: {own * each:.1f} ns a quote, or {with_positions * each:.1f} with its positions; "
        f"Numba {bare * each:.1f}; hftbacktest {theirs * each:.0f}, or x{theirs / own:.0f}. study_quotes: "
        f"{study * each:.0f}"
    )


def test_one_live_quote(report, tmp_path):
    quotes = with_sizes(0, 5, 100_000)
    trader, program = lt.study_quotes(quotes).trader, tmp_path / "quote_trader"
    subprocess.run(
        [
            "cc",
            "-O2",
            "-ffp-contract=off",
            f"-I{lt.get_include()}",
            HERE / "quote_trader.c",
            "-lm",
            "-o",
            program,
        ],
        check=True,
    )
    records = quotes.assign(time=nanoseconds(quotes)).to_records(index=False)
    out = subprocess.run(
        [program], input=trader.rule.tobytes() + records.tobytes(), capture_output=True, check=True
    ).stdout
    rows, update = records.tolist(), trader.update
    from_python = seconds(
        lambda: [update(time, bid, ask, bids, asks) for time, bid, ask, bids, asks in rows]
    ) / len(rows)
    report(
        "a live quote in C: {:.1f} ns in a stream; singly {:.0f} at the median and {:.0f} at 99.9%".format(
            *map(float, out.split())
        )
        + f"; from Python {1e9 * from_python:.0f}"
    )


@pytest.mark.parametrize("days", [10, 100])
def test_a_folder(report, tmp_path, days):
    quotes = drifting("flickering", 0, 1, 1_000_000)[0]
    quotes = quotes.assign(
        bid=quotes["bid"].round(3), ask=quotes["ask"].round(3), bid_size=100.0, ask_size=200.0
    )
    for day in range(days):
        later = quotes.assign(time=quotes["time"] + np.timedelta64(day, "D"))
        later.to_parquet(tmp_path / f"{np.datetime64('2024-03-04') + day}.parquet")
    script = "import sys; from lintrade._cli.main import main; main(['quotes', sys.argv[1]]); "
    script += "print(open('/proc/self/status').read())"
    start = time.perf_counter()
    out = subprocess.run(
        [sys.executable, "-c", script, tmp_path], capture_output=True, text=True, check=True
    ).stdout
    peak = int(out.partition("VmHWM:")[2].split()[0]) / 1e6
    report(
        f"lintrade quotes, {days} million in a folder: {time.perf_counter() - start:.1f} s, and {peak:.2f} GB"
    )
    for file in tmp_path.iterdir():
        file.unlink()
