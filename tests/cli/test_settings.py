"""The one model of the settings, as flags, as keys and as a template, and the words for each."""

import dataclasses
import os
import re
import shlex
import tomllib
from pathlib import Path

import pytest
from desk import MARKET, Desk

import lintrade as lt
from lintrade._base.messages import Message, Option
from lintrade._checks.findings import refused
from lintrade._cli.arguments import parse
from lintrade._cli.flags import flags_given
from lintrade._settings import study
from lintrade._settings.file import KEYS, read_strategy, strategy_of
from lintrade._settings.model import Settings
from lintrade._settings.spelling import as_flag, command_line
from lintrade._study.spec import StudySpec


@pytest.fixture
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Desk(tmp_path)


def prepend(desk, text):
    desk.path.write_text(f"{text}\n{desk.path.read_text()}")


@pytest.mark.parametrize("name", sorted(set(KEYS) - {"prices", "cost"}))
def test_a_key_and_its_flag_give_the_same_settings(name):
    kind = KEYS[name].type
    value = kind.choices[-1] if kind.choices else True if kind.example is True else "7"
    value = "x=-1" if name == "sign" else value
    of_file = strategy_of({"prices": "p.csv", "cost": "1bp", name: value}, "s.toml").settings
    args = parse(["init", "p.csv", "--cost", "1bp", *shlex.split(as_flag(Option(name, value)))])
    assert vars(of_file) == vars(Settings(**flags_given(args, Settings)))
    assert getattr(of_file, name) != getattr(Settings, name) or kind.choices


def test_an_option_that_is_not_given_has_the_default_of_the_spec(desk):
    made = study.load_study(Settings(prices="prices.csv", cost="1bp")).spec.keywords()
    defaults = StudySpec.from_keywords(prices=made["prices"], cost=1e-4).keywords()
    own = {"fields": {}, "max_position": (None, None), "neutral": False, "nominal_capital": 1e6}
    own["with_unit"] = ("cost", "holding_cost", "cash_rate")
    assert {
        name: value for name, value in made.items() if name != "prices" and value != defaults[name]
    } == own


def test_every_key_that_the_spec_has_reaches_it(desk):
    values = {"volatility": 0.2, "covariance": "independent", "response": "learned", "capital": 5e4}
    values |= dict.fromkeys(("drift", "long_only", "compound"), True)
    numbers = (
        "delay",
        "train",
        "refit",
        "delist_after",
        "periods_per_year",
        "check_move",
        "check_order",
        "check_volume",
    )
    values |= {name: number for number, name in enumerate(numbers, 3)}
    settings = strategy_of({"prices": "prices.csv", "cost": "1bp"} | values, "s.toml").settings
    made = study.load_study(settings).spec.keywords()
    assert {name: made[name] for name in values} == values


def test_the_command_gives_the_same_settings_again():
    line = "study p.csv --cost 1bp --cash-rate=-1% --no-dayfirst --sheet a --sheet 'b c'"
    line += " --read 'x y' sheet=z --returns"
    settings = Settings(**flags_given(parse(shlex.split(line)), Settings))
    again = parse(shlex.split(command_line("study", settings))[1:])
    assert vars(Settings(**flags_given(again, Settings))) == vars(settings)
    with pytest.raises(dataclasses.FrozenInstanceError):
        settings.delay = 1


def test_every_commented_line_of_a_new_file_is_a_valid_key(desk):
    lt.Strategy.init("prices.csv", "new.toml")
    text = Path("new.toml").read_text()
    lines = re.findall(r"(?m)^# (\w+ = .* # .*)$", text)
    assert len(lines) > 40
    for line in lines:
        strategy_of(tomllib.loads(f"{line}\n{text}"), "new.toml")
    tables = re.sub(r"(?m)^# (\[\w+\])\n# ", r"\1\n", text)
    assert strategy_of(tomllib.loads(tables), "new.toml").symbols == {"SP500": "ESZ6"}


def test_init_keeps_any_text_and_moves_every_path(desk):
    os.mkdir("live")
    symbols = {'s"0\\': "é\U0001f4c8\n# x", "BRK.B": "BRK B"}
    read = {"alpha.csv": {"dayfirst": True}, "held": {"decimal": ","}}
    lt.Strategy.init(Path("prices.csv"), "live/s.toml", signal="alpha.csv", symbols=symbols, read=read)
    keys = read_strategy("live/s.toml").keys
    assert (keys["prices"], keys["signals"], keys["symbols"]) == (
        "../prices.csv",
        {"alpha": "../alpha.csv"},
        symbols,
    )
    assert keys["read"] == {"../alpha.csv": {"dayfirst": True}, "held": {"decimal": ","}}


def test_a_file_from_an_earlier_init_means_the_same(desk):
    text = (
        '\ufeffprices = "prices.csv"\r\ncost = "10bp"\r\ncapital = 100_000\r\nmax_volatility = 0.15\r\n'
        'sheet = "Daily"\r\nreturns = false\r\n[signals]\r\nalpha = "alpha.csv"\r\n'
        '[read]\r\nalpha = { dayfirst = "true" }\r\n'
    )
    desk.path.write_bytes(text.encode())
    found = read_strategy("strategy.toml")
    line = "init prices.csv --cost 10bp --capital 1e5 --max-volatility 15% --sheet Daily"
    line += " --signal alpha=alpha.csv --read alpha dayfirst=true"
    flags = flags_given(parse(line.split()), Settings)
    assert (vars(found.settings), found.keys) == (vars(Settings(**flags)), tomllib.loads(text[1:]))


def test_a_signal_that_is_named_like_a_key_may_have_options_of_the_reader():
    keys = {"prices": "p.csv", "cost": 0, "signals": {"volume": "v.csv"}, "read": {"volume": {"sheet": "V"}}}
    assert strategy_of(keys, "s.toml").settings.read == (("volume", "sheet", "V"),)


def test_flags_replace_keys_and_what_cannot_go_with_them(desk):
    strategy = read_strategy("strategy.toml")
    assert strategy.with_flags({"train": 100, "signal": ("b.csv",)}).signal == ("alpha=alpha.csv", "b.csv")
    assert strategy.with_flags({"forecast": "f.csv"}).signal == ()
    desk.path.write_text('prices = "prices.csv"\ncost = 0\nforecast = "f.csv"')
    assert read_strategy("strategy.toml").with_flags({"signal": ("b.csv",)}).forecast is None


def test_a_forecast_may_be_a_function(desk, data):
    Path("mine.py").write_text("def trend(prices):\n    return 0.01 * prices.pct_change(fill_method=None)\n")
    found = data("study", "strategy.toml", "--forecast", "mine.py:trend")
    assert list(found["weights"]) == ["forecast"]


def test_one_error_is_worded_for_flags_keys_and_python(desk, run):
    words = "{} leaves no rows to fit on in {}".format
    assert words("--delay 190", "train = 200") in run("study", "strategy.toml", "--delay", "190")[2]
    prepend(desk, "delay = 190")
    assert words("delay = 190", "train = 200") in run("orders", "strategy.toml")[2]
    with pytest.raises(ValueError, match=words("delay = 190", "train = 200")):
        desk.strategy.study()
    with pytest.raises(ValueError, match=words("delay=190", "train=200")):
        lt.study(MARKET.closes, cost=0, train=200, delay=190)


def test_a_users_own_text_is_never_reworded(desk, run):
    prepend(desk, 'fill = "train=5 --delay 3"')
    assert "no file is named train=5 --delay 3 " in run("study", "strategy.toml")[2]


def test_a_data_error_keeps_its_type_and_its_findings_in_keys(desk, run, monkeypatch):
    def refuse(*_, **__):
        message = Message(Option("lot", 1), " does not fit ", Option("held"))
        raise lt.DataError([refused("holdings", message, ["s0"])])

    monkeypatch.setattr(study, "run_study", refuse)
    with pytest.raises(lt.DataError, match=r"^lot = 1 does not fit held$") as caught:
        desk.strategy.study()
    assert caught.value.findings == (refused("holdings", "lot = 1 does not fit held", ["s0"]),)
    assert "lot = 1 does not fit --held" in run("study", "strategy.toml")[2]


def test_findings_name_keys_in_a_strategy(desk, run):
    desk.path.write_text(desk.path.read_text().replace('"2bp"', "0.002"))
    with pytest.raises(lt.DataError, match='pass kind = "simple"'):
        desk.strategy.study()
    assert 'pass kind = "simple"' in run("study", "strategy.toml")[2]
    assert 'pass kind = "simple"' in "".join(
        run(
            "orders",
            "strategy.toml",
            "--held",
            str(desk.export()),
            "--dry-run",
            "--as-of",
            str(desk.day.date()),
        )[1:]
    )
    assert 'pass kind = "simple"' in {x.code: x.message for x in desk.orders().findings}["fractional_costs"]


def test_advice_on_a_file_has_its_path_from_the_strategys_folder(desk, run, monkeypatch):
    Path("costs.csv").write_text("asset;cost\n" + "".join(f"{x};1.234\n" for x in MARKET.closes))
    desk.path.write_text(desk.path.read_text().replace('"2bp"', '"costs.csv"'))
    monkeypatch.chdir("..")
    path = os.path.relpath(desk.path)
    advice = re.search(r'pass ("costs.csv" = {.*?}) under \[read\]', run("study", path)[2])[1]
    desk.path.write_text(f"{desk.path.read_text()}[read]\n{advice}\n")
    assert run("study", path, "--allow", "huge_cost")[::2] == (0, "")
