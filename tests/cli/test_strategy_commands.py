"""From a file of prices to a day's orders."""

import json
import os
import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from desk import MARKET, Desk

import lintrade as lt
from lintrade._settings.file import KEYS


@pytest.fixture
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Desk(tmp_path)


def test_init_study_orders_fills_and_status(desk, run, data, monkeypatch):
    os.mkdir("live")
    line = [
        "init",
        "prices.csv",
        "--signal",
        "alpha.csv",
        "--cost",
        "2bp",
        "--train",
        "200",
        "--output",
        "live/s.toml",
    ]
    data(*line)
    assert "exists already" in run(*line)[2]
    keys = tomllib.loads(text := Path("live/s.toml").read_text())
    assert (keys["prices"], keys["signals"], keys["lot"], keys["max_gross"]) == (
        "../prices.csv",
        {"alpha": "../alpha.csv"},
        1,
        2,
    )
    assert set(KEYS) - {"signal", "sign"} <= set(re.findall(r"(?m)^(?:# )?(\w+) = ", text))
    monkeypatch.chdir("live")
    studied = data("study", "s.toml", "--capital", "2e5")
    assert (studied["capital"], data(*studied["command"].split()[1:])["net"]) == (2e5, studied["net"])

    orders = [
        "orders",
        "s.toml",
        "--csv",
        "upload.csv",
        "--as-of",
        f"{desk.day:%Y-%m-%d}",
        "--held",
        str(desk.export()),
    ]
    found = data(*orders)
    upload = pd.read_csv("upload.csv")
    signed = upload["Quantity"].where(upload["Action"] == "BUY", -upload["Quantity"])
    assert list(zip(upload["OrderRef"], signed, strict=True)) == [
        (x["id"], x["quantity"]) for x in found["orders"]
    ]
    assert (found["date"], found["repeat"], found["blocked"], bool(found["orders"])) == (
        orders[5],
        False,
        [],
        True,
    )
    status, out, _ = run(*orders, "--json")
    assert (status, json.loads(out)["repeat"], pd.read_csv("upload.csv").equals(upload)) == (4, True, True)
    Path("upload.csv").rename("sent.csv")
    assert (data(*orders)["repeat"], len(pd.read_csv("upload.csv"))) == (True, 0)
    assert "given before" in run(*orders, "--again")[1]
    assert pd.read_csv("upload.csv").equals(upload)
    status, out, _ = run(*orders, "--as-of", "2030-01-01", "--json")
    assert (status, json.loads(out)["orders"], len(pd.read_csv("upload.csv"))) == (3, [], 0)
    assert "--allow stale" in json.loads(out)["blocked"][0]

    data(*orders, "--again")
    Path("s.toml").write_text(f"typo = 1\n{text}")
    assert (run(*orders)[0], len(pd.read_csv("upload.csv"))) == (1, 0)
    Path("s.toml").write_text(text)

    pd.DataFrame(found["orders"]).to_csv("fills.csv", index=False)
    assert [data("fills", "s.toml", "fills.csv")["new"] for _ in range(2)] == [len(upload), 0]
    assert data("status", "s.toml", "--report", "live.html")["cost"] == pytest.approx(0, abs=1e-6)
    assert "without orders, as they have filled" in run(*orders, "--again")[1]
    assert "Trading cost" in Path("live.html").read_text()


def test_init_takes_the_opens_beside_the_prices(tmp_path):
    (folder := tmp_path / "prices").mkdir()
    for asset in MARKET.closes:
        pd.DataFrame({"open": MARKET.opens[asset], "close": MARKET.closes[asset]}).to_csv(
            folder / f"{asset}.csv"
        )
    lt.Strategy.init(folder, tmp_path / "s.toml", long_only=True)
    keys = tomllib.loads((tmp_path / "s.toml").read_text())
    assert (keys["prices"], keys["fill"], keys["max_gross"], keys["cost"]) == ("prices", "open", 1, "10bp")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("max_gros = 2", "no key 'max_gros'; the nearest is 'max_gross'"),
        ("long_only = 'no'", "long_only must be true or false"),
        ("refit = 2.5", "refit must be a whole number"),
        ("kind = 'log'", "kind must be 'simple' or 'difference'"),
        ("volatility = 10%", "needs quotes"),
        ("fill = 'opens.csv'", "opens.csv"),
        ("[symbols]\ns0 = 's1'\n[signals]", "the symbol of another asset"),
        ("[symbols]\nss0 = 'X'\n[signals]", "the nearest is 's0'"),
        ("[upload]\nAction = 'BUY'\n[signals]", "a column of the orders already"),
        ("max_group_net = 0.1", "the key max_group_net needs the key instruments"),
        ("[signals]\nmax_gross = 2\n[upload]", "max_gross is under [signals]"),
    ],
)
def test_a_mistake_in_the_file_is_named(desk, run, line, message):
    text = desk.path.read_text().replace("[signals]\n", f"{line}\n" + "[signals]\n" * ("[" not in line))
    desk.path.write_text(text)
    status, _, error = run("orders", "strategy.toml")
    assert status == 1
    assert message in error


def test_advice_on_what_is_held_is_a_line_for_the_strategy(desk, run):
    Path("held.csv").write_text("symbol;quantity\ns0;1.234\n")
    line = ["orders", "strategy.toml", "--as-of", str(desk.day.date()), "--held", "held.csv", "--dry-run"]
    advice = re.search(r'held = { ?decimal = "," ?}', run(*line)[2])[0]
    desk.path.write_text(f"{desk.path.read_text()}[read]\n{advice}\n")
    assert run(*line)[2] == ""


def test_orders_show_the_quoted_price(desk, data):
    desk.path.write_text('quoted = "quoted.csv"\n' + desk.path.read_text())
    desk.write(prices=MARKET.closes / 8, quoted=MARKET.closes)
    orders = data("orders", "strategy.toml", "--held", str(desk.export()), "--as-of", str(desk.day.date()))[
        "orders"
    ]
    assert orders
    assert [x["price"] for x in orders] == pytest.approx(
        [MARKET.closes.loc[desk.day, x["asset"]] for x in orders]
    )


def test_a_read_only_output_is_left_alone(desk, run):
    Path("out.csv").write_text("old")
    os.chmod("out.csv", 0o444)
    assert run("study", "strategy.toml", "--positions", "out.csv")[::2] == (
        1,
        "lintrade: error: out.csv: it is read-only\n",
    )


def test_wrong_arguments_leave_no_old_orders_to_upload(desk, run):
    line = ["orders", "strategy.toml", "--as-of", str(desk.day.date()), "--csv", "upload.csv"]
    line += ["--held", str(desk.export())]
    run(*line)
    assert len(pd.read_csv("upload.csv"))
    assert run(*line, "--equity")[0] == 2
    assert pd.read_csv("upload.csv").empty


def test_a_learned_strategy_reports_its_responses_and_orders_what_its_study_holds(desk, data):
    desk.path.write_text('response = "learned"\n' + desk.path.read_text())
    found = data("study", "strategy.toml", "--report", "report.html")
    assert found["weights"]["alpha"] == pytest.approx(found["responses"]["alpha"]["by_row"][0])
    assert "The response to alpha" in Path("report.html").read_text()
    before = lt.study(
        MARKET.closes[: desk.row],
        MARKET.signal,
        cost=2e-4,
        capital=1e6,
        train=200,
        response="learned",
        instruments=lt.Instruments(lot=1),
    )
    assert desk.orders(before.book.quantities).targets.to_dict() == found["quantities"]


@pytest.mark.parametrize(("flags", "chosen"), [([], "blend"), (["--response", "direct"], "direct")])
def test_init_blends_the_forecasts_unless_told_not_to(desk, run, flags, chosen):
    run("init", "prices.csv", "--output", "new.toml", *flags)
    assert tomllib.loads(Path("new.toml").read_text()).get("response", "blend") == chosen
