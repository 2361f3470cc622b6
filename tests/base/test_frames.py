"""Long tables, other libraries' tables, and dates in every form."""

import numpy as np
import pandas as pd
import pytest
from support import planted

import lintrade as lt

pl, xr = pytest.importorskip("polars"), pytest.importorskip("xarray")

DAYS = pd.bdate_range("2015-01-01", periods=400, name="date")
SIGNAL, RETURNS = (
    pd.DataFrame(values, DAYS, pd.Index(["a", "b", "c"], name="ticker"))
    for values in np.stack([planted(seed, 400, 0.002) for seed in range(3)], axis=-1)
)


def run(signal, returns):
    return lt.backtest(signal, returns, 0.5, cost=1e-4)


def long(frame):
    return frame.stack().rename("value").reset_index()


FORMS = {
    "stacked": lambda f: f.stack(),
    "ticker first": lambda f: f.T.stack(),
    "shuffled": lambda f: f.stack().sample(frac=1, random_state=0).to_frame(),
    "long": long,
    "long, dates as index": lambda f: long(f).set_index("date"),
    "long, categories": lambda f: long(f).astype({"ticker": "category"}),
    "date column": lambda f: f.reset_index(),
    "polars": lambda f: pl.from_pandas(f.reset_index()),
    "polars, dates": lambda f: pl.from_pandas(f.reset_index()).with_columns(pl.col("date").cast(pl.Date)),
    "polars, lazy and long": lambda f: pl.from_pandas(long(f)).lazy(),
    "xarray": xr.DataArray,
    "xarray, assets first": lambda f: xr.DataArray(f).T,
    "nullable": lambda f: f.astype("Float64"),
    "arrow": lambda f: f.astype("double[pyarrow]").set_axis(DAYS.astype("timestamp[ns][pyarrow]")),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_gives_the_same(form):
    expected, given = run(SIGNAL, RETURNS), FORMS[form]
    for found in (
        run(given(SIGNAL), given(RETURNS.iloc[:, ::-1])),
        run(SIGNAL, given(RETURNS.iloc[:, ::-1])),
    ):
        assert found.net.to_dict() == expected.net.to_dict()
        assert found.sharpe().to_dict() == expected.sharpe().to_dict()
    np.testing.assert_array_equal(lt.forward_returns(given(100 + RETURNS)), lt.forward_returns(100 + RETURNS))


def test_tables_without_dates_are_matched_by_name():
    signal, returns = pl.from_pandas(SIGNAL), pl.from_pandas(RETURNS).select("c", "a", "b")
    assert (
        run(signal, returns).net.tolist()
        == run(SIGNAL, returns).net.tolist()
        == run(SIGNAL, RETURNS).net.tolist()
    )
    with pytest.raises(ValueError, match=r"different columns \(c is only in signal"):
        run(signal, returns.rename({"c": "d"}))


def test_a_table_of_dates_and_one_value_is_a_series():
    signal, returns = (
        pl.DataFrame({"day": DAYS.strftime("%Y-%m-%d").tolist(), name: f["a"].to_numpy()})
        for name, f in (("x", SIGNAL), ("y", RETURNS))
    )
    assert run(signal, returns).net == run(SIGNAL["a"], RETURNS["a"]).net
    fit = lt.calibrate(signal, returns)
    assert fit.predictor(signal).tolist() == fit.predictor(SIGNAL["a"]).tolist()


@pytest.mark.parametrize(
    ("signal", "message"),
    [
        (SIGNAL.stack().droplevel(1), "2015-01-01.* more than once"),
        (pd.concat([SIGNAL.stack()] * 2), "more than once"),
        (SIGNAL.set_axis([7, 8, 9], axis=1).stack(), "not clearly a time and an asset"),
        (long(SIGNAL).assign(other=1.0), "has the columns 'value', 'other'; pick one"),
        (pl.from_pandas(SIGNAL[::-1].reset_index()), "oldest to newest"),
    ],
)
def test_an_ambiguous_table_is_refused(signal, message):
    with pytest.raises(ValueError, match=message):
        run(signal, None)


@pytest.mark.parametrize(
    "written", ["%Y-%m-%d", "%m/%d/%Y", "%d.%m.%Y", "%b %d, %Y", "%d-%b-%y", "%Y%m%d", int]
)
def test_dates_as_text_must_run_forwards(written):
    index = DAYS.strftime("%Y%m%d").astype(int) if written is int else DAYS.strftime(written)
    signal = SIGNAL["a"].set_axis(index)
    assert run(signal, None).net == run(SIGNAL["a"], None).net
    with pytest.raises(ValueError, match="oldest to newest"):
        lt.forward_returns(100 + signal[::-1])


def test_an_arrow_index_is_drawn_as_dates():
    Figure = pytest.importorskip("matplotlib.figure").Figure
    signal, returns = (FORMS["arrow"](frame)["a"] for frame in (SIGNAL, RETURNS))
    drawn = lt.plot.path(signal, 0.5, ax=Figure().subplots()).lines[0].get_xdata()
    assert (drawn == DAYS.to_numpy()).all()
    drawn = lt.plot.equity(lt.walk_forward(signal, returns, 1e-4, train=200), ax=Figure().subplots()).lines[0]
    assert drawn.get_xdata()[0] == DAYS[200]


def test_a_day_without_a_midnight():
    hours = pd.date_range("2023-04-20", periods=400, freq="h", tz="UTC")
    in_utc = SIGNAL["a"].set_axis(hours)
    assert run(in_utc.tz_convert("Africa/Cairo"), None).sharpe() == run(in_utc, None).sharpe()


@pytest.mark.parametrize(
    "index",
    [
        pd.bdate_range(end="2024-05-31", periods=400).strftime("%b %d, %Y"),
        pd.period_range("1990", periods=400, freq="M").strftime("%Y%m"),
        pd.period_range("1990", periods=400, freq="M").strftime("%Y%m").astype(int),
        pd.Index(1_700_000_000 + 60 * np.arange(400)),
        pd.Index([f"{day.day}. Mär {day.year}" for day in DAYS]),
        pd.Index([f"{day.year}年{day.month}月{day.day}日" for day in DAYS]),
        pd.date_range("2020-01-01 22:00", periods=400, freq="min").strftime("%H:%M"),
    ],
)
def test_other_ways_to_write_times_must_run_forwards_too(index):
    signal = SIGNAL["a"].set_axis(index)
    assert run(signal, None).net == run(SIGNAL["a"], None).net
    with pytest.raises(ValueError, match="oldest to newest"):
        run(signal[::-1], None)


def test_names_without_dates_last_from_call_to_call():
    prices, signal = pl.from_pandas(100 + RETURNS.cumsum()), pl.from_pandas(SIGNAL)
    returns = lt.forward_returns(prices.select("c", "a", "b"))
    assert (
        run(signal[5:], returns[5:]).net.tolist()
        == run(signal[5:], lt.forward_returns(prices.to_numpy())[5:]).net.tolist()
    )
    assert (type(returns[:, 0]), type(np.nansum(returns)), type(2 * returns)) == (
        np.ndarray,
        np.float64,
        np.ndarray,
    )
    fit = lt.calibrate(signal, returns)
    assert fit.predictor(signal.select("b", "a"))[:, 0].tolist() == fit[1].predictor(signal["b"]).tolist()


def test_a_column_is_taken_for_times_only_if_it_holds_them():
    assert list(run(SIGNAL.rename(columns={"c": "TIME"}), None).net.index) == ["a", "b", "TIME"]
    dated = pl.from_pandas(SIGNAL).with_columns(trade_date=DAYS.strftime("%Y%m%d").astype(int).to_numpy())
    for signal in (dated, xr.DataArray(SIGNAL.to_numpy().T, dims=["asset", "time"])):
        assert run(signal, None).net.tolist() == run(SIGNAL, None).net.tolist()


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_a_wide_table_keeps_its_times_and_their_zone(library, zone):
    times = pd.date_range("2020-01-01", periods=50, tz=zone, name="date")
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 3)), times, list("abc"))
    module = pytest.importorskip(library)
    table = (module.from_pandas if library == "polars" else module.table)(wide.reset_index())
    found, expected = (lt.backtest(x, x, 0.5, cost=0.1, record=True).positions for x in (table, wide))
    pd.testing.assert_frame_equal(found, expected, check_freq=False)
