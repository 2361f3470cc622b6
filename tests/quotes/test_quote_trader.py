"""The live trader takes its study's positions, from Python, Numba and C, and survives a bad feed."""

import copy
import pickle
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from support import ROOT
from tapes import drifting, nanoseconds, spoiled, with_sizes

import lintrade as lt
from lintrade._kernels.quote_trader import Signals

QUOTES = spoiled(with_sizes(0), 0)
RESULT = lt.study_quotes(QUOTES, fee=1e-5)
NEXT_WEEK = 7 * 86400 * 10**9


def columns_of(quotes, later=0):
    return [nanoseconds(quotes) + later, *(quotes[x].to_numpy() for x in quotes.columns[1:])]


def rows_of(quotes, later=0):
    return list(zip(*(x.tolist() for x in columns_of(quotes, later)), strict=True))


LATER = rows_of(with_sizes(1, 1, 2000), NEXT_WEEK)


def fed(rows, trader=None):
    trader = trader or copy.copy(RESULT.trader)
    return [(trader.update(*row), trader.fair_price) for row in rows]


def test_it_takes_the_studys_positions():
    assert [x for x, _ in fed(rows_of(QUOTES[RESULT.kept]))] == RESULT.positions[RESULT.kept].tolist()


def test_it_goes_on_as_the_study_would_have():
    cut = QUOTES["time"].searchsorted(RESULT.sessions["start"].iloc[-1])
    trader = lt.study_quotes(QUOTES[:cut], fee=1e-5, train=RESULT.start).trader
    rows = np.flatnonzero(RESULT.kept[cut:])[:2000] + cut
    assert [x for x, _ in fed(rows_of(QUOTES.iloc[rows]), trader)] == RESULT.positions[rows].tolist()


def test_own_signals():
    quotes, signal, _, _ = drifting("flickering", 0)
    result = lt.study_quotes(quotes, {"b": signal, "a": signal**3})
    trader = result.trader
    found = [trader.update(*row, signals=(x, x**3)) for row, x in zip(rows_of(quotes), signal, strict=True)]
    assert (trader.signals, found) == (("b", "a"), result.positions.tolist())
    row = LATER[0][:3]
    by_name, in_order = copy.copy(trader), copy.copy(trader)
    by_name.update(pd.Timestamp(row[0]), *row[1:], signals=pd.Series({"a": 1.0, "b": 0.0}))
    in_order.update(*row, signals=pd.Series([0.0, 1.0]))
    assert by_name.fair_price == in_order.fair_price
    with pytest.raises(ValueError, match=r"none for \{'b'"):
        trader.update(*row, signals={"a": 1.0, "c": 0.0})
    with pytest.raises(ValueError, match="takes 2 signals"):
        trader.update(0, 1.0, 1.1)
    with pytest.raises(ValueError, match="needs bid_size"):
        RESULT.trader.update(0, 1.0, 1.1)


@pytest.mark.parametrize("unit", [10**3, 10**6, 10**9])
def test_times_in_another_unit_are_refused(unit):
    with pytest.raises(ValueError, match="nanoseconds since 1970"):
        fed([(LATER[0][0] // unit, *LATER[0][1:])])


def test_the_signals_are_sums_that_decay_in_clock_time():
    quotes = with_sizes(0, 1, 3000)
    time, bid, ask, bids, asks = columns_of(quotes)
    found = Signals().table(time, bid, ask, bids, asks)
    flow = np.where(np.diff(bid) > 0, bids[1:], -bids[:-1]) + np.where(np.diff(ask) > 0, asks[:-1], -asks[1:])
    for start, steps in (
        (0, np.diff(bid + ask) / 2),
        (1, flow / (bids[1:] + asks[1:] + bids[:-1] + asks[:-1])),
    ):
        for k in range(5):
            weights = np.tril(0.5 ** (np.subtract.outer(time[1:], time[1:]).clip(0) / 10 ** (7 + k)))
            assert (found[1:, start + 2 * k] - weights @ steps).std() < 0.03 * found[:, start + 2 * k].std()
    np.testing.assert_allclose(found[:, 10:], ((bids - asks) / (bids + asks))[:, np.newaxis] ** [1, 3, 5])


def test_the_fair_price_forecasts_the_mid_even_if_no_rule_pays():
    trader = lt.study_quotes(QUOTES, fee=2e-3).trader
    assert np.isnan(trader.fair_price)
    positions, fair = np.transpose(fed(rows := rows_of(with_sizes(1, 1), NEXT_WEEK), trader))
    mid = np.array([(x[1] + x[2]) / 2 for x in rows])
    assert not positions.any()
    assert np.polyfit((fair - mid)[:-20], mid[20:] - mid[:-20], 1)[0] == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda t, b, a, *sizes: (t - 10**9, b - 1, a - 1, *sizes),
        lambda t, b, a, *sizes: (-(2**63), b, a, *sizes),
        lambda t, b, a, *sizes: (t, np.nan, a, *sizes),
        lambda t, b, a, *sizes: (t, b, np.inf, *sizes),
        lambda t, b, a, *sizes: (t, a, b, *sizes),
        lambda t, b, a, *sizes: (t, 0.0, a, *sizes),
    ],
)
def test_a_bad_quote_changes_nothing(spoil):
    assert fed(x for row in LATER for x in (row, spoil(*row))) == [x for x in fed(LATER) for _ in range(2)]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda t, b, a, *sizes: (2**63 - 1, b, a, *sizes),
        lambda t, b, a, *sizes: (t, 1e300 * b, 1e300 * a, *sizes),
        lambda t, b, a, *sizes: (t, b, a, np.nan, np.inf),
    ],
)
def test_it_recovers_from_a_wild_quote(spoil):
    found, sound = np.array(fed([*LATER[:100], spoil(*LATER[100]), *LATER[101:]])), np.array(fed(LATER))
    assert np.isfinite(found).all()
    assert (found[500:, 0] == sound[500:, 0]).mean() > 0.95


def test_it_can_be_flattened_told_its_position_and_saved(tmp_path):
    trader = copy.copy(RESULT.trader)
    fed(LATER[:700], trader)
    assert (trader.flatten(), trader.set_position(7), trader.set_position(0.4), trader.position) == (
        0,
        1,
        0.4,
        0.4,
    )
    lt.save(trader, tmp_path / "trader.json")
    copies = [lt.load(tmp_path / "trader.json"), pickle.loads(pickle.dumps(trader))]
    expected = fed(LATER[700:], trader)
    assert [fed(LATER[700:], x) for x in copies] == [expected] * 2
    with pytest.raises(ValueError, match="position"):
        trader.set_position(np.nan)
    with pytest.raises(TypeError, match=r"Save its \.trader"):
        lt.save(RESULT, tmp_path / "result.json")


def test_a_saved_trader_opens_and_goes_on():
    trader = lt.load(ROOT / "tests" / "saved" / "10" / "quote_trader.json")
    *quote, position, fair_price = np.loadtxt(ROOT / "tests" / "saved" / "10" / "next_quote.txt", object)
    assert (trader.update(int(quote[0]), *map(float, quote[1:])), trader.fair_price) == (
        float(position),
        float(fair_price),
    )


def test_from_numba():
    numba, trader = pytest.importorskip("numba"), copy.copy(RESULT.trader)

    @numba.njit
    def replay(update, state, time, bid, ask, bid_size, ask_size):
        return [update(state, time[t], bid[t], ask[t], bid_size[t], ask_size[t]) for t in range(len(time))]

    assert replay(*trader.ctypes, *columns_of(QUOTES[RESULT.kept])) == RESULT.positions[RESULT.kept].tolist()


@pytest.mark.skipif(shutil.which("cc") is None, reason="needs cc")
def test_from_c(tmp_path):
    source, flags = (
        ROOT / "examples" / "embedding" / "quotes.c",
        ["-std=c99", "-O2", "-ffp-contract=off", "-Wall", "-Werror"],
    )
    subprocess.run(["cc", *flags, f"-I{lt.get_include()}", source, "-o", tmp_path / "quotes"], check=True)
    command = [tmp_path / "quotes", "1e-5", *map(repr, RESULT.trader.rule.tolist())]
    lines = "\n".join(" ".join(map(repr, row)) for row in LATER)
    out = subprocess.run(command, input=lines, capture_output=True, text=True, check=True).stdout
    assert [tuple(map(float, line.split())) for line in out.splitlines()] == fed(LATER)
