"""A row that a book takes in one compiled call gives what the same row gives with every check in Python."""

import copy
import dataclasses
import itertools
import pickle
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import polars as pl
import pytest
from universe import universe

import lintrade as lt
from lintrade._study.book import book as book_module
from lintrade._study.book import inputs

pytestmark = pytest.mark.filterwarnings("ignore")
ROWS, FITTED, ASSETS = 900, 740, 11
WORLD = universe(3, rows=ROWS, assets=ASSETS, useless=1)
PRICES, SIGNALS = WORLD.prices, WORLD.signals
FAST = SIGNALS["true 3"]
VARIED = {
    "rank": FAST.rank(axis=1),
    "large": 500 * np.exp(SIGNALS["true 60"]),
    "events": FAST.where(FAST.abs() > 1.5, 0),
    "weekly": SIGNALS["useless 0"].where(np.arange(ROWS)[:, None] % 5 + np.zeros(ASSETS) == 0),
}
LATE = {"late": (WORLD.forecast / PRICES.pct_change().std())[330:].reindex(PRICES.index), "idle": FAST[::-1]}
LATE["idle"].index = PRICES.index
CONTRACTS = {"instruments": lt.Instruments(multiplier=10, lot=1), "fees": lt.Fees(per_order=2, per_unit=0.1)}
FEES = lt.Fees(per_order=0.5, per_unit=0.005, minimum=1, sell_tax=1e-4)
STUDIES = {
    "default": (SIGNALS, {}),
    "direct": (SIGNALS, {"response": "direct", "delay": 2}),
    "varied": (VARIED, {"delist_after": 8}),
    "late": (LATE, {"train": 700}),
    "trends": ({}, {"drift": True, "long_only": True, "max_position": 0.15}),
    "forecast": ({"forecast": WORLD.forecast}, {"covariance": WORLD.covariance.matrix()}),
    "futures": (SIGNALS, {"kind": "difference", "cost": 0.02, "capital": 1e5, "holding_cost": (1e-3, 0)}),
    "neutral": (SIGNALS, {"neutral": True, "members": np.arange(ASSETS) != 3}),
    "limits": (SIGNALS, {"limits": lt.Limits(gross=0.6, net=0.1)}),
    "lots": (SIGNALS, {"instruments": lt.Instruments(lot=np.arange(ASSETS) % 3 * 5), "capital": 1e6}),
    "fees": (SIGNALS, {"instruments": lt.Instruments(lot=1), "fees": FEES, "capital": 1e6, "compound": True}),
    "commission": (SIGNALS, {"fees": lt.Fees(per_unit=0.01, rate=1e-4), "capital": 1e6}),
    "contracts": (SIGNALS, {"kind": "difference", "cost": 0.02, "capital": 1e6, **CONTRACTS}),
    "compound": (SIGNALS, {"compound": True, "holding_cost": (1e-4, 2e-5), "capital": 1e6}),
}


def book_of(name, **more):
    signals, options = STUDIES[name]
    past = {key: table[:FITTED] for key, table in signals.items()}
    given = past if name == "forecast" else {"signals": past or None}
    return lt.study(PRICES[:FITTED], **{"cost": 5e-4, "refit": 1000} | given | options | more).book


def outcome(book, *row, **more):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = book.update(*row, **more)
        except ValueError as error:
            return str(error)
    labels = getattr(found, "name", None), [x.tolist() for x in getattr(found, "axes", ())]
    return np.asarray(found).tobytes(), labels, [str(x.message) for x in caught], book.findings


def assert_same_books(book, other):
    stored, expected = book.__getstate__(), other.__getstate__()
    for name, habits in expected["habits"].items():  # a product of growths, against one growth
        np.testing.assert_allclose(stored["habits"][name].pop("limits"), habits.pop("limits"), rtol=1e-13)
    np.testing.assert_equal(stored, expected)


class Twins:
    """A book, and a copy that never streams."""

    def __init__(self, book, monkeypatch, checked=None):
        self.book, self.checked, self.monkeypatch = book, checked or copy.copy(book), monkeypatch
        self.streamed, self.heard = 0, Counter()
        monkeypatch.setattr(book_module, "_LONGEST_PAUSE", 0)

    def update(self, *row, **more):
        found = outcome(self.book, *row, **more)
        with self.monkeypatch.context() as patch:
            patch.setattr(book_module, "can_stream", lambda *_: False)
            assert found == outcome(self.checked, *row, **more)
        is_refused = isinstance(found, str)
        self.streamed += not is_refused and self.book._settled is None
        self.heard.update(
            x.split(":")[0].split(" in ")[0] for x in (found.split("\n") if is_refused else found[2])
        )
        return not is_refused


def row_of(signals, t):
    return PRICES.iloc[t].copy(), {name: table.iloc[t].copy() for name, table in signals.items()}


def spoil(rng, prices, signals, last):
    """Make one of the mistakes of a live feed, which may be too small to be found."""
    some = rng.random(ASSETS) < rng.choice([0.1, 0.4, 0.6, 1.0])
    name, kind = rng.choice([*signals] or [""]), rng.integers(9 if signals else 4)
    if kind == 0:
        prices[some] = rng.choice([np.nan, np.nan, 0.0, -999.0, -1.0, np.inf])
    elif kind == 1:
        prices.iloc[rng.integers(ASSETS)] *= np.exp(rng.choice([-1, 1]) * rng.uniform(0.03, 0.3))
    elif kind == 2:
        prices[some] = last[some]
    elif kind == 3:
        prices.name += pd.Timedelta(rng.choice(["-1D", "-15h", "-2h", "4D", "9D"]))
    elif kind == 4:
        signals[name][some] = rng.choice([np.nan, np.nan, -999.0, 999.99, 1e30, np.inf, 0.0])
    elif kind == 5:
        signals[name] *= 10 ** rng.uniform(-3, 3)
    elif kind == 6:
        signals[name].iloc[rng.integers(ASSETS)] *= 10 ** rng.uniform(0, 2.5)
    else:
        signals[name].iloc[rng.integers(ASSETS)] = signals[name].abs().max() * rng.uniform(2, 30)


@pytest.mark.parametrize("name", STUDIES)
def test_sound_rows_are_streamed_to_the_same_bits(name, monkeypatch):
    twins = Twins(book_of(name), monkeypatch)
    assert (twins.book._state.rule.coverage is not None) == (name == "late")
    for t in range(FITTED, ROWS):
        prices, signals = row_of(STUDIES[name][0], t)
        if t > ROWS - 40:
            prices, signals = prices.to_numpy(), {key: row.to_numpy() for key, row in signals.items()}
        twins.update(prices, signals or None, allow=["limit", "prices"])
        if t % 50 == 0:
            assert_same_books(twins.book, twins.checked)
    assert_same_books(twins.book, twins.checked)
    assert twins.streamed > 0.6 * (ROWS - FITTED)


@pytest.mark.parametrize("name", STUDIES)
def test_no_mistake_gets_past_the_lookouts(name, monkeypatch):
    twins, rng = Twins(book_of(name), monkeypatch), np.random.default_rng(len(name))
    for t in range(FITTED, ROWS):
        prices, signals = row_of(STUDIES[name][0], t)
        spoil(rng, prices, signals, PRICES.iloc[t - 1])
        trial = Twins(lt.Book(twins.book._state), monkeypatch, lt.Book(twins.book._state))
        trial.update(prices, signals or None)
        twins.heard += trial.heard
        prices, signals = row_of(STUDIES[name][0], t)
        twins.book.update(prices, signals or None, allow=["limit", "prices", "signals", "move"])
    assert {"extreme move", "skipped rows", "missing prices", "unchanged prices"} <= set(twins.heard)


@pytest.mark.parametrize(
    ("fault", "heard"),
    [
        (lambda prices, signals, last: prices.update(last[0][:1]), "stuck price"),
        (lambda prices, signals, last: signals.update(last[1]), "frozen signal"),
        (lambda prices, signals, last: signals["true 3"].update(last[1]["true 3"][:1]), "frozen signal"),
        (lambda prices, signals, last: signals.update({"true 3": prices * np.nan}), "stale signal"),
        (lambda prices, signals, last: prices.iloc.__setitem__(0, np.nan), "held, but without a price"),
    ],
)
def test_a_fault_that_lasts_is_found_on_the_same_row(fault, heard, monkeypatch):
    twins, last = Twins(book_of("default", delist_after=20), monkeypatch), row_of(SIGNALS, FITTED - 1)
    for t in range(FITTED, FITTED + 45):
        prices, signals = row_of(SIGNALS, t)
        if t < FITTED + 30:
            fault(prices, signals, last)
        twins.update(prices, signals, allow=["prices", "signals", "frozen_signal", "move"][: 4 * (t % 3 > 0)])
        if twins.book.time < prices.name:
            twins.update(prices, signals, allow=["prices", "signals", "frozen_signal", "move"])
    assert_same_books(twins.book, twins.checked)
    assert any(x.startswith(heard) for x in twins.heard)


@pytest.mark.parametrize(
    ("change", "heard"),
    [
        (lambda x: {"checks": dataclasses.replace(x.checks, check_order=0.05)}, "large order"),
        (lambda x: {"target_volatility": 0.02}, "large book"),
        (lambda x: {"checks": dataclasses.replace(x.checks, check_move=3.0)}, "extreme move"),
    ],
)
@pytest.mark.parametrize("name", ["default", "compound"])
def test_orders_near_a_limit_are_judged_alike(name, change, heard, monkeypatch):
    state = book_of(name, capital=1.0)._state
    twins = Twins(lt.Book(state._replace(**change(state))), monkeypatch)
    for t in range(FITTED, FITTED + 100):
        if not twins.update(*row_of(SIGNALS, t)):
            twins.update(*row_of(SIGNALS, t), allow=["prices", "size", "limit", "move"])
    assert twins.heard[heard]
    assert twins.streamed > 5


@pytest.mark.parametrize("name", ["default", "neutral", "limits"])
def test_a_limit_that_missing_prices_leave_broken_is_reported(name, monkeypatch):
    state = book_of(name)._state
    large = np.where(np.arange(ASSETS) == 0, 9.0 if name == "default" else 0.9, state.positions)
    caps = state.constraints._replace(low=np.full(ASSETS, -0.05 if name == "neutral" else -4.0))
    twins = Twins(
        lt.Book(state._replace(positions=large, constraints=caps, target_volatility=9.0)), monkeypatch
    )
    prices, signals = row_of(SIGNALS, FITTED)
    twins.update(prices.where(np.arange(ASSETS) != 0), signals)
    assert twins.heard["broken limit"]


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        *itertools.product(["default", "futures", "compound", "late"], ["held", "held_quantities"]),
        *itertools.product(["lots", "contracts"], ["held_quantities"]),
    ],
)
def test_real_holdings_are_streamed_too(name, unit, monkeypatch):
    twins, rng = Twins(book_of(name, capital=1e6), monkeypatch), np.random.default_rng(0)
    for t in range(FITTED, FITTED + 100):
        row, book = row_of(STUDIES[name][0], t), twins.checked
        shares = book.quantities - book.order_quantities * (rng.random(ASSETS) < 0.03) * rng.uniform(-1, 2)
        shares = shares.round() if t % 2 or name in ("lots", "contracts") else shares
        worth = (
            1.0 if unit == "held_quantities" or name == "futures" else row[0].fillna(book.prices).fillna(1)
        )
        if not twins.update(*row, **{unit: shares * worth} if t % 31 else {}, allow="prices"):
            shares = book.quantities if name in ("lots", "contracts") else shares
            twins.update(*row, **{unit: shares * worth}, allow=["prices", "holdings"])
    assert_same_books(twins.book, twins.checked)
    assert twins.streamed > 30
    assert twins.heard["unexplained holdings"]


def test_a_holding_of_no_shares_may_be_that_of_a_share_before_its_order(monkeypatch):
    state, shares = book_of("default", capital=1e4)._state, np.zeros(ASSETS)
    shares[0] = 8
    positions, orders = shares * state.unit, (shares + 0.9 * (shares > 0)) * state.unit
    book = lt.Book(
        state._replace(positions=positions, orders=orders, holdings_given=True, paper=state.own_positions)
    )
    twins = Twins(book, monkeypatch)
    twins.update(*row_of(SIGNALS, FITTED), held_quantities=np.zeros(ASSETS))
    assert twins.heard["unfilled orders"]


def test_a_stream_that_keeps_ending_is_seldom_set_up(monkeypatch):
    book, made, stream = book_of("default"), [], book_module.Stream
    monkeypatch.setattr(book_module, "Stream", lambda *args: made.append(stream(*args)) or made[-1])
    for t in range(FITTED, FITTED + 90):
        held = book.quantities if t % 2 and t < FITTED + 60 else None
        book.update(*row_of(SIGNALS, t), held_quantities=held, allow=["holdings", "prices", "move"])
    assert len(made) < 12
    assert made[-1].rows_taken > 5


def test_a_year_out_of_range_is_named():
    prices, signals = row_of(SIGNALS, FITTED)
    with pytest.raises(ValueError, match="2318"):
        book_of("default").update(prices.rename(pd.Timestamp(np.datetime64("2318-01-25"))), signals)


@pytest.mark.parametrize("name", ["default", "futures", "compound"])
def test_new_costs_are_streamed_and_stand(name, monkeypatch):
    twins, rng = Twins(book_of(name), monkeypatch), np.random.default_rng(0)
    usual = STUDIES[name][1].get("cost", 5e-4)
    for t in range(FITTED, FITTED + 60):
        costs = usual * rng.lognormal(size=ASSETS)
        if t % 5 == 0:
            assert not twins.update(*row_of(SIGNALS, t), cost=costs * rng.choice([-1, np.nan, 1e4]))
        cost = [None, costs, float(costs[0]), pd.Series(costs, PRICES.columns)[::-1]][rng.integers(4)]
        twins.update(*row_of(SIGNALS, t), cost=cost, allow=["prices", "move"])
    assert_same_books(twins.book, twins.checked)
    assert twins.streamed > 40
    assert any(x.startswith("huge cost") for x in twins.heard)


def as_polars(row):
    return pl.DataFrame({"date": [row.name.date()], **{name: [x] for name, x in row.items()}}).fill_nan(None)


def test_every_form_of_a_row_is_streamed(monkeypatch):
    twins, matched = Twins(book_of("default"), monkeypatch), book_of("default")
    forms = [lambda x: x.to_frame().T, as_polars, lambda x: x[::-1], lambda x: x.dropna().to_dict(), list]
    for t, form in enumerate(forms, FITTED):
        prices, signals = row_of(SIGNALS, t)
        row = form(prices), {name: form(row) for name, row in signals.items()}
        twins.update(*row)
        with monkeypatch.context() as patch:
            patch.setattr(inputs, "plain_row", lambda *_: None)
            matched.update(*row)
        pd.testing.assert_series_equal(twins.book.positions, matched.positions, check_exact=True)
    assert twins.streamed == len(forms)


def test_a_stream_shares_nothing_with_its_study_its_copies_or_its_caller():
    book = book_of("default")
    start, study_state = pickle.dumps(book), book._state
    first = book.update(*row_of(SIGNALS, FITTED))
    kept, state, saved = first.copy(), book._state, pickle.dumps(book)
    book.update(*row_of(SIGNALS, FITTED + 1))
    assert first.equals(kept)
    assert (pickle.dumps(lt.Book(study_state)), pickle.dumps(lt.Book(state))) == (start, saved)


def test_a_warning_that_is_raised_leaves_the_book_as_it_was():
    book = lt.Book(book_of("default")._state._replace(rows_to_refit=1))
    book.update(*row_of(SIGNALS, FITTED))
    before, row = pickle.dumps(book), row_of(SIGNALS, FITTED + 1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(UserWarning, match="overdue by 1 rows"):
            book.update(*row)
    assert pickle.dumps(lt.Book(book._stream.state())) == before
