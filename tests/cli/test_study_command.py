import os
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import NASTY, Page
from universe import universe

import lintrade as lt

NAME = NASTY.replace("=", "@")  # the reader takes a leading = for a spreadsheet's wrapping
PRICES, SIGNALS, _, _ = universe(0, 700, 4, planted=((10, 0.15),))
PRICES, SIGNAL = (
    table.rename(columns={"a1": NAME}).rename_axis("date") for table in (PRICES, SIGNALS["true 10"])
)
SIGNAL = SIGNAL.where(PRICES.notna())
STUDY = ["study", "wide.csv", "--cost", "5bp", "--signal", "alpha.csv", "--train", "300"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PRICES.to_csv("wide.csv")
    SIGNAL.to_csv("alpha.csv")


def test_a_wide_file_a_long_file_and_a_folder_give_the_librarys_result(data):
    expected = lt.study(PRICES, SIGNAL, cost=5e-4, train=300, capital=1e6)
    long = (
        pd.DataFrame({"close": PRICES.stack(), "alpha": SIGNAL.stack()})
        .dropna()
        .rename_axis(["date", "ticker"])
    )
    long.to_csv("long.csv")
    os.mkdir("folder")
    for number, (_, one) in enumerate(long.groupby("ticker")):
        one.droplevel("ticker").to_csv(f"folder/asset{number}.csv")
    for file, signal in (("wide.csv", "alpha.csv"), ("long.csv", "alpha"), ("folder", "mine=alpha")):
        found = data("study", file, "--cost", "5bp", "--signal", signal, "--train", "300")
        assert (found["net"], found["promised"]) == pytest.approx((expected.net, expected.promised))
        assert (found["verdict"], found["edge"]) == (expected.verdict, True)
    assert data(*shlex.split(found["command"])[1:]) == found


def test_costs_from_a_file_and_the_books_options(data):
    costs = pd.Series([0.01, 0.02, 0.03, 0.04], PRICES.columns, name="cost")
    costs[::-1].rename_axis("asset").to_csv("costs.csv")
    found = data(
        *shlex.split(
            "study wide.csv --cost costs.csv --train 300 --long-only --drift --delay 1 --capital 5 "
            "--volatility 20%"
        )
    )
    expected = lt.study(
        PRICES,
        cost=costs,
        kind="difference",
        train=300,
        long_only=True,
        drift=True,
        delay=1,
        capital=5,
        volatility=0.2,
    )
    assert found["net"] == pytest.approx(expected.net)
    assert data(*STUDY, "--borrow-cost", "5%")["net"] < data(*STUDY)["net"]


def test_names_stay_text_in_the_page_the_csv_and_the_terminal(run):
    PRICES.rename(columns={"a0": "a\x1b[2J"}).to_csv("wide.csv")
    code, out, _ = run(*STUDY, "--report", "report.html", "--positions", "out.csv")
    page = Page(Path("report.html").read_text("utf-8"))
    assert (code, out[:19], out.replace("\n", "").isprintable()) == (0, "Evidence of an edge", True)
    assert ("script" in page.tags, NAME in page.text, len(page.sources)) == (False, True, 11)
    places = [
        page.text.index(words)
        for words in (
            "Evidence of",
            "The outlook",
            "Its alpha",
            "Signals",
            "Holdings",
            "break even",
            "Exposure and",
            "Assets",
            "Learned from the record",
            "Simpler ways",
        )
    ]
    assert places == sorted(places)
    assert pd.read_csv("out.csv").columns.tolist() == ["time", "a\\x1b[2J", f"'{NAME}", "a2", "a3"]


def test_a_saved_book_goes_on_from_the_study_and_is_kept_once_it_has_traded(data, run):
    expected = lt.study(PRICES, SIGNAL, cost=5e-4, train=300, capital=1e6).positions
    PRICES[:650].to_csv("wide.csv")
    data(*STUDY, "--save", "book.json"), data(*STUDY, "--save", "book.json")
    assert not list(Path().glob("book.*.json"))
    book = lt.load("book.json")
    book.update(PRICES[650:655], {"alpha": SIGNAL[650:655]})
    assert book.positions.to_dict() == pytest.approx(expected.iloc[654].to_dict())
    lt.save(book, "book.json")
    traded = Path("book.json").read_bytes()
    copy = f"book.{book.time:%Y-%m-%d}.json"
    assert copy in run(*STUDY, "--save", "book.json")[1]
    assert (Path(copy).read_bytes(), lt.load("book.json").time) == (traded, PRICES.index[649])


def test_trade_is_no_command(run):
    code, _, err = run("trade", "book.json", "wide.csv")
    assert (code, "invalid choice: 'trade'" in err) == (2, True)


def test_a_crash_while_writing_leaves_the_files_as_they_were(run, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    Path("out.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    assert run(*STUDY, "--positions", "out.csv") == (
        1,
        "",
        "lintrade: error: out.csv: No space left on device\n",
    )
    assert Path("out.csv").read_text() == "old"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("study wide.csv --cost cheap", "nor is it a file"),
        ("study wide.csv --cost 5bp --kind difference", "price units"),
        ("study wide.csv --cost 5bp --signal a0", "each column is an asset"),
        ("study wide.csv --cost 5bp --signal nothing.csv", "nothing.csv"),
        (
            "study wide.csv --cost 5bp --signal alpha.csv --positions alpha.csv",
            "would overwrite the signal alpha",
        ),
        ("study wide.csv --cost 0.1 --borrow-cost 1%", "--kind simple"),
        ("study wide.csv --cost 5bp --train 900", "too few rows"),
    ],
)
def test_a_mistake_gets_a_message(run, line, words):
    code, out, err = run(*line.split())
    assert (code, out) == (1, "")
    assert words in err


def test_the_promise_is_drawn_in_percent_of_the_capital():
    result = lt.study(PRICES, SIGNAL, cost=5e-4, train=300, capital=50)
    lines = lt.plot.promise(result, ax=Figure().subplots()).lines
    np.testing.assert_allclose(
        [line.get_ydata()[-1] for line in lines[:2]], [2 * result.promised, 2 * result.net]
    )


def test_volumes_give_impact_and_a_capacity(data):
    shares = PRICES * 0 + 1e5
    shares.to_csv("volume.csv")
    found = data(*STUDY, "--volume", "volume.csv", "--capital", "1e7", "--capacity", "--report", "r.html")
    expected = lt.study(
        PRICES, SIGNAL, cost=5e-4, train=300, capital=1e7, impact=lt.Impact.square_root(None, shares * PRICES)
    )
    assert (found["net"], found["impact_costs"]) == pytest.approx((expected.net, expected.impact_costs))
    halving = float(f"{found['capacity']['halving_capital']:.2g}")
    assert f"halves at a capital of about {halving:,.0f}" in Path("r.html").read_text("utf-8")
