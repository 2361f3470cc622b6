"""How time and memory grow with the size of the work, the range of the solver and the number of workers."""

import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from measure import peak_memory

import lintrade as lt
from lintrade._bench.runner import best_time

SLOW, FAST = lt.OU(1e-3, 1e-4), lt.OU(0.1, 0.1)


def path(model, steps, **options):
    return lt.simulate(model, steps, rng=0, **options)


def backtest(steps, record=False):
    p = path(SLOW, steps)
    return partial(lt.backtest, p, p.copy(), 0.0026, cost=1.0, record=record)


def sweep(model, steps, thresholds=1000):
    p = path(model, steps)
    return partial(lt.sweep, p, p.copy(), np.linspace(0.003, 3, thresholds) * model.std, cost=1.0)


def simulate(steps):
    return partial(path, SLOW, steps, out=np.zeros(steps))


def search(steps):
    return partial(lt.search_threshold, SLOW, 1.0, steps, rng=0)


@pytest.mark.parametrize(
    ("name", "make", "size"),
    [
        ("simulate", simulate, 10**7),
        ("backtest", backtest, 10**5),
        ("backtest", backtest, 10**7),
        ("backtest recorded", partial(backtest, record=True), 10**6),
        ("sweep, epsilon 0.001", partial(sweep, SLOW), 10**6),
        ("sweep, epsilon 0.1", partial(sweep, FAST), 10**6),
        ("sweep, thresholds", partial(sweep, FAST, 10**6), 1000),
        ("search_threshold", search, 10**8),
        ("solve_horizon", lambda steps: partial(lt.solve_horizon, SLOW, 1.0, steps), 10**5),
    ],
)
def test_ten_times_the_size(name, make, size, report):
    (small, small_peak), (large, large_peak) = (
        (best_time(c, 2), peak_memory(c)) for c in map(make, (size, 10 * size))
    )
    report(
        f"{name}, {size:.0e} to {10 * size:.0e}: time x{large / small:.1f}, peak {small_peak:.2f} "
        f"to {large_peak:.2f} MB"
    )


def test_a_long_horizon_costs_little_more(report):
    short, long = (best_time(partial(lt.solve_horizon, SLOW, 1.0, steps), 1) for steps in (10**4, 10**6))
    report(f"solve_horizon, 1e6 steps over 1e4: time x{long / short:.2f}")


def in_new_process(code, cwd):
    cached = ["-E", "-X", f"pycache_prefix={cwd}"]  # an installed package has its bytecode
    done = subprocess.run([sys.executable, *cached, "-c", code], cwd=cwd, check=True, capture_output=True)
    return float(done.stdout)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the resident size as Linux gives it")
def test_the_search_streams(report, tmp_path):
    code = (
        "import lintrade as lt; lt.search_threshold(lt.OU(1e-3, 1e-4), 1, {}, rng=0);"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    small, large = (in_new_process(code.format(steps), tmp_path) for steps in (10**6, 10**9))
    report(f"search_threshold, 1e9 steps over 1e6: {(large - small) / 1e3:+.1f} MB resident")


def test_the_solvers_worst_case(report):
    models = [lt.OU(e, b) for e in np.geomspace(1e-8, 1, 33) for b in np.geomspace(1e-12, 1e6, 145)]
    seconds = [best_time(partial(lt.solve, model, 1.0), 5e-4) for model in models]
    slowest = [(best_time(partial(lt.solve, models[k], 1.0), 0.05), k) for k in np.argsort(seconds)[-30:]]
    worst, k = max(slowest)
    report(
        f"solve, worst of {len(models)}: "
        f"x{worst / best_time(partial(lt.solve, SLOW, 1.0), 0.5):.1f} at {models[k]}"
    )


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("simulate, one path", lambda: simulate(10**8)),
        ("sweep, one column", lambda: sweep(FAST, 5 * 10**7)),
        (
            "sweep, 16 columns",
            lambda: partial(lt.sweep, path(FAST, 10**6, paths=16), None, np.linspace(0, 1, 1000), cost=1.0),
        ),
        (
            "band backtest, 16 columns",
            lambda: partial(
                lt.backtest,
                path(FAST, 10**6, paths=16),
                None,
                lt.solve_band(FAST, 1, lt.PowerRisk(0.3)),
                cost=1.0,
                record=False,
            ),
        ),
        ("search_threshold", lambda: search(10**8)),
    ],
)
def test_two_workers(name, make, report):
    call = make()
    one, two = np.min([[best_time(partial(call, workers=n), 1) for n in (1, 2)] for _ in range(4)], axis=0)
    report(f"{name}: two workers are {one / two:.2f} times as fast")


def test_import_time(report, tmp_path):
    timed = "import time; start = time.perf_counter(); {}; print(time.perf_counter() - start)"
    programs = [
        "import numpy",
        "import lintrade",
        "import lintrade as lt; lt.OU, lt.solve, lt.simulate, lt.backtest, lt.Trader",
    ]
    numpy, bare, used = np.min(
        [[in_new_process(timed.format(p), tmp_path) for p in programs] for _ in range(15)], axis=0
    )
    report(
        f"import lintrade: x{bare / numpy:.2f} of import numpy; x{used / numpy:.2f} with the main "
        "names loaded"
    )
