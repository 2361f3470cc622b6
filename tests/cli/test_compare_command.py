"""`lintrade compare`, and what `lintrade study` says to someone who would fund the book."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from worlds import planted, table, wander

import lintrade as lt

PRICES, GOOD, _ = planted(0, 1000, 6, weight=0.15)
IDLE = table(wander(np.random.default_rng(9), 15, 1000, 6))
STRATEGY = 'prices = "prices.csv"\ncost = "2bp"\ntrain = 300\n{}\n[signals]\n{}\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, values in {"prices": PRICES, "good": GOOD, "idle": IDLE}.items():
        values.to_csv(f"{name}.csv", index_label="date")
    Path("a.toml").write_text(STRATEGY.format("", 'good = "good.csv"\nidle = "idle.csv"\n[signs]\nidle = 1'))
    Path("<b>$x$.toml").write_text(STRATEGY.format("", 'idle = "idle.csv"'))


def figures(run, *args):
    status, out, error = run(*args, "--json")
    assert (status, error) == (0, "")
    return json.loads(out)


def test_files_are_compared_as_their_studies_are(run):
    found = figures(run, "compare", "<b>$x$.toml", "a.toml", "--report", "both.html")
    assert (found["best"], found["edge"]) == ("a", True)
    assert found["table"]["a"]["sharpe"] == pytest.approx(figures(run, "study", "a.toml")["sharpe"])
    page = Path("both.html").read_text()
    assert ("&lt;b&gt;$x$" in page, "<b>" in page, page.count("<img")) == (True, False, 1)
    assert lt.compare([lt.Strategy("a.toml"), Path("<b>$x$.toml")]).verdict == found["verdict"]
    assert "its lead is beyond chance" in " ".join(run("compare", "a.toml", "<b>$x$.toml")[1].split())


def test_a_grid_takes_any_key(run):
    grid = (
        "--grid",
        "cost=2bp, 0.1%",
        "--grid",
        "long-only=false,true",
        "--grid",
        "signals.idle=idle.csv,default",
    )
    found = figures(run, "compare", "a.toml", *grid, "--workers", "2")["table"]
    assert len(found) == 8
    flags = "prices.csv", "--cost", "10bp", "--train", "300", "--signal", "good.csv", "--long-only"
    own = figures(run, "study", *flags)["sharpe"]
    assert found["cost=0.1%, long-only=True, signals.idle=default"]["sharpe"] == pytest.approx(own)
    lists = figures(run, "compare", "<b>$x$.toml", "--grid", 'signal=[[], ["good.csv"]]')
    assert (list(lists["table"]), lists["best"]) == (["signal=none", "signal=good.csv"], "signal=good.csv")


@pytest.mark.parametrize(
    ("args", "words"),
    [
        ("a.toml", "from 2 to 1,000"),
        ("a.toml a.toml", "a.toml is given twice"),
        ("a.toml c.toml", "c.toml: No such file"),
        ("a.toml prices.csv", "prices.csv is not a strategy file"),
        ("a.toml --grid cost", "takes a key and its values"),
        ("a.toml --grid cots=1bp,2bp", "the nearest is 'cost'"),
        ("a.toml --grid dealy=default,1", "the nearest is 'delay'"),
        ("a.toml --grid delay=0,soon", "delay=soon: delay must be a whole number"),
        ("a.toml --grid delay=0,299", "delay=299: delay = 299 leaves no rows"),
        ("a.toml --grid cost=[1bp,2bp]", "text needs quotes"),
        ("a.toml --grid report=a.html,b.html", "changes no figure"),
        ("a.toml --grid signs.good=1,2", "such as value=+1"),
        ("a.toml --grid delay=0,1 --report good.csv", "would overwrite"),
    ],
)
def test_mistakes_are_named(run, args, words):
    status, out, error = run("compare", *args.split())
    assert (status, out) == (1, "")
    assert words in error


def test_signs_are_flags_and_keys_alike(run):
    flags = "prices.csv", "--cost", "2bp", "--train", "300", "--signal", "good.csv", "--sign", "good=-"
    assert figures(run, "study", *flags)["weights"] == {"good": 0}
    assert run("init", *flags)[0] == 0
    assert "[signs]\ngood = -1\n" in Path("strategy.toml").read_text()
    assert figures(run, "study", "strategy.toml")["turnover"] == 0
    assert "--sign names 'bad'" in run("study", *flags, "--sign", "bad=1")[2]


def test_the_report_answers_what_a_funder_asks(run):
    pd.Series(list("xxyyy"), PRICES.columns[:5], name="group").to_csv("list.csv", index_label="asset")
    PRICES["a0"].to_csv("index.csv", index_label="date")
    flags = "a.toml", "--instruments", "list.csv", "--signal-worth", "--report", "report.html"
    found = figures(run, "study", *flags, "--benchmark", "index.csv")
    assert found["alpha_beta"] == pytest.approx(
        figures(run, "study", "a.toml", "--benchmark", "a0")["alpha_beta"] | {"benchmark": "index.csv"}
    )
    assert list(found["by_group"]) == ["(none)", "x", "y"]
    for parts in (found["by_group"], found["by_side"]):
        assert sum(x["net"] for x in parts.values()) == pytest.approx(found["net"])
    assert found["signal_worth"]["good"]["low"] > 0
    page = Path("report.html").read_text()
    headings = re.findall("<h2>(.*)</h2>", page)
    assert headings[:4] == ["Warnings", "Signals", "Sides and groups", "Holdings"]
    assert page.index("Its alpha is") < page.index("<h2>") < page.index("frictionless")
    assert f"{found['positions']['a0']:,.2f}" in page.partition("<h2>Holdings")[2].partition("<h2>")[0]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--benchmark", "SPY"], "--benchmark SPY is neither a file nor one of the assets"),
        (["--benchmark", "prices.csv"], "has 6 assets"),
        (["--benchmark", "idle.csv", "--report", "idle.csv"], "would overwrite"),
        (["--capacity"], "size changes nothing"),
    ],
)
def test_wrong_requests_are_refused(run, flags, words):
    status, _, error = run("study", "a.toml", *flags)
    assert (status, words in error) == (1, True)


def test_capacity_is_found_only_when_asked_and_money_has_no_exponent(run, monkeypatch):
    (0 * PRICES + 1e6).to_csv("volume.csv", index_label="date")
    flags = "study", "a.toml", "--volume", "volume.csv", "--response", "direct", "--report", "report.html"
    text = run(*flags, "--capacity")[1] + re.sub("<img.*", "", Path("report.html").read_text())
    assert "100,000,000" in text
    assert not re.search(r"\de[-+]\d", text)
    monkeypatch.setattr(lt.StudyResult, "capacity", None)
    assert "To see how, pass --capacity" in " ".join(run(*flags)[1].split())
