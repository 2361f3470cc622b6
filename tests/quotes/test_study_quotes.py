"""A study of quotes fits on the past only, keeps the exact rate, and finds no edge in noise."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from tapes import MODEL, WORLDS, drifting, spoiled, with_sizes

import lintrade as lt
from lintrade._kernels.markouts import Tape

QUOTES = spoiled(with_sizes(0), 0)
RESULT = lt.study_quotes(QUOTES, fee=1e-5)


@pytest.mark.parametrize("world", WORLDS)
def test_it_keeps_the_exact_rate(world):
    """The exact rule trades the same quotes, and both earn the true drift, so that little luck is left."""
    exact, earned = lt.solve_regimes(MODEL, *WORLDS[world]), np.zeros(2)
    for seed in range(20, 23):
        quotes, signal, drift, state = drifting(world, seed, 10, 50_000)
        result = lt.study_quotes(quotes, {"signal": signal})
        rules = (
            result,
            lt.backtest_quotes(quotes[result.start :], (signal / exact.thresholds[state])[result.start :], 1),
        )
        earned += [x.positions @ drift[-len(x.positions) :] - x.costs for x in rules]
        assert result.edge
    assert earned[0] > 0.95 * earned[1]
    assert earned[1] == pytest.approx(3 * 300_000 * exact.pnl_rate / 100, rel=0.08)


@pytest.mark.parametrize("own_signal", [True, False])
def test_noise_is_seldom_traded_or_an_edge(own_signal):
    results = []
    for seed in range(20):
        quotes, signal, _, _ = drifting("flickering", seed, 3, 8000, strength=0)
        results.append(lt.study_quotes(quotes, signal if own_signal else None))
    assert sum(x.edge for x in results) <= 1
    assert sum(x.trades > 0 for x in results) <= stats.binom.ppf(0.99, 20, 0.1)


def test_its_accounts_are_those_of_a_backtest_of_its_positions():
    assert (RESULT.edge, len(RESULT.sessions)) == (True, 2)
    for latency, own in RESULT.by_latency.iterrows():
        backtest = lt.backtest_quotes(QUOTES, RESULT.positions, 0.5, fee=1e-5, latency=latency)
        assert backtest.net == pytest.approx(own["same_orders"])
    backtest = lt.backtest_quotes(QUOTES, RESULT.positions, 0.5, fee=1e-5)
    pd.testing.assert_frame_equal(RESULT.fills, backtest.fills)
    assert RESULT.net == pytest.approx(RESULT.sessions["net"].sum()) == RESULT.by_latency.loc["1ms", "net"]
    even = lt.backtest_quotes(QUOTES, RESULT.positions, 0.5, fee=RESULT.break_even_fee)
    assert even.net == pytest.approx(0, abs=1e-8)
    assert not RESULT.positions[: RESULT.start].any()


def test_the_markouts_are_the_trades_values_at_later_mids():
    kept, fills = QUOTES[RESULT.kept], RESULT.fills
    session = fills["time"].dt.normalize()
    for horizon, found in RESULT.markouts["1 ms"].items():
        rows = np.minimum(
            kept["time"].searchsorted(fills["time"] + horizon, "right"),
            kept["time"].searchsorted(session + pd.Timedelta("1D")),
        )
        mids = ((kept["bid"] + kept["ask"]) / 2).to_numpy()[rows - 1]
        assert found == pytest.approx(
            1e4 * (fills["quantity"] * (mids - fills["price"]) - fills["fee"]).sum() / RESULT.turnover
        )
    low, high = RESULT.markout_interval
    assert low < RESULT.bp_per_trade < high


def test_the_candidates_markouts_match_a_brute_force():
    rng, rows = np.random.default_rng(0), 400
    time, mid = rng.integers(1, 30, rows).cumsum(), 100 + rng.normal(0, 0.02, rows).cumsum()
    half, forecast = rng.uniform(0.005, 0.02, rows), lt.simulate(lt.OU(0.1, 0.01), rows, rng=rng)
    multiples, levels = np.array([0.0, 0.5]), np.array([0.0, 0.01, 0.03])
    tape = Tape(time, np.append(time[1:], 10**9), mid - half, mid + half)
    found = tape.markouts(
        forecast[np.newaxis],
        multiples,
        np.tile(levels, (1, 2, 1)),
        0.0,
        np.array([0, 40]),
        np.array([0, 1e-4]),
        150,
    )
    for m, k, (case, (latency, fee)) in (
        (m, k, c) for m in range(2) for k in range(3) for c in enumerate([(0, 0), (40, 1e-4)])
    ):
        sides = (
            pd.Series(np.where(abs(forecast) > levels[k] + multiples[m] * half, np.sign(forecast), np.nan))
            .ffill()
            .fillna(0)
            .to_numpy()
        )
        orders = np.append(np.flatnonzero(np.diff(sides[:-1], prepend=0)), rows - 1)
        met, marks = (np.searchsorted(time, time[orders] + x, "right") - 1 for x in (latency, 150))
        ends, costs = (
            np.where(np.diff(time[orders]) < 150, mid[met[1:]], mid[marks[:-1]]),
            (half + fee * mid)[met],
        )
        values = sides[orders[:-1]] * (ends - mid[met[:-1]]) - costs[:-1] - costs[1:]
        lasted = sides[orders[:-2]] * (np.diff(time[orders])[:-1] >= 150)
        values[1:] += lasted * (mid[met] - mid[marks])[1:-1]
        assert found[:, 0, m, k, case] == pytest.approx([values.sum(), values @ values])


@pytest.mark.parametrize("rows", [20_000, 24_000, 30_011])
def test_later_quotes_change_nothing(rows):
    early = lt.study_quotes(QUOTES[:rows], fee=1e-5, train=RESULT.start)
    last = np.flatnonzero(early.kept)[-1]
    assert early.positions[:last].equals(RESULT.positions[:last])


def test_it_says_on_what_terms_there_would_be_an_edge():
    dear = lt.study_quotes(QUOTES, fee=2e-3)
    assert (dear.edge, dear.trades, dear.net) == (False, 0, 0)
    assert dear.break_even_fee == pytest.approx(RESULT.break_even_fee, rel=0.5)
    assert "of a rule without a fee break even" in repr(dear)
    quotes, signal, _, _ = drifting("steady", 0, strength=1.5)
    late = lt.study_quotes(quotes, signal, latency="5s")
    assert not late.edge
    assert late.by_latency.loc["1ms", "net"] > 0.5 * lt.study_quotes(quotes, signal).net > 0


def test_signals_may_have_gaps_a_level_and_any_size():
    quotes, signal, _, _ = drifting("steady", 1)
    plain, gaps = (
        lt.study_quotes(quotes, {"s": signal}),
        np.where(np.arange(len(signal)) % 50, signal, np.nan),
    )
    moved = lt.study_quotes(quotes, {"s": 5e6 - 1e6 * signal, "flat": 0 * signal + 3})
    assert (moved.positions == plain.positions).mean() > 0.999
    assert lt.study_quotes(quotes, {"s": gaps}).net == pytest.approx(plain.net, rel=0.2)


@pytest.mark.parametrize("rows", [5, 20, 100])
def test_a_signal_that_knows_the_future_has_no_edge(rows):
    quotes = drifting("steady", 0, strength=0)[0]
    result = lt.study_quotes(quotes, {"peek": quotes["bid"].diff(rows).shift(-rows)})
    assert (result.net > 0, result.edge, result.findings[0].code) == (True, False, "look_ahead")


def test_a_latency_finer_than_the_stamps_is_noted():
    coarse = lt.study_quotes(QUOTES.assign(time=QUOTES["time"].dt.floor("ms")))
    assert [x.code for x in coarse.findings] == [*(x.code for x in RESULT.findings), "coarse_stamps"]


@pytest.mark.parametrize(("length", "size"), [(1, 0.03), (2, 0.003), (3, -0.01)])
def test_wrong_prices_give_no_edge(length, size):
    quotes = drifting("steady", 0, strength=0)[0]
    for k in range(length):
        quotes.loc[500 + k :: 397, ["bid", "ask"]] *= 1 + size
    result = lt.study_quotes(quotes)
    assert (result.edge, result.findings[0].code) == (False, "bad_price")
    assert result.net < 0.1 * abs(size) * quotes["bid"].mean() * len(result.findings[0].dates)


@pytest.mark.parametrize("chance", [0.03, 0.1, 0.3])
def test_a_martingale_of_jumps_has_no_edge(chance):
    rng, rows = np.random.default_rng(0), 100_000
    mid = 100 * np.cumprod(1 + 0.007 * rng.choice([-1, 1], rows) * (rng.random(rows) < chance))
    quotes = {"time": np.arange(rows).astype("M8[s]"), "bid": 0.99995 * mid, "ask": 1.00005 * mid}
    assert not lt.study_quotes(quotes).edge


def test_sizes_are_found_under_their_usual_names():
    renamed = QUOTES.rename(columns={"bid_size": "bid_qty", "ask_size": "AskVolume"})
    assert lt.study_quotes(renamed, fee=1e-5).net == RESULT.net


def test_too_few_quotes_to_choose_a_rule_are_refused():
    with pytest.raises(ValueError, match="300 quotes are too few"):
        lt.study_quotes(QUOTES[:300])


def test_days_give_what_one_table_gives_wherever_they_are_cut_and_read(tmp_path):
    kept = np.flatnonzero(RESULT.kept)
    cuts = [0, *kept[[3000, 3001, 9000, 15_000]], 24_000, len(QUOTES)]
    days = [QUOTES[start:stop] for start, stop in pairwise(cuts)]
    for k, day in enumerate(days):
        day.to_parquet(tmp_path / f"part {k}.parquet", index=False)
    with ThreadPoolExecutor(2) as executor:
        for quotes, where in (
            (days, {}),
            (tmp_path, {"workers": 2}),
            (lt.read_quotes(tmp_path), {"executor": executor}),
        ):
            result = lt.study_quotes(quotes, fee=1e-5, train=RESULT.start, **where)
            np.testing.assert_array_equal(result.positions, RESULT.positions)
            np.testing.assert_array_equal(result.kept, RESULT.kept)
            assert result.verdict == RESULT.verdict
    assert lt.study_quotes(days, train=0.5).start == cuts[3]
    with pytest.raises(lt.DataError, match="before the last one ends"):
        lt.study_quotes(days[::-1])


def test_instruments_and_arrays():
    arrays = {name: x.to_numpy() for name, x in QUOTES.items()}
    results = lt.study_quotes(
        {"a": QUOTES, "b": arrays, "c": QUOTES[["time", "bid", "ask"]]}, fee=1e-5, workers=2
    )
    assert results["a"].verdict == results["b"].verdict == RESULT.verdict != results["c"].verdict
    assert repr(pickle.loads(pickle.dumps(results["b"]))) == repr(RESULT)
    with pytest.raises(ValueError, match="b: the quotes have no column 'ask'"):
        lt.study_quotes({"a": QUOTES, "b": QUOTES[["time", "bid"]]})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"train": 40}, "a share under 1, or at least 100 rows"),
        ({"train": 10**6}, "leaves none of the 36,000"),
        ({"signals": {"s": np.zeros(9)}}, "the signal s must have one value"),
        ({"signals": {}}, "from 1 to 64"),
        ({"signals": {"s": np.full(36_000, np.nan)}}, "has no value"),
        ({"quotes": QUOTES[::-1]}, "oldest first"),
        ({"quotes": QUOTES.assign(ask=QUOTES["bid"])}, "are these trades"),
        ({"quotes": [QUOTES[:900], QUOTES[900:]], "signals": np.ones(999)}, "there are more quotes"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        lt.study_quotes(**{"quotes": QUOTES} | options)


def test_the_command(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    QUOTES.rename(columns={"bid": "b"}).to_parquet("<b>.parquet")
    command = "quotes", "<b>.parquet", "--columns", "bid=b", "--fee", "0.1bp"
    status, out, _ = run(*command, "--report", "report.html", "--save", "trader.json", "--json")
    found, page = json.loads(out), Path("report.html").read_text()
    assert (status, found["net"], found["verdict"]) == (0, RESULT.net, RESULT.verdict)
    assert (page.count("<img"), "<b>" in page, "a year" in page) == (2, False, False)
    assert lt.load("trader.json").rule.tolist() == RESULT.trader.rule.tolist()
    assert "nothing was traded" in " ".join(run(*command[:-1], "20bp", "--report", "report.html")[1].split())
    for flags, words in {
        "--latency 1": "--latency must be a time",
        "--fee 0.2": "--fee is a share",
        "--save <b>.parquet": "overwrite",
    }.items():
        assert words in run(*command, *flags.split())[2]
