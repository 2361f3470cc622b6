"""Every option that a message advises exists on that command, and works."""

import ast
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from universe import universe

import lintrade as lt
from lintrade._settings.model import RunSettings, Settings, keys_of

PRICES = universe(0, 130, 2, planted=(), ragged=False).prices.rename_axis("date").round(3)
LONG = PRICES.rename_axis(columns="symbol").stack().rename("close").reset_index()
ONE = PRICES["a0"].rename("close").reset_index()
PACKAGE = Path(lt.__file__).parent


def csv(table, **options):
    return lambda path: table.to_csv(path, index=False, **options)


def workbook(path):
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        for title in ("Daily", "Raw"):
            ONE.to_excel(writer, sheet_name=title, index=False)


def zoned(path):
    Path(path).mkdir()
    closes = ONE["date"] + pd.Timedelta(hours=17)
    ONE.assign(date=closes).to_csv(f"{path}/a0.csv", index=False)
    ONE.assign(date=closes.dt.tz_localize("UTC")).to_csv(f"{path}/a1.csv", index=False)


def renamed(path):
    Path(path).mkdir()
    ONE.assign(symbol=["X"] * 60 + ["Y"] * 70).to_csv(f"{path}/a0.csv", index=False)


# For each of the reader's options: a file that needs it, and its value where the message cannot list one.
NEEDS = {
    "column": (csv(ONE.rename(columns={"close": "Last"}).assign(Price=1.0)), None),
    "date_column": (
        csv(ONE.rename(columns={"date": "d"}).assign(e=ONE["date"] + pd.Timedelta("400D"))),
        None,
    ),
    "sheet": (workbook, "Daily"),
    "encoding": (csv(PRICES.assign(贵州茅台=PRICES["a0"]).reset_index(), encoding="gbk"), "gbk"),
    "decimal": (csv(ONE.assign(close=ONE["close"] / 100), sep=";", float_format="%.3f"), None),
    "dayfirst": (csv(ONE.assign(date=[f"{k % 12 + 1}/{k // 12 + 1}/2000" for k in range(130)])), None),
    "duplicates": (csv(pd.concat([ONE, ONE[:1]])), None),
    "bad_rows": (csv(ONE.astype({"close": object}).replace({ONE["close"][7]: "x"})), None),
    "negative": (csv(ONE.assign(close=-ONE["close"]).rename(columns={"close": "PRC"})), None),
    "symbol": (renamed, "*"),
    "symbol_column": (csv(LONG.rename(columns={"symbol": "x"}).assign(y=LONG["symbol"] + "!")), None),
    "timezone": (zoned, "UTC"),
    "returns": (csv((100 * PRICES.pct_change()).reset_index()), None),
}
ONLY_FOR_PANELS = {"symbol_column", "timezone", "returns", "encoding", "symbol"}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PRICES[["a0"]].to_csv("prices.csv")
    PRICES[["a0"]].shift(freq="17h").tz_localize("UTC").to_csv("zoned.csv")


def follow(run, line, value):
    """Run a command that fails, and then again with the first option that its message advises."""
    code, _, err = run(*line)
    assert code == 1
    advice = re.search(r"[;:] (?:pass|read them with) (--.*?)(?: or --|, and|$)", err.strip())[1]
    # The prices stand in for every other table, and as costs they are huge.
    code, _, err = run(
        *line, "--allow", "huge_cost", *shlex.split(advice.replace("...", shlex.quote(value or "")))
    )
    assert (code, err) == (0, "")


def test_the_cases_cover_every_option_that_the_reader_advises():
    source = "".join(path.read_text("utf-8") for path in (PACKAGE / "_io" / "prices").glob("*.py"))
    advised = set(re.findall(r'option="(\w+)"', source)) | set(
        re.findall(r'_(?:several|find)\(.*"(\w+)"[,)]', source)
    )
    assert advised - {"signal"} == set(NEEDS)
    assert set(NEEDS) - {"column"} <= set(keys_of(Settings))


@pytest.mark.parametrize("option", NEEDS)
def test_advice_on_the_prices(run, option):
    write, value = NEEDS[option]
    write("a0.xlsx" if option == "sheet" else "a0")
    file, more = "a0.xlsx" if option == "sheet" else "a0", ["--returns"] * (option == "returns")
    follow(run, ["study", file, "--cost", "5bp", "--train", "60", *more], value)
    if option not in ONLY_FOR_PANELS:
        follow(run, ["run", file, "--cost", "5bp", "--train", "100", "--ema", "1"], value)


@pytest.mark.parametrize("role", ["--signal", "--volume", "--cost"])
@pytest.mark.parametrize("option", sorted(set(NEEDS) - {"returns"}))
def test_advice_on_the_other_files(run, option, role):
    write, value = NEEDS[option]
    write(file := "a0.xlsx" if option == "sheet" else "a0")
    prices = "zoned.csv" if option == "timezone" else "prices.csv"
    follow(
        run, ["study", prices, "--train", "60", *["--cost", "5bp"] * (role != "--cost"), role, file], value
    )


def test_returns_given_as_prices(run):
    PRICES.pct_change().to_csv("returns.csv")
    follow(run, ["study", "returns.csv", "--cost", "5bp", "--train", "60"], None)


def test_every_option_that_a_message_names_is_a_setting_or_a_commands_argument():
    named = {
        node.args[0].value
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", None) == "Option"
        and isinstance(node.args[0], ast.Constant)
    }
    assert {"delay", "percent"} <= named
    arguments = {"held", "equity", "allow", "as_of", "enter"} | {
        "fee",
        "latency",
        "columns",
    }  # of orders; quotes
    assert named <= {*keys_of(Settings), *keys_of(RunSettings), *arguments}


@pytest.mark.parametrize(
    ("prices", "options", "words"),
    [
        (PRICES, ["--train", "500"], "--train 500 leaves"),
        (PRICES, ["--train", "60", "--delay", "50"], "--delay 50 leaves no rows to fit on in --train 60"),
        (PRICES - PRICES.mean(), ["--train", "60"], "--kind difference takes any price"),
    ],
)
def test_the_librarys_keywords_become_flags(run, prices, options, words):
    prices.to_csv("prices.csv")
    assert words in run("study", "prices.csv", "--cost", "5bp", *options)[2]


def test_an_error_names_the_asset(run):
    PRICES.mask((PRICES.index == PRICES.index[9])[:, np.newaxis] & (PRICES.columns == "a1"), 0).to_csv(
        "bad.csv"
    )
    assert (
        "2000-01-14 00:00:00), column 'a1'"
        in run("study", "bad.csv", "--cost", "5bp", "--allow", "bad_price")[2]
    )
    for options, words in (
        ({"cost": {"a0": 0, "a1": -1}}, "-1.0 for 'a1'"),
        ({"max_position": {"a0": 1, "a1": -1}}, "-1.0 for 'a1'"),
        ({"signals": PRICES.assign(a1=np.inf)}, "column 'a1'"),
        ({"cost": PRICES.assign(a1=-1)}, "column 'a1'"),
        ({"signals": PRICES.assign(a1=[1, "x"] * 65)}, "column 'a1'"),
    ):
        with pytest.raises(ValueError, match=words):
            lt.study(PRICES, **{"cost": 0, "train": 60} | options)
