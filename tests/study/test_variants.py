"""Variants on shared work give what their own studies give, and a comparison allows for their number."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from worlds import planted, prices_of, table, wander

import lintrade as lt
from lintrade._study import variants
from lintrade._study.forecast import evidence
from lintrade._study.judgement.comparison import Entry, comparison_of
from lintrade._study.market import gate

pytestmark = pytest.mark.filterwarnings("ignore")
RNG = np.random.default_rng(0)
SIGNALS = {name: table(wander(RNG, x, 1100, 6)) for name, x in {"fast": 3, "slow": 40, "idle": 15}.items()}
PRICES = prices_of(RNG, (0.2 * SIGNALS["fast"] + 0.08 * SIGNALS["slow"]).to_numpy(), 0.2)
SIGNALS["copy"] = 0.8 * SIGNALS["slow"] + 0.6 * table(wander(RNG, 40, 1100, 6))


def study(signals=SIGNALS, prices=PRICES, **options):
    return lt.study(prices, signals, **{"cost": 3e-4, "train": 400} | options)


RESULT = study()


def counted(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args, **more: calls.append(1) or function(*args, **more))
    return calls


@pytest.mark.parametrize(
    "options",
    [{}, {"response": "direct", "neutral": True}, {"response": "learned", "compound": True}],
)
def test_the_worth_is_that_of_leaving_each_signal_out_by_hand(options):
    signs = {"idle": 1, "slow": 1}
    result = study(signs=signs, **options)
    worth = result.signal_worth()
    for name in SIGNALS:
        others, own = ({x: value for x, value in one.items() if x != name} for one in (SIGNALS, signs))
        assert worth.loc[name, "sharpe_without"] == pytest.approx(
            study(others, signs=own, **options).sharpe()
        )
    np.testing.assert_allclose(worth["worth"] + worth["sharpe_without"], result.sharpe())
    assert worth.loc["fast", "low"] > 0 >= worth.loc["idle", "low"]


def test_the_worths_interval_is_paired_and_the_signals_are_described():
    worth = RESULT.signal_worth()
    other = study({x: SIGNALS[x] for x in ("slow", "idle", "copy")})
    correlation = RESULT.pnl[RESULT.start :].corr(other.pnl[RESULT.start :])
    error = (2 * (1 - correlation) / RESULT.years) ** 0.5  # Jobson and Korkie's, for small daily ratios
    assert worth.loc["fast", "high"] - worth.loc["fast", "low"] == pytest.approx(2 * 1.96 * error, rel=0.25)
    raw = pd.DataFrame({name: x[RESULT.start :].stack() for name, x in SIGNALS.items()}).corr()
    np.testing.assert_allclose(worth.filter(like="correlation with"), raw, atol=0.06)
    positive = study({"level": np.exp(SIGNALS["slow"]), "rank": SIGNALS["fast"].rank(axis=1)})
    assert positive.signal_worth()["scaling"].tolist() == ["less its own past mean", "ranked across assets"]


def test_the_worth_of_a_lone_signal_of_arrays_and_of_the_default_signals():
    result = lt.study(PRICES.to_numpy(), SIGNALS["fast"].to_numpy(), cost=3e-4)
    worth = result.signal_worth()
    assert (worth["sharpe_without"][0], worth["worth"][0]) == (0, result.sharpe())
    assert (worth["low"][0], worth["high"][0]) == pytest.approx(result.sharpe_interval)
    assert list(study(None, drift=True).signal_worth().index)[-2:] == ["trend 128", "drift"]


def test_a_result_refuses_data_that_changed_and_survives_a_pickle():
    prices = PRICES.to_numpy().copy()
    result = lt.study(prices, {"back": lambda p: p - 100}, cost=3e-4, train=400)
    kept = pickle.loads(pickle.dumps(result))
    prices[700, 2] *= 1.01
    for call in (result.signal_worth, lambda: lt.compare(result, grid={"delay": [0, 1]})):
        with pytest.raises(ValueError, match="changed in place"):
            call()
    assert kept.signal_worth()["worth"][0] == np.nan_to_num(result.sharpe())


@pytest.mark.parametrize("name", ["signals", "members"])
@pytest.mark.parametrize("edit", [np.negative, np.flipud])
def test_edits_that_keep_a_tables_sum_are_noticed(name, edit):
    tables = {"signals": SIGNALS["fast"].to_numpy().copy(), "members": SIGNALS["slow"].to_numpy() > -1.5}
    result = lt.study(PRICES, cost=3e-4, response="direct", **tables)
    tables[name][...] = edit(
        tables[name].astype(int if name == "members" else float) - (name == "members") * (edit is np.negative)
    )
    with pytest.raises(ValueError, match="changed in place"):
        result.signal_worth()


def test_a_grid_starts_from_the_callers_own_options():
    options = {
        "capital": 1e5,
        "instruments": lt.Instruments(lot=1),
        "max_position": 5e4,
        "response": "direct",
    }
    comparison = lt.compare(study(long_only=True, **options), grid={"long_only": [True, False]})
    assert comparison.table.loc["long_only=False", "sharpe"] == pytest.approx(study(**options).sharpe())
    grid = {"limits": [None, lt.Limits(gross=2)], "signs": [{"fast": 1}]}
    assert lt.compare(RESULT, grid=grid).table.index[1] == "limits=gross:2, signs=fast:1"


def test_a_functions_values_are_not_used_on_other_prices():
    functions = {"surge": lambda p, volume: p.pct_change(5) * volume}
    result, grid = (
        study(functions, fields={"volume": 0 * PRICES + 2}),
        {"prices": {"all": PRICES, "odd": PRICES[::2]}},
    )
    with pytest.raises(ValueError, match="give the functions again"):
        lt.compare(result, grid=grid)
    assert lt.compare(result, grid=grid | {"signals": {"own": functions}}).best.endswith("signals=own")


LATE = SIGNALS["fast"].where(np.arange(1100)[:, np.newaxis] + np.zeros(6) > 300)
GRIDS = {
    "costs and size": {"cost": [1e-4, 1e-3], "volatility": [0.05, 0.2], "long_only": [False, True]},
    "fits": {"response": ["blend", "direct", "learned"], "signals": [["fast"], ["slow", "fast"]]},
    "other signals": {
        "signals": [{"a": SIGNALS["fast"]}, {"a": SIGNALS["slow"], "b": LATE}, {"a": LATE}, None]
    },
    "schedule": {"delay": [0, 2], "refit": [100, 350], "neutral": [None, True]},
    "account": {
        "capital": [1e5],
        "instruments": [None, lt.Instruments(lot=10)],
        "limits": [None, lt.Limits(volatility=0.08)],
        "impact": [None, lt.Impact(1e-6)],
    },
}


@pytest.mark.parametrize("name", GRIDS)
def test_each_variant_of_a_grid_earns_what_its_own_study_does(name):
    grid = GRIDS[name]
    comparison = lt.compare(RESULT, grid=grid)
    for label, places in zip(comparison.pnl, np.ndindex(*map(len, grid.values())), strict=True):
        options = {key: values[k] for (key, values), k in zip(grid.items(), places, strict=True)}
        if isinstance(options.get("signals"), list):
            options["signals"] = {x: SIGNALS[x] for x in options["signals"]}
        own = study(**options)
        np.testing.assert_allclose(
            comparison.pnl[label], own.pnl[comparison.pnl.index] / own.capital, atol=1e-10
        )
        if label == comparison.best:
            assert comparison.result.verdict == own.verdict


def test_variants_share_the_gate_and_the_features(monkeypatch):
    gated, learners = counted(monkeypatch, gate, "screen_prices"), counted(monkeypatch, evidence, "_Learner")
    study(), study()
    once = len(gated) / 2, len(learners) / 2
    gated.clear(), learners.clear()
    lt.compare(RESULT, grid={"cost": [1e-4, 1e-3], "signals": [["fast"], ["slow", "idle"], list(SIGNALS)]})
    assert len(gated) == once[0]
    assert len(learners) <= 2 * once[1] + 1  # the best variant is also studied in full


def test_where_and_in_what_parts_they_run_changes_nothing(monkeypatch, capsys):
    grid = {"cost": [1e-4, 1e-3], "delay": [0, 1]}
    worth, compared = RESULT.signal_worth(), lt.compare(RESULT, grid=grid).table
    with ThreadPoolExecutor(2) as executor:
        for where in ({"workers": 2}, {"workers": 3, "progress": True}, {"executor": executor}):
            pd.testing.assert_frame_equal(RESULT.signal_worth(**where), worth, check_exact=True)
            pd.testing.assert_frame_equal(
                lt.compare(RESULT, grid=grid, **where).table, compared, check_exact=True
            )
    assert "variants" in capsys.readouterr().err
    monkeypatch.setattr(variants, "_MOST_CELLS", 1)
    pd.testing.assert_frame_equal(RESULT.signal_worth(), worth, check_exact=True)


def test_a_comparison_of_results():
    idle = study({"idle": SIGNALS["idle"]})
    comparison = lt.compare({"idle": idle, "all": RESULT})
    assert (comparison.best, comparison.edge, comparison.result) == ("all", True, RESULT)
    assert comparison.table["sharpe"].tolist() == pytest.approx(
        [np.nan_to_num(idle.sharpe()), RESULT.sharpe()]
    )
    lead, low, high = comparison.table.loc["all", ["lead", "low", "high"]]
    assert 0 < low < lead == pytest.approx(comparison.table["sharpe"].diff().iloc[1])
    assert comparison.table.loc["idle", ["lead", "low", "high"]].tolist() == pytest.approx(
        [-lead, -high, -low]
    )
    assert "its lead is beyond chance" in repr(comparison)
    assert repr(pickle.loads(pickle.dumps(comparison))) == repr(comparison)
    assert "cannot tell it from" in repr(lt.compare([RESULT, RESULT]))


def test_studies_of_other_rows_are_summed_onto_the_common_ones():
    weekly = lt.study(PRICES[::5], SIGNALS["slow"][::5], cost=3e-4, train=100, capital=1e6)
    comparison = lt.compare({"daily": RESULT, "weekly": weekly})
    first, last = comparison.pnl.index[[0, -1]]
    assert (first, last) == (PRICES.index[500], PRICES.index[1095])
    assert comparison.pnl.sum().tolist() == pytest.approx([RESULT.pnl[first:last].sum(), weekly.net / 1e6])
    assert comparison.table.loc["weekly", "sharpe"] == pytest.approx(weekly.sharpe(), rel=0.01)


def compared(pnl, timing=None):
    timing = pnl if timing is None else timing
    entries = {str(k): Entry(x, timing[k], 252, len(x), None) for k, x in enumerate(pnl)}
    return comparison_of(entries, lambda _: RESULT, 0.95, 0)


@pytest.mark.parametrize("shared", [0.0, 0.8])
def test_the_best_of_twenty_noises_is_seldom_an_edge_and_the_leads_cover(shared):
    rng, runs, edges, lucky, missed = np.random.default_rng(1), 60, 0, 0, 0
    for _ in range(runs):
        pnl = shared**0.5 * rng.standard_t(5, 600) + (1 - shared) ** 0.5 * rng.standard_t(5, (20, 600))
        comparison = compared(pnl)
        edges += comparison.edge
        lucky += stats.ttest_1samp(pnl, 0, axis=1).statistic.max() > 1.96
        missed += not comparison.table["low"][0] <= 0 <= comparison.table["high"][0]
    assert max(edges, missed) <= stats.binom.ppf(0.99, runs, 0.04) < lucky + 1


def test_the_drift_that_the_luckiest_of_many_rode_is_no_edge():
    timing = np.random.default_rng(2).normal(size=(20, 1000))
    comparison = compared(timing + 0.2, timing)
    assert (comparison.edge, "average positions alone" in comparison.verdict) == (False, True)


@pytest.mark.parametrize("mean", [0.04, 0.07, 0.1])
def test_the_p_value_is_that_of_arch(mean):
    arch = pytest.importorskip("arch.bootstrap")
    rng = np.random.default_rng(3)
    pnl = 0.6 * rng.normal(size=1500) + 0.8 * rng.normal(size=(12, 1500))
    pnl -= pnl.mean(axis=1, keepdims=True) - np.array([mean, *[0.01] * 5, *[-0.3] * 6])[:, np.newaxis]
    test = arch.SPA(np.zeros(1500), -pnl.T, block_size=23, reps=4000, bootstrap="circular", seed=0)
    test.compute()
    expected = test.pvalues["consistent"]
    assert compared(pnl).p_value == pytest.approx(expected, abs=0.003 + 0.25 * expected)


def test_the_best_has_no_edge_if_its_own_study_has_none():
    ahead = PRICES.pct_change().shift(-1)
    comparison = lt.compare({"honest": RESULT, "peeking": study({"tomorrow": ahead})})
    assert (comparison.best, comparison.edge, "look-ahead" in comparison.verdict) == ("peeking", False, True)


@pytest.mark.slow
def test_twenty_studies_of_noise_seldom_show_an_edge():
    edges, runs = 0, 12
    for rng in map(np.random.default_rng, range(runs)):
        prices, signals = (
            prices_of(rng, np.full((900, 5), 0.05)),
            {f"s{k}": table(wander(rng, 9, 900, 5)) for k in range(20)},
        )
        result = lt.study(prices, signals, cost=0, train=300, refit=300, response="direct", long_only=True)
        edges += lt.compare(result, grid={"signals": list(signals)}).edge
    assert edges <= stats.binom.ppf(0.99, runs, 0.025)


@pytest.mark.parametrize(
    ("studies", "grid", "words"),
    [
        ([RESULT], None, "from 2 to 1,000"),
        (RESULT, {"delay": range(40), "refit": range(1, 40)}, "not 1,560"),
        (RESULT, {"delay": 1}, "must be a list"),
        (RESULT, {"delay": [1, 1]}, "values that differ"),
        (RESULT, {"dealy": [0, 1]}, "no option 'dealy'"),
        (RESULT, {"delay": [0, -1]}, "delay=-1: delay must be"),
        (RESULT, {"signals": ["fast", "fsat"]}, "no signal 'fsat', only 'fast'"),
        ([RESULT, 3], None, "not int"),
        (
            [RESULT, lt.study(PRICES.to_numpy(), cost=3e-4)],
            None,
            "are days, and those of 'study 2' are 1,100",
        ),
        ([RESULT, lt.study(planted(0, 700)[0].shift(2000, "B"), cost=3e-4)], None, "0 tested rows in common"),
    ],
)
def test_what_cannot_be_compared_is_refused(studies, grid, words):
    with pytest.raises((ValueError, TypeError), match=words):
        lt.compare(studies, grid=grid)
