import json
import os
import pickle

import numpy as np
import pytest
from scipy import stats
from support import ROOT, planted

import lintrade as lt
from lintrade._io import store as _store

MODEL = lt.OU(0.1, 0.1)
VERSION_1 = ROOT / "tests" / "saved" / "1"
P = np.linspace(-1, 1, 41)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.json"


@pytest.fixture
def reloaded(path):
    def call(value):
        lt.save(value, path)
        json.loads(path.read_text(), parse_constant=pytest.fail)
        return lt.load(path)

    return call


def test_values_come_back_equal(reloaded):
    jumpy = lt.OU(1 / 3, 0.1, lt.JumpNoise(0.02, 8))
    for value in (MODEL, jumpy, lt.solve(jumpy, 1), lt.PowerRisk(0.3, 3), lt.calibrate(*planted(0)), 0.25):
        assert reloaded(value) == value
    model = lt.OU(0.1, 0.1, stats.t(3, scale=0.7))
    assert lt.solve(reloaded(model), 1).threshold == lt.solve(model, 1).threshold


def test_rules_come_back_whole(reloaded):
    horizon = lt.solve_horizon([MODEL, lt.OU(0.2, 0.1), MODEL], 1, 3, terminal="close")
    assert reloaded(horizon).thresholds.tolist() == horizon.thresholds.tolist()
    assert reloaded(horizon).value(0, 0, 0.1) == horizon.value(0, 0, 0.1)
    band = lt.solve_band(MODEL, 1, lt.PowerRisk(0.3, 3), max_position=(0.5, 1))
    for one in (band, band.buffer(0.1)):
        np.testing.assert_array_equal(reloaded(one).bounds(P), one.bounds(P))
        assert (reloaded(one).utility_rate, repr(reloaded(one))) == (one.utility_rate, repr(one))
    found = lt.search_threshold(MODEL, 1, 10**5, rng=0)
    assert reloaded(found).pnl_rates.tolist() == found.pnl_rates.tolist()


def test_a_trader_goes_on_where_it_was_whatever_its_rule(reloaded):
    for rule in (lt.solve_horizon(MODEL, 1, 42, terminal=lambda p: 0 * p), lt.solve_band(MODEL, 1, np.cosh)):
        with pytest.raises(TypeError, match=r"cannot be saved.*Trader"):
            reloaded(rule)
        trader = lt.Trader(rule, calibration=lt.calibrate(*planted(0, slope=0.5)))
        trader.update(2.0)
        loaded = reloaded(trader)
        assert list(map(loaded.update, P)) == list(map(trader.update, P))


NEWER_SCIPY = pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs SciPy 1.15")


@NEWER_SCIPY
@pytest.mark.parametrize("options", [{}, {"sigma": 0.7}])
@pytest.mark.parametrize("epsilon", [0.1, 1e-7])  # with a burn-in, and too slow for one
def test_scipys_newer_normal_comes_back_as_the_classic_one(reloaded, options, epsilon):
    model = lt.OU(epsilon, 0.1, stats.Normal(**options))
    loaded = reloaded(model)
    assert loaded.noise.dist.name == "norm"
    assert lt.simulate(loaded, 2000, rng=0).tolist() == lt.simulate(model, 2000, rng=0).tolist()
    assert lt.solve(loaded, 1).threshold == pytest.approx(lt.solve(model, 1).threshold, rel=1e-12)


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        (lambda: stats.rv_histogram(([1, 1], [-1, 0, 1])), r"rv_histogram.*scipy\.stats\.t"),
        (lambda: stats.rv_histogram(([1, 1], [-1, 0, 1]))(), "rv_histogram"),
        pytest.param(lambda: stats.Uniform(a=-1, b=1), r"Uniform.*scipy\.stats\.uniform", marks=NEWER_SCIPY),
        pytest.param(lambda: stats.Mixture([stats.Normal()] * 2), "Mixture", marks=NEWER_SCIPY),
        pytest.param(lambda: 2 * stats.Normal(), "ShiftedScaled", marks=NEWER_SCIPY),
    ],
)
def test_other_scipy_noise_is_refused_as_scipys(path, noise, message):
    with pytest.raises(TypeError, match=f"^SciPy's {message}.*Trader"):
        lt.save(lt.OU(0.1, 0.1, noise()), path)
    assert not path.exists()


class OwnRisk(lt.PowerRisk):
    pass


def small_study():
    signal, returns = planted(0, 600, 0.002)
    return lt.study(100 * np.cumprod(1 + np.roll(returns, 1)), signal, cost=1e-4, periods_per_year=252)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (small_study, r"StudyResult.*\.book"),
        (lambda: lt.backtest(P, None, 0.1, cost=0.1), "BacktestResult.*Pickle"),
        (lambda: lt.evaluate(MODEL, 0.1, 1), "Evaluation.*Pickle"),
        (lambda: lt.calibrate(*(np.c_[x, x] for x in planted(0))), "Calibrations.*each column"),
        (lambda: lt.MarkovPredictor(np.tanh, 0.1), "MarkovPredictor.*Python functions"),
        (lambda: lt.solve(MODEL, 1, expected_return=np.sinh), "ufunc.*no code"),
        (lambda: lt.Impact({"a": 1.0}), "Series.*no labels"),
        (lambda: OwnRisk(1), "OwnRisk.*subclass"),
    ],
)
def test_a_refusal_names_its_cause_and_the_way_forward(path, make, message):
    with pytest.raises(TypeError, match=f"^this {message}"):
        lt.save(make(), path)


def test_version_1_files_still_open():
    saved = {file.stem: lt.load(file) for file in VERSION_1.glob("*.json")}
    assert saved["jumps"] == lt.OU(0.01, 0.01, lt.JumpNoise(0.02, 8))
    assert lt.solve(saved["student"], 1).threshold == pytest.approx(0.24972181338)
    assert (saved["solution"].threshold, saved["solution"].pnl_rate) == pytest.approx(
        (0.21669458765, 0.090413786872)
    )
    assert saved["horizon"].thresholds[-2:] == pytest.approx([0.1747284505, 0.1])
    assert saved["horizon"].gain(0, saved["horizon"].thresholds[0]) == pytest.approx(1)
    assert saved["band"].bounds(1.859326243)[0] == pytest.approx(1, abs=1e-6)
    assert saved["band"].utility_rate == pytest.approx(0.247, abs=5e-4)
    assert abs(saved["search"].threshold - 0.21669458765) < 4 * saved["search"].stderr
    assert saved["calibration"].slope == pytest.approx(0.002, rel=0.2)
    assert [saved["trader"].position, saved["trader"].update(0.0), saved["trader"].update(-9.0)] == [2, 2, -1]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-20], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: "[" * 100_000, "damaged"),
        (lambda text: "[1]", "not a lintrade file"),
        (lambda text: text.replace('"beta": 0.1', '"beta": 0.7'), "does not match its checksum"),
        (lambda text: text.replace('"content"', '"contents"'), "damaged: 'content' is missing"),
        (lambda text: text.replace('"version": ', '"version": 9'), "version 910, newer.*upgrade"),
        (lambda text: text.replace('"version": 10', '"version": "10"'), "damaged"),
    ],
)
def test_damaged_files(path, damage, message):
    lt.save(MODEL, path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(ValueError, match=message):
        lt.load(path)


@pytest.mark.parametrize(
    "content",
    [
        {"type": "os.system", "command": "true"},
        {"type": "scipy", "name": "test", "args": [], "keywords": {}},
        {"type": "OU", "epsilon": 7, "beta": 1, "noise": None},
        {"type": "EdgeTable", "knots": [0], "coefficients": [1], "buckets_per_unit": 1},
    ],
)
def test_a_right_checksum_does_not_make_content_trusted(path, content):
    path.write_text(
        json.dumps(
            {"format": "lintrade", "version": 1, "sha256": _store._digest(content), "content": content}
        )
    )
    with pytest.raises(ValueError, match="damaged"):
        lt.load(path)


class Marker:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


@pytest.mark.parametrize("protocol", [0, 1, 2, 5])
def test_a_pickle_runs_only_if_that_is_allowed(path, protocol):
    marker = path.with_name("ran")
    path.write_bytes(pickle.dumps([MODEL, Marker(marker)], protocol))
    with pytest.raises(ValueError, match=r"a pickle.*trust.*pickled=True"):
        lt.load(path)
    assert not marker.exists()
    assert lt.load(path, pickled=True) == [MODEL, None]
    assert marker.exists()


def test_allowing_a_pickle_still_opens_json_and_names_damage(path):
    lt.save(MODEL, path)
    assert lt.load(path, pickled=True) == MODEL
    path.write_bytes(pickle.dumps(MODEL)[:-9])
    with pytest.raises(ValueError, match=r"saved\.json is damaged"):
        lt.load(path, pickled=True)


def test_a_failed_write_leaves_the_old_file(path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    lt.save(MODEL, path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space.*saved\.json"):
        lt.save(lt.OU(1, 1), path)
    assert lt.load(path) == MODEL
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("step", ["os.replace", "shutil.copymode"])
def test_any_failed_step_of_a_write_names_the_users_file(path, monkeypatch, step):
    def refuse(source, target):
        raise PermissionError(13, "Permission denied", source, None, target)

    lt.save(MODEL, path)
    monkeypatch.setattr(step, refuse)
    with pytest.raises(PermissionError) as caught:
        lt.save(MODEL, path)
    assert (caught.value.filename, caught.value.filename2) == (str(path), None)
    assert list(path.parent.iterdir()) == [path]


def test_an_aim_comes_back_whole(reloaded):
    model = lt.Factors([lt.OU(0.5, 0.3), lt.OU(0.02, 0.02)])
    for risk in (None, lt.PowerRisk(0.3)):
        aim = lt.solve_factors(model, 1, risk=risk, steps=200_000)
        loaded = reloaded(aim)
        assert (loaded.model, repr(loaded)) == (model, repr(aim))
        np.testing.assert_array_equal(loaded.bounds(P), aim.bounds(P))
    assert reloaded(lt.Trader(aim)).update(0.5) == aim.bounds(0.5)[0]


def test_each_class_is_saved_under_its_own_name_in_the_current_version(path):
    policy = lt.load(VERSION_1.with_name("4") / "policy.json")
    old = [VERSION_1.with_name(version) / "book.json" for version in "345678"]
    impacts = [lt.Impact(0.5), lt.Impact.square_root(0.02, 1e6)]
    for value in (MODEL, policy, lt.Trader(policy), lt.Trader(0.1), *impacts, *map(lt.load, old)):
        lt.save(value, path)
        document = json.loads(path.read_text())
        assert (document["version"], document["content"]["type"]) == (10, type(value).__name__)
        assert _store.dumps(lt.load(path)) == path.read_text()


def test_a_pickle_from_a_newer_release_is_refused():
    with pytest.raises(ValueError, match=r"OU was pickled in format version 99, newer.*upgrade"):
        lt.OU.__new__(lt.OU).__setstate__(MODEL.__getstate__() | {"_format": 99})


def test_version_2_files_still_open():
    aim = lt.load(VERSION_1.with_name("2") / "aim.json")
    assert aim.model == lt.Factors([lt.OU(0.5, 0.3), lt.OU(0.02, 0.02)])
    assert (aim.signal([1, 0]), aim.risk) == (pytest.approx(2 / (1 + aim.horizon)), lt.PowerRisk(0.3))
    assert aim.bounds(aim.threshold)[0] == pytest.approx(0, abs=1e-15)


def test_version_4_opens():
    policy, trader, book = (
        lt.load(VERSION_1.with_name("4") / f"{name}.json") for name in ("policy", "trader", "book")
    )
    assert (policy.impact, policy.max_position) == (lt.Impact(0.5, 2), (1, 1))
    assert [policy.step(0.34, 0.0), trader.update(0.34)] == pytest.approx([0.563, 0.563], abs=2e-3)
    row = json.loads((VERSION_1.with_name("4") / "next_row.json").read_text())
    assert book.update(row["prices"], row["signal"]) == pytest.approx(row["positions"])
