"""Builds and runs the programs in examples/embedding against the lintrade that is installed."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from support import ROOT, market, python

import lintrade as lt

EXAMPLES = ROOT / "examples" / "embedding"


@pytest.mark.parametrize(("compiler", "dialect"), [("cc", "-std=c99"), ("c++", "-xc++ -std=c++11")])
def test_from_c(tmp_path, compiler, dialect):
    if shutil.which(compiler) is None:
        pytest.skip(f"needs {compiler}")
    flags = [*dialect.split(), "-O2", "-Wall", "-Wextra", "-pedantic", "-Werror", f"-I{lt.get_include()}"]
    subprocess.run([compiler, *flags, EXAMPLES / "feed.c", "-o", tmp_path / "feed"], check=True)
    signal = market(np.random.default_rng(0), 500, 0.05)[0]
    for threshold in (0, 0.5):
        text = " ".join(map(str, signal))
        out = subprocess.run(
            [tmp_path / "feed", str(threshold)], input=text, text=True, capture_output=True, check=True
        )
        assert (
            list(map(float, out.stdout.split()))
            == lt.backtest(signal, None, threshold, cost=0).positions.tolist()
        )


def test_from_cython(tmp_path):
    pytest.importorskip("Cython")
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    quick = os.environ | {"CFLAGS": os.environ.get("CFLAGS", "") + " -O1 -g0"}
    subprocess.run(
        [sys.executable, "setup.py", "-q", "build_ext", "--inplace"], cwd=tmp_path, env=quick, check=True
    )
    code = """
import numpy as np
import lintrade as lt
from replay import replay
model = lt.OU(0.1, 0.1)
p = lt.simulate(model, 500, rng=0)
rules = [lt.solve(model, 1), lt.solve_horizon(model, 1, 500), lt.solve_band(model, 1, lt.PowerRisk(0.3))]
for rule in (*rules, lt.solve_impact(model, 1, lt.Impact(0.5), max_position=1)):
    print(list(replay(lt.Trader(rule), p)) == list(lt.backtest(p, None, rule, cost=1).positions))
rule, states = lt.solve_regimes(model, [0.2, 1], [[0.8, 0.2], [0.2, 0.8]]), np.arange(500) % 2
print(list(replay(lt.Trader(rule), p, states)) == list(lt.backtest(p, None, rule, state=states).positions))
"""
    assert python(code, tmp_path).stdout.split() == ["True"] * 5


def test_from_numba(tmp_path):
    pytest.importorskip("numba")
    out = python((EXAMPLES / "with_numba.py").read_text(), tmp_path).stdout
    assert out == "same as the backtest: True\nthe trader has moved: True\n"


def test_from_ctypes_a_bad_tick_or_an_ended_schedule_holds():
    trader = lt.Trader([1.0, 1.0])
    update, state = trader.ctypes
    assert [update(state, p) for p in (2, -np.inf, -2)] == [1, 1, 1]
