"""An account on the command line gives what the library gives."""

import json

import pandas as pd
import pytest
from accounts import stocks

import lintrade as lt
from lintrade._cli.main import main

MARKET = stocks(rows=420)
CURRENCIES = dict.fromkeys(MARKET.closes, "USD") | {"s1": "EUR"}
MEMBERS, FUNDING = MARKET.table(True), MARKET.signal * 1e-4
MEMBERS.iloc[350:, 4] = False
DATED = "--signal signal.csv --fill opens.csv --quoted quoted.csv --fx fx.csv --members members.csv "
DATED += "--funding funding.csv --cash-rate 3% --volume volume.csv --volume-rows 1 --impact-scale 0.5"
STUDY = (
    "--cost 2bp --capital 1e5 --train 300 --instruments instruments.csv --lot 1 --fee-minimum 1 --compound "
    "--buy-tax 5bp --max-gross 1 --max-group-net 0.4 --max-participation 5% --borrow-cost 1% "
    "--periods-per-year 250"
)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    tables = MARKET._asdict() | {"members": MEMBERS, "funding": FUNDING, "volume": MARKET.table(2e4)}
    for name, table in (tables | {"early": MARKET.closes[:400]}).items():
        table.to_csv(f"{name}.csv", index_label="date")
    pd.DataFrame({"currency": CURRENCIES}).assign(sector=list("aabbb")).to_csv(
        "instruments.csv", index_label="asset"
    )

    def run(line):
        status, printed = main(line.split()), capsys.readouterr()
        return printed.err if status else json.loads(printed.out) if "--json" in line else printed.out

    return run


def test_the_command_matches_the_library(command):
    volume = 2e4 * MARKET.quoted * MARKET.table(1.0).assign(s1=MARKET.fx["EUR"])
    result = lt.study(
        MARKET.closes,
        MARKET.signal,
        cost=2e-4,
        capital=1e5,
        train=300,
        periods_per_year=250,
        impact=lt.Impact.square_root(None, volume, 0.5),
        instruments=lt.Instruments(1, 1, CURRENCIES, MARKET.fx, MARKET.quoted),
        fees=lt.Fees(minimum=1, buy_tax=5e-4),
        limits=lt.Limits(gross=1, groups=list("aabbb"), group_net=0.4, participation=0.05),
        holding_cost=(0.01 / 250 - FUNDING, FUNDING),
        fill=MARKET.opens,
        members=MEMBERS,
        cash_rate=0.03,
        compound=True,
    )
    found = command(f"study closes.csv {DATED} {STUDY} --trades trades.csv --json")
    assert isinstance(found, dict), found
    assert (found["equity"], found["fees"]) == pytest.approx((result.equity.iloc[-1], result.fees))
    assert pd.read_csv("trades.csv")["quantity"].tolist() == result.trades["quantity"].tolist()
    assert command(f"{found['command'].removeprefix('lintrade ')} --json")["net"] == found["net"]
    assert "Fees took" in command(f"study early.csv {DATED} {STUDY}")


def test_the_report_shows_the_equity_and_the_least_capital(command, tmp_path):
    command(
        "study closes.csv --signal signal.csv --cost 2bp --train 300 --capital 1e4 --fee-minimum 1 "
        "--compound --capacity --report r.html"
    )
    page = (tmp_path / "r.html").read_text()
    assert all(words in page for words in ("growth rate", "The equity", "Below a capital of about"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--fee-minimum 1", "no capital to measure it against: give --capital"),
        ("--fee-minimum 1% --capital 1e4", "--fee-minimum 1% is neither an amount of money nor a file"),
        ("--max-group-net 0.2", "needs --instruments"),
        ("--max-participation 5%", "give --volume, with --impact-scale 0"),
        ("--fill quoted.csv", "another basis than the prices for 's0'"),
        ("--instruments instruments.csv", "no rate for"),
        ("--fill opens.csv --trades opens.csv", "would overwrite the file of --fill"),
    ],
)
def test_mistakes_are_named_in_flags(command, options, message):
    assert message in command(f"study closes.csv --cost 2bp --train 300 {options}")


def test_yearly_borrow_fees_may_come_more_often_than_the_prices(command):
    MARKET.table(0.05).map("{:.0%}".format).to_csv("fees.csv", index_label="date")
    MARKET.closes[::3].to_csv("slow.csv", index_label="date")
    found = [
        command(f"study slow.csv --cost 2bp --train 60 --json {x}")
        for x in ("--borrow-fees fees.csv", "--borrow-cost 5%")
    ]
    assert found[0]["net"] == pytest.approx(found[1]["net"])
