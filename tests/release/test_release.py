"""The programs of earlier releases give the same figures, and what those releases stored still opens."""

import copy
import dataclasses
import json
import pickle
import re
import shutil

import observe
import observe_results
import observe_study
import pytest
from support import ROOT, python

import lintrade as lt
from lintrade._study.rule import band

FIXTURES = ROOT / "tests" / "saved" / "1" / "release"
STUDY_FIXTURES = ROOT / "tests" / "saved" / "4" / "release"
# Results that were wrong in that release. The changelog describes each.
CORRECTED = (
    "json_output/run/out_of_sample/baselines/buy_and_hold",
    *(f"json_output/{run}/now/{key}" for run in ("run", "band") for key in ("predictor", "position")),
)


def seen(view, folder=FIXTURES):
    return json.loads((folder / f"{view}.json").read_text())


def breaks(old, new, path):
    """New keys are allowed; a missing one or a changed value is not."""
    if old == "any" or path.startswith(CORRECTED):
        return
    if isinstance(old, dict) and isinstance(new, dict):
        for key, value in old.items():
            yield from (
                breaks(value, new.get(key), f"{path}/{key}")
                if key in new or f"{path}/{key}" in CORRECTED
                else [f"{path}/{key} is gone"]
            )
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from breaks(*pair, f"{path}/{index}")
    elif new != (pytest.approx(old, rel=1e-6, abs=1e-10, nan_ok=True) if isinstance(old, float) else old):
        yield f"{path} was {old!r} and is {new!r}"


@pytest.mark.parametrize("view", observe.VIEWS, ids=lambda view: view.__name__)
def test_what_was_released_stays(view):
    if view is observe.c_output and shutil.which("cc") is None:
        pytest.skip("needs cc")
    assert list(breaks(seen(view.__name__), json.loads(json.dumps(view())), view.__name__)) == []


@pytest.fixture
def as_released(without_record, monkeypatch):
    """Studies had no record then, and tried every horizon."""
    monkeypatch.setattr(band, "_best_place", lambda ratio, _: max(range(8), key=lambda k: round(ratio(k), 9)))


def study_breaks(view, found):
    return list(breaks(seen(view, STUDY_FIXTURES), json.loads(json.dumps(found)), view))


@pytest.mark.parametrize("view", observe_study.VIEWS, ids=lambda view: view.__name__)
@pytest.mark.usefixtures("as_released")
def test_released_studies_books_and_commands_stay(view):
    """The methods of the promise, the outlook, the risk and the attribution have changed since."""
    moved = re.compile("/(promised|outlook|largest_exposure/risk|contributions)")
    assert [x for x in study_breaks(view.__name__, view()) if not moved.search(x)] == []


def test_released_books_and_results_open_and_go_on_alike(request):
    pickled = pickle.loads((STUDY_FIXTURES / "objects.pickle").read_bytes())
    result = pickled.pop("result")
    saved = {name: lt.load(STUDY_FIXTURES / f"book_{name.replace(' ', '_')}.json") for name in pickled}
    for books in (pickled, saved):
        after = {name: observe_study.go_on(name, x, observe_study.LISTED_LATE) for name, x in books.items()}
        assert study_breaks("kept_books", after) == []
    assert vars(result).keys() == {field.name for field in dataclasses.fields(result)}
    request.getfixturevalue("as_released")  # the capacity runs new studies
    found = {"figures": observe_study.figures(result), "capacity": observe_study.capacity(result)}
    assert study_breaks("kept_study", found) == []


RESULTS = sorted(x for x in (ROOT / "tests" / "saved").glob("*/*results/*") if x.name != "shown.json")


@pytest.mark.parametrize("path", RESULTS, ids=lambda path: f"{path.parent.parent.name}-{path.name}")
def test_a_released_result_opens_whole(path):
    kept = lt.load(path, pickled=True)
    for value in (kept, pickle.loads(pickle.dumps(kept))):
        assert list(breaks(seen("shown", path.parent)[path.stem], observe_results.shown(value), "")) == []
        assert repr(value) == repr(kept)
    if dataclasses.is_dataclass(kept):
        assert vars(kept).keys() == {field.name for field in dataclasses.fields(kept)}


@pytest.mark.usefixtures("as_released")
def test_a_released_study_has_findings_and_runs_again_for_its_capacity():
    folder = ROOT / "tests" / "saved" / "8" / "results"
    result, released = pickle.loads((folder / "study.pickle").read_bytes()), seen("shown", folder)
    assert result.findings[0] == lt.Finding("stored", "noted", released["study"]["warnings"][0])
    found = observe_results.shown(result.capacity(observe_results.CAPITALS))
    assert list(breaks(released["capacity"], found, "capacity")) == []


def test_a_released_study_can_be_compared_but_not_varied():
    folder = ROOT / "tests" / "saved" / "9" / "results"
    sized, plain = (pickle.loads((folder / f"{x}_study.pickle").read_bytes()) for x in ("sized", "plain"))
    assert lt.compare([sized, plain]).table["sharpe"].notna().all()
    assert sized.capacity([1e6]).net.shape == (1,)
    for call in (sized.signal_worth, plain.signal_worth, plain.alpha_beta):
        with pytest.raises(ValueError, match="run the study again"):
            call()
    with pytest.raises(ValueError, match="size changes nothing"):
        plain.capacity()


def test_the_comparison_sees_a_break():
    old = seen("meanings")
    new = copy.deepcopy(old) | {"added": [1.0]}
    del new["sweep"], new["band"][0]
    new["solution"][0] *= 1.00001
    assert len(list(breaks(old, new, "meanings"))) == 3


def test_the_first_releases_pickles_load_whole():
    kept = lt.load(FIXTURES / "objects.pickle", pickled=True)
    assert list(breaks(seen("meanings"), observe.figures(kept), "pickles")) == []
    assert b"lintrade." not in pickle.dumps(kept)


def test_later_pickles_load_before_lintrade_is_imported(tmp_path):
    path = str(STUDY_FIXTURES / "objects.pickle")
    code = f"import pickle; print(pickle.load(open({path!r}, 'rb'))['result'].capital)"
    assert python(code, tmp_path).stdout == "10000000.0\n"


@pytest.mark.parametrize("protocol", [2, 5])
def test_new_pickles_name_only_public_paths(protocol):
    kept = observe.objects()
    expected = observe.figures(kept)
    data = pickle.dumps(kept, protocol)
    assert b"lintrade." not in data
    assert observe.figures(pickle.loads(data)) == expected


def test_every_public_name_has_its_public_path():
    assert {value.__module__ for name in lt.__all__ if callable(value := getattr(lt, name))} == {"lintrade"}


def test_the_first_releases_pickles_of_functions_and_errors_load(tmp_path):
    named = {"_simulate simulate": lt.simulate, "_files read_prices": lt.read_prices}
    for name, found in (named | {"_files.errors PriceFileError": ValueError}).items():
        (tmp_path / "old").write_text("clintrade.{}\n{}\n.".format(*name.split()), newline="")
        assert lt.load(tmp_path / "old", pickled=True) is found


class TaggedRisk(lt.PowerRisk):
    def __init__(self, aversion, tag):
        super().__init__(aversion)
        self.tag = tag


class OwnTrader(lt.Trader):
    pass


def test_subclasses_and_rates_survive_a_pickle():
    band = lt.solve_band(observe.MODEL, 1, observe.RISK)
    kept = [TaggedRisk(1, "mine"), OwnTrader(0.1, position=1), band, band.pnl_rate]
    risk, trader, band, rate = pickle.loads(pickle.dumps(kept))
    assert (risk.tag, type(trader), trader.position) == ("mine", OwnTrader, 1)
    assert "_rates" in vars(band)
    assert band.pnl_rate == rate
